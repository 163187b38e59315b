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
from ...pricing.book import Integers
from ..algebra import copy, dot, fill, multiply
from .expansion import OptionExpansion
from .first_stage import first_stage, prepare
from .guide import NormalGuide
from .jumpers import add_jumps
from .observations import Observations
from .particle_arrays import FACTORS, JUMP, PARENT, WEIGHT, new_cloud
from .propagation import propagate
from .resampling import line_up, resample, unevenness
from .second_stage import measure


class Formation(NamedTuple):
    """How many particles each date has, and whether they are resampled in the order of their first factor."""

    sizes: Integers
    by_date: Integers  # an index of `sizes`
    lined_up: bool


class ParticlePass(NamedTuple):
    increments: Array
    ess: Array
    unevenness: Array  # of the weights by which the next date resamples; with `means`, empty unless reported
    means: Array  # (date, the jump's probability then the factors)
    history: NDArray[np.float32]  # (date, row, particle); empty unless recorded


@kernel
def particle_filter(
    law: Coefficients,
    seen: Observations,
    options: OptionExpansion,
    guide: NormalGuide,
    first: tuple[Array, Array],
    formation: Formation,
    seed: int,
    detail: int,
) -> ParticlePass:
    """From the `first` date's states and log weights.

    A `detail` of 1 adds the report, and 2 every particle too, for which all dates must have the same count.
    """
    (n, size), dates, branches = first[0].shape, len(seen.excess), len(law.mean) + 1
    history, reported = np.zeros((dates * (detail > 1), FACTORS + 2 * n, size), dtype=np.float32), dates * (detail > 0)
    result = ParticlePass(np.zeros(dates), np.zeros(dates), np.zeros(reported), np.zeros((reported, n + 1)), history)
    clouds = []
    for each in formation.sizes:  # with a comprehension, numba drops the stores to `result` as dead
        clouds.append(new_cloud(n, branches, each))
    moves, curvature = np.zeros((branches, n)), np.zeros((branches, branches))
    cloud, ends, drawn = clouds[formation.by_date[0]], np.zeros(branches + 1, dtype=np.int64), 0
    copy(cloud.states, first[0])
    copy(cloud.log_weights, first[1])
    copy(moves[1:], law.moves)
    for date in range(dates):
        old, cloud = cloud, clouds[formation.by_date[date]]
        states, log_weights, parents, _, _, chosen, new, record, work = cloud
        increment, size, counter = seen.constants[date], len(log_weights), drawn * (n + 2)
        if date:
            copy(moves[0], guide.leverage[date])
            prepare(law, seen.excess[date], guide, date, moves, old.states, old.parents, curvature, old.work)
            first_stage(law, old.parents, curvature, old.log_weights, old.stage, old.work[0])
            if formation.lined_up:
                line_up(old.parents.positive[0], old.order, old.chosen, old.work[0])
            weight, boost = resample(old.stage, old.order, guide.jump_share[date], uniform(seed, counter), chosen, ends)
            if not math.isfinite(weight):  # no parents were chosen
                _give_up(result.increments[date:])
                break
            increment += weight
            if detail:
                result.unevenness[date - 1] = unevenness(old.stage, old.work[0])
            for row in range(len(new.table)):
                source, target = old.parents.table[row], new.table[row]
                for i in range(size):
                    target[i] = source[np.uint32(chosen[i])]
            add_jumps(law, new, curvature, ends, log_weights, record, ~seed, drawn, work[0])
            for i in range(ends[1], size):
                log_weights[i] -= boost
            propagate(law, guide, date, new, states, log_weights, seed, counter + 1, work)
        measure(law, seen, options, date, states, new.realized_error, parents, log_weights, work)
        top, weights, total, squares = largest(log_weights), record[WEIGHT], 0.0, 0.0
        for i in range(size):
            weights[i] = exp(log_weights[i] - top)
            total, squares = total + weights[i], squares + weights[i] ** 2
        increment += top + math.log(total / size)
        if not math.isfinite(increment):
            _give_up(result.increments[date:])
            break
        result.increments[date], result.ess[date] = increment, total * total / squares
        for i in range(size):
            log_weights[i] -= top + math.log(total)
        if detail:
            _report(result, date, record, chosen, parents.positive, total)
        drawn += size
    return result


@inline
def _give_up(increments: Array) -> None:
    """No particle explains the first of these dates."""
    fill(increments, np.nan)
    increments[0] = -np.inf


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
