"""Look-ahead for the auxiliary filter: where the coming days' data will want each particle, from a coarse grid.

A guide shapes only resampling and proposals, and the weights undo it. So the likelihood estimate is unbiased under any
guide, and one made at the posterior's centre serves all parameters near it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...affine.transition import Transition
from ...core.jit import inline, kernel
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, exp, largest
from ...pricing.panel import OptionTerm
from ..result import History, total
from .eras import eras
from .forward import Windows, new_sources
from .grid import COARSE, passes
from .nodes import (
    Nodes,
    Resolution,
    Sources,
    fill_jump_row,
    padded,
    place_bands,
    place_jumps,
    pull,
    stored_kernel,
    usable,
    weigh_sources,
)

# Columns of the advice. LOOK is the log weight that the future gives to a branch. A calm step's SHIFT and SPREAD are in
# sds of its own noise, a jump's in units of variance. Each SPREAD follows its SHIFT.
CALM_LOOK, JUMP_LOOK, CALM_SHIFT, CALM_SPREAD, JUMP_SHIFT, JUMP_SPREAD = range(6)

# The chance that the look-ahead ends on any day. Mixing horizons keeps particles where the filter of every coming date
# needs them, and bounds the harm of a guide made for other parameters.
_FORGETTING = 0.02
_JUMP_DEPTH = 12.0  # lighter sources of jumps borrow their advice
_ABSURD = 100  # times the highest variance that the returns allow


class Guide(NamedTuple):
    steps: Array  # by date, of its grid
    low: NDArray[np.int64]  # by date, the first node with advice
    starts: NDArray[np.int64]  # by date, its row
    advice: NDArray[np.float32]
    jump_probability: Array  # of each return, given the future
    first_mean: float  # of log V on the first date, given the future
    first_variance: float


def make_guide(law: Transition, history: History, options: OptionTerm, resolution: Resolution = COARSE) -> Guide:
    if pull(law) > _ABSURD * history.ceilings.max():  # a heavy tail's proposal, whose guide would fill gigabytes
        return blind_guide(law, len(history.excess))
    parts = [(_guide_of(law, era.history, era.options, resolution), era.own) for era in eras(law, history, options)]
    return _joined(parts) if len(parts) > 1 else parts[0][0]


def _joined(parts: Sequence[tuple[Guide, slice]]) -> Guide:
    """Each guide for its own days."""
    by_day = [
        (each.steps[own], each.low[own], np.diff(each.starts)[own], each.jump_probability[own]) for each, own in parts
    ]
    steps, low, sizes, jump_probability = map(np.concatenate, zip(*by_day, strict=True))
    advice = np.concatenate([each.advice[each.starts[own.start] : each.starts[own.stop]] for each, own in parts])
    starts = np.append(0, sizes.cumsum())
    return parts[0][0]._replace(steps=steps, low=low, starts=starts, advice=advice, jump_probability=jump_probability)


def _guide_of(law: Transition, history: History, options: OptionTerm, resolution: Resolution) -> Guide:
    for blurred, nodes, _, depths, table, trace in passes(law, history, options, resolution, keep_trace=True):
        if total(table) == -np.inf:
            return blind_guide(law, len(history.excess))
        guide, surprise = _backward(blurred, nodes, history.excess, depths, trace)
        if surprise <= 0.6:  # weeks of data can pull the variance far into a tail where no single day finds it
            break
    sharpness = law.own_volatility / blurred.own_volatility
    if sharpness < 1:  # the same force moves a narrower transition by fewer sds
        guide.advice[:, CALM_SHIFT] *= sharpness
        guide.advice[:, CALM_SPREAD] = 1 + (guide.advice[:, CALM_SPREAD] - 1) * sharpness**2
    return guide


def blind_guide(law: Transition, days: int) -> Guide:
    """Advice that is the same everywhere, for parameters that cannot explain the data."""
    size = law.variance_jump + 0.01
    advice = np.tile(np.array([0, -2, 0, 1, law.variance_jump, size], dtype=np.float32), (2 * days, 1))
    starts = 2 * np.arange(days + 1)
    return Guide(np.ones(days), np.zeros_like(starts), starts, advice, np.full(days, 0.1), 0.0, math.inf)


@kernel
def _backward(law: Transition, nodes: Nodes, excess: Array, depths: Array, trace: Windows) -> tuple[Guide, float]:
    """Also returns how deep in its predicted tail the future finds any date's variance, as a share of its depth."""
    size, days = len(nodes.variance), len(excess)
    advice = np.zeros((trace.starts[days], 6), dtype=np.float32)
    jump_probability = np.zeros(days)
    value, smoothed, row = np.zeros(size), np.zeros(size), np.zeros(size)
    sources = new_sources(size)
    ahead, surprise = slice(0, 0), 0.0
    for date in range(days, -1, -1):
        rows = slice(trace.starts[date], trace.starts[date + 1])
        window = slice(trace.low[date], trace.low[date] + rows.stop - rows.start)
        log_filtered, predicted, today = trace.log_filtered[rows], trace.predicted[rows], advice[rows]
        calm, jumps, depth = 0.0, 0.0, depths[date]
        if date < days:
            weigh_sources(law, nodes, log_filtered, window, excess[date], sources)
            valued = slice(ahead.start, min(ahead.stop, usable(nodes)))
            place_bands(nodes, window, depth, 0.0, valued, sources)
            calm = _advise_calm(nodes, window, sources, value, today, smoothed)
            if law.intensity > 0:
                place_jumps(law, nodes, window, excess[date], depth, 0.0, valued, sources)
                jumps = _advise_jumps(law, nodes, window, sources, value, row, today, smoothed)
            jump_probability[date] = jumps / max(calm + jumps, 1e-300)
        for j in range(ahead.start, ahead.stop):
            value[j] = 0.0
        _revalue(log_filtered, predicted, nodes.width[window], calm + jumps, smoothed, value[window])
        ahead, surprise = window, max(surprise, _surprise(predicted, smoothed) / depth)
    for j in range(ahead.start, ahead.stop):
        row[j] = math.log(nodes.variance[j])
    _, mean, variance = _moments(smoothed, row[ahead], 0.0)
    cell = nodes.step / math.exp(mean / 2)
    steps = np.full(days, nodes.step)
    return Guide(steps, trace.low, trace.starts, advice, jump_probability, mean, variance + cell**2), surprise


