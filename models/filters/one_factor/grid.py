"""The filter without noise, and the choice of its resolution."""

import math
import warnings
from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

from ...affine.transition import Transition
from ...core.errors import InputError
from ...core.types import Array
from ...pricing.panel import OptionTerm
from ..result import History, total
from .forward import Windows, forward
from .nodes import Nodes, Resolution, ceilings, depths, make_nodes, natural_step

COARSE = Resolution(spacing=1.25, depth=18, headroom=1, deepening=3)
QUICK = Resolution(spacing=1.7, depth=12, headroom=1, deepening=3)  # near a mode it errs by about 0.03 in all
_LADDER = (
    COARSE,
    Resolution(spacing=0.9, depth=90, headroom=2.5),
    Resolution(spacing=0.6, depth=250, headroom=6),
    Resolution(spacing=0.35, depth=650, headroom=20),
)
_DEEPER = (1, 4, 16)  # multiples of the depth, for data that surprise a pass
_AGREEMENT = 0.01
_MOST_NODES = 500_000
_COARSE_STEPS, _SAMPLING_STEPS = 1000, 10_000  # the most sds of the transition from zero to the top
_HIGH = 1 / 32  # of the highest variance on the grid: few days lie above it

GridFilter = Callable[[Transition, History, OptionTerm, Resolution], Array]


class Pass(NamedTuple):
    law: Transition
    nodes: Nodes
    top: float
    depths: Array
    table: Array
    trace: Windows


def grid_filter(law: Transition, history: History, options: OptionTerm, resolution: Resolution) -> Array:
    """The table at one resolution."""
    step = resolution.spacing * natural_step(law, options)
    history = history._replace(ceilings=ceilings(law, history, options, resolution.headroom))
    top = math.sqrt(history.ceilings.max())
    if top > _MOST_NODES * step:
        raise InputError(
            f"The grid filter would need over {_MOST_NODES:,} nodes: the variance has almost no noise of its own "
            "(sigma near 0, or rho near -1 or 1), or the quotes almost no error. Use the auxiliary filter."
        )
    return forward(law, make_nodes(step, top), history, options, depths(history, resolution), False)[0]


def bounded_grid_filter(law: Transition, history: History, options: OptionTerm, resolution: Resolution) -> Array:
    """For a sampler, whose proposals may neither raise nor take minutes: a nearly noiseless variance is blurred."""
    law, history, nodes = _bounded(law, history, options, resolution, _SAMPLING_STEPS)
    return forward(law, nodes, history, options, depths(history, resolution), False)[0]


def refine(law: Transition, history: History, options: OptionTerm, filter: GridFilter) -> tuple[Resolution, Array]:
    """The first resolution that the next one confirms, and that next one's table."""
    table = filter(law, history, options, _LADDER[0])
    for coarser, finer in pairwise(_LADDER):
        previous, table = total(table), filter(law, history, options, finer)
        if abs(total(table) - previous) < _AGREEMENT:
            return coarser, table
    if (change := abs(total(table) - previous)) > 5 * _AGREEMENT:
        message = f"The grid's log-likelihood still moves by {change:.2g} at its finest. Use the auxiliary filter."
        warnings.warn(message, RuntimeWarning, stacklevel=5)
    return _LADDER[-1], table


def passes(
    law: Transition, history: History, options: OptionTerm, resolution: Resolution, keep_trace: bool = False
) -> Iterator[Pass]:
    """Ever deeper passes of bounded cost at any parameters, less those that a day's data found too shallow.

    Too narrow a transition is blurred.
    """
    law, history, nodes = _bounded(law, history, options, resolution, _COARSE_STEPS)
    for multiple in _DEEPER:
        deeper = multiple * depths(history, resolution)
        table, trace, surprise = forward(law, nodes, history, options, deeper, keep_trace)
        if surprise < 0.5 or multiple == _DEEPER[-1]:
            yield Pass(law, nodes, math.sqrt(history.ceilings.max()), deeper, table, trace)


def coarse_table(law: Transition, history: History, options: OptionTerm, resolution: Resolution = COARSE) -> Array:
    return next(passes(law, history, options, resolution)).table


def _bounded(
    law: Transition, history: History, options: OptionTerm, resolution: Resolution, steps: int
) -> tuple[Transition, History, Nodes]:
    history = history._replace(ceilings=ceilings(law, history, options, resolution.headroom))
    top = math.sqrt(history.ceilings.max())
    step = resolution.spacing * natural_step(with_blur(law._replace(floor=None), top, steps), options)
    return with_blur(law, top, steps), history, make_nodes(max(step, top / (10 * steps)), top)


def with_blur(law: Transition, top: float, steps: int = _COARSE_STEPS) -> Transition:
    """With noise enough to reach the volatility `top` in that many sds."""
    own = max(law.own_volatility, 2 * top / steps / math.sqrt(law.dt))
    if law.floor:  # the return then tells less of the variance's shock, which blurs the step by itself
        unseen = law.leverage**2 * law.floor / (_HIGH * top**2 + law.floor)
        own = math.sqrt(max(own**2 - unseen, law.own_volatility**2, 1e-12))
    return law._replace(own_volatility=own)
