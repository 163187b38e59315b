"""A formula that imitates the smooth log-density, so that its gradient is nearly free.

A small network learns the features of the terms from the position. The log-density is then regressed on the products of
those fitted features, and of the coordinates. Values teach far more than places do: a thousand evaluations fix a
40-dimensional Gaussian, which a random walk would not even have crossed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular

from ..core.protocols import Array
from .features import Points
from .network import bend, ridge, train

UNITS_A_DIMENSION, FEWEST_UNITS = 4, 40
STEPS_A_DIMENSION, FEWEST_STEPS = 80, 800  # of training, in each round
RIDGE = 0.3  # in points, for features with an sd of one
PATIENCE = 3.0  # a point this far below the usual log-density may be fitted half as closely


@dataclass(frozen=True)
class Frame:
    """Coordinates in which the density is roughly a standard Gaussian."""

    centre: Array
    factor: Array
    """Lower triangular."""

    def whiten(self, positions: Array) -> Array:
        return (positions - self.centre) @ self._whitener

    def colour(self, white: Array) -> Array:
        return self.centre + white @ self.factor.T

    @cached_property
    def _whitener(self) -> Array:
        return np.ascontiguousarray(solve_triangular(self.factor, np.eye(len(self.factor)), lower=True).T)


@dataclass(frozen=True)
class Emulator:
    """In white coordinates, up to a constant: a quadratic in the point and in the features, plus some bends."""

    frame: Frame
    units: Array
    """The constant and the slopes inside each bend, (1 + coordinate, unit). The first ones are learnt."""
    outer: Array
    """From one, the point and the bends to the features and, last, to the linear part of the log-density."""
    point_form: Array
    feature_form: Array

    @classmethod
    def gaussian(cls, frame: Frame) -> "Emulator":
        size = len(frame.centre)
        return cls(frame, np.zeros((1 + size, 0)), np.zeros((1 + size, 1)), -np.eye(size), np.zeros((0, 0)))

    def __call__(self, white: Array) -> tuple[Array, Array]:
        """The log-density and its gradient at white points, (point, coordinate)."""
        size = white.shape[1]
        sums = self.units[0] + white @ self.units[1:]
        bends = bend(sums)
        outputs = self.outer[0] + np.concatenate([white, bends], axis=1) @ self.outer[1:]
        pulls, straight = np.ones_like(outputs), white @ self.point_form
        pulls[:, :-1] = outputs[:, :-1] @ self.feature_form
        values = 0.5 * ((outputs * pulls).sum(axis=1) + outputs[:, -1] + (straight * white).sum(axis=1))
        back = pulls @ self.outer[1:].T
        return values, straight + back[:, :size] + (back[:, size:] * sums / bends) @ self.units[1:].T

    def reframed(self, visited: Array) -> Frame:
        """A frame between the spread of the `visited` positions and that of the gradients there.

        Their geometric mean is exact for a Gaussian, however little of it the chains have covered.
        """
        white = self.frame.whiten(visited)
        doubt = 0.05 * np.eye(white.shape[1])
        spread, stiffness = (np.atleast_2d(np.cov(each.T, ddof=0)) + doubt for each in (white, self(white)[1]))
        root = _power(spread, 0.5)
        values, vectors = np.linalg.eigh(root @ _power(root @ stiffness @ root, -0.5) @ root)
        upper = np.linalg.qr((self.frame.factor @ vectors * np.sqrt(np.clip(values, 0.1, 10))).T).R
        return Frame(visited.mean(axis=0), np.ascontiguousarray(upper.T * np.sign(np.diag(upper))))

    def refitted(
        self, rng: np.random.Generator, frame: Frame, points: Points, log_densities: Array, usual: float
    ) -> "Emulator":
        """Fitted in a new frame to finite `log_densities`, closely where they are above `usual`."""
        white = frame.whiten(points.positions)
        size = white.shape[1]
        inputs = np.hstack([np.ones((len(white), 1)), white])
        weights = 1 / (1 + np.maximum(usual - log_densities, 0) / PATIENCE)
        leading = points.features[:, :size]  # the others serve only the correction
        features = leading - np.average(leading, axis=0, weights=weights**2)
        sds = np.sqrt(np.average(features**2, axis=0, weights=weights**2)) + 1e-12
        features /= np.sqrt(sds * sds.mean())  # the small ones matter less, but not in proportion

        steps = max(STEPS_A_DIMENSION * size, FEWEST_STEPS)
        learnt = train(rng, self._learnt_units(rng, frame), inputs, features, weights, steps)
        # Two more bends in each of the target's own coordinates give it a skew and tails, as a prior may.
        own = frame.factor.T / np.linalg.norm(frame.factor, axis=1)
        units = np.hstack([learnt, *(np.vstack([np.full(size, shift), own]) for shift in (-1.0, 1.0))])
        design = np.hstack([inputs, bend(inputs @ units)])
        to_features = ridge(design * weights[:, None], features * weights[:, None], RIDGE)

        # What the points leave open is as in the frame's Gaussian.
        surplus = log_densities - usual + 0.5 * ((white**2).sum(axis=1) - size)
        parts = [design, _products(white), _products(design @ to_features)]
        found = ridge(np.hstack(parts) * weights[:, None], surplus * weights, RIDGE)
        linear, on_points, on_features = np.split(found, np.cumsum([part.shape[1] for part in parts[:2]]))
        forms = _symmetric(on_points, size) - np.eye(size), _symmetric(on_features, len(sds))
        return Emulator(frame, np.ascontiguousarray(units), np.column_stack([to_features, linear]).copy(), *forms)

    def _learnt_units(self, rng: np.random.Generator, frame: Frame) -> Array:
        """Those so far, as they read in another frame. At first they are random."""
        size = len(frame.centre)
        count = max(UNITS_A_DIMENSION * size, FEWEST_UNITS)
        if not self.units.size:
            return np.vstack([rng.normal(0, 0.7, count), rng.normal(0, size**-0.5, (size, count))])
        slopes = solve_triangular(self.frame.factor.T, self.units[1:, :count])
        return np.vstack([self.units[0, :count] + (frame.centre - self.frame.centre) @ slopes, frame.factor.T @ slopes])


def _products(values: Array) -> Array:
    first, second = np.triu_indices(values.shape[1])
    return values[:, first] * values[:, second]


def _symmetric(coefficients: Array, size: int) -> Array:
    """The Hessian of the quadratic with these coefficients on `_products`."""
    upper = np.zeros((size, size))
    upper[np.triu_indices(size)] = coefficients
    return upper + upper.T


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 1e-12) ** power) @ vectors.T, dtype=float)
