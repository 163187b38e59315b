"""The end of a pilot run: a proposal and its sieve are made from the emulator, and their tails are probed."""

import numpy as np

from ..core.batching import Work, run_together
from ..core.chains import estimate
from ..core.protocols import Estimator, Target
from ..core.smooth import forgiving
from ..core.weights import effective_share, log_mean
from ..moves.sieve import Sieve
from ..proposals import tails
from ..proposals.importance import FLATTENING
from ..proposals.mixture import Proposal
from ..proposals.mixture_fit import ordinary_proposal
from . import pilot
from .pilot import Pilot

DRAWS_A_DIMENSION, FEWEST_DRAWS = 100, 500  # of the emulator and of its flattened form each, to fit the flows
CANDIDATES = 40  # for the density's integral
FAIR = 0.35  # a sieve's efficiency


def audit(
    rng: np.random.Generator, target: Target, estimator: Estimator, run: Pilot
) -> Work[tuple[Proposal, Sieve] | Pilot]:
    """If a tail is missed, the pilot run comes back, having learnt from the probes."""
    count = max(DRAWS_A_DIMENSION * target.dimension, FEWEST_DRAWS)
    exact, flattened = (pilot.draws(rng, run, temperature, count) for temperature in (1, 1 / FLATTENING))
    if 4 * min(len(exact), len(flattened)) < count:
        return pilot.taught(rng, run, run.tried[:0])
    draws, weights = np.vstack([exact, flattened]), np.repeat(np.eye(2), [len(exact), len(flattened)], axis=0)
    proposal = ordinary_proposal(draws, run.fenced.log_density(draws), weights)
    sieve = Sieve.of(rng, run.fenced, proposal)

    # The walkers have tried the density along every coordinate, so the emulator can lead the way.
    ((_, spine),), _ = run_together([tails.traced(run.fenced, exact, np.ones(len(exact)))], map)
    candidates, probes = sieve.draw(rng, proposal, CANDIDATES), tails.probes(rng, proposal, (spine,) if spine else ())
    found = yield from estimate(rng, forgiving(estimator), candidates.joined(probes).positions)
    logs, probed = found.log_densities[:CANDIDATES] - candidates.log_proposals, found.log_densities[CANDIDATES:]
    if (efficiency := effective_share(logs)) > FAIR:
        log_offered = sieve.log_density(probes.positions, proposal.log_density(probes.positions))
        if tails.is_safe(probes, probed - log_mean(logs), log_offered, efficiency):
            return proposal, sieve
    return pilot.taught(rng, run, (yield from pilot.evaluated(target, run.tuning, run.feature_map, found.positions)))
