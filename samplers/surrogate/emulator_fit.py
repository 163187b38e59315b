"""Fits an emulator, in a new frame, to finite log-densities: closely where they are above the `usual` one."""

import numpy as np
from scipy.linalg import solve_triangular

from ..core.protocols import Array
from .emulator import Emulator, Frame, Squash
from .features import Points
from .network import bend, ridge, train

UNITS_A_DIMENSION, FEWEST_UNITS = 4, 40
STEPS_A_DIMENSION, FEWEST_STEPS = 80, 800  # of training, in each round
RIDGE = 0.3  # in points, for features with an sd of one
PATIENCE = 3.0  # a point this far below the usual log-density may be fitted half as closely
REMAINDER_WEIGHT = 0.5  # beside the features, in the network's training


def refitted(
    rng: np.random.Generator, old: Emulator, frame: Frame, points: Points, log_densities: Array, usual: float
) -> Emulator:
    """On one feature a coordinate."""
    lesson = _Lesson(frame, points.positions, log_densities, usual)
    features, _ = lesson.scaled(points.features[:, : lesson.size])  # the others serve only the correction
    units, design = lesson.network(rng, old, features)
    to_features = lesson.regressed(design, features)
    # What the points leave open is as in the frame's Gaussian.
    surplus = log_densities - usual + 0.5 * ((lesson.white**2).sum(axis=1) - lesson.size)
    linear, point_form, feature_form = lesson.forms(design, design @ to_features, surplus)
    outer = np.column_stack([to_features, linear]).copy()
    return Emulator(frame, units, outer, point_form - np.eye(lesson.size), feature_form)


def finely_refitted(rng: np.random.Generator, old: Emulator, frame: Frame, points: Points, usual: float) -> Emulator:
    """On all the features of the smooth density. That needs half the points, but too much time past 20 coordinates.

    The quadratic is first fitted to the true features, and the network also learns what it leaves.
    """
    values = points.log_densities - usual
    lesson = _Lesson(frame, points.positions, values, 0.0, squashed=True)
    features, scales = lesson.scaled(points.features)
    # What the points leave open is as the information equality says.
    form = -np.diag(scales**2)
    products = _products(features)
    found = lesson.regressed(
        np.hstack([products, lesson.inputs[:, : 1 + lesson.size], features]), values - _quadratic(features, form)
    )
    form += _symmetric(found[: products.shape[1]], len(scales))
    remainder = values - _quadratic(features, form)
    level = np.average(remainder, weights=lesson.weights**2)

    units, design = lesson.network(rng, old, np.column_stack([features, REMAINDER_WEIGHT * (remainder - level)]))
    outer = lesson.regressed(design, np.column_stack([features, remainder - level]), RIDGE / 3)
    outer[0, -1] += level
    fitted = design @ outer[:, :-1]
    linear, point_form, more = lesson.forms(design, fitted, values - design @ outer[:, -1] - _quadratic(fitted, form))
    outer[:, -1] += linear
    return Emulator(frame, units, np.ascontiguousarray(outer), point_form, form + more, lesson.squash)


class _Lesson:
    """The points in white coordinates, with the weights that every regression shares."""

    def __init__(
        self, frame: Frame, positions: Array, log_densities: Array, usual: float, squashed: bool = False
    ) -> None:
        self.frame, self.white, self.size = frame, frame.whiten(positions), positions.shape[1]
        self.weights = 1 / (1 + np.maximum(usual - log_densities, 0) / PATIENCE)
        self.squash = Squash.of(positions, self.weights**2) if squashed else None
        more = [self.squash(positions)] if self.squash else []
        self.inputs = np.hstack([np.ones((len(positions), 1)), self.white, *more])

    def scaled(self, features: Array) -> tuple[Array, Array]:
        """Centred, and divided by the scales that are returned. The small ones matter less, but not in proportion."""
        centred = features - np.average(features, axis=0, weights=self.weights**2)
        sds = np.sqrt(np.average(centred**2, axis=0, weights=self.weights**2)) + 1e-12
        scales = np.sqrt(sds * sds[: self.size].mean())
        return centred / scales, scales

    def network(self, rng: np.random.Generator, old: Emulator, outputs: Array) -> tuple[Array, Array]:
        """Units trained further to give the `outputs`; and by point the inputs and the units' bends."""
        steps, factor = max(STEPS_A_DIMENSION * self.size, FEWEST_STEPS), self.frame.factor
        learnt = train(rng, self._padded(self._learnt_units(rng, old)), self.inputs, outputs, self.weights, steps)
        # Two more bends in each of the target's own coordinates give it a skew and tails, as a prior may.
        own = factor.T / np.linalg.norm(factor, axis=1)
        units = np.hstack([learnt, *(self._padded(np.vstack([np.full(self.size, at), own])) for at in (-1.0, 1.0))])
        return np.ascontiguousarray(units), np.hstack([self.inputs, bend(self.inputs @ units)])

    def regressed(self, design: Array, response: Array, penalty: float = RIDGE) -> Array:
        weighted = response * (self.weights[:, None] if response.ndim > 1 else self.weights)
        return ridge(design * self.weights[:, None], weighted, penalty)

    def forms(self, design: Array, features: Array, response: Array) -> tuple[Array, Array, Array]:
        """The slopes on the `design`, and the Hessians in the point and in the `features`."""
        parts = [design, _products(self.white), _products(features)]
        found = self.regressed(np.hstack(parts), response)
        linear, on_points, on_features = np.split(found, np.cumsum([part.shape[1] for part in parts[:2]]))
        return linear, _symmetric(on_points, self.size), _symmetric(on_features, features.shape[1])

    def _learnt_units(self, rng: np.random.Generator, old: Emulator) -> Array:
        """Those so far, as they read in the new frame. At first they are random."""
        count = max(UNITS_A_DIMENSION * self.size, FEWEST_UNITS)
        if not old.units.size:
            return np.vstack([rng.normal(0, 0.7, count), rng.normal(0, self.size**-0.5, (self.size, count))])
        slopes = solve_triangular(old.frame.factor.T, old.units[1 : 1 + self.size, :count])
        shifts = old.units[0, :count] + (self.frame.centre - old.frame.centre) @ slopes
        if not (self.squash and old.squash):
            return np.vstack([shifts, self.frame.factor.T @ slopes])
        more = old.units[1 + self.size :, :count] / old.squash.sds[:, None]
        shifts += (self.squash.means - old.squash.means) @ more
        return np.vstack([shifts, self.frame.factor.T @ slopes, self.squash.sds[:, None] * more])

    def _padded(self, units: Array) -> Array:
        """With no slope on the inputs that they lack."""
        return np.pad(units, ((0, self.inputs.shape[1] - len(units)), (0, 0)))


def _quadratic(values: Array, hessian: Array) -> Array:
    return np.asarray(0.5 * np.vecdot(values @ hessian, values))


def _products(values: Array) -> Array:
    first, second = np.triu_indices(values.shape[1])
    return values[:, first] * values[:, second]


def _symmetric(coefficients: Array, size: int) -> Array:
    """The Hessian of the quadratic with these coefficients on `_products`."""
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = coefficients
    return upper + upper.T
