"""What goes into a filter and what comes out."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..core.jit import inline
from ..core.market_data import MarketData
from ..core.types import Array

# Columns of a filter's table, which has a row a date.
VARIANCE, JUMP_PROBABILITY, ESS, INCREMENT = range(4)
COLUMNS = ("variance", "jump_probability", "ess", "log_likelihood")

# Below the rounding of a close. A first return of exactly zero has infinite density when the first variance's gamma
# shape is under a half.
_LEAST_FIRST_RETURN = 1e-6


class History(NamedTuple):
    """Returns less carry, and by date a variance that the returns around it give no reason to exceed."""

    excess: Array
    ceilings: Array

    @classmethod
    def of(cls, data: MarketData) -> "History":
        excess = data.returns - (0 if data.carry is None else np.asarray(data.carry) * data.dt)
        if len(excess) and abs(excess[0]) < _LEAST_FIRST_RETURN:
            excess[0] = _LEAST_FIRST_RETURN
        weekly = ndimage.uniform_filter1d(np.append(excess, 0) ** 2 / data.dt, 5)
        return cls(excess, np.maximum(2 * ndimage.maximum_filter1d(weekly, 61), 0.5))


@inline
def vanish(table: Array, date: int) -> None:
    """No state explains this date: say so there, and leave the later dates undefined."""
    for later in range(date, len(table)):
        for column in range(len(COLUMNS)):
            table[later, column] = np.nan
    table[date, ESS], table[date, INCREMENT] = 0.0, -np.inf


def finite_sum(increments: Array) -> float:
    """The log-likelihood. An undefined increment counts as an impossible one."""
    value = float(increments.sum())
    return value if value < np.inf else -np.inf


def total(table: Array) -> float:
    return finite_sum(table[:, INCREMENT])
