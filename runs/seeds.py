"""Do default joint fits of the jump models agree from seed to seed, and do they all list the mode with rare jumps?

python runs/seeds.py PRICES OPTIONS RATES   # the S&P 500 of 2003-2015
"""

import sys

import arviz
import numpy as np
import pandas as pd
from published import fitted, joint_data

import bayesopt as bo
from bayesopt.models import SVCJ, SVJR

SEEDS = range(1, 6)
RARE = 3  # jumps a year


def row_of(run: bo.Run) -> dict:
    modes, posterior = run.modes, run.posterior
    rare = modes[modes["lam"] < RARE].head(1)
    return {
        "converged": run.converged,
        "draws": posterior["lam"].shape[1],
        "evaluations": sum(run.diagnostics["evaluations"].values()),
        "lam": np.median(posterior["lam"]),
        "modes": len(modes),
        **{f"rare {name}": rare[name].item() for name in ("lam", "sigma_s", "weight") if len(rare)},
    }


def disagreement(runs: list[bo.Run]) -> pd.DataFrame:
    """The farthest that a seed's median is from the mean of all, in posterior sds and in Monte Carlo errors."""
    misses = {}
    for name in runs[0].posterior:
        draws = [run.posterior[name] for run in runs]
        medians = np.array([np.median(each) for each in draws])
        gaps = np.abs(medians - medians.mean())
        errors = np.array([float(arviz.mcse(each, method="median")) for each in draws])
        misses[name] = {"sds": gaps.max() / np.concatenate(draws, axis=None).std(), "errors": (gaps / errors).max()}
    return pd.DataFrame(misses).T


def main(prices: str, options: str, rates: str) -> None:
    data = joint_data(prices, options, rates)
    for kind in (SVJR, SVCJ):
        runs = [fitted(kind(), data, seed) for seed in SEEDS]
        print(kind.__name__, pd.DataFrame(map(row_of, runs), SEEDS).to_string(), sep="\n")
        print(disagreement(runs).round(2).T.to_string(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
