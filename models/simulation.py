"""Simulated closes, and the design of simulated option panels."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from .errors import InputError
from .filters.transition import Transition, stationary_gamma
from .market import DAYS_PER_YEAR, DT, Array

FIRST_DATE = "2015-01-02"
MOST_DAYS = 60_000  # later dates do not fit a time stamp
_MOST_REDRAWS = 10_000
_MONEYNESS_EDGES = np.linspace(0.85, 1.15, 7)
_DAY_EDGES = np.array([5, 30, 60, 90, 180, 365])
_FARTHEST = 0.38  # of |log(K/S)| / sqrt(maturity); leaves about 26.5 quotes a day, as in the paper's panel


class NegativeVariance(InputError):
    """A simulated variance left the positive range, and the step was not to be redrawn."""


def simulate_path(law: Transition, days: int, rng: np.random.Generator, redraw: bool) -> tuple[Array, dict[str, Array]]:
    """Returns, and by date the variance and the jumps that led to it."""
    mean, shape = stationary_gamma(law)
    variance = max(rng.gamma(shape, mean / shape), 1e-300)
    returns, states = np.zeros(days), np.zeros((4, days + 1))
    states[0, 0] = variance
    for day in range(days):
        for _ in range(_MOST_REDRAWS):
            returns[day], following, *jumps = _step(law, variance, rng)
            if following > 0 or not redraw:
                break
        if not following > 0:
            remedy = "Lower sigma or kappa, or raise theta" if redraw else "Draw other parameters, or allow redrawing"
            raise NegativeVariance(f"The variance fell below zero on day {day + 1}. {remedy}.")
        variance = following
        states[:, day + 1] = variance, *jumps
    return returns, dict(zip(("v", "jump", "return_jump", "variance_jump"), states, strict=True))


def _step(law: Transition, variance: float, rng: np.random.Generator) -> tuple[float, float, float, float, float]:
    shock, own_shock = math.sqrt(variance * DT) * rng.standard_normal(2)
    jump = rng.random() < law.intensity * DT
    variance_jump = rng.exponential(law.variance_jump) if jump else 0.0
    return_jump = rng.normal(law.jump_mean + law.jump_slope * variance_jump, law.jump_sd) if jump else 0.0
    change = (law.inflow - law.reversion * variance) * DT + law.leverage * shock + law.own_volatility * own_shock
    log_return = (law.drift + law.risk_price * variance) * DT + shock + return_jump
    return log_return, variance + change + variance_jump, float(jump), return_jump, variance_jump


def list_contracts(
    dates: pd.DatetimeIndex, closes: Array, rng: np.random.Generator, maturities: Sequence[int] | None
) -> pd.DataFrame:
    """An out-of-the-money contract for each date, maturity and bin of moneyness, less the most remote.

    By default a day's maturities end on one Friday in each of the paper's five bins. The design never looks at the
    variance or at prices, so leaving contracts out biases nothing.
    """
    if maturities is None:
        to_friday = (4 - dates.day_of_week.to_numpy())[:, None]
        earliest, latest = (_DAY_EDGES[:-1] - to_friday) // 7 + 1, (_DAY_EDGES[1:] - to_friday) // 7
        days = to_friday + 7 * rng.integers(earliest, latest, endpoint=True)
    else:
        days = np.tile(np.asarray(maturities, dtype=np.int64), (len(dates), 1))
    lowest, highest = _MONEYNESS_EDGES[:-1] + 0.001, _MONEYNESS_EDGES[1:] - 0.001  # rounding leaves a strike in its bin
    moneyness = rng.uniform(lowest, highest, (*days.shape, len(lowest)))
    listed = np.abs(np.log(moneyness)) <= _FARTHEST * np.sqrt(days / DAYS_PER_YEAR)[..., None]
    day, term, _ = np.nonzero(listed)
    forward = closes[day]
    decimals = 10.0 ** (3 - np.floor(np.log10(forward)))
    strike = np.round(moneyness[listed] * forward * decimals) / decimals
    return pd.DataFrame(
        {
            "date": dates[day],
            "expiry": dates[day] + pd.to_timedelta(days[day, term], unit="D"),
            "type": np.where(strike >= forward, "C", "P"),
            "strike": strike,
            "price": np.nan,
            "forward": forward,
            "discount": 1.0,
            "maturity": days[day, term] / DAYS_PER_YEAR,
        }
    )
