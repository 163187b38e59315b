"""Where a population's chains stand, and how new positions are valued."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .batching import Work
from .errors import NoFiniteStart
from .protocols import Array, Estimator

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class Chains:
    """Positions, (chain, dimension), each with the estimate it was accepted on. Keeping that makes a chain exact."""

    positions: Array
    log_densities: Array

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, rows: Mask | slice) -> "Chains":
        return Chains(self.positions[rows], self.log_densities[rows])

    def joined(self, more: "Chains") -> "Chains":
        return Chains(
            np.concatenate([self.positions, more.positions]), np.append(self.log_densities, more.log_densities)
        )

    def moved(self, accepted: Mask, proposed: "Chains") -> "Chains":
        return Chains(
            np.where(accepted[:, None], proposed.positions, self.positions),
            np.where(accepted, proposed.log_densities, self.log_densities),
        )


@dataclass(frozen=True)
class Candidates:
    """Draws from the proposal, and its log-density at them."""

    positions: Array
    log_proposals: Array

    def __getitem__(self, rows: Mask | slice) -> "Candidates":
        return Candidates(self.positions[rows], self.log_proposals[rows])

    def joined(self, more: "Candidates") -> "Candidates":
        return Candidates(
            np.concatenate([self.positions, more.positions]), np.append(self.log_proposals, more.log_proposals)
        )


def estimate(rng: np.random.Generator, estimator: Estimator, positions: Array) -> Work[Chains]:
    """The positions with a fresh estimate each."""
    seeds = (rng.bit_generator.random_raw(len(positions)) >> 1).tolist()
    values = yield [partial(estimator, position, seed) for position, seed in zip(positions, seeds, strict=True)]
    return Chains(positions, np.array(values, dtype=float))


def stranded_gap(dimension: int) -> float:
    """A gap in log-density that two draws from one mode practically never have."""
    return 10.0 + 2.0 * dimension


def scatter(rng: np.random.Generator, estimator: Estimator, centre: Array, factor: Array, count: int) -> Work[Chains]:
    """Chains drawn from a Gaussian. Those that land where the density is negligible are pulled towards the centre."""
    offsets = rng.standard_normal((count, len(centre))) @ factor.T
    values = np.full(count, -np.inf)
    astray = np.ones(count, dtype=bool)
    for attempt in range(30):
        offsets[astray] = rng.standard_normal((astray.sum(), len(centre))) @ factor.T * 0.7**attempt
        values[astray] = (yield from estimate(rng, estimator, centre + offsets[astray])).log_densities
        astray = values <= values.max() - stranded_gap(len(centre))
        if not astray.any():
            break
    if not np.isfinite(values).all():
        raise NoFiniteStart(centre + offsets[values.argmin()])
    return Chains(centre + offsets, values)


def refresh(rng: np.random.Generator, estimator: Estimator, chains: Chains) -> Work[Chains]:
    """Forget the stored estimates, lucky ones among them. For warm-up only: it does not keep the target invariant."""
    fresh = yield from estimate(rng, estimator, chains.positions)
    return chains.moved(np.isfinite(fresh.log_densities), fresh)
