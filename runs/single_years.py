"""A year with no jump must not turn a jump model's prior into its forecast: SVJR and SVCJ beside SV, year by year.

python runs/single_years.py PRICES [PRIORS]   # S&P 500 closes of 2000-2023; PRIORS is "weak" or "paper"
"""

import sys
import warnings
from functools import partial

import pandas as pd
from replications import replicate

import bayesopt as bo
from bayesopt.models import SV, SVCJ, SVJR

YEARS = range(2000, 2024)
MEASURES = {"volatility": "volatility", "value_at_risk_99": "value at risk"}


def forecasts(prices: str, priors: str, number: int) -> dict:
    """From the year's last close, for 21 days."""
    year, row = YEARS[number], {}
    data = bo.load(prices, start=f"{year}-01-01", end=f"{year}-12-31")
    for kind in (SV, SVJR, SVCJ):
        with warnings.catch_warnings(action="ignore"):
            run = bo.fit(kind(priors), data, workers=1, progress=False)
            study = bo.study(run)
        forecast = study.forecast(days=21).iloc[0]
        row |= {f"{kind.__name__} {label}": forecast[name] for name, label in MEASURES.items()}
        row[f"{kind.__name__} converged"] = run.converged
        if kind is not SV:
            row[f"{kind.__name__} jumps"] = study.jumps()["probability"].sum()
    return row


def main(prices: str, priors: str = "weak") -> None:
    rows = pd.DataFrame(replicate(f"single_years_{priors}", partial(forecasts, prices, priors), len(YEARS)), YEARS)
    table = rows[[f"SV {label}" for label in MEASURES.values()]].copy()
    for name in ("SVJR", "SVCJ"):
        for label in MEASURES.values():
            table[f"{name} {label}, over SV's"] = rows[f"{name} {label}"] / rows[f"SV {label}"]
        table[f"{name} jumps"] = rows[f"{name} jumps"]
    print(table.round(3).to_string(), table.agg(["min", "max"]).round(3).T.to_string(), sep="\n")
    print(f"Converged: {rows.filter(like='converged').sum(axis=None)} of {3 * len(YEARS)}.")


if __name__ == "__main__":
    main(*sys.argv[1:])
