"""Drawing the jump of one particle, given the return and the guide."""

import math

from ...compiled import inline
from ...vector_math import cos_sin, log, uniform
from .branches import Kind, Pull, given_return, half_normal, log_pull, pulled

_MOST_TRIES = 200  # each succeeds with a chance of over 0.3, so this only ends a loop on NaN


@inline
def draw_jump(
    kind: Kind, surprise: float, variance: float, pull: Pull, seed: int, counter: int
) -> tuple[float, float, float]:
    """The return's diffusive part, the jump's size, and the log weight that undoes the pull and any approximation."""
    branch, counter = pulled(given_return(kind, surprise, variance), pull), counter * 4 * _MOST_TRIES
    size = 1.0 if kind.fixed else _draw_half_normal(branch.rise - 1, branch.bend, seed, counter)
    counter += 2 * _MOST_TRIES
    if kind.tail == 0 or math.isnan(surprise):
        e = branch.base + branch.gain * size + math.sqrt(branch.spread) * _normal(seed, counter)
        return e, size, -log_pull(pull, e, size, kind.fixed)
    # The first stage took an exponential price jump to be normal. Draw it exactly, and weigh the difference.
    gap = surprise - kind.mean
    force, precision = gap / variance - pull.on_e + pull.ee * gap + pull.es * size, 1 / variance + pull.ee
    slope, curvature = kind.tail * force - 1, kind.tail**2 * precision
    e = gap - kind.tail * _draw_half_normal(slope, curvature, seed, counter)
    exact = half_normal(slope, curvature)[0] - (gap * gap / variance + log(2 * math.pi * variance)) / 2
    exact += log_pull(pull, gap, size, False)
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
