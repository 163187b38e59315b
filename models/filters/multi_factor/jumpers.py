"""Drawing the jumps of the particles that have one, given the return and the guide."""

import math

import numpy as np
from numpy.typing import NDArray

from ...affine.dynamics import Coefficients
from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import cos_sin, log, uniform
from ..algebra import affine, dot, fill
from .branches import Kind, Pull, half_normal, jump_shares, kind_of, log_pull, over_sizes, tail_law, weighed
from .particle_arrays import FACTORS, JUMP, RETURN_JUMP, VARIANCE_JUMP, Parents, pull_on

_MOST_TRIES = 200  # each succeeds with a chance of over 0.3, so this only ends a loop on NaN
_MOST_JUMPS = 64  # a day
_LEAST_SEVERAL = 0.1  # the share of the jumpers that try more than one, however unlikely that is
_OTHER_STREAM = 0x5DEECE66D1234567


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
            earlier = 0.0
            if branch and law.positive_step:
                surprise, pull, earlier = _add_earlier_jumps(law, new, curvature, record, branch, i, seed, counter + i)
            new.surprise[i], size, weight = _draw_jump(kind, surprise, new.variance[i], pull, seed, counter + i)
            log_weights[i] = earlier + weight - new.look_ahead[i]
            if branch:
                _move_factors(law, branch - 1, size, new, record, i)
                expected = kind.mean + kind.tail + kind.slope * size
                record[RETURN_JUMP, i] += expected if math.isnan(surprise) else surprise - new.surprise[i]


@inline
def _move_factors(law: Coefficients, jump: int, size: float, new: Parents, record: Array, i: int) -> None:
    n = len(new.drifted)
    for factor in range(n):
        new.drifted[factor, i] += size * law.moves[jump, factor]
        record[FACTORS + n + factor, i] += size * law.moves[jump, factor]
    record[VARIANCE_JUMP, i] += size * dot(law.moves[jump], law.variance[1:])
    record[JUMP, i] = 1.0


@inline
def _add_earlier_jumps(
    law: Coefficients, new: Parents, curvature: Array, record: Array, branch: int, i: int, seed: int, counter: int
) -> tuple[float, Pull, float]:
    """All the day's jumps but the last are drawn blind. Returns what they leave to the last, and their log weight."""
    surprise, pull, state = new.surprise[i], pull_on(new, curvature, branch, i), new.positive[:, i]
    rate, seed, counter = 0.0, seed ^ _OTHER_STREAM, counter * 8 * _MOST_JUMPS
    for jump in range(len(law.mean)):
        rate += affine(law.intensity[jump], state)
    none, several = jump_shares(rate * law.dt, True)
    chance = none * several  # of just one
    offered = min(chance, 1 - _LEAST_SEVERAL)
    left = uniform(seed, counter) - offered
    if left < 0:
        return surprise, pull, math.log(chance / offered)
    kind, weight = kind_of(law, branch), log((1 - chance) / (1 - offered))
    weight -= over_sizes(weighed(kind, surprise, new.variance[i], pull), kind.fixed)[0]
    left *= (1 - chance) / (1 - offered)
    on_e, on_s = pull.on_e, pull.on_s
    for count in range(2, _MOST_JUMPS):
        at = counter + 8 * (count - 1)
        jump, place = 0, uniform(seed, at) * rate - affine(law.intensity[0], state)
        while place > 0 and jump + 1 < len(law.mean):
            jump += 1
            place -= affine(law.intensity[jump], state)
        size = 1.0 if law.fixed[jump] else -log(uniform(seed, at + 1))
        move = law.mean[jump] + law.slope[jump] * size + law.sd[jump] * _normal(seed, at + 2)
        move -= law.tail[jump] * log(uniform(seed, at + 4))
        _move_factors(law, jump, size, new, record, i)
        record[RETURN_JUMP, i] += move
        surprise, on_e, on_s = (
            surprise - move,
            on_e - size * curvature[0, jump + 1],
            on_s - size * curvature[branch, jump + 1],
        )
        chance *= rate * law.dt / count
        left -= chance
        if left < 0 or (chance < 1e-12 and count > rate * law.dt):
            break
    pull = Pull(on_e, on_s, pull.ee, pull.es, pull.ss)
    return surprise, pull, weight + over_sizes(weighed(kind, surprise, new.variance[i], pull), kind.fixed)[0]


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
