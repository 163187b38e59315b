"""Simulated paths of returns and states, by the daily steps that the filters assume."""

import math

import numpy as np
import pandas as pd

from ..affine.dynamics import Dynamics
from ..affine.transition import Transition, stationary_gamma
from ..core.arguments import MOST_DAYS, amounts, whole_number
from ..core.errors import InputError
from ..core.market_data import DAYS_PER_YEAR, is_daily
from ..core.types import Array
from .steps import daily_steps

FIRST_DATE, _FIRST_WEDNESDAY = "2015-01-02", "2015-01-07"
_SIX_DAY_WEEKS = 313
JUMP_STATES = ("jump", "return_jump", "variance_jump")
_MOST_REDRAWS = 10_000


class NegativeVariance(InputError):
    """A simulated variance left the positive range, and the step was not to be redrawn."""


def simulated_dates(days: int, periods_per_year: float) -> pd.DatetimeIndex:
    """Weekdays; or else evenly spaced dates from a Wednesday, the day on which weekly options are quoted."""
    if is_daily(periods_per_year) and periods_per_year < _SIX_DAY_WEEKS:
        return pd.bdate_range(FIRST_DATE, periods=days + 1).as_unit("ns")
    spacing = round(DAYS_PER_YEAR / periods_per_year)
    whole_number("days", days, 0, MOST_DAYS // spacing)
    return pd.date_range(_FIRST_WEDNESDAY, periods=days + 1, freq=f"{spacing}D").as_unit("ns")


def simulated_closes(spot: float, returns: Array, dates: pd.DatetimeIndex) -> pd.Series:
    return pd.Series(amounts("spot", spot, zero=False) * np.exp(np.append(0, np.cumsum(returns))), dates)


def simulate_path(law: Transition, days: int, rng: np.random.Generator, redraw: bool) -> tuple[Array, dict[str, Array]]:
    """One path of the one-factor family: returns, and by date the variance and the jumps that led to it."""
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
            raise _negative_variance(day, redraw)
        variance = following
        states[:, day + 1] = variance, *jumps
    return returns, dict(zip(("v", *JUMP_STATES), states, strict=True))


def _step(law: Transition, variance: float, rng: np.random.Generator) -> tuple[float, float, float, float, float]:
    shock, own_shock = math.sqrt(variance * law.dt) * rng.standard_normal(2)
    jump = rng.random() < law.intensity * law.dt
    variance_jump = rng.exponential(law.variance_jump) if jump else 0.0
    return_jump = rng.normal(law.jump_mean + law.jump_slope * variance_jump, law.jump_sd) if jump else 0.0
    change = (law.inflow - law.reversion * variance) * law.dt + law.leverage * shock + law.own_volatility * own_shock
    log_return = (law.drift + law.risk_price * variance) * law.dt + shock + return_jump
    if law.floor:
        log_return += math.sqrt(law.floor * law.dt) * rng.standard_normal()
    return log_return, variance + change + variance_jump, float(jump), return_jump, variance_jump


def simulate_stationary_path(
    physical: Dynamics, days: int, rng: np.random.Generator, redraw: bool
) -> tuple[Array, dict[str, Array]]:
    """The same for any model."""
    returns, states = simulate_paths(physical, first_states(physical, 1, rng), days, rng, redraw)
    return returns[0], {name: path[0] for name, path in states.items()}


def first_states(physical: Dynamics, paths: int, rng: np.random.Generator) -> Array:
    """(path, factor): independent gammas with the stationary means and variances."""
    if fault := physical.why_no_stationary_law:
        raise InputError(fault)
    mean, covariance = physical.stationary_moments()
    scale = np.maximum(np.diag(covariance) / mean, 1e-14 * mean)
    return np.maximum(rng.gamma(mean / scale, scale, (paths, len(mean))), 1e-300)


def simulate_paths(
    physical: Dynamics, start: Array, days: int, rng: np.random.Generator, redraw: bool = True
) -> tuple[Array, dict[str, Array]]:
    """From `start[path, factor]`: returns, (path, day), and the states and jumps that led to them, (path, day + 1).

    Under Euler's step a factor below zero counts as zero, and is reported so, and a day that leaves no variance above
    the floor is redrawn.
    """
    law, state = physical.coefficients, np.array(start, dtype=float)
    (paths, n), names = state.shape, (*physical.factors, *JUMP_STATES)
    returns, states = np.zeros((paths, days)), np.zeros((days + 1, paths, len(names)))
    states[0, :, :n] = state
    for day in range(days):
        waiting, following = np.arange(paths), states[day + 1]
        for _ in range(_MOST_REDRAWS if redraw else 1):
            returns[waiting, day], following[waiting] = daily_steps(law, state[waiting], rng)
            above_floor = law.variance[0] - law.floor + np.maximum(following[waiting, :n], 0) @ law.variance[1:]
            waiting = waiting[~(above_floor > 0)]
            if law.positive_step or not len(waiting):
                break
        else:
            raise _negative_variance(day, redraw)
        state = following[:, :n]
    states[..., :n] = np.maximum(states[..., :n], 0)
    return returns, {name: states[..., column].T.copy() for column, name in enumerate(names)}


def _negative_variance(day: int, redraw: bool) -> NegativeVariance:
    remedy = (
        "Lower its volatility or speed, or raise its level" if redraw else "Draw other parameters, or allow redrawing"
    )
    return NegativeVariance(f"The variance fell below zero on day {day + 1}. {remedy}.")
