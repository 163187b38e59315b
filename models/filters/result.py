"""What goes into a filter and what comes out."""

from typing import NamedTuple

import numpy as np

from ..compiled import inline
from ..market import DT, Array, MarketData

# Columns of a filter's table, which has a row a date.
VARIANCE, JUMP_PROBABILITY, ESS, INCREMENT = range(4)
COLUMNS = ("variance", "jump_probability", "ess", "log_likelihood")


class History(NamedTuple):
    """Returns less carry, and a variance that they give no reason to exceed."""

    excess: Array
    ceiling: float

    @classmethod
    def of(cls, data: MarketData) -> "History":
        excess = data.returns - (0 if data.carry is None else np.asarray(data.carry) * DT)
        weekly = np.convolve(np.append(excess, 0) ** 2 / DT, np.full(5, 1 / 5))
        return cls(excess, max(2 * float(weekly.max()), 0.5))


@inline
def vanish(table: Array, date: int) -> None:
    """No state explains this date: say so there, and leave the later dates undefined."""
    for later in range(date, len(table)):
        for column in range(len(COLUMNS)):
            table[later, column] = np.nan
    table[date, ESS], table[date, INCREMENT] = 0.0, -np.inf


def total(table: Array) -> float:
    """The log-likelihood. An undefined increment counts as an impossible one."""
    value = float(table[:, INCREMENT].sum())
    return value if value < np.inf else -np.inf
