"""What the smooth density misses: a ridge regression of the estimate's excess over it."""

from dataclasses import dataclass

import numpy as np

from ..core.protocols import Array
from .features import Points

EDGE = 5.0  # in sds: nothing is extrapolated beyond it, so the corrected density keeps a finite mass
OUTLIER = 3.0  # in sds of the residuals
_PENALTIES = np.logspace(-3, 2, 21)  # a point


@dataclass(frozen=True)
class Correction:
    """Linear in the position and in the features."""

    mean: Array
    sd: Array
    slopes: Array
    miss: float = 0.0
    """The sd of what it leaves, the estimates' noise included, on points that it was not fitted to."""

    @classmethod
    def none(cls, points: Points) -> "Correction":
        size = _regressors(points).shape[1]
        return cls(np.zeros(size), np.ones(size), np.zeros(size))

    @classmethod
    def fit(cls, points: Points, excesses: Array) -> "Correction":
        regressors = _regressors(points)
        mean, sd = regressors.mean(axis=0), regressors.std(axis=0) + 1e-12
        design = np.linalg.svd(np.clip((regressors - mean) / sd, -EDGE, EDGE), full_matrices=False)
        # A particle filter now and then falls far short, and such a point is pulled up. It never far overshoots.
        fitted = np.full(len(excesses), np.median(excesses))
        for _ in range(3):
            reach = OUTLIER * 1.48 * np.median(np.abs(excesses - fitted))
            held = np.maximum(excesses, fitted - reach)
            slopes, fitted, miss = _cross_validated(design.U, design.S, held)
        return cls(mean, sd, slopes @ design.Vh, miss)

    def applied(self, points: Points) -> Array:
        """The corrected log-density, up to a constant."""
        standard = np.clip((_regressors(points) - self.mean) / self.sd, -EDGE, EDGE)
        return np.asarray(points.log_densities + (standard * self.slopes).sum(axis=1), dtype=float)


def _regressors(points: Points) -> Array:
    return np.concatenate([points.positions, points.features], axis=1)


def _cross_validated(left: Array, sizes: Array, response: Array) -> tuple[Array, Array, float]:
    """The coefficients, fit and error at the penalty that generalised cross-validation prefers."""
    count, level = len(response), response.mean()
    loadings = (response - level) @ left
    gains = sizes / (sizes**2 + count * _PENALTIES[:, None])
    fits = level + (gains * sizes * loadings) @ left.T
    # Counting each degree of freedom 1.4 times keeps a few points from being fitted exactly.
    spare = np.maximum(1 - (1 + 1.4 * gains @ sizes) / count, 1e-6)
    errors = np.sqrt(np.mean((response - fits) ** 2, axis=1)) / spare
    best = int(errors.argmin())
    return gains[best] * loadings, fits[best], float(errors[best])
