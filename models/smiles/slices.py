"""Fitting many smiles at once. Each is a row of a table, padded on the right with NaN."""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..core.types import Array

_CELLS = 1 << 13  # in a batch, so that the work stays in cache
_MOST_STEPS = 150
_LEAST_GAIN = 1e-4
_LONGEST_STEP = 1.0


def as_rows(slices: NDArray[np.int64], values: ArrayLike) -> Array:
    """The padded table of `values`. `slices` numbers each value's row, and rises from zero."""
    place = np.arange(len(slices)) - np.searchsorted(slices, slices)
    rows = np.full((slices[-1] + 1, place.max() + 1), np.nan)
    rows[slices, place] = values
    return rows


def batches(rows: Array) -> Iterator[tuple[NDArray[np.intp], slice]]:
    """Indexes into a padded table, which group rows of like length so that little work is spent on padding."""
    lengths = np.isfinite(rows).sum(axis=1)
    waiting = np.argsort(-lengths, kind="stable")
    while len(waiting):
        width = max(int(lengths[waiting[0]]), 1)
        batch, waiting = np.split(waiting, [_CELLS // width + 1])
        yield batch, slice(width)


def least_squares(
    linearise: Callable[[Array, NDArray[np.intp]], tuple[Array, Array]], start: Array, damping: float, pull: float = 0.0
) -> Array:
    """Levenberg and Marquardt's method on a small problem for each row of `start`, all in step.

    `linearise` takes points and their rows, and gives the errors by (row, quote) and their slopes by (row, coordinate,
    quote). A unit step from the start costs as much as an error of `pull`.
    """

    def quadratic(points: Array, rows: NDArray[np.intp]) -> tuple[Array, Array, Array]:
        (errors, slopes), moved = linearise(points, rows), points - start[rows]
        loss = (errors**2).sum(axis=1) + pull**2 * (moved**2).sum(axis=1)
        return loss, (slopes @ errors[..., None])[..., 0] + pull**2 * moved, slopes @ slopes.transpose(0, 2, 1)

    active, points, dampings = np.arange(len(start)), start.copy(), np.full(len(start), damping)
    loss, gradient, curvature = quadratic(points, active)
    for _ in range(_MOST_STEPS):
        floor = 1e-14 * np.trace(curvature[active], axis1=1, axis2=2)  # against a singular matrix
        damped = curvature[active] + (pull**2 + dampings[active] + floor)[:, None, None] * np.eye(start.shape[1])
        step = np.linalg.solve(damped, -gradient[active, :, None])[..., 0]
        trial = points[active] + step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / _LONGEST_STEP, 1)
        found = quadratic(trial, active)
        gain, promise = loss[active] - found[0], -(step * gradient[active]).sum(axis=1)
        better = gain > 0
        for kept, new in zip((loss, gradient, curvature, points), (*found, trial), strict=True):
            kept[active[better]] = new[better]
        dampings[active] *= np.where(better, 1 / 3, 4)
        stalled = (promise <= _LEAST_GAIN * loss[active]) & (~better | (dampings[active] < loss[active]))
        active = active[~stalled]
        if len(active) == 0:
            break
    return points