@inline
def _surprise(predicted: Array, smoothed: Array) -> float:
    mode = 0
    for j in range(len(predicted)):
        mode = j if smoothed[j] > smoothed[mode] else mode
    return math.log(largest(predicted) / max(predicted[mode], 1e-307))


@inline
def _moments(weights: Array, points: Array, origin: float) -> tuple[float, float, float]:
    """Total, mean from `origin`, and variance."""
    mass = first = second = 0.0
    for j in range(len(points)):
        mass += weights[j]
        first += weights[j] * (points[j] - origin)
        second += weights[j] * (points[j] - origin) ** 2
    mean = first / mass
    return mass, mean, max(second / mass - mean * mean, 0.0)


@inline
def _advise_calm(
    nodes: Nodes, window: slice, sources: Sources, value: Array, advice: NDArray[np.float32], smoothed: Array
) -> float:
    """Match the moments of each node's calm step times the next date's `value`. Returns the branch's smoothed mass."""
    branch = 0.0
    for i in range(window.start, window.stop):
        band = padded(sources.first[i], max(sources.first[i], sources.last[i]))
        variance, worth, mean, inverse_sd = nodes.variance[band], value[band], sources.mean[i], 1 / sources.sd[i]
        mass = first = second = 0.0
        for j in range(len(variance)):
            z = (variance[j] - mean) * inverse_sd
            weight = exp(-0.5 * z * z - LOG_SQRT_2PI) * worth[j]
            mass += weight
            first += weight * z
            second += weight * z * z
        node = i - window.start
        smoothed[node] = exp(sources.calm[i]) * mass * inverse_sd
        branch += smoothed[node]
        if mass > 1e-300:
            shift, cell = first / mass, nodes.width[i] * inverse_sd
            advice[node, CALM_LOOK], advice[node, CALM_SHIFT] = math.log(mass * inverse_sd), shift
            advice[node, CALM_SPREAD] = math.sqrt(max(second / mass - shift * shift, 0.25 * cell * cell))
    _fill_gaps(advice, CALM_LOOK, CALM_SHIFT, CALM_SPREAD, 1.0)
    return branch


@inline
def _advise_jumps(
    law: Transition,
    nodes: Nodes,
    window: slice,
    sources: Sources,
    value: Array,
    row: Array,
    advice: NDArray[np.float32],
    smoothed: Array,
) -> float:
    """As `_advise_calm`. A jump's look includes the return's density, which spares the particles its cost."""
    floor, branch = largest(sources.jump[window]) - _JUMP_DEPTH, 0.0
    for i in range(window.start, window.stop):
        if sources.jump[i] > floor and sources.first[i] < sources.last[i]:
            band = padded(sources.first[i], sources.last[i])
            worth, log_mass = value[band], sources.calm[i] - sources.log_return[i]
            fill_jump_row(sources, i, nodes.variance[band], row)
            for j in range(len(worth)):
                row[j] *= worth[j]
            mass, shift, variance = _moments(row, nodes.variance[band], stored_kernel(sources, i).mean)
            if mass > 1e-300:
                node = i - window.start
                smoothed[node] += mass
                branch += mass
                advice[node, JUMP_LOOK], advice[node, JUMP_SHIFT] = math.log(mass) - log_mass, shift
                advice[node, JUMP_SPREAD] = math.sqrt(max(variance, 0.25 * nodes.width[i] ** 2))
    _fill_gaps(advice, JUMP_LOOK, JUMP_SHIFT, JUMP_SPREAD, law.variance_jump + 0.01)
    return branch


@inline
def _fill_gaps(advice: NDArray[np.float32], look: int, shift: int, spread: int, default_spread: float) -> None:
    """A node without advice borrows its neighbour's: every particle must keep some chance of offspring."""
    lender = 0
    while lender < len(advice) and advice[lender, spread] == 0:
        lender += 1
    if lender == len(advice):
        lender = 0
        advice[0, look], advice[0, spread] = -30.0, default_spread
    for node in range(len(advice)):
        if advice[node, spread] > 0:
            lender = node
        for column in (look, shift, spread):
            advice[node, column] = advice[lender, column]


@inline
def _revalue(log_filtered: Array, predicted: Array, width: Array, mass: float, smoothed: Array, value: Array) -> None:
    """A node's value is its smoothed over its predicted mass, here times its quadrature weight."""
    keep = (1 - _FORGETTING) / mass if mass > 1e-300 else 0.0
    for j in range(len(value)):
        smoothed[j] = keep * smoothed[j] + _FORGETTING * exp(log_filtered[j])
        value[j] = smoothed[j] * width[j] / max(predicted[j], 1e-290)
