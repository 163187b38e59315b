"""The tempered filter's move after a crash: each particle's whole recent path, on every time scale."""

import math

import numpy as np

from ...affine.transition import Transition, log_initial_density
from ...core.jit import allocating
from ...core.types import Array
from ...core.vector_math import exp, log
from ...pricing.panel import OptionTerm
from .rejuvenation import MEMORY, Bridge, Paths, add_quotes, add_return, branch_densities, trace_back

_SWEEPS = 3
_TENT_STEP = 2.0  # in sds; near the best for a random walk in one dimension


@allocating
def rejuvenate_multilevel(
    law: Transition, excess: Array, options: OptionTerm, bridge: Bridge, paths: Paths, rng: np.random.Generator
) -> None:
    """Random-walk moves of the whole remembered path, by tents of half-width 1, 2, 4, ... dates added to sqrt(V).

    A crash raises the variance of the past weeks severalfold, which changes the path's shape and roughness as well as
    its level. In sqrt(V) the noise is the same at every level, and the tents' heights are nearly independent, as in
    Levy's construction of Brownian motion.
    """
    rows, count = min(bridge.date + 1, MEMORY), paths.variance.shape[1]
    oldest = 1 if rows == MEMORY else 0  # the oldest row that moves: a full memory keeps one as its anchor
    block, terms = trace_back(paths, bridge.date, rows), np.zeros((rows, count))
    first_date = bridge.date - rows + 1
    for row in range(oldest, rows):
        _date_density(law, excess, options, bridge, first_date + row, block[max(row - 1, 0)], block[row], terms[row])
    tents, work = _tents(rows - 1, oldest), np.empty((2, rows, count))
    for _ in range(_SWEEPS):
        for tent in tents:
            _move_tent(law, excess, options, bridge, tent, block, terms, work, rng)
    for row in range(oldest, rows):
        for i in range(count):
            paths.variance[(first_date + row) % MEMORY, i] = block[row, i]
    if oldest == 0:  # the first variance has moved too, so it is no longer shared
        for i in range(count):
            paths.parent[1, i] = i


@allocating
def _tents(last: int, oldest: int) -> list[tuple[int, int, int]]:
    """The rows of each tent's left foot, peak and right foot, widest first. A half tent moves the latest variance.

    Near the start of the sample a left foot may be negative, which lets the whole path rise.
    """
    tents, width = [], MEMORY - 1
    while width > 0:
        tents.append((last - width, last, last))
        for peak in range(last - width, oldest - 1, -2 * width):
            tents.append((peak - width, peak, peak + width))
        width //= 2
    return tents


@allocating
def _move_tent(
    law: Transition,
    excess: Array,
    options: OptionTerm,
    bridge: Bridge,
    tent: tuple[int, int, int],
    block: Array,
    terms: Array,
    work: Array,
    rng: np.random.Generator,
) -> None:
    """One Metropolis move of every path in `block`, whose log-density by date is kept in `terms`."""
    (left, peak, right), (rows, count) = tent, block.shape
    proposal, proposed = work[0], work[1]
    first = max(left + 1, 0)
    step, gain = _TENT_STEP * _height_sd(block, left, peak, right) * rng.standard_normal((count,)), np.zeros(count)
    for row in range(max(left, 0), right + 1):
        share = (row - left) / (peak - left) if row <= peak else (right - row) / (right - peak)
        for i in range(count):
            volatility = math.sqrt(block[row, i]) + share * step[i]
            proposal[row, i] = volatility * volatility if share > 0 else block[row, i]
            gain[i] = gain[i] if volatility > 0 else -np.inf
    for row in range(first, right + 1):
        date = bridge.date - rows + 1 + row
        _date_density(law, excess, options, bridge, date, proposal[max(row - 1, 0)], proposal[row], proposed[row])
        for i in range(count):
            gain[i] += proposed[row, i] - terms[row, i]
    accepted = gain > -rng.standard_exponential((count,))
    for row in range(first, right + 1):
        for i in range(count):
            block[row, i] = proposal[row, i] if accepted[i] else block[row, i]
            terms[row, i] = proposed[row, i] if accepted[i] else terms[row, i]


@allocating
def _height_sd(block: Array, left: int, peak: int, right: int) -> float:
    """The particles' sd of sqrt(V) at a tent's peak, less its mean at those feet that stay in place."""
    height = np.sqrt(block[peak])
    feet = [row for row in (left, right) if row >= 0 and row != peak]
    for row in feet:
        for i in range(len(height)):
            height[i] -= math.sqrt(block[row, i]) / len(feet)
    return float(height.std())


@allocating
def _date_density(
    law: Transition,
    excess: Array,
    options: OptionTerm,
    bridge: Bridge,
    date: int,
    before: Array,
    variance: Array,
    result: Array,
) -> None:
    """One date's term of the bridge's log-density, as a density of sqrt(V)."""
    if date == 0:
        for i in range(len(variance)):
            result[i] = log_initial_density(law, log(variance[i])) - log(variance[i])
    else:
        jump = np.empty(len(variance))
        branch_densities(law, excess[date - 1], before, variance, result, jump)
        if law.intensity > 0:
            for i in range(len(variance)):
                result[i] = max(result[i], jump[i]) + log(1 + exp(-abs(result[i] - jump[i])))
    for i in range(len(variance)):
        result[i] += 0.5 * log(variance[i])  # the Jacobian
    add_quotes(options, date, bridge.quote_power if date == bridge.date else 1.0, variance, result)
    if date == bridge.date and bridge.return_power > 0:
        add_return(law, excess[date], bridge.return_power, variance, result)
