"""The collapsed Kalman filter on the option-spanned characteristic function (Boswijk, Laeven and Vladimirov).

A date's hundred or so observations, `y = d + Z x + error`, matter only through the whitened products of `y - d` and Z.
The update works on those, in information form. That equals the paper's collapse to `x_obs`, and also covers a date
with too few observations to determine every factor, or none.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...affine.moments import Moments
from ...core.jit import inline, kernel
from ...core.types import Array, ComplexArray


class WhitenedSlices(NamedTuple):
    """The slices' whitened rows, in blocks that each have one maturity.

    The weights are stored in single precision, so that they stay in the processor's cache. The same rounded weights
    multiply the data and the model, in double precision, so a small residual keeps its digits.
    """

    whitening: NDArray[np.float32]  # (block, 2 arguments, row)
    values: Array  # (block, row): the whitened y
    maturity: NDArray[np.int64]  # (block): its place in the table of transforms
    slices: NDArray[np.int64]  # (slice, 3): its date, its first row and its number of rows
    ranks: Array  # (date): the number of rows

    @classmethod
    def of(cls, whitening: list[Array], y: Array, day: NDArray, maturity: NDArray, dates: int) -> "WhitenedSlices":
        """All but `dates` are by slice."""
        ranks = np.array([len(rows) for rows in whitening])
        totals = np.bincount(maturity, ranks).astype(np.int64)
        width = 32 * int(np.clip(totals.mean() // 256, 1, 8))  # long for vector instructions, yet with little padding
        blocks = -(-totals // width)
        free = width * (np.cumsum(blocks) - blocks)
        rows = np.zeros((blocks.sum() * width, y.shape[1]), dtype=np.float32)
        values, slices = np.zeros(len(rows)), np.empty((len(y), 3), dtype=np.int64)
        for s, term in enumerate(maturity):
            own = slice(free[term], free[term] + ranks[s])
            rows[own], slices[s], free[term] = whitening[s], (day[s], own.start, ranks[s]), own.stop
            values[own] = rows[own] @ y[s]
        packed = rows.reshape(-1, width, y.shape[1]).transpose(0, 2, 1).copy()
        terms = np.repeat(np.arange(len(blocks)), blocks)
        return cls(packed, values.reshape(-1, width), terms, slices, np.bincount(day, ranks, dates).astype(float))


class KalmanPass(NamedTuple):
    """By date. The second axis of `mean` and `covariance` has the prediction, then the update."""

    increments: Array
    mean: Array  # (date, 2, factor)
    covariance: Array  # (date, 2, factor, factor)


@kernel
def collapse(observations: WhitenedSlices, table: ComplexArray) -> Array:
    """(date, +, +): the products under the weight W of `d - y` and the columns of Z, at `sigma_kappa = 1`."""
    size = table.shape[1]
    white = np.empty((size + size % 2, observations.values.size))
    products = np.zeros((len(observations.ranks), size, size))
    _fill_whitened(observations, table, white)
    _add_products(observations.slices, white, products)
    return products


@inline
def _fill_whitened(observations: WhitenedSlices, table: ComplexArray, white: Array) -> None:
    """Two columns of `(d - y, Z)` at a time, since loading the weights is most of the work. A spare one pads them."""
    (blocks, width), (_, size, count) = observations.values.shape, table.shape
    for block in range(blocks):
        terms = table[observations.maturity[block]]
        for column in range(0, size, 2):
            first, second = white[column, block * width :], white[column + 1, block * width :]
            for row in range(width):
                first[row], second[row] = 0.0 if column else -observations.values[block, row], 0.0
            for k in range(count):
                a, b = terms[column, k], terms[min(column + 1, size - 1), k]
                real, imaginary = observations.whitening[block, k], observations.whitening[block, count + k]
                for row in range(width):
                    x, y = real[row], imaginary[row]
                    first[row] += a.real * x + a.imag * y
                    second[row] += b.real * x + b.imag * y


@inline
def _add_products(slices: NDArray[np.int64], white: Array, products: Array) -> None:
    for i in range(1, products.shape[1]):
        for j in range(i):
            for s in range(len(slices)):
                date, first, left, cross, right = slices[s, 0], np.uint64(slices[s, 1]), 0.0, 0.0, 0.0
                for row in range(np.uint64(slices[s, 2])):
                    x, y = white[j, first + row], white[i, first + row]
                    left, cross, right = left + x * x, cross + x * y, right + y * y
                products[date, i, j] += cross
                products[date, j, i] += cross
                if j == 0:  # the squares come with the first column's pass
                    products[date, i, i] += right
                    products[date, 0, 0] += left if i == 1 else 0.0


@kernel
def kalman_filter(
    products: Array, ranks: Array, error: float, step: Moments, long_run: Moments, known: Array
) -> KalmanPass:
    """`known`, (date, factor), has an observed factor's values and NaN for the others."""
    dates, size = known.shape
    filtered = KalmanPass(np.empty(dates), np.empty((dates, 2, size)), np.empty((dates, 2, size, size)))
    vector, matrix = np.zeros(size), np.zeros((size, size))
    if size == 1:  # the compiler then drops every loop over the factors
        _fill_filtered(1, products, ranks, error, step, long_run, known, vector, matrix, filtered)
    else:
        _fill_filtered(size, products, ranks, error, step, long_run, known, vector, matrix, filtered)
    return filtered


