"""Stretches of a long sample that need grids of their own.

A grid is as fine as its most informative day asks, and its cost grows as the square of that. Under errors that are
fixed in currency, the quotes of an index that has grown tenfold are ten times as precise.
"""

from collections.abc import Iterator
from typing import NamedTuple

from ...affine.transition import Transition
from ...pricing.panel import OptionTerm
from ..result import History
from .nodes import natural_step

_BLOCK = 250  # dates
_RATIO = 1.5  # of the steps that one era's blocks ask for
_BEFORE, _AFTER = 20, 60  # dates: to forget the start, and to see as far ahead as a guide does


class Era(NamedTuple):
    """With a margin on either side."""

    history: History
    options: OptionTerm
    own: slice
    """Its own returns, among those."""


def eras(law: Transition, history: History, options: OptionTerm) -> Iterator[Era]:
    days, start, steps = len(history.excess), 0, list[float]()
    for first in range(0, days, _BLOCK):
        step = natural_step(law, options.during(slice(first, first + _BLOCK)))
        if steps and max(*steps, step) > _RATIO * min(*steps, step):
            yield _era(history, options, start, first)
            start, steps = first, []
        steps.append(step)
    yield _era(history, options, start, days)


def _era(history: History, options: OptionTerm, start: int, stop: int) -> Era:
    low, high = max(start - _BEFORE, 0), stop + _AFTER
    part = History(history.excess[low:high], history.ceilings[low : high + 1])
    return Era(part, options.during(slice(low, high + 1)), slice(start - low, stop - low))
