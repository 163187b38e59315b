"""The exact conditional mean and covariance of any affine model's factors (appendix B of Boswijk et al.).

The mean of `(1, x)` follows the generator. The covariance C follows `C' = A C + C A' + N`, where A is the generator's
block on the factors and N, the covariance of the shocks, is linear in that mean. One matrix exponential solves both.
"""

import math
from typing import NamedTuple

import numpy as np

from ..core.jit import allocating, inline, kernel
from ..core.types import Array
from ..core.vector_math import clamp
from .dynamics import Coefficients, Dynamics

LONG_RUN = 1e6  # years: a stationary model has forgotten its start
_TERMS = 12  # of the exponential's series, at a norm of at most 1/4


class Moments(NamedTuple):
    """As loadings on today's `(1, x)`, which is the last axis."""

    mean: Array  # (factor, +)
    covariance: Array  # (factor, factor, +)


def conditional_moments(dynamics: Dynamics, horizon: float) -> Moments:
    """Of the factors `horizon` years on."""
    return Moments(*_moments(dynamics.coefficients, float(horizon)))


@kernel
def _moments(law: Coefficients, horizon: float) -> tuple[Array, Array]:
    size = len(law.volatility)
    flow = _exponential(_rates(law), horizon)
    mean, covariance = np.empty((size, size + 1)), np.empty((size, size, size + 1))
    for i in range(size):
        for column in range(size + 1):
            mean[i, column] = flow[1 + i, column]
            for j in range(size):
                covariance[i, j, column] = flow[_place(size, i, j), column]
    return mean, covariance


@inline
def _place(size: int, i: int, j: int) -> int:
    """Of C[i, j] in the vector of the constant, the means and C's lower triangle."""
    return 1 + size + max(i, j) * (max(i, j) + 1) // 2 + min(i, j)


@allocating
def _rates(law: Coefficients) -> Array:
    size = len(law.volatility)
    rates = np.zeros((_place(size, size, 0), _place(size, size, 0)))
    for i in range(size):
        for column in range(size + 1):
            rates[1 + i, column] = law.drift[i, column]
            for jump in range(len(law.moves)):
                rates[1 + i, column] += law.moves[jump, i] * law.intensity[jump, column]
        rates[_place(size, i, i), 1 + i] = law.volatility[i] ** 2
        for j in range(i + 1):
            row = _place(size, i, j)
            for other in range(size):
                rates[row, _place(size, other, j)] += rates[1 + i, 1 + other]
                rates[row, _place(size, i, other)] += rates[1 + j, 1 + other]
            for jump in range(len(law.moves)):
                product = law.moves[jump, i] * law.moves[jump, j] * (1 if law.fixed[jump] else 2)
                for column in range(size + 1):
                    rates[row, column] += product * law.intensity[jump, column]
    return rates


@allocating
def _exponential(rates: Array, horizon: float) -> Array:
    """By scaling and squaring. SciPy's costs more than the whole filter at this size.

    It works on the exponential less the identity, in which a slow rate keeps its digits beside a fast one.
    """
    norm = 0.0
    for rate in rates.ravel():
        norm += abs(rate) * horizon
    squarings = int(clamp(math.log2(norm) + 3, 0.0, 200.0))
    step, change, spare = horizon * 0.5**squarings, np.zeros_like(rates), np.empty_like(rates)
    for term in range(_TERMS, 0, -1):
        _fill_product(step / term, rates, 1.0, change, spare)
        change, spare = spare, change
    for _ in range(squarings):
        _fill_product(1.0, change, 2.0, change, spare)
        change, spare = spare, change
    for i in range(len(change)):
        change[i, i] += 1
    return change


@inline
def _fill_product(scale: float, left: Array, shift: float, right: Array, product: Array) -> None:
    """`scale * left @ (shift * I + right)`."""
    for i in range(len(left)):
        for j in range(len(left)):
            total = shift * left[i, j]
            for k in range(len(left)):
                total += left[i, k] * right[k, j]
            product[i, j] = scale * total
