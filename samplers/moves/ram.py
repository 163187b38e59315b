"""A random walk that stretches along each proposal likely to be accepted, and shrinks along the others.

Vihola (2012), "Robust adaptive Metropolis algorithm with coerced acceptance rate".
"""

from dataclasses import dataclass

import numpy as np

from ..core.protocols import Array
from .random_walk import TARGET_ACCEPTANCE, Walked


@dataclass(frozen=True)
class RobustAdaptive:
    """The adaptation of several chains."""

    factors: Array
    """A square root of each proposal's covariance, (chain, dimension, dimension)."""
    count: int

    @classmethod
    def start(cls, factor: Array, chains: int) -> "RobustAdaptive":
        """The first guess counts as some steps, so that the first large updates do not undo it."""
        dimension = len(factor)
        return cls(np.tile(2.38 / np.sqrt(dimension) * factor, (chains, 1, 1)), count=5 * dimension)

    def update(self, walked: Walked) -> "RobustAdaptive":
        count = self.count + 1
        gain = min(1.0, self.factors.shape[-1] * count ** (-2 / 3))
        # I + c uu' has the square root I + (sqrt(1 + c) - 1) uu' for a unit u, so nothing needs factorising.
        stretch = np.sqrt(1 + gain * (walked.probabilities - TARGET_ACCEPTANCE)) - 1
        rows = walked.shocks * (stretch / (walked.shocks**2).sum(axis=1))[:, None]
        return RobustAdaptive(self.factors + (self.factors @ walked.shocks[..., None]) * rows[:, None, :], count)

    def select(self, chains: list[int]) -> "RobustAdaptive":
        return RobustAdaptive(self.factors[chains], self.count)
