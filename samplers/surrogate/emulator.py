"""A formula that imitates the smooth log-density, so that its gradient is nearly free.

A small network learns the features of the terms from the position. The log-density is then regressed on the products of
those fitted features, and of the coordinates. Values teach far more than places do: a thousand evaluations fix a
40-dimensional Gaussian, which a random walk would not even have crossed.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, log_expit

from ..core.protocols import Array
from .network import bend

SQUASH_GAIN = 3.0  # the sd of those inputs, which a ridge therefore prefers to the coordinates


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
class Squash:
    """Further inputs: each coordinate's logistic function, and the log of one less that, standardised.

    Where a coordinate is a logit or a log, the features are nearly linear in the first, and the Jacobian in the second.
    So both stay right far out in a long tail, where bends in the coordinates themselves go astray.
    """

    means: Array
    sds: Array

    @classmethod
    def of(cls, positions: Array, weights: Array) -> "Squash":
        values = _squashed(positions)
        means = np.average(values, axis=0, weights=weights)
        return cls(means, np.sqrt(np.average((values - means) ** 2, axis=0, weights=weights)) / SQUASH_GAIN + 1e-12)

    def __call__(self, positions: Array) -> Array:
        return np.asarray((_squashed(positions) - self.means) / self.sds)

    def pulled_back(self, positions: Array, gradients: Array) -> Array:
        """A gradient in the inputs, as one in the position."""
        shares, (by_share, by_log) = expit(positions), np.hsplit(gradients / self.sds, 2)
        return np.asarray(shares * ((1 - shares) * by_share - by_log))


@dataclass(frozen=True)
class Emulator:
    """In white coordinates, up to a constant: a quadratic in the point and in the features, plus some bends."""

    frame: Frame
    units: Array
    """The constant and the slopes inside each bend, (1 + input, unit). The first ones are learnt."""
    outer: Array
    """From one, the inputs and the bends to the features and, last, to the linear part of the log-density."""
    point_form: Array
    feature_form: Array
    squash: Squash | None = None
    """Its inputs follow the point's own."""

    @classmethod
    def gaussian(cls, frame: Frame) -> "Emulator":
        size = len(frame.centre)
        return cls(frame, np.zeros((1 + size, 0)), np.zeros((1 + size, 1)), -np.eye(size), np.zeros((0, 0)))

    def __call__(self, white: Array) -> tuple[Array, Array]:
        """The log-density and its gradient at white points, (point, coordinate)."""
        inputs = np.hstack([white, self.squash(positions := self.frame.colour(white))]) if self.squash else white
        size, width = white.shape[1], inputs.shape[1]
        sums = self.units[0] + inputs @ self.units[1:]
        bends = bend(sums)
        outputs = self.outer[0] + np.concatenate([inputs, bends], axis=1) @ self.outer[1:]
        pulls, straight = np.ones_like(outputs), white @ self.point_form
        pulls[:, :-1] = outputs[:, :-1] @ self.feature_form
        values = 0.5 * ((outputs * pulls).sum(axis=1) + outputs[:, -1] + (straight * white).sum(axis=1))
        back = pulls @ self.outer[1:].T
        through = (back[:, width:] * sums / bends) @ self.units[1:].T
        gradients = straight + back[:, :size] + through[:, :size]
        if self.squash:
            gradients += self.squash.pulled_back(positions, back[:, size:width] + through[:, size:]) @ self.frame.factor
        return values, gradients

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


def _squashed(positions: Array) -> Array:
    return np.hstack([expit(positions), log_expit(-positions)])


def _power(matrix: Array, power: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return np.asarray((vectors * np.maximum(values, 1e-12) ** power) @ vectors.T, dtype=float)
