"""Each day's intensities, as those whose implied volatilities are closest to the quoted ones in all markets."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..core.jit import inline, kernel
from ..core.types import Array
from .law import Law
from .panel import MarketsPanel
from .smiles import Days, Pricer

MOST_INTENSITY = 300.0  # jumps a year
_LAST_STEP = 1e-5  # relative. Newton's convergence is quadratic, so the error after such a step is about its square
_MOST_PASSES = 60
_MOST_SWEEPS = 200


class Implied(NamedTuple):
    intensities: Array  # (market, day of the panel)
    errors: Array  # model less quoted volatility, (contract, day); zero where there is no quote


class _Fit:
    """Half the sum of squared errors on some days, to second order in the intensities."""

    def __init__(self, pricers: Sequence[Pricer], panel: MarketsPanel, point: Array, days: Days, errors: Array) -> None:
        """`errors` are a guess at those at this `point`."""
        first, second = np.triu_indices(len(point))
        misses, slopes, row = [], [], 0
        self.curvature, self.on_prices, self.on_slopes = np.zeros((len(first), len(days))), [], []
        for each, pricer in zip(panel.slices, pricers, strict=True):
            target, quoted = each.volatilities.take(days, axis=1), each.quoted.take(days, axis=1)
            model = pricer.volatilities(point, days, target + np.maximum(errors[row : row + len(target)], -target / 2))
            miss, row = (model.values - target) * quoted, row + len(target)
            misses.append(miss)
            slopes.append(model.slope * quoted * model.price_slopes)
            bent = miss * model.bend * model.price_slopes
            # The gradient's own slopes in the prices, and in their slopes.
            self.on_prices.append(model.slope * slopes[-1] + bent)
            self.on_slopes.append(miss * model.slope)
            self.curvature += np.einsum("pkd,kd->pd", model.price_bends, self.on_slopes[-1])
            self.curvature += np.einsum("ikd,jkd->ijd", bent, model.price_slopes)[first, second]
        self.misses, self.slopes = np.vstack(misses), np.hstack(slopes)
        self.squares = np.einsum("kd,kd->d", self.misses, self.misses)
        self.gradient = np.einsum("ikd,kd->id", self.slopes, self.misses)
        self.outer = np.einsum("ikd,jkd->ijd", self.slopes, self.slopes)


def imply(law: Law, panel: MarketsPanel, start: Array | None = None) -> Implied:
    """Newton's method on all days at once, each until it comes to rest."""
    pricers, count = [Pricer(each.smiles, law) for each in panel.slices], len(panel.days)
    best = _first_guess(law, panel) if start is None else np.clip(start, 0, MOST_INTENSITY)
    steps, lowest = np.zeros_like(best), np.full(count, np.inf)
    errors, days = np.zeros((sum(len(each.quoted) for each in panel.slices), count)), np.arange(count)
    for _ in range(_MOST_PASSES):
        trial = (best + steps).take(days, axis=1)
        fit = _Fit(pricers, panel, trial, days, errors.take(days, axis=1))
        newton = _newton_steps(trial, fit.gradient, fit.outer, fit.curvature)
        better = fit.squares <= lowest[days] * (1 + 1e-9)
        step = np.where(better, newton, steps[:, days] / 4)
        errors[:, days] = np.where(better, fit.misses + np.einsum("ikd,id->kd", fit.slopes, newton), errors[:, days])
        best[:, days] = np.where(better, trial, best[:, days])
        lowest[days], steps[:, days] = np.where(better, fit.squares, lowest[days]), step
        days = days[(np.abs(step) > _LAST_STEP * (0.1 + trial)).any(axis=0)]
        if len(days) == 0:
            break
    return Implied(np.clip(best + steps, 0, MOST_INTENSITY), errors)


def changes(law: Law, panel: MarketsPanel, implied: Implied, nearby: Sequence[Law]) -> Array:
    """To first order, how far each of the `nearby` laws moves the implied intensities, (law, market, day).

    The gradient of each day's squared errors stays zero, except in an intensity that rests on a bound.
    """
    pricers, point = [Pricer(each.smiles, law) for each in panel.slices], implied.intensities
    fit = _Fit(pricers, panel, point, np.arange(len(panel.days)), implied.errors)
    parts = zip(pricers, fit.on_prices, fit.on_slopes, strict=True)
    shifts = sum(pricer.shifts(nearby, point, on_prices, on_slopes) for pricer, on_prices, on_slopes in parts)
    first, second = np.triu_indices(len(law))
    hessian = fit.outer.T.copy()
    hessian[:, first, second] = hessian[:, second, first] = hessian[:, first, second] + fit.curvature.T
    free = ((point > 1e-12) & (point < MOST_INTENSITY - 1e-9)).T[:, :, None]
    hessian = np.where(free & free.mT, hessian, np.eye(len(law))) + 1e-18 * np.eye(len(law))
    return -np.linalg.solve(hessian, shifts * free).astype(float).T


def _first_guess(law: Law, panel: MarketsPanel) -> Array:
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
