"""Which assumption of the contagion model fails on one real market? Each variant is fitted by the likelihood.

python runs/contagion_suspects.py PRICES OPTIONS REALIZED RATES [VARIANT ...]
"""

import sys

import pandas as pd
from replications import OUTPUT

import bayesopt as bo
from bayesopt import contagion
from bayesopt.models import Contagion

DIFFUSION, PREMIUM = {"sigma_lam_spx": (0, 100)}, {"lam_ratio_spx": (0.01, 50), "eta_lam_spx": (-150, 150)}
VARIANTS = {  # the variance, the parameters that are freed, and the maturities in days
    "frozen": ("frozen", {}, [40]),
    "plain": ("stochastic", {}, [40]),
    "diffusion": ("stochastic", DIFFUSION, [40]),
    "premium": ("stochastic", PREMIUM, [40]),
    "maturities": ("stochastic", {}, [20, 40, 120]),
    "all": ("stochastic", DIFFUSION | PREMIUM | {"eta_v_spx": (-60, 60)}, [20, 40, 120]),
}
GUESSES = {  # which lead to higher peaks than the data's own starts do
    "frozen": {"mu_q": -0.11, "sigma": 0.002, "kappa": 21, "delta_spx": 9.5, "eta": -7, "omega": 6.5},
    "premium": {
        "mu_q": -0.16,
        "sigma": 0.12,
        "kappa": 16,
        "delta_spx": 15,
        "omega": 11,
        "eta_lam": -57,
        "lam_ratio": 0.39,
    },
}


def main(prices: str, options: str, realized: str, rates: str, *chosen: str) -> None:
    OUTPUT.mkdir(exist_ok=True)
    files, columns = {"prices": prices, "options": options, "realized": realized, "rates": rates}, {}
    for name in chosen or VARIANTS:
        variance, freed, days = VARIANTS[name]
        markets = bo.load_markets({"spx": files}, start="2006", end="2015", maturities=[each / 365 for each in days])
        model = Contagion("spx", variance=variance, bounds=freed)
        search = {"searches": 3, "start": {f"{key}_spx": value for key, value in GUESSES.get(name, {}).items()}}
        run = bo.fit_contagion(markets, OUTPUT / f"suspect_{name}.h5", method="likelihood", model=model, **search)
        print(f"\n{name}", contagion.halves(run).round(4).to_string(), *run.warnings, run.verdict, sep="\n", flush=True)
        columns[name] = {
            "log-likelihood": run.estimate.objective,
            **run.estimate.values,
            **contagion.misfit(run).loc["spx"],
        }
    print(pd.DataFrame(columns).to_string(float_format="{:.6g}".format))


if __name__ == "__main__":
    main(*sys.argv[1:])
