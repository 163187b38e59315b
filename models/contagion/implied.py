"""Each day's intensities, as those whose implied volatilities are closest to the quoted ones in all markets."""

from typing import NamedTuple

import numpy as np

from ..compiled import inline, kernel
from ..market import Array
from .law import Law
from .panel import Panel

MOST_INTENSITY = 300.0  # jumps a year
_LAST_STEP = 1e-5  # relative. Newton's convergence is quadratic, so the error after such a step is about its square
_MOST_PASSES = 60
_MOST_SWEEPS = 200


class Implied(NamedTuple):
    intensities: Array  # (market, day of the panel)
    errors: Array  # model less quoted volatility, (contract, day); zero where there is no quote


def imply(law: Law, panel: Panel, start: Array | None = None) -> Implied:
    """Newton's method on all days at once. From the solution at nearby parameters as `start`, one pass is enough."""
    count = len(panel.days)
    pricers = [each.smiles.pricer(law) for each in panel.slices]
    rows = np.cumsum([0, *(len(each.quoted) for each in panel.slices)])
    best = _first_guess(law, panel) if start is None else start.copy()
    steps, lowest = np.zeros_like(best), np.full(count, np.inf)
    errors, days = np.zeros((rows[-1], count)), np.arange(count)
    for _ in range(_MOST_PASSES):
        trial = (best + steps).take(days, axis=1)
        misses, slopes, curvature = [], [], 0.0
        for each, price, row in zip(panel.slices, pricers, rows, strict=False):
            target, quoted = each.volatilities.take(days, axis=1), each.quoted.take(days, axis=1)
            model = price(trial, days, target + errors[row : row + len(target)].take(days, axis=1).clip(-target / 2))
            misses.append((model.values - target) * quoted)
            slopes.append(model.slopes * quoted)
            curvature = curvature + np.einsum("pkd,kd->pd", model.curvatures, misses[-1])
        miss, slope = np.vstack(misses), np.hstack(slopes)
        squares = np.einsum("kd,kd->d", miss, miss)
        gradient, outer = np.einsum("ikd,kd->id", slope, miss), np.einsum("ikd,jkd->ijd", slope, slope)
        newton = _newton_steps(trial, gradient, outer, np.asarray(curvature))
        better = squares <= lowest[days] * (1 + 1e-9)
        step = np.where(better, newton, steps[:, days] / 4)
        expected = miss + np.einsum("ikd,id->kd", slope, newton)
        errors[:, days] = np.where(better, expected, errors[:, days])
        best[:, days] = np.where(better, trial, best[:, days])
        lowest[days], steps[:, days] = np.where(better, squares, lowest[days]), step
        days = days[(np.abs(step) > _LAST_STEP * (0.1 + trial)).any(axis=0)]
        if len(days) == 0:
            break
    return Implied(np.clip(best + steps, 0, MOST_INTENSITY), errors)


def _first_guess(law: Law, panel: Panel) -> Array:
    """What the jumps would have to add to the spot variance to make up the mean implied variance."""
    guess = (panel.implied_variance - panel.variance) / (law.mu_q**2 + law.sigma**2)[:, None]
    return np.clip(0.7 * guess, 0.1, MOST_INTENSITY)


@kernel
def _newton_steps(point: Array, gradient: Array, outer: Array, curvature: Array) -> Array:
    """By day, the minimum of the quadratic within the bounds. It is Gauss-Newton's unless Newton's is safely convex."""
    size, days = point.shape
    steps, hessian, margin = np.zeros((size, days)), np.empty((size, size)), np.empty((size, size))
    for day in range(days):
        pair = 0
        for i in range(size):
            for j in range(i, size):
                hessian[i, j] = hessian[j, i] = outer[i, j, day] + curvature[pair, day]
                margin[i, j] = margin[j, i] = 0.8 * outer[i, j, day] + curvature[pair, day]
                pair += 1
        if not _is_positive_definite(margin):
            for i in range(size):
                for j in range(size):
                    hessian[i, j] = outer[i, j, day]
        for _ in range(_MOST_SWEEPS):  # a market's options speak mostly of its own intensity, so few are needed
            change, length = 0.0, 0.0
            for i in range(size):
                slope = gradient[i, day]
                for j in range(size):
                    slope += hessian[i, j] * steps[j, day]
                free = steps[i, day] - slope / (hessian[i, i] + 1e-300)
                step = min(max(free, -point[i, day]), MOST_INTENSITY - point[i, day])
                change, length = change + abs(step - steps[i, day]), length + abs(step)
                steps[i, day] = step
            if not change > 1e-6 * length:
                break
    return steps


@inline
def _is_positive_definite(matrix: Array) -> bool:
    """By elimination, which overwrites the matrix."""
    for pivot in range(len(matrix)):
        if not matrix[pivot, pivot] > 0:
            return False
        for i in range(pivot + 1, len(matrix)):
            for j in range(pivot + 1, len(matrix)):
                matrix[i, j] -= matrix[i, pivot] * matrix[pivot, j] / matrix[pivot, pivot]
    return True
