"""Metropolis moves that spread the tempered filter's particles again after resampling (C.14 of Dufays et al.).

The jumps are integrated out of the target in closed form, so a move changes variances alone.
"""

import math
from typing import NamedTuple

import numpy as np

from ...affine.transition import (
    Transition,
    calm_step,
    jump_density,
    jump_kernel,
    log_calm_return,
    log_initial_density,
    log_jump_return,
    log_normal,
)
from ...core.jit import allocating, inline
from ...core.types import Array
from ...core.vector_math import exp, log
from ...pricing.panel import OptionTerm, evaluate
from .resampling import Indices

MEMORY = 65  # dates of each particle's past that are kept: an anchor, and a power of two for the tents
_DEEP_DATES = 16  # of those, the dates that a deep move reads
_SWEEPS = 3


class Paths(NamedTuple):
    """Date `t` is in row `t % MEMORY`; `parent` points into the row of the date before."""

    variance: Array
    parent: Indices


class Bridge(NamedTuple):
    """A bridging distribution: the powers of the date's quotes and of the return that follows them."""

    date: int
    quote_power: float
    return_power: float


@inline
def add_quotes(options: OptionTerm, date: int, power: float, variance: Array, total: Array) -> None:
    if options.quoted[date] and power > 0:
        coefficients = options.coefficients[date]
        for i in range(len(variance)):
            total[i] += power * evaluate(options, coefficients, math.sqrt(variance[i]))


@inline
def add_return(law: Transition, excess: float, power: float, variance: Array, total: Array) -> None:
    """Add the return's log-density given each variance (C.6)."""
    if law.intensity > 0:
        for i in range(len(variance)):
            calm, jump = log_calm_return(law, variance[i], excess), log_jump_return(law, variance[i], excess)
            total[i] += power * (max(calm, jump) + log(1 + exp(-abs(calm - jump))))
    else:
        for i in range(len(variance)):
            total[i] += power * log_calm_return(law, variance[i], excess)


@inline
def branch_densities(law: Transition, excess: float, before: Array, after: Array, calm: Array, jump: Array) -> None:
    """The log-densities of a return and the next variance together, without and with a jump."""
    for i in range(len(before)):
        step = calm_step(law, before[i], excess)
        calm[i] = log_calm_return(law, before[i], excess) + log_normal(after[i] - step.mean, step.variance)
        jump[i] = -np.inf
    if law.intensity > 0:
        for i in range(len(before)):
            exponent, factor = jump_density(jump_kernel(law, before[i], excess), after[i])
            jump[i] = exponent + log(factor)


@allocating
def rejuvenate(
    law: Transition,
    excess: Array,
    options: OptionTerm,
    bridge: Bridge,
    paths: Paths,
    deep: bool,
    rng: np.random.Generator,
) -> None:
    """Random-walk moves of the latest variance, with the particles' own sd.

    A `deep` move takes the earlier variances along, each by its regression on the latest. When the data pull the
    variance by many sds they pull its past too, and no ancestor is far enough out.
    """
    date, count = bridge.date, paths.variance.shape[1]
    rows = min(date + 1, _DEEP_DATES if deep else 2)
    current = trace_back(paths, date, rows)
    steps = _regression_steps(current)
    if rows > 1:
        steps[0] = 0.0  # the oldest variance anchors the path
    density, proposal = _path_density(law, excess, options, bridge, current), np.empty_like(current)
    for _ in range(_SWEEPS):
        noise = rng.standard_normal((count,))
        for row in range(rows):
            for i in range(count):
                proposal[row, i] = current[row, i] + steps[row] * noise[i]
        proposed = _path_density(law, excess, options, bridge, proposal)
        for i in range(count):
            if rng.random() < exp(min(proposed[i] - density[i], 0.0)) and proposed[i] > -np.inf:
                density[i] = proposed[i]
                for row in range(rows):
                    current[row, i] = proposal[row, i]
    for row in range(min(1, rows - 1), rows):
        slot = (date - rows + 1 + row) % MEMORY
        for i in range(count):
            paths.variance[slot, i] = current[row, i]


@allocating
def trace_back(paths: Paths, date: int, rows: int) -> Array:
    """Each particle's last `rows` variances, oldest first. Relabels the paths so that each has a past of its own."""
    count = paths.variance.shape[1]
    block, lineage = np.empty((rows, count)), np.arange(count)
    for back in range(rows):
        slot = (date - back) % MEMORY
        for i in range(count):
            block[rows - 1 - back, i] = paths.variance[slot, lineage[i]]
        if back < rows - 1:
            for i in range(count):
                lineage[i] = paths.parent[slot, lineage[i]]
            for i in range(count):
                paths.parent[slot, i] = lineage[i] if back == rows - 2 else i
    return block


@allocating
def _regression_steps(block: Array) -> Array:
    """By row, the change that goes with a change of one sd in the last."""
    latest = block[-1] - block[-1].mean()
    steps = np.empty(len(block))
    for row in range(len(block)):
        steps[row] = (block[row] * latest).mean()
    return steps / math.sqrt(max(steps[-1], 1e-300))


@allocating
def _path_density(law: Transition, excess: Array, options: OptionTerm, bridge: Bridge, block: Array) -> Array:
    rows, count = block.shape
    total, calm, jump = np.zeros(count), np.empty(count), np.empty(count)
    if bridge.date == 0:
        for i in range(count):
            total[i] = log_initial_density(law, log(block[0, i])) - log(block[0, i])
    for row in range(1, rows):
        date = bridge.date - rows + 1 + row
        branch_densities(law, excess[date - 1], block[row - 1], block[row], calm, jump)
        for i in range(count):
            total[i] += max(calm[i], jump[i]) + log(1 + exp(-abs(calm[i] - jump[i])))
        if date < bridge.date:
            add_quotes(options, date, 1.0, block[row], total)
    add_quotes(options, bridge.date, bridge.quote_power, block[-1], total)
    if bridge.return_power > 0:
        add_return(law, excess[bridge.date], bridge.return_power, block[-1], total)
    for row in range(rows):
        for i in range(count):
            total[i] = total[i] if block[row, i] > 0 else -np.inf
    return total
