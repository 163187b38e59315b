"""A random walk shaped by the chain's own covariance and scaled to a target acceptance rate.

Atchadé and Fort (2010), "Limit theorems for some adaptive MCMC algorithms with subgeometric kernels".
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.protocols import Array
from .random_walk import TARGET_ACCEPTANCE, Walked


@dataclass(frozen=True)
class AtchadeFort:
    """The adaptation of several chains. Each array's first axis is the chain."""

    means: Array
    covariances: Array
    scales: Array
    count: int

    @classmethod
    def start(cls, centre: Array, factor: Array, chains: int) -> "AtchadeFort":
        """The first guess counts as some draws, so that the covariance is never singular."""
        dimension = len(centre)
        return cls(
            np.tile(centre, (chains, 1)),
            np.tile(factor @ factor.T, (chains, 1, 1)),
            np.full(chains, 2.38**2 / dimension),
            count=5 * dimension,
        )

    @cached_property
    def factors(self) -> Array:
        jitter = 1 + 1e-12 * np.eye(self.means.shape[1])
        return np.asarray(np.linalg.cholesky(self.scales[:, None, None] * self.covariances * jitter), dtype=float)

    def update(self, walked: Walked) -> "AtchadeFort":
        count = self.count + 1
        offsets = walked.positions - self.means
        squares = offsets[:, :, None] * offsets[:, None, :]
        return AtchadeFort(
            self.means + offsets / count,
            (self.covariances + squares / count) * (self.count / count),
            self.scales * np.exp((walked.probabilities - TARGET_ACCEPTANCE) * 3 / count**0.6),
            count,
        )

    def select(self, chains: list[int]) -> "AtchadeFort":
        return AtchadeFort(self.means[chains], self.covariances[chains], self.scales[chains], self.count)
