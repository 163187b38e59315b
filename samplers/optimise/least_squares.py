"""Weighted least squares within bounds, for residuals that are many, costly, and not small at the minimum.

Gauss-Newton's matrix leaves out the residuals' own curvature, and then creeps. As in NL2SOL (Dennis, Gay and Welsch
1981), that part is learnt from the change in the Jacobian, and used if it foretold the last step better.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, optimize

from ..core.protocols import Array

_MOST_TRIALS = 12
_STALL = 4  # steps


class Point(Protocol):
    """The residuals at one position. Whatever work they took may speed up their slopes, and the next point."""

    position: Array
    residuals: Array

    def jacobian(self) -> Array:
        """(coordinate, residual)."""

    def moved(self, position: Array) -> "Point": ...


@dataclass(frozen=True, eq=False)
class Minimum:
    position: Array
    value: float
    converged: bool


def minimise(
    point: Point,
    weights: Array | float,
    bounds: tuple[Array, Array],
    tolerance: float = 1e-4,
    most_steps: int = 100,
    watch: Callable[[], None] = lambda: None,
) -> Minimum:
    """Descend on `sum(weights * residuals**2)` until a full step promises less than `tolerance` of it.

    At a kink the promise stays large, so the descent also ends when several steps together have gained that little.
    A unit of each coordinate should be a large move. A few of the weights may be negative.
    """
    values, damping, size = [float(weights * point.residuals @ point.residuals)], 1.0, len(point.position)
    learnt, augmented, (step, before, crossed) = np.zeros((size, size)), False, np.zeros((3, size))
    for _ in range(most_steps):
        watch()
        position, value, slopes = point.position, values[-1], point.jacobian()
        gradient, outer = slopes @ (weights * point.residuals), (slopes * weights) @ slopes.T
        if not (np.isfinite(outer).all() and value > 0):
            return Minimum(position, value, converged=value == 0)
        learnt = _updated(learnt, step, gradient - before, gradient - crossed)
        matrix, room = outer + augmented * learnt, (bounds[0] - position, bounds[1] - position)
        if _promise(gradient, matrix, _step(gradient, matrix, 1e-3 * value, room)) <= tolerance * value:
            return Minimum(position, value, converged=True)
        for _ in range(_MOST_TRIALS):
            step = _step(gradient, matrix, damping * value, room)
            trial = point.moved(np.clip(position + step, *bounds))
            reached = float(weights * trial.residuals @ trial.residuals)
            ratio = (value - reached) / _promise(gradient, matrix, step)
            damping *= 1 / 5 if ratio > 0.75 else 1 if ratio > 0.25 else 5
            if reached < value:
                break
        else:  # at a kink, or at the level of rounding
            return Minimum(position, value, converged=True)
        plain, full = (abs(_promise(gradient, each, step) - value + reached) for each in (outer, outer + learnt))
        point, augmented, before, crossed = trial, full < plain, gradient, slopes @ (weights * trial.residuals)
        values.append(reached)
        if len(values) > _STALL and values[-1 - _STALL] - reached <= tolerance * reached:
            return Minimum(point.position, reached, converged=True)
    return Minimum(point.position, values[-1], converged=False)


def _promise(gradient: Array, matrix: Array, step: Array) -> float:
    return max(float(-step @ (2 * gradient + matrix @ step)), 1e-300)


def _step(gradient: Array, matrix: Array, damping: float, room: tuple[Array, Array]) -> Array:
    """The minimum of the damped quadratic within the bounds, with any negative curvature turned round."""
    curvatures, axes = linalg.eigh(matrix / damping)
    roots = np.sqrt(np.abs(curvatures) + 1)
    return optimize.lsq_linear(roots[:, None] * axes.T, -(gradient / damping) @ axes / roots, room, "bvls").x


def _updated(learnt: Array, step: Array, change: Array, wanted: Array) -> Array:
    """The least change to the matrix, once shrunk to size, after which it takes `step` to `wanted`."""
    curvature, size = float(change @ step), abs(float(step @ learnt @ step))
    if not curvature > 0:
        return learnt
    learnt = learnt * min(1.0, abs(float(step @ wanted)) / size) if size > 0 else learnt
    miss, direction = wanted - learnt @ step, change / curvature
    return learnt + np.outer(miss, direction) + np.outer(direction, miss) - miss @ step * np.outer(direction, direction)
