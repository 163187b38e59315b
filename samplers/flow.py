"""A density that follows skew, curved ridges and funnels: a triangular map of independent logistic variables.

In some order, each coordinate is a location plus a scale times a residual. Location and log-scale are linear in a few
features of the earlier coordinates. The residual is a piecewise linear function of a logistic variable, so its tails
are exponential.

A flow may live on the logistic function of some coordinates. Where a coordinate is the logit of a bounded parameter,
that undoes the sharp bend which the logit puts in a ridge as it nears the bound.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from .protocols import Array

Indices = NDArray[np.int64]

KNOTS = np.array([-4.8, -3.3, -2.1, -1.0, 0.0, 1.0, 2.1, 3.3, 4.8])  # of the logistic variable
EDGE = 4.0  # in sds: curved features are not extrapolated beyond it
LOG_SCALE_LIMIT = 2.5


@dataclass(frozen=True)
class Flow:
    squashed: Indices
    """One for each coordinate that goes through the logistic function first, else zero."""
    mean: Array
    sd: Array
    order: Indices
    locations: Array
    """Coefficients, (feature, coordinate). Like `log_scales`, zero on features of this or a later coordinate."""
    log_scales: Array
    quantiles: Array
    """Of the residuals at `KNOTS`, (coordinate, knot)."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """At most `count` draws: those beyond a bound are lost, and `log_density` lacks their mass too."""
        shocks = rng.logistic(size=(count, len(self.mean)))
        pieces = KNOTS[1:-1].searchsorted(shocks)
        axes = np.arange(len(self.mean))
        residuals = self.quantiles[axes, pieces] + self._slopes[axes, pieces] * (shocks - KNOTS[pieces])
        standard = np.zeros_like(shocks)
        for axis in self.order:
            known = features(standard)
            log_scale = limited(known @ self.log_scales[:, axis])
            standard[:, axis] = known @ self.locations[:, axis] + np.exp(log_scale) * residuals[:, axis]
        points = self.mean + self.sd * standard
        positions = np.where(self.squashed, logit(points), points)
        return positions[np.isfinite(positions).all(axis=1)]

    def log_density(self, positions: Array) -> Array:
        standard = (squash(positions, self.squashed) - self.mean) / self.sd
        known = features(standard)
        log_scales = limited(known @ self.log_scales)
        residuals = (standard - known @ self.locations) * np.exp(-log_scales)
        pieces = (residuals[..., None] > self.quantiles[:, 1:-1]).sum(axis=-1)
        axes = np.arange(len(self.mean))
        slopes = self._slopes[axes, pieces]
        shocks = KNOTS[pieces] + (residuals - self.quantiles[axes, pieces]) / slopes
        terms = _log_logistic(shocks) - log_scales - np.log(slopes * self.sd)
        return terms.sum(axis=1) + _log_logistic(positions) @ self.squashed

    @cached_property
    def _slopes(self) -> Array:
        return np.diff(self.quantiles) / np.diff(KNOTS)


def squash(positions: Array, squashed: Indices) -> Array:
    return np.where(squashed, expit(positions), positions)


def _log_logistic(values: Array) -> Array:
    """The log-density of the logistic law, which is also the log of the logistic function's slope."""
    return -2 * np.logaddexp(values / 2, values / -2)


def limited(log_scales: Array) -> Array:
    return np.minimum(np.maximum(log_scales, -LOG_SCALE_LIMIT), LOG_SCALE_LIMIT)


def features(standard: Array) -> Array:
    """Of standardised points, (point, feature): one, each coordinate, a step and a bend in each, and all products."""
    inside = np.minimum(np.maximum(standard, -EDGE), EDGE)
    first, second = _pairs(standard.shape[1])
    parts = np.ones((len(standard), 1)), standard, np.tanh(inside), np.sqrt(1 + inside**2)
    return np.concatenate([*parts, inside[:, first] * inside[:, second]], axis=1)


@cache
def feature_inputs(dimension: int) -> NDArray[np.bool_]:
    """Which coordinates each feature depends on, (feature, coordinate)."""
    each = np.eye(dimension, dtype=bool)
    first, second = _pairs(dimension)
    return np.vstack([np.zeros(dimension, dtype=bool), each, each, each, each[first] | each[second]])


@cache
def _pairs(dimension: int) -> tuple[Indices, ...]:
    return np.triu_indices(dimension)
