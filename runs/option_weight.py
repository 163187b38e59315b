"""Coverage of SV's 90% intervals under the daily option weight, and under the one that the errors' correlation gives.

    python runs/option_weight.py [SAMPLES] [ERRORS ...]

The design is the second setting of table A1: a year of returns with about 26 quotes a day. Each sample is fitted with
the daily weight, and again with the weight that this fit measures. A killed study goes on where it stopped.
"""

import sys
import warnings
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from intervals import coverage_table
from replications import replicate
from scipy import signal
from table_a1 import MATURITIES, SETTINGS, with_combinations

import bayesopt as bo
from bayesopt.models import SV

TRUTH = SETTINGS["second"]
ERRORS = {"independent": (0.0, 0.0), "correlated": (0.5, 0.0), "persistent": (0.5, 0.8)}
"""The correlation between two quotes of one expiry, and that of each expiry's common error from day to day."""
SHOWN = ["sigma", "rho", "kappa theta", "kappa_Q"]


def simulate(errors: str, seed: int) -> bo.MarketData:
    (shared, persistence), rng = ERRORS[errors], np.random.default_rng([seed, 3])
    clean = SV().simulate(TRUTH | {"sigma_c": 1e-9}, days=252, seed=seed, maturities=MATURITIES)
    day, expiry = (pd.factorize(clean.quotes[name], sort=True)[0] for name in ("date", "maturity"))
    shocks = rng.standard_normal((day.max() + 1, expiry.max() + 1))
    shocks[1:] *= np.sqrt(1 - persistence**2)
    common = signal.lfilter([1], [1, -persistence], shocks, axis=0)[day, expiry]
    noise = np.sqrt(shared) * common + np.sqrt(1 - shared) * rng.standard_normal(len(day))
    return replace(clean, quotes=clean.quotes.assign(price=clean.quotes["price"] + TRUTH["sigma_c"] * noise))


def summarised(run: bo.Run) -> dict:
    draws = with_combinations(run.posterior)
    return {"estimate": {n: draws[n].mean() for n in SHOWN}, "se": {n: draws[n].std() for n in SHOWN}}


def estimate(errors: str, seed: int) -> dict:
    warnings.simplefilter("ignore")  # of the short chains, and of the daily weight itself
    fit = partial(bo.fit, data=simulate(errors, seed), seed=seed, warmup=80, draws=60, workers=1, progress=False)
    daily = fit(SV())
    weight = bo.study(daily, draws=2).error_correlation()["option_weight"]
    measured = fit(SV(option_weight=weight), start=daily)
    return {"weight": weight, "daily": summarised(daily), "measured": summarised(measured)}


if __name__ == "__main__":
    count = int(sys.argv[1]) if sys.argv[1:] else 100
    for errors in sys.argv[2:] or ERRORS:
        fits = pd.DataFrame(replicate(f"option_weight_{errors}", partial(estimate, errors), count))
        print(f"\n{errors} errors: the measured weight is {fits['weight'].mean():.2f} (sd {fits['weight'].std():.2f})")
        tables = {name: coverage_table(list(fits[name]), with_combinations(TRUTH)) for name in ("daily", "measured")}
        print(pd.concat(tables).to_string(float_format="{:.4g}".format), flush=True)
