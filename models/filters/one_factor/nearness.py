"""Whether a guide made for one set of parameters will do for another.

A floor or jumps can take over a part of the variance, and the quotes then imply a lower V on every date. A guide for
the higher V leads the particles away from it, and one for a noisier V pushes them too hard. The estimate stays
unbiased, but it is nearly always far too low.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ...affine.transition import Transition
from ...core.jit import kernel
from ...core.types import Array
from ...pricing.panel import OptionTerm, evaluate
from ..result import VARIANCE, History
from .grid import QUICK, coarse_table

_DATES = 32
_FARTHEST = 1.5  # in sds of what one day's quotes imply
_QUIETEST = 0.4  # the variance's own noise, as a share of the guide's


def nearness(law: Transition, history: History, options: OptionTerm) -> Callable[[Transition, OptionTerm], bool]:
    """A test of the law and the quotes' density at other parameters."""
    if not (options.quoted.any() and options.width < np.inf):
        return lambda *other: True
    quoted = np.flatnonzero(options.quoted)
    dates = quoted[:: -(-len(quoted) // _DATES)]
    volatilities = np.sqrt(coarse_table(law, history, options, QUICK)[dates, VARIANCE])
    here = _pulls(options, dates, volatilities)

    def is_near(other_law: Transition, other_options: OptionTerm) -> bool:
        shift = np.abs(_pulls(other_options, dates, volatilities) - here).mean()
        return not (shift > _FARTHEST or other_law.own_volatility < _QUIETEST * law.own_volatility)

    return is_near


@kernel
def _pulls(options: OptionTerm, dates: NDArray[np.int64], volatilities: Array) -> Array:
    """How far above each volatility its date's quotes put it, in their sds."""
    pulls = np.empty(len(dates))
    for at, date in enumerate(dates):
        pieces, step = options.coefficients[date], 0.01 * volatilities[at] + 1e-6
        rise = evaluate(options, pieces, volatilities[at] + step) - evaluate(options, pieces, volatilities[at])
        pulls[at] = rise / step * options.width
    return pulls
