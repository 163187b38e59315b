"""Drawing each particle's next state."""

import math

import numpy as np

from ...affine.dynamics import Coefficients
from ...core.jit import inline, interleave
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, cos_sin, exp, largest, log, mills_ratio, uniform, upper_quantile
from ..algebra import add_multiple, fill
from .guide import NormalGuide
from .particle_arrays import Parents, add_product

_STRIDES = np.sqrt([2, 3, 5, 7, 11, 13, 17, 19, 23, 29, 31, 41, 43]) % 1
_CLEAR = 7.0  # sds above zero


@inline
def propagate(
    law: Coefficients,
    guide: NormalGuide,
    date: int,
    new: Parents,
    states: Array,
    log_weights: Array,
    seed: int,
    counter: int,
    work: Array,
) -> None:
    """Draw the factors' shocks from their law given the return, times the guide.

    In units of their `sds`, that law has the precision `I + tilt tilt'`. Each particle has its own Cholesky factor,
    by which the first factor is drawn first: it is usually the one nearest zero.
    """
    n, size = states.shape
    information, linear = guide.information[date], guide.linear[date]
    sds, tilt, shocks, lead, root = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n : 4 * n], work[4 * n :]
    own, determinant, along, bound = work[-1], work[-2], work[-3], work[-4]
    fill(own, 1.0)
    for factor in range(n):
        volatility, covariance = law.volatility[factor], law.covariance[factor]
        correlation = covariance / volatility if volatility > 0 else 0.0
        for i in range(size):
            exposure, scale = math.sqrt(new.exposure[factor, i] * law.dt), 1 / math.sqrt(new.variance[i])
            sds[factor, i], tilt[factor, i] = volatility * exposure, correlation * exposure * scale
            lead[factor, i] = correlation * exposure * scale * scale * new.surprise[i]
        add_product(own, -1.0, tilt[factor], tilt[factor])
        add_product(new.drifted[factor], 1.0, sds[factor], lead[factor])
    for i in range(size):
        own[i] = determinant[i] = 1 / max(own[i], 1e-9)
    for row in range(n - 1, -1, -1):
        shock = shocks[row]
        fill(shock, linear[row])
        for column in range(n):
            add_multiple(shock, -information[row, column], new.drifted[column])
        for i in range(size):
            shock[i] *= sds[row, i]
        for column in range(n - 1, row - 1, -1):
            entry, unit, weight = root[row * n + column], 1.0 * (row == column), information[row, column]
            for i in range(size):
                entry[i] = unit + own[i] * tilt[row, i] * tilt[column, i] + weight * sds[row, i] * sds[column, i]
            for k in range(column + 1, n):
                add_product(entry, -1.0, root[row * n + k], root[column * n + k])
            if column > row:
                pivot = root[column * n + column]
                for i in range(size):
                    entry[i] *= pivot[i]
                add_product(shock, -1.0, entry, shocks[column])
            else:
                for i in range(size):
                    entry[i] = 1 / math.sqrt(entry[i])  # the diagonal is kept inverted
                    shock[i] *= entry[i]
                    determinant[i] *= entry[i] * entry[i]
    fill(along, 0.0)
    for row in range(n):
        shock, normal, pivot = shocks[row], states[row], root[row * n + row]
        for earlier in range(row):
            add_product(shock, -1.0, root[earlier * n + row], shocks[earlier])
        if law.positive_step:
            _fill_evenly(normal, uniform(seed, counter + row), _STRIDES[(date * n + row) % len(_STRIDES)])
            for i in range(size):
                bound[i] = -(new.height[row, i] + lead[row, i]) / pivot[i] - shock[i]
            _draw_cut(normal, bound, pivot, new.height[row], new.sag[row], log_weights)
        else:  # a run's evidence needs new estimates to have the noise of its stored ones
            _fill_normals(normal, seed, counter + row * (size + 1))
        add_product(log_weights, 0.5, normal, normal)
        for i in range(size):
            shock[i] = (shock[i] + normal[i]) * pivot[i]
        add_product(log_weights, -0.5, shock, shock)
        add_product(along, 1.0, tilt[row], shock)
        for i in range(size):
            normal[i] = new.drifted[row, i] + sds[row, i] * shock[i]
    for i in range(size):
        log_weights[i] += (log(determinant[i]) - own[i] * along[i] * along[i]) / 2


@inline
def _fill_evenly(uniforms: Array, shift: float, stride: float) -> None:
    """Each is uniform, and any run of neighbours, who have the same or similar parents, is evenly spread."""
    for i in range(len(uniforms)):
        place = shift + np.int32(i) * stride
        uniforms[i] = max(place - np.int32(place), 1e-16)


@inline
def _draw_cut(draws: Array, bound: Array, sd: Array, height: Array, sag: Array, log_weights: Array) -> None:
    """Turn uniforms into standard normal `draws`, times the ratio of the positive step to its stand-in.

    That ratio is an atom at `bound`, where the factor is zero, and a falling exponential above it.
    """
    if largest(bound) < -_CLEAR and largest(sag) == 0:
        for i in range(len(draws)):
            draws[i] = upper_quantile(draws[i])
            interleave()
        return
    for i in range(len(draws)):
        tilt, centre = sag[i] * sd[i], height[i] - sag[i]
        edge = bound[i] + tilt
        density, mills = exp(-edge * edge / 2 - LOG_SQRT_2PI), mills_ratio(abs(edge))
        tail = density * mills if edge > 0 else 1 - density * mills
        odds = mills_ratio(abs(centre))
        odds = odds if centre > 0 else exp(centre * centre / 2 + LOG_SQRT_2PI) - odds
        odds *= (1 / mills if edge > 0 else density / tail) / sd[i]  # of the atom
        # The same log mass, written for each side so that nothing cancels.
        level = -(bound[i] ** 2) / 2 - LOG_SQRT_2PI if edge > 0 else tilt * (bound[i] + tilt / 2)
        log_weights[i] += level + sag[i] * (height[i] - sag[i] / 2) + log((mills if edge > 0 else tail) * (1 + odds))
        share = draws[i] * (1 + odds)
        draws[i] = max(upper_quantile(share * tail) - tilt, bound[i]) if share < 1 else bound[i]
        interleave()


@inline
def _fill_normals(normals: Array, seed: int, counter: int) -> None:
    """In opposite pairs: neighbours descend from the same or similar parents, so much of their noise cancels."""
    pairs = len(normals) // 4
    for i in range(pairs):
        radius = math.sqrt(-2 * log(uniform(seed, counter + 2 * i)))
        cos, sin = cos_sin(2 * math.pi * uniform(seed, counter + 2 * i + 1))
        normals[4 * i], normals[4 * i + 1] = radius * cos, -radius * cos
        normals[4 * i + 2], normals[4 * i + 3] = radius * sin, -radius * sin
