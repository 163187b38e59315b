"""Does "Converged" mean right? `sample` on densities with several modes, long tails or funnels, and known answers.

A run is wrong if the share of its draws in one of the target's regions misses the true probability by more than 4.5
Monte Carlo standard errors. Usage: python runs/hard_targets.py [--seeds 20] [--first-seed 1] [target ...]
"""

import argparse
import math
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

import arviz
import numpy as np
import pandas as pd
from scipy import optimize, special, stats

import bayesopt as bo

LIMIT = 4.5
LEVELS = (0.025, 0.1, 0.5, 0.9, 0.975)


@dataclass(frozen=True)
class Hard:
    log_density: Callable
    start: np.ndarray
    regions: list
    """Pairs of a test of draws, (..., parameter), and the probability that it holds."""
    bounds: list | None = None


def below(statistic, quantile):
    edges = {level: quantile(level) for level in LEVELS}
    return [(lambda x, edge=edge: statistic(x) < edge, level) for level, edge in edges.items()]


def mixture(weights, means, sds, start):
    """Spherical normals. The regions are each one's surroundings, and the quantiles of the first coordinate."""
    weights, means, sds = np.array(weights), np.array(means, dtype=float), np.array(sds, dtype=float)
    peaks = np.log(weights) - means.shape[1] * np.log(sds)

    def terms(x):
        return peaks - ((x[..., None, :] - means) ** 2).sum(axis=-1) / (2 * sds**2)

    def quantile(level):
        return optimize.brentq(lambda at: weights @ special.ndtr((at - means[:, 0]) / sds) - level, -1e3, 1e3)

    regions = [(lambda x, mode=mode: terms(x).argmax(axis=-1) == mode, weight) for mode, weight in enumerate(weights)]
    return Hard(lambda x: np.logaddexp.reduce(terms(x)), start, regions + below(lambda x: x[..., 0], quantile))


def funnel(size):
    """Neal's (2003): the first coordinate, with an sd of 3, is the log-variance of the others."""

    def log_density(x):
        return -(x[0] ** 2) / 18 - (size - 1) * x[0] / 2 - (x[1:] @ x[1:]) * np.exp(-x[0]) / 2

    regions = below(lambda x: x[..., 0], stats.norm(0, 3).ppf)
    return Hard(log_density, np.ones(size), regions + below(lambda x: x[..., 1] / np.exp(x[..., 0] / 2), special.ndtri))


def banana(size):
    """Haario, Saksman and Tamminen's (1999) strongly twisted normal."""

    def untwisted(x):
        return x[..., 1] + 0.1 * x[..., 0] ** 2 - 10

    regions = below(lambda x: x[..., 0], stats.norm(0, 10).ppf) + below(untwisted, special.ndtri)
    return Hard(lambda x: -(x[0] ** 2 / 100 + untwisted(x) ** 2 + x[2:] @ x[2:]) / 2, np.zeros(size), regions)


def student(freedom, size, independent=False):
    def log_density(x):
        if independent:
            return -(freedom + 1) / 2 * np.log1p(x * x / freedom).sum()
        return -(freedom + size) / 2 * math.log1p(x @ x / freedom)

    regions = below(lambda x: x[..., 0], stats.t(freedom).ppf)
    return Hard(log_density, np.zeros(size), regions + below(lambda x: abs(x[..., -1]), _folded(stats.t(freedom))))


def _folded(law):
    return lambda level: law.ppf((1 + level) / 2)


def eight_schools():
    """Rubin's (1981) data, centred, with mu ~ N(0, 5^2) and a half-Cauchy(5) tau. Its law follows by quadrature."""
    effects, errors = np.array([28, 8, -3, 7, -1, 1, 18, 12.0]), np.array([15, 10, 16, 11, 9, 11, 10, 18.0])

    def log_density(x):
        mu, tau, schools = x[0], x[1], x[2:]
        spread = -8 * np.log(tau) - ((schools - mu) ** 2).sum() / (2 * tau**2)
        return -(mu**2) / 50 - np.log1p(tau**2 / 25) + spread - (((effects - schools) / errors) ** 2).sum() / 2

    mu, log_tau = np.linspace(-20, 30, 1001), np.linspace(-12, 6, 1801)
    tau = np.exp(log_tau)[:, None]
    likelihood = stats.norm.logpdf(effects, mu[:, None], np.hypot(errors, tau)[:, None]).sum(axis=-1)
    mass = np.exp(likelihood - mu**2 / 50) * tau / (1 + tau**2 / 25)

    def quantile(grid, masses):
        return lambda level: np.interp(level, (masses.cumsum() - masses / 2) / masses.sum(), grid)

    regions = below(lambda x: x[..., 0], quantile(mu, mass.sum(axis=0)))
    regions += below(lambda x: np.log(x[..., 1]), quantile(log_tau, mass.sum(axis=1)))
    return Hard(log_density, np.r_[0, 1, np.zeros(8)], regions, [None, (0, None), *[None] * 8])


