"""The filter without noise, and the choice of its resolution."""

import math
import warnings
from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import NamedTuple

from ...affine.transition import Transition
from ...core.errors import InputError
from ...core.types import Array
from ...pricing.panel import OptionTerm
from ..result import History, total
from .forward import Windows, forward
from .nodes import Nodes, Resolution, ceilings, make_nodes, natural_step

COARSE = Resolution(spacing=1.25, depth=36, headroom=1)
_LADDER = (
    COARSE,
    Resolution(spacing=0.9, depth=90, headroom=2.5),
    Resolution(spacing=0.6, depth=250, headroom=6),
    Resolution(spacing=0.35, depth=650, headroom=20),
)
DEPTHS = (36.0, 144.0, 576.0)  # of a coarse pass, which goes deeper when the data surprise it
_AGREEMENT = 0.01
_MOST_NODES = 500_000
_COARSE_STEPS, _SAMPLING_STEPS = 1000, 10_000  # the most sds of the transition from zero to the top

GridFilter = Callable[[Transition, History, OptionTerm, Resolution], Array]


class Pass(NamedTuple):
    law: Transition
    nodes: Nodes
    depth: float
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
    return forward(law, make_nodes(step, top), history, options, float(resolution.depth), False)[0]


def bounded_grid_filter(law: Transition, history: History, options: OptionTerm, resolution: Resolution) -> Array:
    """For a sampler, whose proposals may neither raise nor take minutes: a nearly noiseless variance is blurred."""
    law, history, nodes = _bounded(law, history, options, resolution, _SAMPLING_STEPS)
    return forward(law, nodes, history, options, float(resolution.depth), False)[0]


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


def coarse_pass(
    law: Transition, history: History, options: OptionTerm, keep_trace: bool = False, depths: Sequence[float] = DEPTHS
) -> Pass:
    """A pass of bounded cost at any parameters, for searching and guiding. Too narrow a transition is blurred."""
    law, history, nodes = _bounded(law, history, options, COARSE, _COARSE_STEPS)
    for depth in depths:
        table, trace, surprise = forward(law, nodes, history, options, depth, keep_trace)
        if surprise < depth / 2:
            break
    return Pass(law, nodes, depth, table, trace)


def _bounded(
    law: Transition, history: History, options: OptionTerm, resolution: Resolution, steps: int
) -> tuple[Transition, History, Nodes]:
    history = history._replace(ceilings=ceilings(law, history, options, resolution.headroom))
    top = math.sqrt(history.ceilings.max())
    law = law._replace(own_volatility=max(law.own_volatility, 2 * top / steps / math.sqrt(law.dt)))
    return law, history, make_nodes(max(resolution.spacing * natural_step(law, options), top / (10 * steps)), top)
