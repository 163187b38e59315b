"""The quantile spot-variance method: price at a few quantiles of the particles, and fit each quote by a cubic."""

import math

import numpy as np

from ...core.jit import allocating
from ...core.types import Array
from ...pricing.panel import OptionTerm, QuoteErrors, evaluate
from ..algebra import dot
from .resampling import BINS_PER_PARTICLE, sort_order

QUANTILES = 12
_TERMS = 4


@allocating
def quantile_log_densities(options: OptionTerm, errors: QuoteErrors, date: int, variance: Array, result: Array) -> None:
    """The log-density of the date's quotes at each particle. The cubics are in sqrt(V), where prices are straighter."""
    volatility = np.sqrt(variance)
    count = len(variance)
    bins, order = np.empty(count, dtype=np.uint32), np.empty(count, dtype=np.uint32)
    sort_order(volatility, bins, np.empty(BINS_PER_PARTICLE * count, dtype=np.uint32), order)
    points = np.empty(QUANTILES)
    for q in range(QUANTILES):
        points[q] = volatility[order[q * (count - 1) // (QUANTILES - 1)]]
    centre, radius = points[QUANTILES // 2], points[-1] - points[0] + 1e-12
    values, powers = _orthonormal_cubics((points - centre) / radius)
    squares, cubic, prices = np.zeros(2 * _TERMS - 1), np.empty(_TERMS), np.empty(QUANTILES)
    for quote in range(errors.starts[date], errors.starts[date + 1]):
        for q in range(QUANTILES):
            prices[q] = evaluate(options, errors.coefficients[quote], points[q])
        cubic[:] = 0.0
        for term in range(_TERMS):
            loading = dot(values[term], prices)
            for power in range(_TERMS):
                cubic[power] += loading * powers[term, power]
        for first in range(_TERMS):
            for second in range(_TERMS):
                squares[first + second] += cubic[first] * cubic[second]
    for i in range(count):
        x, total = (volatility[i] - centre) / radius, 0.0
        for power in range(2 * _TERMS - 2, -1, -1):
            total = total * x + squares[power]
        result[i] = errors.constants[date] - 0.5 * total


@allocating
def _orthonormal_cubics(points: Array) -> tuple[Array, Array]:
    """Gram-Schmidt: each polynomial's values at the points, and its coefficients. Tied points lower the degree."""
    values, powers = np.zeros((_TERMS, len(points))), np.zeros((_TERMS, _TERMS))
    for term in range(_TERMS):
        for q in range(len(points)):
            values[term, q] = points[q] ** term
        powers[term, term] = 1.0
        for earlier in range(term):
            overlap = dot(values[term], values[earlier])
            for q in range(len(points)):
                values[term, q] -= overlap * values[earlier, q]
            for power in range(_TERMS):
                powers[term, power] -= overlap * powers[earlier, power]
        norm = math.sqrt(dot(values[term], values[term]))
        values[term] *= 1 / norm if norm > 1e-9 else 0.0
        powers[term] *= 1 / norm if norm > 1e-9 else 0.0
    return values, powers