def beside_a_normal(log_density, size, place):
    """Half the mass is in a normalised density around zero, and half in a standard normal on the diagonal."""

    def terms(x):
        return log_density(x), -((x - place) ** 2 + math.log(2 * math.pi)).sum(axis=-1) / 2

    return Hard(lambda x: np.logaddexp(*terms(x)), np.ones(size), [(lambda x: np.less(*terms(x)), 0.5)])


def _normalised_funnel(x):
    squares = x[..., 0] ** 2 / 9 + (x[..., 1:] ** 2).sum(axis=-1) * np.exp(-x[..., 0])
    return -(squares + (x.shape[-1] - 1) * x[..., 0] + x.shape[-1] * math.log(2 * math.pi)) / 2 - math.log(3)


def _bivariate_t(x):
    return -3.5 * np.log1p((x**2).sum(axis=-1) / 5) - math.log(2 * math.pi)


def _line(size, *places):
    return [np.full(size, place) for place in places]


TARGETS = {
    "twins 2": lambda: mixture([0.5, 0.5], _line(2, -5, 5), [1, 1], np.zeros(2)),
    "spike 5": lambda: mixture([0.95, 0.05], _line(5, -3, 1), [1, 0.3], np.zeros(5)),
    "unequal 10": lambda: mixture([0.8, 0.2], _line(10, -3, 3), [1, 0.5], np.ones(10)),
    "from the lesser 10": lambda: mixture([0.7, 0.3], _line(10, -4, 4), [1, 1], np.full(10, 4.0)),
    "three 6": lambda: mixture([0.6, 0.3, 0.1], 8 * np.eye(6)[:3], [1.2, 1, 0.8], np.zeros(6)),
    "from a needle 4": lambda: mixture([0.5, 0.5], _line(4, 0, 8), [1, 0.01], np.full(4, 8.0)),
    "t(5) and normal 2": lambda: beside_a_normal(_bivariate_t, 2, 10),
    "funnel and normal 6": lambda: beside_a_normal(_normalised_funnel, 6, -10),
    "funnel 2": lambda: funnel(2),
    "funnel 4": lambda: funnel(4),
    "funnel 10": lambda: funnel(10),
    "banana 2": lambda: banana(2),
    "banana 8": lambda: banana(8),
    "Cauchy 1": lambda: student(1, 1),
    "t(2) 1": lambda: student(2, 1),
    "t(2) 5": lambda: student(2, 5),
    "independent t(3) 10": lambda: student(3, 10, independent=True),
    "eight schools": eight_schools,
}


def worst_error(target, draws):
    """The largest miss among the regions, in standard errors, from the effective size of each region's indicator."""
    points, least = np.stack(list(draws.posterior.values()), axis=-1), draws.summary()["ess_tail"].min()
    errors = []
    for inside, probability in target.regions:
        found = inside(points).astype(float)
        size = float(arviz.ess(found, method="mean")) if found.std() else least
        errors.append(abs(found.mean() - probability) / math.sqrt(probability * (1 - probability) / size))
    return max(errors)


def trial(name, seed, **settings):
    target, calls = TARGETS[name](), []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        counted = lambda x: (calls.append(None), target.log_density(x))[1]  # noqa: E731
        draws = bo.sample(counted, target.start, bounds=target.bounds, seed=seed, **settings)
    return {"target": name, "converged": draws.converged, "error": worst_error(target, draws), "calls": len(calls)}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("targets", nargs="*", default=list(TARGETS))
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=1)
    asked = parser.parse_args()
    cases = [(name, asked.first_seed + seed) for name in asked.targets for seed in range(asked.seeds)]
    with ProcessPoolExecutor() as pool:
        trials = pd.DataFrame(pool.map(trial, *zip(*cases, strict=True)))
    trials["error"] = trials["error"].where(trials["converged"])
    table = trials.assign(wrong=trials["error"] > LIMIT).groupby("target", sort=False)
    table = table.agg({"converged": "sum", "wrong": "sum", "error": "max", "calls": "median"})
    print(table.rename(columns={"error": "worst z", "calls": "median calls"}).round(1).to_string())
