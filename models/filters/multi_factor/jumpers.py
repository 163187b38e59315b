"""Drawing the jumps of the particles that have one, given the return and the guide."""

import math

import numpy as np
from numpy.typing import NDArray

from ...affine.dynamics import Coefficients
from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import cos_sin, log, uniform
from ..algebra import dot, fill
from .branches import Kind, Pull, half_normal, kind_of, log_pull, tail_law, weighed
from .particle_arrays import JUMP, RETURN_JUMP, VARIANCE_JUMP, Parents, pull_on

_MOST_TRIES = 200  # each succeeds with a chance of over 0.3, so this only ends a loop on NaN


@inline
def add_jumps(
    law: Coefficients,
    new: Parents,
    curvature: Array,
    ends: NDArray[np.int64],
    log_weights: Array,
    record: Array,
    seed: int,
    counter: int,
    e: Array,
) -> None:
    """Draw the jumps and add them to `drifted`. `surprise` becomes the return's diffusive part."""
    fill(record[JUMP:], 0.0)
    for i in range(len(e)):
        log_weights[i] = -new.look_ahead[i] - log_pull(pull_on(new, curvature, 0, i), new.surprise[i], 0.0, True)
    for branch in range(0 if math.isnan(new.surprise[0]) else 1, len(curvature)):
        kind = kind_of(law, branch)
        for i in range(ends[branch], ends[branch + 1]):
            surprise, pull = new.surprise[i], pull_on(new, curvature, branch, i)
            new.surprise[i], size, weight = _draw_jump(kind, surprise, new.variance[i], pull, seed, counter + i)
            log_weights[i] = weight - new.look_ahead[i]
            if branch:
                for factor in range(len(new.drifted)):
                    new.drifted[factor, i] += size * law.moves[branch - 1, factor]
                expected = kind.mean + kind.tail + kind.slope * size
                record[RETURN_JUMP, i] = expected if math.isnan(surprise) else surprise - new.surprise[i]
                record[JUMP, i], record[VARIANCE_JUMP, i] = 1.0, size * dot(law.moves[branch - 1], law.variance[1:])


@inline
def _draw_jump(
    kind: Kind, surprise: float, variance: float, pull: Pull, seed: int, counter: int
) -> tuple[float, float, float]:
    """The return's diffusive part, the jump's size, and the log weight that undoes the pull and any approximation."""
    branch, counter = weighed(kind, surprise, variance, pull), counter * 4 * _MOST_TRIES
    size = 1.0 if kind.fixed else _draw_half_normal(branch.rise - 1, branch.bend, seed, counter)
    counter += 2 * _MOST_TRIES
    if kind.tail == 0 or math.isnan(surprise):
        e = branch.base + branch.gain * size + math.sqrt(branch.spread) * _normal(seed, counter)
        return e, size, -log_pull(pull, e, size, kind.fixed)
    # The first stage had only an expansion of an exponential price jump's weight. Draw it exactly, and weigh the gap.
    level, slope, curvature = tail_law(kind, surprise - kind.mean, variance, pull, size)
    e = surprise - kind.mean - kind.tail * _draw_half_normal(slope, curvature, seed, counter)
    exact = level + half_normal(slope, curvature)[0]
    taken = branch.level + size * (branch.rise - branch.bend * size / 2)
    return e, size, exact - taken - log_pull(pull, e, size, kind.fixed)


@inline
def _normal(seed: int, counter: int) -> float:
    return math.sqrt(-2 * log(uniform(seed, counter))) * cos_sin(2 * math.pi * uniform(seed, counter + 1))[0]


@inline
def _draw_half_normal(slope: float, precision: float, seed: int, counter: int) -> float:
    """From the density proportional to `exp(slope x - precision x^2 / 2)` on x > 0, by rejection (Robert, 1995)."""
    scale, x = 1 / math.sqrt(precision), math.nan
    z = slope * scale
    rate = (math.sqrt(z * z + 4) - z) / 2
    for at in range(counter, counter + 2 * _MOST_TRIES, 2):
        if z > 0:
            x = z + _normal(seed, at)
            if x > 0:
                break
        else:
            x = -log(uniform(seed, at)) / rate
            if -2 * log(uniform(seed, at + 1)) > (x - 1 / rate) ** 2:
                break
    return x * scale
