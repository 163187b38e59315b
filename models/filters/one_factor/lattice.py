"""Randomly shifted lattices, and the proposal that turns their points into variances."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from ...core.jit import inline
from ...core.vector_math import clamp, exp
from .resampling import stretch_weight


class Lattice(NamedTuple):
    """Child `i` of `size` resamples at `(i + rank_shift) / size`, and moves by `i * generator / size + noise_shift`."""

    size: int
    generator: int
    rank_shift: float
    noise_shift: float


@cache
def lattice_generator(size: int) -> int:
    """The multiplier that spreads `(i, i * g mod size)` most evenly, as consecutive Fibonacci numbers do."""

    def unevenness(generator: int) -> float:
        numerator, denominator, quotients = size, generator, 0
        while denominator:
            quotients += (numerator // denominator) ** 2
            numerator, denominator = denominator, numerator % denominator
        return quotients if numerator == 1 else math.inf

    golden = round(0.382 * size)
    return min(range(max(golden - 200, 1), min(golden + 200, size // 2) + 2), key=unevenness)


@inline
def wide_noise(u: float) -> tuple[float, float]:
    """A wide Student t with two degrees of freedom, and one over its density.

    A normal target's weight then fades smoothly at both ends of `u`, which is what makes a lattice nearly exact.
    """
    inverse = 1 / math.sqrt(max(4 * u * (1 - u), 1e-30))
    return 2 * (2 * u - 1) * inverse, 4 * inverse**3


@inline
def propose(lattice: Lattice, child: int, mean: float, sd: float) -> tuple[float, float]:
    """A variance with about this mean and sd, and the child's share of its stratum over the proposal's density.

    The proposal is placed on log V as if the target were gamma, so it reaches towards zero, where a small return makes
    the target singular, and never crosses it.
    """
    rank = float(np.int32(child))
    turn = rank * (lattice.generator / lattice.size) + lattice.noise_shift
    noise, inverse_density = wide_noise(turn - np.floor(turn))
    mean = max(mean, 0.7 * sd)
    ratio = sd / mean
    log_sd = ratio * (1 + 0.2 * ratio * ratio)
    power = log_sd * noise - 0.5 * ratio * ratio
    variance = mean * exp(clamp(power, -60.0, 30.0))
    share = stretch_weight((rank + lattice.rank_shift) / lattice.size) / lattice.size
    return variance, share * inverse_density * log_sd * variance
