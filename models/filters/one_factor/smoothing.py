"""Draws of the variance and the jumps: the grid filter forwards, then sampling backwards (Carter and Kohn 1994)."""

import math

import numpy as np

from ...affine.transition import Transition, calm_step, jump_size_law, jump_step, return_leverage
from ...core.jit import allocating, inline, kernel
from ...core.types import Array
from ...core.vector_math import exp, largest, log
from ...pricing.panel import OptionTerm
from ..result import History, total
from .forward import Windows, new_sources
from .grid import COARSE, passes
from .nodes import Nodes, natural_step, weigh_sources
from .rejuvenation import branch_densities
from .tempered import draw_jump_size

_NEGLIGIBLE = -40.0  # a log weight, relative to the largest


def draw_paths(
    law: Transition, history: History, options: OptionTerm, count: int, seed: int, smoothed: bool
) -> Array | None:
    """(the variance then `JUMP_STATES`, draw, date), or None if no path explains the data."""
    # The next day's variance narrows today's law as quotes do, so the grid is made finer by as much.
    options = options._replace(width=natural_step(law, options))
    for blurred, nodes, _, depths, table, trace in passes(law, history, options, COARSE, keep_trace=True):
        if total(table) == -np.inf:
            return None
        rng = np.random.default_rng(seed)
        draws, surprise = _backward(blurred, nodes, history.excess, depths, trace, count, smoothed, rng)
        if surprise <= 0.6:  # weeks of data can pull the variance where no single day finds it
            break
    return draws


@kernel
def _backward(
    law: Transition,
    nodes: Nodes,
    excess: Array,
    depths: Array,
    trace: Windows,
    count: int,
    smoothed: bool,
    rng: np.random.Generator,
) -> tuple[Array, float]:
    """Also returns how deep in its predicted tail any draw fell, as a share of that date's depth."""
    days, surprise, sources = len(excess), 0.0, new_sources(len(nodes.variance))
    draws, work = np.zeros((4, count, days + 1)), np.zeros((4, len(nodes.variance)))
    for date in range(days, -1, -1):
        rows = slice(trace.starts[date], trace.starts[date + 1])
        log_filtered, predicted = trace.log_filtered[rows], trace.predicted[rows]
        window, peak = slice(trace.low[date], trace.low[date] + len(predicted)), largest(predicted)
        alive = slice(0, len(predicted))
        if date < days:
            weigh_sources(law, nodes, log_filtered, window, excess[date], sources)
            alive = _alive(log_filtered, sources.calm[window], sources.jump[window], depths[date])
        log_filtered, predicted, variance = log_filtered[alive], predicted[alive], nodes.variance[window][alive]
        size = len(variance)
        after, calm, jump, cells = work[0, :size], work[1, :size], work[2, :size], work[3, :size]
        for path in range(count if date < days else 0):
            for j in range(size):
                after[j] = draws[0, path, date + 1]
            branch_densities(law, excess[date], variance, after, calm, jump)
            for j in range(size):
                calm[j] = log_filtered[j] + _log_sum(calm[j], jump[j])
            node, share = _draw(calm, cells, _weigh_cells(calm, cells), rng.random())
            draws[0, path, date] = _between(variance, node, share)
            surprise = max(surprise, math.log(peak / max(predicted[node], predicted[node + 1], 1e-307)) / depths[date])
            if law.intensity > 0:
                _draw_jump(law, excess[date], draws[0, path, date : date + 2], draws[1:, path, date + 1], work, rng)
        if date == days or not smoothed:  # a filtered jump keeps the step back that was just made for it
            for j in range(size):
                calm[j] = log_filtered[j]
            mass = _weigh_cells(calm, cells)
            for path in range(count):
                node, share = _draw(calm, cells, mass, rng.random())
                draws[0, path, date] = _between(variance, node, share)
    return draws, surprise


@inline
def _alive(log_filtered: Array, calm: Array, jump: Array, depth: float) -> slice:
    """The nodes with mass before or after the next return, and one more on either side."""
    first, last = len(calm), 0
    for j in range(len(calm)):
        if max(log_filtered[j], calm[j], jump[j]) > -depth:
            first, last = min(first, j), j
    return slice(max(first - 1, 0), min(last + 2, len(calm)))


@inline
def _log_sum(first: float, second: float) -> float:
    return max(first, second) + log(1 + exp(-abs(first - second)))


@inline
def _weigh_cells(log_weights: Array, cells: Array) -> float:
    """The mass between each node and the next, with the log-density linear there. Returns the total.

    For a Gaussian this errs by a ripple with the nodes' period, which leaves every moment as exact as the grid's sums.
    """
    peak = largest(log_weights)
    for j in range(len(log_weights)):
        log_weights[j] = max(log_weights[j] - peak, _NEGLIGIBLE)
    mass, ahead = 0.0, log_weights[1:]
    for j in range(len(ahead)):
        fall = max(abs(ahead[j] - log_weights[j]), 1e-4)
        cells[j] = exp(max(ahead[j], log_weights[j])) * (1 - exp(-fall)) / fall
        mass += cells[j]
    return mass


@inline
def _draw(log_weights: Array, cells: Array, mass: float, uniform: float) -> tuple[int, float]:
    """By inversion: a node, and the share of the way to the next."""
    node, rest = 0, uniform * mass
    while node < len(cells) - 2 and rest >= cells[node]:
        rest -= cells[node]
        node += 1
    within, rise = min(rest / cells[node], 1.0), log_weights[node + 1] - log_weights[node]
    return node, within if abs(rise) < 1e-4 else min(math.log1p(within * math.expm1(rise)) / rise, 1.0)


@inline
def _between(variance: Array, node: int, share: float) -> float:
    return ((1 - share) * math.sqrt(variance[node]) + share * math.sqrt(variance[node + 1])) ** 2


@allocating
def _draw_jump(law: Transition, excess: float, ends: Array, jump: Array, work: Array, rng: np.random.Generator) -> None:
    """Fill in `JUMP_STATES` for a day, given its return and the variances at its two `ends`."""
    branch_densities(law, excess, ends[:1], ends[1:], work[1], work[2])
    if not rng.random() * (1 + exp(min(work[1, 0] - work[2, 0], 700.0))) < 1:
        return
    before, after, size = ends[0], ends[1], 0.0
    if law.variance_jump > 0:
        step = jump_step(law, before, excess, 0.0)
        slope, precision = jump_size_law(law, step)
        gain = 1 - law.leverage * law.jump_slope * before * law.dt / step.return_variance
        slope += gain * (after - step.mean) / step.variance
        size = draw_jump_size(slope, precision + gain * gain / step.variance, rng)
    # The return's jump is seen twice with normal noise: in the return, and through leverage in the next variance.
    calm, expected = calm_step(law, before, excess), law.jump_mean + law.jump_slope * size
    leverage = return_leverage(law, before)
    by_return, by_variance = 1 / calm.return_variance, leverage / calm.variance
    left = after - size - calm.mean + leverage * expected
    pull = by_return * (calm.surprise - expected) - by_variance * left
    spread = law.jump_sd**2 / (1 + law.jump_sd**2 * (by_return + by_variance * leverage))
    jump[0], jump[1], jump[2] = 1.0, expected + spread * pull + math.sqrt(spread) * rng.standard_normal(), size
