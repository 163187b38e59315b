"""The multivariate Student-t law."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.protocols import Array


def cholesky(covariances: Array) -> Array:
    """The factor of a covariance, or of a stack of them, that rounding may have left barely singular."""
    return np.asarray(np.linalg.cholesky(covariances * (1 + 1e-12 * np.eye(covariances.shape[-1]))), dtype=float)


@dataclass(frozen=True)
class StudentT:
    """A multivariate Student-t. Written out because scipy's costs more a call than a cheap likelihood does."""

    centre: Array
    factor: Array
    """The Cholesky factor of the scale matrix."""
    freedom: float
    """Degrees of freedom: infinite for a Gaussian."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        shocks = rng.standard_normal((count, len(self.centre)))
        if math.isfinite(self.freedom):
            shocks *= np.sqrt(self.freedom / rng.chisquare(self.freedom, (count, 1)))
        return np.asarray(self.centre + shocks @ self.factor.T, dtype=float)

    def log_density(self, positions: Array) -> Array:
        squares = self.squared_distances(positions)
        if math.isinf(self.freedom):
            return self._log_peak - squares / 2
        return self._log_peak - (self.freedom + len(self.centre)) / 2 * np.log1p(squares / self.freedom)

    def squared_distances(self, positions: Array) -> Array:
        return np.asarray((((positions - self.centre) @ self._whitener) ** 2).sum(axis=1), dtype=float)

    @cached_property
    def _whitener(self) -> Array:
        return np.asarray(np.linalg.inv(self.factor).T, dtype=float)

    @cached_property
    def _log_peak(self) -> float:
        half, shape = len(self.centre) / 2, self.freedom / 2
        tails = 0.0 if math.isinf(shape) else math.lgamma(shape + half) - math.lgamma(shape) - half * math.log(shape)
        return tails - half * math.log(2 * math.pi) - float(np.log(np.diag(self.factor)).sum())
