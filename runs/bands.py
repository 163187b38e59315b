"""Whether a study's bands and value at risk hold the truth as often as they claim.

python runs/bands.py [REPLICATIONS] [CASE ...]

Each replication draws parameters from the prior and simulates a history. It fits the first part, then filters the rest
without fitting again. Errors are over replications, since the days of one history are not independent.
"""

import sys
import warnings
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from replications import replicate

import bayesopt as bo
from bayesopt.models import SV, SVCJ, SVJ2, Model, NegativeVariance

NEW_DAYS, HORIZON, FORECASTS = 250, 5, 8
DIFFUSION = {"kappa": (4, 8), "theta": (0.03, 0.06), "sigma": (0.25, 0.45), "rho": (-0.9, -0.4), "eta_s": (0, 5)}
JUMPS = {"lam": (3, 9), "mu_s": (-0.05, -0.01), "sigma_s": (0.015, 0.04), "mu_v": (0.02, 0.05), "rho_j": (-0.7, -0.1)}
TENDENCY = {"sigma_v": (0.2, 0.35), "rho": (-0.9, -0.4), "sigma_m": (0.05, 0.1), "sigma_vix": (0.001, 0.003)}


class Case(NamedTuple):
    kind: type[Model]
    ranges: dict[str, tuple[float, float]]  # of the uniform priors
    days: int
    warmup: int
    fixed: dict[str, float] | None = None


ERRORS = ("phi", "psi", "rv_")
CASES = {
    "sv_options": Case(SV, DIFFUSION | {"eta_v": (0, 2), "sigma_c": (2, 4)}, days=60, warmup=175),
    "svcj_returns": Case(SVCJ, DIFFUSION | JUMPS, days=125, warmup=250),
    "svj2_vix": Case(
        SVJ2,
        TENDENCY,
        days=100,
        warmup=100,
        fixed={name: x for name, x in SVJ2().example.items() if name not in TENDENCY and not name.startswith(ERRORS)},
    ),
}


def simulated(model: Model, case: Case, seed: int) -> bo.MarketData:
    """A path whose variance leaves the positive range has no likelihood, so it is discarded with its parameters."""
    rng = np.random.default_rng(seed)
    while True:
        truth = {name: rng.uniform(*bounds) for name, bounds in case.ranges.items()}
        try:
            return model.simulate(truth, case.days + NEW_DAYS, rng.integers(2**62), maturities=[28, 182], redraw=False)
        except NegativeVariance:
            continue


def first_part(data: bo.MarketData, size: int) -> bo.MarketData:
    quotes, vix = data.quotes[data.quotes["date"] < data.dates[size]], None if data.vix is None else data.vix[:size]
    return bo.MarketData(dates=data.dates[:size], closes=data.closes[:size], quotes=quotes, vix=vix)


def inside(table: pd.DataFrame, name: str, truth: np.ndarray) -> float:
    return float(np.mean((table[f"{name}_low"] <= truth) & (truth <= table[f"{name}_high"])))


def replication(case: Case, seed: int) -> dict:
    priors = {name: f"uniform{bounds}" for name, bounds in case.ranges.items()}
    model, size = case.kind(priors, case.fixed, option_weight=1), case.days + 1
    data = simulated(model, case, seed)
    run = bo.fit(model, first_part(data, size), seed=seed, draws=100, warmup=case.warmup, workers=1, progress=False)
    with warnings.catch_warnings(action="ignore"):  # of the narrow priors and the short chains
        fitted = bo.study(run, draws=20, seed=seed)
    later, result = fitted.update(data), {}
    for name in model.states:
        result[f"smoothed {name} in its 90% band"] = inside(fitted.states(), name, data.states[name][:size])
        result[f"new {name} in its 90% band"] = inside(later.states(False)[size:], name, data.states[name][size:])
    for level, rate in later.backtest().loc["new", "rate"].items():
        result[f"1-day loss within {level:.0%} VaR"] = 1 - rate
    starts = case.days + NEW_DAYS // FORECASTS * np.arange(FORECASTS)
    limits = [later.forecast(HORIZON, 0.9, data.dates[start])["value_at_risk_90"].item() for start in starts]
    losses = 1 - data.closes[starts + HORIZON] / data.closes[starts]
    return result | {f"{HORIZON}-day loss within 90% VaR": float(np.mean(losses <= limits))}


def main(count: int, cases: list[str]) -> None:
    for case in cases:
        results = 100 * pd.DataFrame(replicate(f"bands_{case}", partial(replication, CASES[case]), count))
        table = pd.DataFrame({"percent": results.mean(), "standard error": results.sem()})
        print(f"{case}, {count} replications", table.round(2).to_string(), sep="\n", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 40, sys.argv[2:] or list(CASES))
