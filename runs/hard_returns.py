"""Default fits on returns that are hard for these models: each should converge, or say why not.

python runs/hard_returns.py MODEL [SP500_PRICES [OTHER_HISTORY ...]]

Fits a simulated asset with 120% volatility, three wild periods of the S&P 500, and all of each other history.
"""

import sys
from pathlib import Path

from replications import OUTPUT

import bayesopt as bo
from bayesopt import models

PERIODS = [(1928, 1940), (1980, 1999), (2020, 2020)]


def main(name: str, sp500: str | None = None, *others: str) -> None:
    OUTPUT.mkdir(exist_ok=True)
    wild = {"kappa": 5.0, "theta": 1.2**2, "sigma": 2.5, "rho": -0.3, "eta_s": 0.5}
    samples = {"simulated": models.SV().simulate(wild, days=1500, seed=1)}
    for first, last in PERIODS if sp500 else []:
        samples[f"sp500_{first}"] = bo.load(sp500, start=f"{first}-01-01", end=f"{last}-12-31")
    samples |= {Path(path).stem: bo.load(path) for path in others}
    for label, data in samples.items():
        run = bo.fit(getattr(models, name.upper())(), data, OUTPUT / f"hard_{name}_{label}.h5")
        print(label, run, "", sep="\n", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
