"""The integral of a sampled density, by bridge sampling (Meng and Wong, 1996) between its draws and a proposal.

Importance sampling alone has no finite error where the proposal's tails are too short. The bridge also looks from the
draws' side, which bounds every term. With a noisy density it joins the draws' stored estimates to fresh ones of the
same law, and so stays consistent.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit

from ..core.batching import run_together
from ..core.chains import estimate
from ..core.errors import SamplerError
from ..core.protocols import Array, Map, Target
from ..core.smooth import forgiving
from ..proposals.flow_fit import Sample, loose_first
from ..proposals.mixture import Proposal
from ..proposals.mixture_fit import squashings_of
from ..proposals.student import StudentT, cholesky
from .base import Population, SamplerState

BATCHES = 4  # of each chain, for the error of an autocorrelated mean
MOST_FITTED = 4000


@dataclass(frozen=True)
class Evidence:
    log: float
    se: float
    support: float
    """The effective number of points that carry it, on the weaker side of the weakest bridge."""


def evidence(
    rng: np.random.Generator,
    target: Target,
    state: SamplerState,
    positions: Array,
    log_densities: Array,
    count: int,
    map: Map,
) -> Evidence:
    """From a run's last state and its kept draws, (chain, draw, ...), at the price of `count` evaluations.

    Each population makes an estimate of its own, and the error is never less than their disagreement shows.
    """
    populations = [stage for stage in state.stages if isinstance(stage, Population)]
    learnt = [each.kernel.proposal for each in populations if each.kernel and each.kernel.proposal.flows]
    if positions.shape[1] < 2 * BATCHES:
        raise SamplerError("there are too few draws")
    if len(learnt) < len(populations):
        # The draws that shape a proposal would flatter it, so the bridge takes the others.
        half = positions.shape[1] // 2
        learnt = [_fitted(positions[:, :half].reshape(-1, target.dimension))] * len(populations)
        positions, log_densities = positions[:, half:], log_densities[:, half:]
    found, first = [], 0
    for population, proposal in zip(populations, learnt, strict=True):
        own, first = slice(first, first + len(population.chains)), first + len(population.chains)
        held = log_densities[own] - np.array([proposal.log_density(chain) for chain in positions[own]])
        # A flow loses the draws that pass a bound. They count, as places of zero density.
        offered = np.full(math.ceil(count / len(populations)), -np.inf)
        candidates = proposal.attempt(rng, len(offered))
        estimator = forgiving(population.tuning.estimator(target))
        (valued,), _ = run_together([estimate(rng, estimator, candidates)], map)
        offered[: len(candidates)] = valued.log_densities - proposal.log_density(candidates)
        found.append(bridge(held, offered))
    logs = np.array([each.log for each in found])
    variance = max(np.mean([each.se**2 for each in found]), logs.var(ddof=1) if len(logs) > 1 else 0.0)
    return Evidence(float(logs.mean()), math.sqrt(variance / len(logs)), min(each.support for each in found))


def bridge(held: Array, offered: Array) -> Evidence:
    """Both are logs of density / proposal: at the chains' draws, (chain, draw), and at independent proposals."""
    finite = offered[np.isfinite(offered)]
    if not len(finite):
        raise SamplerError("the density is zero at every draw of the proposal")
    # Any balance is valid. The best is that of the numbers of independent points.
    balance = math.log(len(np.unique(held)) / 2 / len(offered))

    def sides(log: float) -> tuple[Array, Array]:
        return expit(log - held - balance) + 1e-300, expit(offered - log + balance) + 1e-300

    def imbalance(log: float) -> float:
        from_draws, from_proposal = sides(log)
        return math.log(from_proposal.mean()) - math.log(from_draws.mean()) - balance

    log = brentq(imbalance, min(held.min(), finite.min()) - 50, max(held.max(), finite.max()) + 50, maxiter=500)
    from_draws, from_proposal = (side / side.mean() for side in sides(log))
    batches = np.array([part.mean(axis=1) for part in np.array_split(from_draws, BATCHES, axis=1)])
    variance = batches.var(ddof=1) / batches.size + from_proposal.var() / len(offered)
    by_place = np.bincount(np.unique(held.ravel(), return_inverse=True)[1], from_draws.ravel())
    support = min(side.sum() ** 2 / (side @ side) for side in (by_place, from_proposal))
    return Evidence(float(log), math.sqrt(variance), float(support))


def _fitted(draws: Array) -> Proposal:
    points = draws[:: len(draws) // MOST_FITTED + 1]
    dimension = points.shape[1]
    points, repeats = np.unique(points, axis=0, return_counts=True)
    if len(points) < 10 + 3 * dimension:
        raise SamplerError("there are too few distinct draws")
    covariance = np.atleast_2d(np.cov(points.T, fweights=repeats))
    squashings = squashings_of(points, np.ones(len(points)))
    samples = (Sample(points, repeats.astype(float), squashed) for squashed in squashings)
    student = StudentT(np.average(points, axis=0, weights=repeats), cholesky(covariance), freedom=6.0)
    return Proposal(student, tuple(each.flow(loose_first(covariance)) for each in samples), np.array([0.1, 0.3, 0.6]))
