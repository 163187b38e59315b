"""The choice of each particle's parent and branch, by the first-stage weights."""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import clamp, exp, largest
from ..algebra import add_multiple, dot, fill
from .particle_arrays import Places

_NEGLIGIBLE = -500.0  # smaller log weights count as zero, since products near underflow are slow


@inline
def line_up(levels: Array, order: Places, starts: Places, bins: Array) -> None:
    """Order the particles by their `levels`, nearly. Evenly spread draws then cover parents and shocks together."""
    size = len(order)
    scale = (size - 1) / (largest(levels) + 1e-300)
    for i in range(size):
        bins[i] = clamp(levels[i] * scale, 0.0, size - 1.0)
    fill(starts, 0)
    for i in range(size):
        starts[np.uint32(bins[i])] += 1
    reached = 0
    for at in range(size):
        starts[at], reached = reached, reached + starts[at]
    for i in range(size):
        order[np.uint32(starts[np.uint32(bins[i])])] = i
        starts[np.uint32(bins[i])] += 1


@inline
def resample(
    stage: Array, order: Places, jump_share: float, shift: float, chosen: Places, ends: NDArray[np.int64]
) -> tuple[float, float]:
    """Systematic resampling, branch after branch; branch b gets the children from `ends[b]` to `ends[b + 1]`.

    Returns the logs of the total weight, and of the factor on the jumps' weights that gives them their `jump_share`.
    """
    (branches, parents), size, weights = stage.shape, len(chosen) - 1, stage.reshape(stage.size)
    for i in range(len(weights)):
        weights[i] = weights[i] if weights[i] < np.inf else -np.inf
    top = largest(weights)
    for i in range(len(weights)):
        weights[i] = exp(weights[i] - top) if weights[i] - top > _NEGLIGIBLE else 0.0
    calm, jumps, boost = stage[0].sum(), stage[1:].sum(), 1.0
    if 1e-100 < jumps < jump_share * (calm + jumps):
        boost = jump_share / (1 - jump_share) * calm / jumps
    total = calm + boost * jumps
    if not total > 0:
        return -np.inf, 0.0
    reached, scale, done = 1 - shift, size / total, 0
    fill(chosen, 0)
    for branch in range(branches):
        for rank in range(parents):
            chosen[np.uint32(done)] = rank  # a childless particle is overwritten by the next
            reached += stage[branch, np.uint32(order[rank])] * (scale * boost if branch else scale)
            done = min(int(reached), size)
        ends[branch + 1] = done if branch < branches - 1 else size
        latest = 0
        for child in range(ends[branch], ends[branch + 1]):
            latest = max(latest, chosen[child])
            chosen[child] = order[np.uint32(latest)]
    return top + math.log(total), math.log(boost)


@inline
def unevenness(stage: Array, totals: Array) -> float:
    """The parents' weights' variance over their squared mean, once `resample` has taken `stage` out of logs."""
    fill(totals, 0.0)
    for branch in stage:
        add_multiple(totals, 1.0, branch)
    return len(totals) * dot(totals, totals) / totals.sum() ** 2 - 1
