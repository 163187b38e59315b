"""The auxiliary particle filter of Bardgett, Gourier and Leippold (B.3), for any affine model.

A day has four steps: first-stage weights for each particle and branch; resampling, which also picks the jumps; a normal
proposal for the next state; and second-stage weights. The guide shapes the first three, and the last undoes it exactly.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...affine.dynamics import Coefficients
from ...core.jit import inline, kernel
from ...core.types import Array
from ...core.vector_math import exp, largest, uniform
from ..algebra import copy, dot, fill, multiply
from .expansion import POWERS, OptionExpansion
from .first_stage import first_stage, prepare, resample
from .guide import NormalGuide
from .jumpers import add_jumps
from .observations import Observations
from .particle_arrays import FACTORS, JUMP, PARENT, WEIGHT, new_parents, new_rows
from .propagation import propagate
from .second_stage import measure


class ParticlePass(NamedTuple):
    increments: Array
    ess: Array
    means: Array  # (date, the jump's probability then the factors); empty unless reported
    history: NDArray[np.float32]  # (date, row, particle); empty unless recorded


@kernel
def particle_filter(
    law: Coefficients,
    seen: Observations,
    options: OptionExpansion,
    guide: NormalGuide,
    states: Array,
    log_weights: Array,
    seed: int,
    detail: int,
) -> ParticlePass:
    """From weighted draws of the first date's `states`. A `detail` of 1 adds the means, and 2 every particle too."""
    (n, size), dates, branches = states.shape, len(seen.excess), len(law.mean) + 1
    history = np.zeros((dates if detail > 1 else 0, FACTORS + 2 * n, size), dtype=np.float32)
    result = ParticlePass(np.zeros(dates), np.zeros(dates), np.zeros((dates if detail else 0, n + 1)), history)
    old, new = new_parents(n, branches, size), new_parents(n, branches, size)
    stage, moves, record = new_rows(branches, size), np.zeros((branches, n)), new_rows(FACTORS + 2 * n, size)
    chosen, ends = np.zeros(size + 1, dtype=np.int32), np.zeros(branches + 1, dtype=np.int64)
    curvature, work = np.zeros((branches, branches)), new_rows(n * n + 4 * n + POWERS, size)
    copy(moves[1:], law.moves)
    for date in range(dates):
        increment, counter = seen.constants[date], date * (n + 2) * size
        if date:
            copy(moves[0], guide.leverage[date])
            prepare(law, seen.excess[date], guide, date, moves, states, old, curvature, work)
            first_stage(law, old, curvature, log_weights, stage, work[0])
            weight, boost = resample(stage, guide.jump_share[date], uniform(seed, counter), chosen, ends)
            increment += weight
            for row in range(len(old.table)):
                source, target = old.table[row], new.table[row]
                for i in range(size):
                    target[i] = source[np.uint32(chosen[i])]
            add_jumps(law, new, curvature, ends, log_weights, record, ~seed, date * size, work[0])
            for i in range(ends[1], size):
                log_weights[i] -= boost
            propagate(law, guide, date, new, states, log_weights, seed, counter + 1, work)
        measure(law, seen, options, date, states, new.realized_error, old, log_weights, work)
        top, weights, total, squares = largest(log_weights), record[WEIGHT], 0.0, 0.0
        for i in range(size):
            weights[i] = exp(log_weights[i] - top)
            total, squares = total + weights[i], squares + weights[i] ** 2
        increment += top + math.log(total / size)
        if not math.isfinite(increment):
            fill(result.increments[date:], np.nan)
            result.increments[date] = -np.inf
            break
        result.increments[date], result.ess[date] = increment, total * total / squares
        for i in range(size):
            log_weights[i] -= top + math.log(total)
        if detail:
            _report(result, date, record, chosen, old.positive, total)
    return result


@inline
def _report(
    result: ParticlePass, date: int, record: Array, chosen: NDArray[np.int32], states: Array, total: float
) -> None:
    result.means[date, 0] = dot(record[JUMP], record[WEIGHT]) / total
    multiply(result.means[date, 1:], states, record[WEIGHT])
    for factor in range(len(states)):
        result.means[date, factor + 1] /= total
    if len(result.history):
        copy(record[PARENT], chosen)
        copy(record[FACTORS : FACTORS + len(states)], states)
        copy(result.history[date], record)
