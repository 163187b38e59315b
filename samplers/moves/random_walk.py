"""The vertical move: random-walk Metropolis (Metropolis et al., 1953), each chain with a proposal of its own.

With an unbiased estimate in place of the density it stays exact (Andrieu and Roberts, 2009).
"""

from dataclasses import dataclass

import numpy as np

from ..core.batching import Work
from ..core.chains import Chains, Mask, estimate
from ..core.protocols import Array, Estimator

TARGET_ACCEPTANCE = 0.33


@dataclass(frozen=True)
class Walked:
    """What the move did, by chain: all that an adaptation learns from."""

    positions: Array
    shocks: Array
    probabilities: Array
    accepted: Mask

    def __getitem__(self, chains: slice) -> "Walked":
        return Walked(self.positions[chains], self.shocks[chains], self.probabilities[chains], self.accepted[chains])


def step(rng: np.random.Generator, chains: Chains, estimator: Estimator, factors: Array) -> Work[tuple[Chains, Walked]]:
    """Move each chain by its factor, (chain, dimension, dimension), times a standard normal shock."""
    shocks = rng.standard_normal(chains.positions.shape)
    proposed = yield from estimate(rng, estimator, chains.positions + (factors @ shocks[..., None])[..., 0])
    probabilities = np.exp(np.minimum(proposed.log_densities - chains.log_densities, 0.0))
    accepted = rng.random(len(chains)) < probabilities
    chains = chains.moved(accepted, proposed)
    return chains, Walked(chains.positions, shocks, probabilities, accepted)
