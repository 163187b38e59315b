"""The Monte Carlo design of Boswijk, Laeven and Vladimirov, which two of the studies share."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import signal

import bayesopt as bo
from bayesopt.models import Model, black_vega, implied_volatility


def sample_and_start(model: Model, free: Iterable[str], truth: dict, errors: str, seed: int) -> tuple:
    """500 days of chains; and a start with every `free` parameter 15% to 40% away from the truth."""
    rng = np.random.default_rng([seed, 2])
    if errors == "independent":
        data = model.simulate(truth, days=499, seed=seed, spot=100)
    else:
        clean = model.simulate(truth | {"sigma_kappa": 1e-12}, days=499, seed=seed, spot=100)
        data = with_dependent_errors(clean, errors, truth["sigma_kappa"], rng)
    while True:
        away = {name: rng.choice([-1, 1]) * rng.uniform(0.15, 0.4) for name in free}
        start = {name: truth[name] * (1 + (-abs(move) if name == "rho" else move)) for name, move in away.items()}
        if model.dynamics(truth | start, neutral=True).is_stationary:
            return data, start


def with_dependent_errors(clean: bo.MarketData, kind: str, size: float, rng: np.random.Generator) -> bo.MarketData:
    """Errors correlated 0.8 from day to day at each tenor and moneyness, or 0.5 between adjacent strikes only."""
    quotes = clean.quotes
    keys = quotes["date"], quotes["maturity"], (quotes["strike"] / quotes["forward"]).round(2)
    day, tenor, strike = (pd.factorize(key, sort=True)[0] for key in keys)
    shocks = rng.standard_normal((day.max() + 1, tenor.max() + 1, strike.max() + 2))
    if kind == "persistent":
        shocks[1:] *= np.sqrt(1 - 0.8**2)
        shocks = signal.lfilter([1], [1, -0.8], shocks, axis=0)
    else:
        shocks = (shocks[..., 1:] + shocks[..., :-1]) / np.sqrt(2)
    terms = {name: quotes[name].to_numpy() for name in ("forward", "strike", "maturity")}
    volatility = implied_volatility(quotes["price"], call=(quotes["type"] == "C").to_numpy(), **terms)
    noise = size * volatility * black_vega(volatility, **terms) * shocks[day, tenor, strike]
    return replace(clean, quotes=quotes.assign(price=quotes["price"] + noise))
