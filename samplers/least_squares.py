"""Weighted least squares within bounds, for residuals that are many, costly, and not small at the minimum.

Gauss-Newton's matrix leaves out the residuals' own curvature, and then creeps. As in NL2SOL (Dennis, Gay and Welsch
1981), that part is learnt from the change in the Jacobian, and used if it foretold the last step better.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy import linalg, optimize

from .protocols import Array

_NUDGE = 1e-6
_MOST_TRIALS = 12
_STALL = 4  # steps


class Residuals(Protocol):
    def __call__(self, position: Array) -> tuple[Array, "Residuals"]:
        """The residuals, and the function to use near this position, which may start from the work done here."""


@dataclass(frozen=True, eq=False)
class Minimum:
    position: Array
    value: float
    steps: int
    converged: bool


def minimise(
    function: Residuals,
    weights: Array | float,
    start: Array,
    bounds: tuple[Array, Array],
    tolerance: float = 1e-4,
    most_steps: int = 100,
    watch: Callable[[float], None] = lambda value: None,
) -> Minimum:
    """Descend on `sum(weights * residuals**2)` until a full step promises less than `tolerance` of it.

    At a kink the promise stays large, so the descent also ends when several steps together have gained that little.
    A unit of each coordinate should be a large move. A few of the weights may be negative.
    """
    position = np.clip(start, *bounds)
    residuals, function = function(position)
    value, damping, history = float(weights * residuals @ residuals), 1.0, []
    learnt, augmented = np.zeros((len(start), len(start))), False
    step, before, crossed = None, np.zeros(len(start)), None
    for count in range(most_steps if np.isfinite(value) else 0):
        watch(value)
        history.append(value)
        if count >= _STALL and history[-1 - _STALL] - value <= tolerance * value:
            return Minimum(position, value, count, True)
        slopes = jacobian(function, position, residuals)
        gradient, outer = slopes @ (weights * residuals), (slopes * weights) @ slopes.T
        if not np.isfinite(outer).all():
            break
        if step is not None:
            learnt = _updated(learnt, step, gradient - before, gradient - crossed)
        matrix, room = outer + augmented * learnt, (bounds[0] - position, bounds[1] - position)
        if _promise(gradient, matrix, _step(gradient, matrix, 1e-3 * value, room)) <= tolerance * value:
            return Minimum(position, value, count, True)
        for _ in range(_MOST_TRIALS):
            step = _step(gradient, matrix, damping * value, room)
            trial, nearby = function(np.clip(position + step, *bounds))
            gain = value - float(weights * trial @ trial)
            ratio = gain / _promise(gradient, matrix, step)
            damping *= 1 / 5 if ratio > 0.75 else 1 if ratio > 0.25 else 5
            if gain > 0:
                break
        else:  # at a kink, or at the level of rounding
            return Minimum(position, value, count, True)
        plain, full = (abs(_promise(gradient, each, step) - gain) for each in (outer, outer + learnt))
        augmented, before, crossed = full < plain, gradient, slopes @ (weights * trial)
        position, residuals, function, value = np.clip(position + step, *bounds), trial, nearby, value - gain
    return Minimum(position, value, most_steps, False)


def jacobian(function: Residuals, position: Array, residuals: Array) -> Array:
    """Forward differences, (coordinate, residual). The function must exist a little above the upper bounds."""
    return np.array([function(position + nudge)[0] - residuals for nudge in _NUDGE * np.eye(len(position))]) / _NUDGE


def _promise(gradient: Array, matrix: Array, step: Array) -> float:
    return max(float(-step @ (2 * gradient + matrix @ step)), 1e-300)


def _step(gradient: Array, matrix: Array, damping: float, room: tuple[Array, Array]) -> Array:
    """The minimum of the damped quadratic within the bounds, with any negative curvature turned round."""
    curvatures, axes = linalg.eigh(matrix / damping)
    roots = np.sqrt(np.abs(curvatures) + 1)
    return optimize.lsq_linear(roots[:, None] * axes.T, -(gradient / damping) @ axes / roots, room, "bvls").x


def _updated(learnt: Array, step: Array, change: Array, wanted: Array) -> Array:
    """The least change to the matrix, once shrunk to size, after which it takes `step` to `wanted`."""
    curvature, size = change @ step, abs(step @ learnt @ step)
    if not curvature > 0:
        return learnt
    learnt = learnt * min(1.0, abs(step @ wanted) / size) if size > 0 else learnt
    miss, direction = wanted - learnt @ step, change / curvature
    return learnt + np.outer(miss, direction) + np.outer(direction, miss) - miss @ step * np.outer(direction, direction)
