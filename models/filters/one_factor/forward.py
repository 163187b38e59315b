"""The grid filter's kernel: the trapezoid rule in sqrt(V), over a window of nodes that follows the mass."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...affine.transition import Transition, floor_of, log_initial_density, stationary_gamma
from ...core.jit import allocating, inline, kernel
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, exp, largest, log
from ...pricing.panel import OptionTerm
from ..result import COLUMNS, ESS, INCREMENT, JUMP_PROBABILITY, VARIANCE, History, vanish
from .nodes import (
    LANES,
    Nodes,
    Sources,
    fill_jump_row,
    index_above,
    padded,
    place_bands,
    place_jumps,
    usable,
    weigh_sources,
)
from .quoting import jump_limit, new_quoting, possible_nodes, price_quotes


class Windows(NamedTuple):
    """Every date's window of nodes, laid end to end."""

    low: NDArray[np.int64]
    starts: NDArray[np.int64]
    predicted: Array  # masses before the date's quotes
    log_filtered: Array


@kernel
def forward(
    law: Transition, nodes: Nodes, history: History, options: OptionTerm, depths: Array, keep_trace: bool
) -> tuple[Array, Windows, float]:
    """Also returns how deep in its predicted tail any date's data found the variance, as a share of its depth."""
    size, excess, dates = len(nodes.variance), history.excess, len(history.ceilings)
    table = np.zeros((dates, len(COLUMNS)))
    mass, jumped, log_mass, quotes, row = np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size), np.zeros(size)
    sources, quoting = new_sources(size), new_quoting(options, nodes)
    lows, starts = np.zeros(dates, dtype=np.int64), np.zeros(dates + 1, dtype=np.int64)
    predicted, log_filtered = np.empty(0), np.empty(0)
    surprise, log_scale = 0.0, first_masses(law, nodes, mass)
    window = _trim(mass, 0, usable(nodes), depths[0])
    price_quotes(quoting, 0, window, quotes)
    for date in range(dates):
        filtered = log_mass[: window.stop - window.start]
        _update(nodes.variance[window], mass[window], jumped[window], quotes[window], filtered, table[date])
        table[date, INCREMENT] += log_scale
        if not table[date, INCREMENT] > -np.inf:
            vanish(table, date)
            surprise = np.inf
            break
        if keep_trace:
            lows[date], starts[date + 1] = window.start, starts[date] + len(filtered)
            predicted = _appended(predicted, starts[date], mass[window])
            log_filtered = _appended(log_filtered, starts[date], filtered)
        if date == dates - 1:
            break
        log_scale, depth = weigh_sources(law, nodes, filtered, window, excess[date], sources), depths[date]
        surprise = max(surprise, _surprise(mass[window], sources.calm[window], sources.jump[window]) / depth)
        _clear(mass[window])
        _clear(jumped[window])
        possible = possible_nodes(options, date + 1, nodes, window, depth, sources, quotes)
        place_bands(nodes, window, depth, 1.0, possible, sources)
        low, high = spread_calm(nodes, window, sources, mass)
        if law.intensity > 0:
            limit = min(index_above(nodes, history.ceilings[date + 1]), possible.stop)
            span = slice(max(min(low, window.start), possible.start), limit)
            reach = slice(possible.start, jump_limit(quoting, date + 1, span, depth, quotes))
            place_jumps(law, nodes, window, excess[date], depth, 1.0, reach, sources)
            low, high = _spread_jumps(nodes, window, sources, low, high, row, jumped)
        _weigh_nodes(nodes.width[low:high], jumped[low:high], mass[low:high])
        window = _trim(mass, low, min(high, usable(nodes)), 1.5 * depth)
        for outside in (slice(low, window.start), slice(window.stop, high)):
            _clear(mass[outside])
            _clear(jumped[outside])
        price_quotes(quoting, date + 1, window, quotes)
    if dates > 1 and not options.quoted[0]:  # nothing is observed on the first date: this is quadrature error alone
        table[1, INCREMENT] += table[0, INCREMENT]
        table[0, INCREMENT] = 0.0
    return table, Windows(lows, starts, predicted, log_filtered), surprise


@allocating
def new_sources(size: int) -> Sources:
    reals, bands = np.zeros((5, size)), np.zeros((2, size), dtype=np.int64)
    return Sources(reals[0], reals[1], reals[2], reals[3], reals[4], np.zeros((6, size)), bands[0], bands[1])


@allocating
def _appended(store: Array, used: int, values: Array) -> Array:
    if used + len(values) > len(store):
        larger = np.empty(4 * (used + len(values)))
        _copy(store[:used], larger)
        store = larger
    _copy(values, store[used:])
    return store


