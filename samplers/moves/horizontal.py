"""The horizontal move: candidates from one proposal, which ignores where the chains are, compete for their places.

Martino, Elvira, Luengo, Corander and Louzada (2016), "Orthogonal parallel MCMC methods for sampling and optimization".
Both rules weigh a point by w = proposal / density, so a chain with a large w is in a place that is over-proposed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.batching import Work
from ..core.chains import Candidates, Chains, Mask, estimate
from ..core.protocols import Array, Estimator

Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Exchanged:
    """What the move did."""

    accepted: Mask
    log_proposals: Array
    """At the chains' new positions."""
    offered: Chains
    """The candidates with their estimates."""


def step(
    rng: np.random.Generator,
    chains: Chains,
    estimator: Estimator,
    log_proposals: Array,
    candidates: Candidates,
    *,
    pooled: bool,
) -> Work[tuple[Chains, Exchanged]]:
    """Offer as many candidates as there are chains: each to the whole population if `pooled`, else one to each chain.

    `log_proposals` is the proposal's log-density at the chains' positions.
    """
    offered = yield from estimate(rng, estimator, candidates.positions)
    held, challengers = log_proposals - chains.log_densities, candidates.log_proposals - offered.log_densities
    if pooled:
        winners = _sample_metropolis_hastings(rng, held, challengers)
        accepted, arrivals = winners >= 0, Chains(offered.positions[winners], offered.log_densities[winners])
        arriving = candidates.log_proposals[winners]
    else:
        # The pooled rule for a population of one: independence Metropolis-Hastings.
        accepted, arrivals = rng.standard_exponential(len(chains)) > challengers - held, offered
        arriving = candidates.log_proposals
    return chains.moved(accepted, arrivals), Exchanged(accepted, np.where(accepted, arriving, log_proposals), offered)


def _sample_metropolis_hastings(rng: np.random.Generator, held: Array, challengers: Array) -> Indices:
    """The candidate that ends in each chain's place, or -1. Both arguments are log w."""
    held = held.copy()
    winners = np.full(len(held), -1)
    for candidate, (challenger, (pick, chance)) in enumerate(zip(challengers, rng.random((len(held), 2)), strict=True)):
        if challenger == np.inf:
            continue
        largest = max(held.max(), challenger)
        weights, own = np.exp(held - largest), np.exp(challenger - largest)
        totals = weights.cumsum()
        if chance * (totals[-1] + own - min(weights.min(), own)) < totals[-1]:
            chain = totals[:-1].searchsorted(pick * totals[-1], side="right")
            held[chain], winners[chain] = challenger, candidate
    return winners
