"""A density that follows skew, curved ridges and funnels: a triangular map of independent logistic variables.

In some order, each coordinate is a location plus a scale times a residual. Location and log-scale are linear in a few
features of the earlier coordinates. The residual is a piecewise linear function of a logistic variable, so its tails
are exponential.

A flow may live on the logistic function of some coordinates. Where a coordinate is the logit of a bounded parameter,
that undoes the sharp bend which the logit puts in a ridge as it nears the bound.

A heavy flow takes the sinh of each residual, so its tails fall as a power that the outer pieces set. Its scales have a
far wider range.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from ..core.protocols import Array

Indices = NDArray[np.int64]

KNOTS = np.array([-4.8, -3.3, -2.1, -1.0, 0.0, 1.0, 2.1, 3.3, 4.8])  # of the logistic variable
EDGE = 4.0  # in sds: curved features are not extrapolated beyond it
LOG_SCALE_LIMIT, HEAVY_LOG_SCALE_LIMIT = 2.5, 15.0
STRAIGHT = 2.0  # in scales: a heavy flow's sinh is nearly straight up to here
STRETCH = 3.0
SHAPES = 4


@dataclass(frozen=True)
class Flow:
    squashed: Indices
    """One for each coordinate that goes through the logistic function first, else zero."""
    mean: Array
    sd: Array
    order: Indices
    features: Indices
    """Each is the product of two rows of `basis`, (2, feature)."""
    locations: Array
    """Coefficients, (coordinate, feature). Like `log_scales`, zero on features of this or a later coordinate."""
    log_scales: Array
    quantiles: Array
    """Of the residuals at `KNOTS`, (coordinate, knot). In a heavy flow, before their sinh is taken."""
    heavy: bool | None = None
    """None, for no, is not saved."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """At most `count` draws: those beyond a bound are lost, and `log_density` lacks their mass too."""
        positions = self.transform(rng.logistic(size=(len(self.mean), count)))
        return positions[np.isfinite(positions).all(axis=1)]

    def log_density(self, positions: Array) -> Array:
        return self.invert(positions)[1]

    def transform(self, shocks: Array) -> Array:
        """The positions for logistic shocks, (coordinate, point). Those beyond a bound are not finite."""
        dimension, count = shocks.shape
        pieces = KNOTS[1:-1].searchsorted(shocks)
        starts, slopes = self._pieces(pieces)
        residuals = starts + slopes * (shocks - KNOTS[pieces])
        if self.heavy:
            residuals = STRAIGHT * np.sinh(np.clip(residuals / STRAIGHT, -100, 100))
        table = np.ones((1 + SHAPES * dimension, count))
        for axis in self.order:
            known = products(table, self.features)
            scales = np.exp(limited(self.log_scales[axis] @ known, self._limit))
            values = self.locations[axis] @ known + scales * residuals[axis]
            table[1 + axis :: dimension] = _shapes(values)
        points = self.mean + self.sd * table[1 : 1 + dimension].T
        return np.where(self.squashed, logit(points), points)

    def invert(self, positions: Array) -> tuple[Array, Array]:
        """The shocks that give the positions, and the log-density there."""
        standard = ((squash(positions, self.squashed) - self.mean) / self.sd).T
        known = products(basis(standard), self.features)
        log_scales = limited(self.log_scales @ known, self._limit)
        residuals = (standard - self.locations @ known) * np.exp(-log_scales)
        if self.heavy:
            log_scales, residuals = log_scales + np.log(np.hypot(1, residuals / STRAIGHT)), straightened(residuals)
        pieces = (residuals > self.quantiles.T[1:-1, :, None]).sum(axis=0)
        starts, slopes = self._pieces(pieces)
        shocks = KNOTS[pieces] + (residuals - starts) / slopes
        terms = _log_logistic(shocks) - log_scales - np.log(slopes * self.sd[:, None])
        return shocks, terms.sum(axis=0) + _log_logistic(positions) @ self.squashed

    @property
    def _limit(self) -> float:
        return HEAVY_LOG_SCALE_LIMIT if self.heavy else LOG_SCALE_LIMIT

    def _pieces(self, pieces: Indices) -> Array:
        """Where the given linear pieces of each residual start, and their slopes."""
        return self._lines.take(pieces + (len(KNOTS) - 1) * np.arange(len(pieces))[:, None], axis=1)

    @cached_property
    def _lines(self) -> Array:
        return np.reshape([self.quantiles[:, :-1], np.diff(self.quantiles) / np.diff(KNOTS)], (2, -1))


@dataclass(frozen=True)
class Stretched:
    """A flow with one shock, chosen at random, made several times as large: it explores one tail at a time."""

    flow: Flow

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        shocks = rng.logistic(size=(len(self.flow.mean), count))
        shocks[rng.integers(len(shocks), size=count), np.arange(count)] *= STRETCH
        positions = self.flow.transform(shocks)
        return positions[np.isfinite(positions).all(axis=1)]

    def log_density(self, positions: Array) -> Array:
        shocks, log_density = self.flow.invert(positions)
        gains = _log_logistic(shocks / STRETCH) - _log_logistic(shocks)
        return log_density + np.logaddexp.reduce(gains) - np.log(STRETCH * len(shocks))


def straightened(residuals: Array) -> Array:
    """The inverse of a heavy flow's sinh."""
    return STRAIGHT * np.arcsinh(residuals / STRAIGHT)


def squash(positions: Array, squashed: Indices) -> Array:
    return np.where(squashed, expit(positions), positions)


def limited(log_scales: Array, limit: float = LOG_SCALE_LIMIT) -> Array:
    return np.minimum(np.maximum(log_scales, -limit), limit)


def basis(standard: Array) -> Array:
    """For standardised points, (coordinate, point): a row of ones, then each shape of every coordinate."""
    return np.concatenate([np.ones((1, standard.shape[1])), *_shapes(standard)])


def products(table: Array, features: Indices) -> Array:
    values = table.take(features[0], axis=0)
    values *= table.take(features[1], axis=0)
    return values


def _shapes(values: Array) -> tuple[Array, ...]:
    """The values, a step in them, a bend in them, and the values held within the edge."""
    inside = np.minimum(np.maximum(values, -EDGE), EDGE)
    return values, np.tanh(inside), np.sqrt(1 + inside * inside), inside


def _log_logistic(values: Array) -> Array:
    """The log-density of the logistic law, which is also the log of the logistic function's slope."""
    sizes = -np.abs(values)
    return sizes - 2 * np.log1p(np.exp(sizes))