@inline
def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


@inline
def _clear(values: Array) -> None:
    for i in range(len(values)):
        values[i] = 0.0


@inline
def first_masses(law: Transition, nodes: Nodes, mass: Array) -> float:
    """The first date's masses, relative to the log that is returned."""
    inside = mass[: usable(nodes)]
    for j in range(len(inside)):
        inside[j] = log_initial_density(law, math.log(nodes.variance[j])) + math.log(nodes.width[j] / nodes.variance[j])
    log_scale = largest(inside)
    for j in range(len(inside)):
        inside[j] = exp(inside[j] - log_scale)
    if floor_of(law.floor) > 0:
        inside[0] += _missed_near_zero(law, nodes, inside, log_scale)
    return log_scale


@inline
def _missed_near_zero(law: Transition, nodes: Nodes, mass: Array, log_scale: float) -> float:
    """A gamma of small shape piles up below the first node. Only under a floor do the returns let that mass count.

    It is what the nodes miss of `E[exp(-V / c)]`, which is known, for a `c` a few nodes above zero.
    """
    mean, shape = stationary_gamma(law)
    if shape > 1:
        return 0.0
    c = nodes.variance[min(LANES, len(mass) - 1)]
    missed = math.exp(-shape * math.log1p(mean / shape / c) - log_scale)
    for j in range(len(mass)):
        missed -= mass[j] * exp(-nodes.variance[j] / c)
    return max(missed, -mass[0])


@inline
def _trim(mass: Array, low: int, high: int, depth: float) -> slice:
    floor = largest(mass[low:high]) * exp(-min(depth, 650.0))
    while low < high and not mass[low] > floor:
        low += 1
    while low < high and not mass[high - 1] > floor:
        high -= 1
    return padded(low, max(low, high))


@inline
def _update(variance: Array, mass: Array, jumped: Array, quotes: Array, log_filtered: Array, report: Array) -> None:
    """Bayes' rule for the date's quotes."""
    for j in range(len(mass)):
        log_filtered[j] = log(mass[j]) + quotes[j]
    peak = largest(log_filtered)
    weights = squares = mean = jumps = 0.0
    for j in range(len(mass)):
        weight = exp(log_filtered[j] - peak)
        weights += weight
        squares += weight * weight
        mean += weight * variance[j]
        jumps += weight * jumped[j] / max(mass[j], 1e-307)
    report[VARIANCE], report[JUMP_PROBABILITY] = mean / weights, jumps / weights
    report[ESS], report[INCREMENT] = weights * weights / squares, peak + math.log(weights)
    increment = report[INCREMENT]
    for j in range(len(mass)):
        log_filtered[j] -= increment


@inline
def _surprise(mass: Array, calm: Array, jump: Array) -> float:
    least = 1e-307
    for j in range(len(mass)):
        least = max(least, mass[j] if max(calm[j], jump[j]) > -0.5 else 0.0)
    return math.log(largest(mass) / least)


@inline
def spread_calm(nodes: Nodes, window: slice, sources: Sources, density: Array) -> tuple[int, int]:
    """Add each source's Gaussian to `density`; returns the range of nodes reached."""
    low, high = usable(nodes), 0
    for i in range(window.start, window.stop):
        if sources.first[i] < sources.last[i]:
            band = padded(sources.first[i], sources.last[i])
            low, high = min(low, band.start), max(high, band.stop)
            variance, target = nodes.variance[band], density[band]
            mean, inverse_sd, height = sources.mean[i], 1 / sources.sd[i], sources.calm[i] - LOG_SQRT_2PI
            for j in range(len(target)):
                target[j] += exp(height - 0.5 * ((variance[j] - mean) * inverse_sd) ** 2) * inverse_sd
    return low, high


@inline
def _spread_jumps(
    nodes: Nodes, window: slice, sources: Sources, low: int, high: int, row: Array, density: Array
) -> tuple[int, int]:
    """As `spread_calm`, whose range it extends."""
    for i in range(window.start, window.stop):
        if sources.first[i] < sources.last[i]:
            band = padded(sources.first[i], sources.last[i])
            low, high = min(low, band.start), max(high, band.stop)
            target = density[band]
            fill_jump_row(sources, i, nodes.variance[band], row)
            for j in range(len(target)):
                target[j] += row[j]
    return low, high


@inline
def _weigh_nodes(width: Array, jumped: Array, mass: Array) -> None:
    """From the two densities to masses, `mass` becoming their total."""
    for j in range(len(mass)):
        jumped[j] *= width[j]
        mass[j] = mass[j] * width[j] + jumped[j]