@inline
def _fill_filtered(
    size: int,
    products: Array,
    ranks: Array,
    error: float,
    step: Moments,
    long_run: Moments,
    known: Array,
    vector: Array,
    matrix: Array,
    filtered: KalmanPass,
) -> None:
    """`vector` and `matrix` are zero at first, and then room to work in."""
    (increments, mean, covariance), precision, log_error = filtered, 1 / error**2, math.log(error)
    take_known(size, known[0], vector)
    predict(size, long_run, vector, matrix, mean[0, 0], covariance[0, 0])
    for date in range(len(known)):
        if date:
            predict(size, step, mean[date - 1, 1], covariance[date - 1, 1], mean[date, 0], covariance[date, 0])
        take_known(size, known[date], mean[date, 0])
        fit = update(size, products[date], precision, mean[date], covariance[date], vector, matrix)
        increments[date] = fit - ranks[date] * log_error


@inline
def take_known(size: int, known: Array, state: Array) -> None:
    for i in range(size):
        if not math.isnan(known[i]):
            state[i] = known[i]


@inline
def predict(size: int, moments: Moments, state: Array, spread: Array, mean: Array, covariance: Array) -> None:
    """The shocks' covariance is taken at the filtered state, floored at zero."""
    for i in range(size):
        mean[i] = moments.mean[i, 0]
        for j in range(size):
            mean[i] += moments.mean[i, 1 + j] * state[j]
            total = moments.covariance[i, j, 0]
            for k in range(size):
                total += moments.covariance[i, j, 1 + k] * max(state[k], 0.0)
                for other in range(size):
                    total += moments.mean[i, 1 + k] * spread[k, other] * moments.mean[j, 1 + other]
            covariance[i, j] = total


@inline
def update(
    size: int, products: Array, precision: float, means: Array, covariances: Array, pull: Array, gain: Array
) -> float:
    """Fill the update from the prediction, and return the date's log density but for the term in its rank.

    With P the predicted covariance and S = Z'WZ, the filtered covariance solves (I + P S) X = P, and the determinant
    of I + P S is the paper's det G / det H. Neither P nor S need have an inverse.
    """
    mean, state, covariance, spread = means[0], means[1], covariances[0], covariances[1]
    misfit = precision * products[0, 0]
    for i in range(size):
        pull[i] = -precision * products[1 + i, 0]
        for j in range(size):
            pull[i] -= precision * products[1 + i, 1 + j] * mean[j]
            spread[i, j], gain[i, j] = covariance[i, j], i == j
            for k in range(size):
                gain[i, j] += precision * covariance[i, k] * products[1 + k, 1 + j]
        misfit += mean[i] * (precision * products[1 + i, 0] - pull[i])
    determinant = _solve(size, gain, spread)
    for i in range(size):
        move = 0.0
        for j in range(size):
            move += spread[i, j] * pull[j]
        state[i] = mean[i] + move
        misfit -= pull[i] * move
    return -(math.log(determinant) + misfit) / 2


@inline
def _solve(size: int, matrix: Array, right: Array) -> float:
    """Replace `right` by `inverse(matrix) @ right`, by pivoted elimination, and return |det matrix|."""
    determinant = 1.0
    for i in range(size):
        for row in range(i + 1, size):
            if abs(matrix[row, i]) > abs(matrix[i, i]):
                for j in range(size):
                    matrix[i, j], matrix[row, j] = matrix[row, j], matrix[i, j]
                    right[i, j], right[row, j] = right[row, j], right[i, j]
        pivot = matrix[i, i]
        determinant *= abs(pivot)
        for j in range(size):
            matrix[i, j] /= pivot
            right[i, j] /= pivot
        for row in range(size):
            multiple = matrix[row, i] if row != i else 0.0
            for j in range(size):
                matrix[row, j] -= multiple * matrix[i, j]
                right[row, j] -= multiple * right[i, j]
    return determinant
