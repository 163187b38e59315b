"""First-stage weights for each particle and branch."""

import math

from ...affine.dynamics import Coefficients
from ...affine.positive_step import LEAST_VARIANCE, stand_in
from ...core.jit import inline, interleave
from ...core.types import Array
from ...core.vector_math import log
from ..algebra import add_multiple, copy, dot, fill
from .branches import jump_shares, kind_of, log_pull, normal_jump, over_sizes, pulled_exponential, weighed
from .guide import NormalGuide
from .particle_arrays import Parents, fill_affine, pull_on


@inline
def prepare(
    law: Coefficients,
    excess: float,
    guide: NormalGuide,
    date: int,
    moves: Array,
    states: Array,
    old: Parents,
    curvature: Array,
    work: Array,
) -> None:
    """Fill in the parents, and the guide's `curvature` along the directions in `moves`."""
    information, linear, slope = guide.blurred_information[date], guide.blurred_linear[date], work[0]
    fill_affine(old.surprise, -law.dt, law.return_drift, old.positive)
    for i in range(len(slope)):
        old.surprise[i] += excess
    for factor in range(len(states)):
        fill_affine(old.drifted[factor], law.dt, law.drift[factor], old.positive)
        add_multiple(old.drifted[factor], 1.0, states[factor])
    if law.positive_step:
        _widen(law, old)
    else:
        copy(old.exposure, old.positive)
    fill(old.look_ahead, 0.0)
    fill(old.forces, 0.0)
    fill(curvature, 0.0)
    for factor in range(len(states)):
        fill(slope, linear[factor])
        for other in range(len(states)):
            add_multiple(slope, -information[factor, other], old.drifted[other])
        for i in range(len(slope)):
            old.look_ahead[i] += old.drifted[factor, i] * (linear[factor] + slope[i]) / 2
        for row in range(len(moves)):
            add_multiple(old.forces[row], moves[row, factor], slope)
            for column in range(len(moves)):
                curvature[row, column] += moves[row, factor] * dot(information[factor], moves[column])


@inline
def _widen(law: Coefficients, old: Parents) -> None:
    """Put each factor's `stand_in` in the place of its positive step."""
    fill(old.variance, (law.variance[0] + LEAST_VARIANCE) * law.dt)
    for factor in range(len(law.drift)):
        for i in range(len(old.variance)):
            normal, exposure, variance = stand_in(law, factor, old.positive[factor, i], old.drifted[factor, i])
            old.drifted[factor, i], old.exposure[factor, i] = normal.sd * normal.height, exposure
            old.height[factor, i], old.sag[factor, i] = normal.height, normal.sag
            old.variance[i] += variance
            interleave()


@inline
def first_stage(
    law: Coefficients, old: Parents, curvature: Array, log_weights: Array, stage: Array, total: Array
) -> None:
    """The log weight of each branch of each particle."""
    fill(total, 0.0)
    for branch in range(1, len(stage)):
        fill_affine(stage[branch], law.dt, law.intensity[branch - 1], old.positive)
        add_multiple(total, 1.0, stage[branch])
    for i in range(len(total)):
        stage[0, i], total[i] = jump_shares(total[i], law.positive_step)
    for branch in range(len(stage)):
        kind, row = kind_of(law, branch), stage[branch]
        for i in range(len(row)):
            row[i] = log(row[i] / total[i] if branch else row[i]) + log_weights[i] + old.look_ahead[i]
            interleave()
        # The usual cases have loops of their own, free of branches, which would stop them from vectorising.
        if kind.tail != 0 and not kind.fixed and not math.isnan(old.surprise[0]):
            for i in range(len(row)):
                gap, pull = old.surprise[i] - kind.mean, pull_on(old, curvature, branch, i)
                row[i] += over_sizes(pulled_exponential(kind, gap, old.variance[i], pull, False), False)[0]
                interleave()
        elif branch == 0 and not math.isnan(old.surprise[0]):
            for i in range(len(row)):
                level = normal_jump(kind, old.surprise[i], old.variance[i]).level
                row[i] += level + log_pull(pull_on(old, curvature, 0, i), old.surprise[i], 0.0, True)
                interleave()
        else:
            for i in range(len(row)):
                shape = weighed(kind, old.surprise[i], old.variance[i], pull_on(old, curvature, branch, i))
                row[i] += over_sizes(shape, kind.fixed)[0]
