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
from .network import bend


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


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 1e-12) ** power) @ vectors.T, dtype=float)
