"""The quotes' log-density on a grid, and the nodes that it rules out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.jit import allocating, inline
from ...core.types import Array
from ...core.vector_math import largest
from ...pricing.panel import OptionTerm, evaluate, locate, polynomial
from .nodes import LANES, Nodes, Sources, usable

_SHARP = 0.4  # the quotes' sd over the calm step's: blunter ones rule out little
_PROBES = 12  # at each zoom


class Quoting(NamedTuple):
    """Where the nodes lie among the pieces of the quotes' density. That is the same on every date."""

    term: OptionTerm
    starts: NDArray[np.int64]  # of each piece's nodes
    places: Array


@allocating
def new_quoting(options: OptionTerm, nodes: Nodes) -> Quoting:
    count = options.coefficients.shape[1]
    starts, places = np.zeros(count + 1, dtype=np.int64), np.zeros(len(nodes.volatility))
    for j in range(len(places)):
        piece, places[j] = locate(options, count, nodes.volatility[j])
        for later in range(piece + 1, count + 1):
            starts[later] += 1
    return Quoting(options, starts, places)


@inline
def price_quotes(quoting: Quoting, date: int, window: slice, quotes: Array) -> None:
    """A piece at a time, so that the loop over its nodes vectorises."""
    if not quoting.term.quoted[date]:
        for j in range(window.start, window.stop):
            quotes[j] = 0.0
        return
    pieces = quoting.term.coefficients[date]
    for piece in range(len(pieces)):
        inside = slice(max(quoting.starts[piece], window.start), min(quoting.starts[piece + 1], window.stop))
        places, densities = quoting.places[inside], quotes[inside]
        for j in range(len(densities)):
            densities[j] = polynomial(pieces, np.uint32(piece), places[j])


@inline
def jump_limit(quoting: Quoting, date: int, span: slice, depth: float, quotes: Array) -> int:
    """The node above which the date's quotes rule a jump out."""
    if not quoting.term.quoted[date]:
        return span.stop
    best = -np.inf
    for first in range(span.start, span.stop - 4 * LANES, 4 * LANES):
        block = slice(first, first + 4 * LANES)
        price_quotes(quoting, date, block, quotes)
        best = max(best, largest(quotes[block]))
        if quotes[block.stop - 1] < best - depth:
            return block.stop
    return span.stop


@inline
def possible_nodes(
    options: OptionTerm, date: int, nodes: Nodes, window: slice, depth: float, sources: Sources, quotes: Array
) -> slice:
    """Those that sharp quotes leave to a step from `window`, found by zooming in.

    All of them if the quotes lie far out in the heaviest source's calm step: how far must then be measured.
    """
    lead = window.start
    for i in range(window.start, window.stop):
        lead = i if sources.calm[i] > sources.calm[lead] else lead
    if not 2 * nodes.volatility[lead] * options.widths[date] < _SHARP * sources.sd[lead]:
        return slice(0, usable(nodes))
    low, high, best, log_prior = 0, usable(nodes), -np.inf, -np.inf
    while True:
        stride = (high - low) // _PROBES + 1
        for j in range(low, high, stride):
            quotes[j] = evaluate(options, options.coefficients[date], nodes.volatility[j])
            here = sources.calm[lead] - 0.5 * ((nodes.variance[j] - sources.mean[lead]) / sources.sd[lead]) ** 2
            if here + quotes[j] > best:
                best, log_prior = here + quotes[j], here
        first, last = high, low
        for j in range(low, high, stride):
            if quotes[j] > best - 1.5 * depth:
                first, last = min(first, max(j - stride + 1, low)), min(j + stride, high)
        if not 0 < last - first < 0.7 * (high - low):
            return slice(low, high) if log_prior > -0.5 * depth else slice(0, usable(nodes))
        low, high = first, last
