"""Drawing each particle's next state."""

import math

from ...affine.dynamics import Coefficients
from ...core.jit import inline
from ...core.market_data import DT
from ...core.types import Array
from ...core.vector_math import cos_sin, log, uniform
from ..algebra import add_multiple, fill
from .guide import NormalGuide
from .particle_arrays import Parents, add_product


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

    In units of their `sds`, that law has the precision `I + tilt tilt'`. Each particle has its own Cholesky factor.
    """
    n, size = states.shape
    information, linear = guide.information[date], guide.linear[date]
    sds, tilt, shocks, root = work[:n], work[n : 2 * n], work[2 * n : 3 * n], work[3 * n : 3 * n + n * n]
    own, determinant, along = work[-1], work[-2], work[-3]
    fill(own, 1.0)
    for factor in range(n):
        volatility, covariance = law.volatility[factor], law.covariance[factor]
        correlation = covariance / volatility if volatility > 0 else 0.0
        for i in range(size):
            exposure, scale = math.sqrt(new.positive[factor, i] * DT), 1 / math.sqrt(new.variance[i])
            sds[factor, i], tilt[factor, i] = volatility * exposure, correlation * exposure * scale
        add_product(own, -1.0, tilt[factor], tilt[factor])
        for i in range(size):
            new.drifted[factor, i] += covariance * DT * new.positive[factor, i] * new.surprise[i] / new.variance[i]
    for i in range(size):
        own[i] = determinant[i] = 1 / max(own[i], 1e-9)
    for row in range(n):
        shock = shocks[row]
        fill(shock, linear[row])
        for column in range(n):
            add_multiple(shock, -information[row, column], new.drifted[column])
        for i in range(size):
            shock[i] *= sds[row, i]
        for column in range(row + 1):
            entry, unit, weight = root[row * n + column], 1.0 * (row == column), information[row, column]
            for i in range(size):
                entry[i] = unit + own[i] * tilt[row, i] * tilt[column, i] + weight * sds[row, i] * sds[column, i]
            for k in range(column):
                add_product(entry, -1.0, root[row * n + k], root[column * n + k])
            if column < row:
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
    for row in range(n - 1, -1, -1):
        shock, normal, pivot = shocks[row], states[row], root[row * n + row]
        _fill_normals(normal, seed, counter + row * (size + 1))
        add_product(log_weights, 0.5, normal, normal)
        for later in range(row + 1, n):
            add_product(shock, -1.0, root[later * n + row], shocks[later])
        for i in range(size):
            shock[i] = (shock[i] + normal[i]) * pivot[i]
        add_product(log_weights, -0.5, shock, shock)
        add_product(along, 1.0, tilt[row], shock)
        for i in range(size):
            normal[i] = new.drifted[row, i] + sds[row, i] * shock[i]
    for i in range(size):
        log_weights[i] += (log(determinant[i]) - own[i] * along[i] * along[i]) / 2


@inline
def _fill_normals(normals: Array, seed: int, counter: int) -> None:
    """In opposite pairs: neighbours descend from the same or similar parents, so much of their noise cancels."""
    pairs = len(normals) // 4
    for i in range(pairs):
        radius = math.sqrt(-2 * log(uniform(seed, counter + 2 * i)))
        cos, sin = cos_sin(2 * math.pi * uniform(seed, counter + 2 * i + 1))
        normals[4 * i], normals[4 * i + 1] = radius * cos, -radius * cos
        normals[4 * i + 2], normals[4 * i + 3] = radius * sin, -radius * sin
