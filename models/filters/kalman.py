"""The collapsed Kalman filter on the option-spanned characteristic function (Boswijk, Laeven and Vladimirov).

A date's hundred or so observations, `y = d + Z x + error`, matter only through the whitened products of `y - d` and Z.
The update works on those, in information form. That equals the paper's collapse to `x_obs`, and also covers a date
with too few observations to determine every factor, or none.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import inline, kernel
from ..market import Array
from ..moments import Moments
from ..pricing.quadrature import ComplexArray

_BLOCK = 64  # rows whitened together, along which the loops use vector instructions


class Observations(NamedTuple):
    """The slices' whitened rows, in blocks that each have one maturity."""

    whitening: Array  # (block, 2 arguments, row)
    values: Array  # (block, row): the whitened y
    maturity: NDArray[np.int64]  # (block): its place in the table of transforms
    slices: NDArray[np.int64]  # (slice, 3): its date, its first row and its number of rows
    ranks: Array  # (date): the number of rows

    @classmethod
    def of(cls, whitening: list[Array], y: Array, day: NDArray, maturity: NDArray, dates: int) -> "Observations":
        """All but `dates` are by slice."""
        ranks = np.array([len(rows) for rows in whitening])
        blocks = -(-np.bincount(maturity, ranks).astype(np.int64) // _BLOCK)
        free = _BLOCK * (np.cumsum(blocks) - blocks)
        rows, slices = np.zeros((blocks.sum() * _BLOCK, y.shape[1] + 1)), np.empty((len(y), 3), dtype=np.int64)
        for s, (matrix, first) in enumerate(zip(whitening, (free[term] for term in maturity), strict=True)):
            rows[first : first + ranks[s], :-1], rows[first : first + ranks[s], -1] = matrix, matrix @ y[s]
            slices[s] = day[s], first, ranks[s]
            free[maturity[s]] += ranks[s]
        packed = rows.reshape(-1, _BLOCK, rows.shape[1]).transpose(0, 2, 1)
        terms = np.repeat(np.arange(len(blocks)), blocks)
        return cls(packed[:, :-1].copy(), packed[:, -1].copy(), terms, slices, np.bincount(day, ranks, dates))


class Filtered(NamedTuple):
    """By date. The second axis of `mean` and `covariance` has the prediction, then the update."""

    increments: Array
    mean: Array  # (date, 2, factor)
    covariance: Array  # (date, 2, factor, factor)


@kernel
def collapse(observations: Observations, table: ComplexArray) -> Array:
    """(date, +, +): the products under the weight W of `d - y` and the columns of Z, at `sigma_kappa = 1`."""
    whitening, (_, size, count) = observations.whitening, table.shape
    white = np.empty((size, len(whitening) * _BLOCK))
    for block in range(len(whitening)):
        for column in range(size):
            target = white[column, block * _BLOCK : (block + 1) * _BLOCK]
            for row in range(len(target)):
                target[row] = 0.0 if column else -observations.values[block, row]
            for k in range(count):
                value = table[observations.maturity[block], column, k]
                real, imaginary = whitening[block, k], whitening[block, count + k]
                for row in range(len(target)):
                    target[row] += value.real * real[row] + value.imag * imaginary[row]
    products = np.zeros((len(observations.ranks), size, size))
    for s in range(len(observations.slices)):
        date, first, rank = observations.slices[s, 0], observations.slices[s, 1], observations.slices[s, 2]
        for i in range(size):
            for j in range(i + 1):
                left, right, total = white[i, first : first + rank], white[j, first : first + rank], 0.0
                for row in range(rank):
                    total += left[row] * right[row]
                products[date, i, j] += total
                products[date, j, i] = products[date, i, j]
    return products


@kernel
def kalman_filter(
    products: Array, ranks: Array, error: float, step: Moments, long_run: Moments, known: Array
) -> tuple[Array, Array, Array]:
    """The fields of `Filtered`. `known`, (date, factor), has an observed factor's values and NaN for the others."""
    dates, size = known.shape
    increments, mean, covariance = np.empty(dates), np.empty((dates, 2, size)), np.empty((dates, 2, size, size))
    before, pull, gain, spread = np.empty(size), np.empty(size), np.empty((size, size)), np.empty((size, size))
    precision, log_error = 1 / error**2, math.log(error)
    for i in range(size):
        before[i], spread[i] = 0.0 if math.isnan(known[0, i]) else known[0, i], 0.0
    for date in range(dates):
        _predict(step if date else long_run, before, spread, mean[date, 0], covariance[date, 0])
        for i in range(size):
            if not math.isnan(known[date, i]):
                mean[date, 0, i] = known[date, i]
        fit = _update(products[date], precision, mean[date, 0], covariance[date, 0], pull, gain, before, spread)
        increments[date] = fit - ranks[date] * log_error
        for i in range(size):
            mean[date, 1, i] = before[i]
            for j in range(size):
                covariance[date, 1, i, j] = spread[i, j]
    return increments, mean, covariance


@inline
def _predict(moments: Moments, state: Array, spread: Array, mean: Array, covariance: Array) -> None:
    """The shocks' covariance is taken at the filtered state, floored at zero."""
    size = len(state)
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
def _update(
    products: Array,
    precision: float,
    mean: Array,
    covariance: Array,
    pull: Array,
    gain: Array,
    state: Array,
    spread: Array,
) -> float:
    """Fill the filtered `state` and `spread`, and return the date's log density but for the term in its rank.

    With P the predicted covariance and S = Z'WZ, the filtered covariance solves (I + P S) X = P, and the determinant
    of I + P S is the paper's det G / det H. Neither P nor S need have an inverse.
    """
    size, misfit = len(mean), precision * products[0, 0]
    for i in range(size):
        pull[i] = -precision * products[1 + i, 0]
        for j in range(size):
            pull[i] -= precision * products[1 + i, 1 + j] * mean[j]
            spread[i, j], gain[i, j] = covariance[i, j], i == j
            for k in range(size):
                gain[i, j] += precision * covariance[i, k] * products[1 + k, 1 + j]
        misfit += mean[i] * (precision * products[1 + i, 0] - pull[i])
    determinant = _solve(gain, spread)
    for i in range(size):
        move = 0.0
        for j in range(size):
            move += spread[i, j] * pull[j]
        state[i] = mean[i] + move
        misfit -= pull[i] * move
    return -(math.log(determinant) + misfit) / 2


@inline
def _solve(matrix: Array, right: Array) -> float:
    """Replace `right` by `inverse(matrix) @ right`, by pivoted elimination, and return |det matrix|."""
    size, determinant = len(matrix), 1.0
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


def draw_states(filtered: Filtered, step: Moments, count: int, rng: np.random.Generator, smoothed: bool) -> Array:
    """(count, date, factor), from the Gaussian filter, or as whole paths by sampling backwards."""
    mean, covariance = filtered.mean[:, 1], filtered.covariance[:, 1].copy()
    gains = np.zeros_like(covariance)
    if smoothed:
        ahead = step.mean[:, 1:] @ covariance[:-1]
        gains[:-1] = (np.linalg.pinv(filtered.covariance[1:, 0], hermitian=True) @ ahead).transpose(0, 2, 1)
        covariance[:-1] -= gains[:-1] @ ahead
    values, vectors = np.linalg.eigh(covariance)
    shocks = np.sqrt(np.maximum(values, 0)) * rng.standard_normal((count, *mean.shape))
    draws = mean + np.einsum("dij,cdj->cdi", vectors, shocks)
    for date in range(len(mean) - 2, -1, -1) if smoothed else ():
        draws[:, date] += (draws[:, date + 1] - filtered.mean[date + 1, 0]) @ gains[date].T
    return draws
