"""Simulated option chains on the design of Boswijk, Laeven and Vladimirov, for any affine model."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np
import pandas as pd

from ..affine.dynamics import Coefficients, Dynamics
from ..core.jit import kernel
from ..core.market_data import DAYS_PER_YEAR
from ..core.types import Array
from ..pricing.black import black_vega, implied_volatility
from ..pricing.fourier import Transform, adapt, call_integrand

TENORS = (10, 30, 60)  # calendar days
_SPACING = 0.01  # of the strikes, over the forward
_REACH = (-10, 4)  # of the log moneyness, in standard deviations at the money
_STRIKES = 1 + _SPACING * np.arange(-95, 301)
_LEAST_PRICE = 1e-10  # of the forward: the quadrature knows no digits of a smaller one
_SUBSTEPS = 20
_BATCH = 1000  # dates priced at once, which bounds the memory


def simulate_states(law: Dynamics, states: Array, dt: float, rng: np.random.Generator) -> Array:
    """Fill the NaNs of `states`, (date, factor), onwards from its first row. Returns the log returns."""
    return _walk(law.coefficients, states, dt / _SUBSTEPS, rng)


@kernel
def _walk(law: Coefficients, states: Array, dt: float, rng: np.random.Generator) -> Array:
    """Euler steps much shorter than a day, since these variances come close to zero."""
    size, returns = states.shape[1], np.zeros(len(states) - 1)
    x, change = np.ones(size + 1), np.zeros(size)
    for day in range(len(returns)):
        for i in range(size):
            x[1 + i] = states[day, i]
        for _ in range(_SUBSTEPS):
            unexplained = np.sum(law.variance * x)
            returns[day] += np.sum(law.return_drift * x) * dt
            for i in range(size):
                shock = math.sqrt(x[1 + i] * dt) * rng.standard_normal()
                leverage = law.covariance[i] / law.volatility[i] if law.volatility[i] else 0.0
                change[i] = np.sum(law.drift[i] * x) * dt + law.volatility[i] * shock
                returns[day] += leverage * shock
                unexplained -= leverage**2 * x[1 + i]
            returns[day] += math.sqrt(max(unexplained, 0.0) * dt) * rng.standard_normal()
            for jump in range(len(law.mean)):
                if rng.random() < np.sum(law.intensity[jump] * x) * dt:
                    scale = 1.0 if law.fixed[jump] else rng.standard_exponential()
                    returns[day] += law.mean[jump] + law.slope[jump] * scale + law.sd[jump] * rng.standard_normal()
                    returns[day] += law.tail[jump] * rng.standard_exponential()
                    for i in range(size):
                        change[i] += law.moves[jump, i] * scale
            for i in range(size):
                x[1 + i] = abs(x[1 + i] + change[i])
        for i in range(size):
            if math.isnan(states[day + 1, i]):
                states[day + 1, i] = x[1 + i]
    return returns


def simulate_chains(
    transform: Transform,
    states: Array,
    closes: pd.Series,
    error: float,
    rng: np.random.Generator,
    tenors: Sequence[int] = TENORS,
) -> pd.DataFrame:
    """Out-of-the-money quotes with noise of sd `error` times volatility times vega, less those it makes negative."""
    parts = [
        _chain(transform, states[first : first + _BATCH], days).assign(first=first)
        for first in range(0, len(states), _BATCH)
        for days in sorted(set(tenors))
    ]
    table = pd.concat(parts).assign(day=lambda table: table["day"] + table["first"]).sort_values("day", kind="stable")
    day, days, strike, price = (table[name].to_numpy() for name in ("day", "days", "strike", "price"))
    terms = {"forward": 1.0, "strike": strike, "maturity": days / DAYS_PER_YEAR}
    volatility = implied_volatility(price, call=strike >= 1, **terms)
    price = price + error * volatility * black_vega(volatility, **terms) * rng.standard_normal(len(price))
    forward = closes.to_numpy()[day]
    quotes = pd.DataFrame(
        {
            "date": closes.index[day],
            "expiry": closes.index[day] + days.astype("timedelta64[D]"),
            "type": pd.array(["P", "C"], dtype="str").take((strike >= 1).astype(int)),
            "strike": strike * forward,
            "price": price * forward,
            "forward": forward,
            "discount": 1.0,
            "maturity": terms["maturity"],
        }
    )
    return quotes[price > 0].reset_index(drop=True)


def _chain(transform: Transform, states: Array, days: int) -> pd.DataFrame:
    """Exact prices on a unit forward. All dates share their strikes, so one matrix product gives them all."""
    maturity, k = days / DAYS_PER_YEAR, np.log(_STRIKES)
    extremes = states[np.append(states.argmin(axis=0), states.argmax(axis=0))]
    rule, _ = adapt(partial(call_integrand, transform, maturity, extremes))
    values = call_integrand(transform, maturity, states, rule.nodes).reshape(len(states), -1)

    def prices(k: Array) -> Array:
        return np.exp(k / 2) * (values @ rule.weights(k).T).real / np.pi + np.minimum(np.exp(k), 1)

    deviation = implied_volatility(prices(np.zeros(1)), forward=1, strike=1, maturity=1)
    listed = (k >= _REACH[0] * deviation) & (k <= _REACH[1] * deviation)
    price, ever = np.zeros(listed.shape), listed.any(axis=0)
    price[:, ever] = prices(k[ever]) if ever.any() else 0
    day, place = np.nonzero(listed & (price > _LEAST_PRICE))
    return pd.DataFrame({"day": day, "days": days, "strike": _STRIKES[place], "price": price[day, place]})
