"""The transform of any affine model, by stepping through its Riccati equations for many arguments at once.

The equations are stiff at high frequencies, but only for an initial moment do they change fast. So the steps grow
geometrically from each argument's own time scale, and each is a linearly implicit Euler step, extrapolated (Hairer and
Wanner, Solving Ordinary Differential Equations II, section IV.9). The number of steps does not depend on the
parameters, which keeps the result smooth in them.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.jit import inline, kernel
from ..core.types import Array, ComplexArray
from ..core.vector_math import cos_sin, exp, log
from .dynamics import Coefficients, Dynamics

_SLOWEST_RATE = 8.0  # a year: no time scale is taken to be longer than its inverse


class Accuracy(NamedTuple):
    order: int
    density: float  # steps for each factor of e in time


QUICK = Accuracy(5, 2.0)  # prices to about 1e-7 of the forward
PRECISE = Accuracy(7, 5.0)  # to about 1e-10


def integrate(
    dynamics: Dynamics,
    z: ComplexArray,
    maturities: Array,
    start: ComplexArray | None = None,
    accuracy: Accuracy = QUICK,
    reach: float | None = None,
) -> ComplexArray:
    """A and B of `log E[exp(z (Y_T - Y_0) + start @ x_T)] = A + B @ x_0`, as (maturity, A then B, argument).

    Args:
        z: One number an argument.
        maturities: Ascending, in years. One pass serves them all.
        start: (factor, argument); zero by default.
        reach: About the size of the largest argument, which sets the number of steps; by default that of `z`.
    """
    z = np.ascontiguousarray(z, dtype=complex)
    values = np.zeros((len(dynamics.factors) + 1, len(z)), dtype=complex)
    if start is not None:
        values[1:] = start
    maturities = np.ascontiguousarray(maturities, dtype=float)
    fastest = _SLOWEST_RATE + (np.abs(z).max(initial=0) if reach is None else reach)
    folds = np.diff(np.log1p(fastest * maturities), prepend=0)
    steps = np.ceil(accuracy.density * folds).astype(np.int64)
    return _integrate(dynamics.coefficients, z, values, maturities, steps, _extrapolation(accuracy.order))


def transform(dynamics: Dynamics, z: ComplexArray, maturity: Array) -> tuple[ComplexArray, ComplexArray]:
    """A, and B with a last axis over the factors, where `z` and `maturity` broadcast."""
    z, maturity = np.broadcast_arrays(np.asarray(z, dtype=complex), np.asarray(maturity, dtype=float))
    arguments, argument_of = np.unique(z.ravel(), return_inverse=True)
    times, time_of = np.unique(maturity.ravel(), return_inverse=True)
    values = np.empty((z.size, len(dynamics.factors) + 1), dtype=complex)
    batch = max(2**20 // max(len(times), 1), 1)  # bounds the memory
    for first in range(0, len(arguments), batch):
        table = integrate(dynamics, arguments[first : first + batch], times, accuracy=PRECISE)
        inside = (first <= argument_of) & (argument_of < first + batch)
        values[inside] = table[time_of[inside], :, argument_of[inside] - first]
    return values[:, 0].reshape(z.shape), values[:, 1:].reshape(*z.shape, len(dynamics.factors))


@cache
def _extrapolation(order: int) -> Array:
    """The weights that take the results of 1, 2, ... substeps to that of infinitely many."""
    counts = range(1, order + 1)
    return np.array([math.prod(k / (k - other) for other in counts if other != k) for k in counts])


@kernel
def _integrate(
    law: Coefficients, z: ComplexArray, values: ComplexArray, maturities: Array, steps: NDArray[np.int64], mix: Array
) -> ComplexArray:
    rows, lanes = values.shape
    table = np.empty((len(maturities), rows, lanes), dtype=np.complex128)
    forcing, damping, gains = np.empty_like(values), np.zeros_like(values), np.empty_like(values)
    first, slopes, moved, total = (
        np.empty_like(values),
        np.empty_like(values),
        np.empty_like(values),
        np.empty_like(values),
    )
    sizes, work = np.empty((len(law.mean), lanes), dtype=np.complex128), np.empty_like(z)
    _fill_constants(law, z, forcing, damping, sizes)
    lead, clock, growth, width = np.empty(lanes), np.zeros(lanes), np.empty(lanes), np.empty(lanes)
    _fill_time_scales(law, z, values, lead)
    for stop in range(len(maturities)):
        for i in range(lanes):
            growth[i] = exp(log((maturities[stop] + lead[i]) / (clock[i] + lead[i])) / steps[stop]) - 1
        for left in range(steps[stop], 0, -1):
            for i in range(lanes):
                width[i] = (clock[i] + lead[i]) * growth[i] if left > 1 else maturities[stop] - clock[i]
                clock[i] += width[i]
            _fill_slopes(law, z, forcing, damping, sizes, values, work, first)
            for substeps in range(1, len(mix) + 1):
                for row in range(rows):
                    square = law.volatility[row - 1] ** 2 if row else 0.0
                    for i in range(lanes):
                        h = width[i] / substeps
                        gains[row, i] = _scaled(h, _reciprocal(1 - h * (damping[row, i] + square * values[row, i])))
                        moved[row, i] = values[row, i] + gains[row, i] * first[row, i]
                for _ in range(substeps - 1):
                    _fill_slopes(law, z, forcing, damping, sizes, moved, work, slopes)
                    for row in range(rows):
                        for i in range(lanes):
                            moved[row, i] += gains[row, i] * slopes[row, i]
                for row in range(rows):
                    for i in range(lanes):
                        before = total[row, i] if substeps > 1 else values[row, i]
                        total[row, i] = before + _scaled(mix[substeps - 1], moved[row, i] - values[row, i])
            values, total = total, values
        for row in range(rows):
            for i in range(lanes):
                table[stop, row, i] = values[row, i]
    return table


@inline
def _fill_constants(
    law: Coefficients, z: ComplexArray, forcing: ComplexArray, damping: ComplexArray, sizes: ComplexArray
) -> None:
    """What depends on `z` alone: each equation's constant, its own linear term, and the price jumps' transforms."""
    for i in range(len(z)):
        for row in range(len(forcing)):
            forcing[row, i] = z[i] * (law.return_drift[row] + z[i] * (0.5 * law.variance[row]))
        for factor in range(len(law.drift)):
            damping[factor + 1, i] = law.drift[factor, factor + 1] + z[i] * law.covariance[factor]
        for jump in range(len(sizes)):
            normal = _exp(z[i] * (law.mean[jump] + z[i] * (0.5 * law.sd[jump] ** 2)))
            sizes[jump, i] = normal * _reciprocal(1 - z[i] * law.tail[jump])


@inline
def _fill_time_scales(law: Coefficients, z: ComplexArray, values: ComplexArray, lead: Array) -> None:
    for i in range(len(z)):
        rate, size = _SLOWEST_RATE, math.sqrt(z[i].real ** 2 + z[i].imag ** 2)
        for factor in range(len(law.drift)):
            sigma, start = law.volatility[factor], values[factor + 1, i]
            rate += abs(law.drift[factor, factor + 1]) + sigma * size * math.sqrt(abs(law.variance[factor + 1]))
            rate += sigma**2 * math.sqrt(start.real**2 + start.imag**2)
        lead[i] = 1 / rate


@inline
def _fill_slopes(
    law: Coefficients,
    z: ComplexArray,
    forcing: ComplexArray,
    damping: ComplexArray,
    sizes: ComplexArray,
    values: ComplexArray,
    work: ComplexArray,
    slopes: ComplexArray,
) -> None:
    """The right-hand sides. Each loop runs over the arguments, so that it uses vector instructions."""
    rows, lanes = values.shape
    for row in range(rows):
        half_square = 0.5 * law.volatility[row - 1] ** 2 if row else 0.0
        for i in range(lanes):
            slopes[row, i] = forcing[row, i] + values[row, i] * (damping[row, i] + _scaled(half_square, values[row, i]))
        for other in range(1, rows):
            if other != row:
                _add_multiple(law.drift[other - 1, row], values[other], slopes[row])
    for jump in range(len(sizes)):
        for i in range(lanes):
            work[i] = _scaled(law.slope[jump], z[i])
        for factor in range(rows - 1):
            _add_multiple(law.moves[jump, factor], values[factor + 1], work)
        if law.fixed[jump]:
            for i in range(lanes):
                work[i] = sizes[jump, i] * _exp(work[i]) - 1
        else:
            for i in range(lanes):
                work[i] = sizes[jump, i] * _reciprocal(1 - work[i]) - 1
        for row in range(rows):
            _add_multiple(law.intensity[jump, row], work, slopes[row])


@inline
def _add_multiple(number: float, source: ComplexArray, target: ComplexArray) -> None:
    if number != 0:
        for i in range(len(source)):
            target[i] += _scaled(number, source[i])


@inline
def _scaled(number: float, z: complex) -> complex:
    return complex(number * z.real, number * z.imag)


@inline
def _reciprocal(z: complex) -> complex:
    scale = 1 / (z.real * z.real + z.imag * z.imag)
    return complex(scale * z.real, -scale * z.imag)


@inline
def _exp(z: complex) -> complex:
    cos, sin = cos_sin(z.imag)
    modulus = exp(min(z.real, 700.0))
    return complex(modulus * cos, modulus * sin)
