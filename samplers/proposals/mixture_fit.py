"""Fits the horizontal proposal to weighted points: an ordinary one, or a heavy one where that misses a tail.

Both add a flow for wherever the rest falls short. The ordinary one reaches along ridges by flows that are fitted to a
flattened density. That would lose the mass of a funnel or a power tail, so the heavy one stretches a flow instead.
"""

import numpy as np
from scipy.special import softmax

from ..core.protocols import Array
from ..core.weights import steadied
from .flow import Flow, Indices, Stretched
from .flow_fit import Sample, loose_first
from .heavy_fit import RobustSample, fitted_student, influences
from .mixture import Proposal
from .spine import Spine
from .student import StudentT, cholesky

SHARES = np.array([0.05, 0.25, 0.2, 0.12, 0.15, 0.23])  # Student-t, density, flattened (three), shortfall
CAUCHY_SHARE, SHORTFALL_SHARE, STRETCHED_SHARE = 0.03, 0.15, 0.15  # of a heavy proposal
LEAST_SHARE = 0.05
LARGEST_LOGIT = 12.0


def ordinary_proposal(positions: Array, log_densities: Array, weights: Array) -> Proposal:
    """The `weights` are (point, 2): for the density and for the flattened one."""
    matters = weights.max(axis=1) > 0.02
    positions, log_densities, (exact, flattened) = positions[matters], log_densities[matters], weights[matters].T

    squashings = squashings_of(positions, flattened)
    covariance = np.atleast_2d(np.cov(positions.T, aweights=exact, ddof=0))
    order = loose_first(covariance)

    def best_flow(weights: Array) -> Flow:
        flows = [Sample(positions, weights, squashed).flow(order) for squashed in squashings]
        return max(flows, key=lambda flow: weights @ flow.log_density(positions))

    # Which order and squashing suit the tails cannot be told from points that lack them, so keep several.
    squashed, plain = (Sample(positions, flattened, each) for each in squashings)
    wide = squashed.flow(order), squashed.flow(squashed.causes_first()), plain.flow(plain.causes_first())

    # A heavy tail in every direction bounds the importance weights (Hesterberg, 1995).
    defence = StudentT(np.average(positions, axis=0, weights=exact), 1.2 * cholesky(covariance), freedom=4.0)
    draft = Proposal(defence, (best_flow(exact), *wide), SHARES[:-1])
    return Proposal(defence, (*draft.flows, best_flow(_shortfall(draft, positions, log_densities, exact))), SHARES)


def heavy_proposal(positions: Array, log_densities: Array, weights: Array, spines: tuple[Spine, ...]) -> Proposal:
    """Heavy flows, the spines and a Student-t compete for their shares. The best flow comes first."""
    positions, log_densities, weights = (each[weights > 0.02] for each in (positions, log_densities, weights))
    student = fitted_student(positions, weights)
    orders = loose_first(student.factor @ student.factor.T), np.argsort(-influences(positions, weights, student))
    samples = [RobustSample(positions, weights, squashed) for squashed in squashings_of(positions, weights)]
    flows = [sample.flow(order) for sample in samples for order in orders]

    parts: list[Flow | Spine | StudentT] = [*flows, *spines, student]
    shares = _best_shares(np.array([part.log_density(positions) for part in parts]), weights)
    of_flows, of_rest = np.split(shares, [len(flows)])
    kept = np.argsort(-of_flows, kind="stable")[: max(1, np.count_nonzero(of_flows > LEAST_SHARE))]
    shares = np.maximum(np.append(of_flows[kept], of_rest), LEAST_SHARE)
    shares *= (1 - CAUCHY_SHARE - SHORTFALL_SHARE - STRETCHED_SHARE) / shares.sum()
    (of_flows, of_rest), best = np.split(shares, [len(kept)]), flows[kept[0]]

    def mixture(*more: Flow) -> Proposal:
        return Proposal(
            StudentT(student.centre, 1.5 * student.factor, freedom=1.0),
            (*(flows[at] for at in kept), *more),
            np.array([CAUCHY_SHARE, *of_flows, *[SHORTFALL_SHARE] * len(more), STRETCHED_SHARE, *of_rest]),
            Stretched(best),
            spines,
            (Proposal(student, (), np.ones(1)),),
        )

    shortfall = _shortfall(mixture(), positions, log_densities, weights)
    return mixture(RobustSample(positions, shortfall, best.squashed).flow(best.order))


def squashings_of(positions: Array, weights: Array) -> tuple[Indices, Indices]:
    """Every coordinate that could be a logit; and none."""
    logit_like = (np.average(np.abs(positions), axis=0, weights=weights) < LARGEST_LOGIT).astype(np.int64)
    return logit_like, 0 * logit_like


def _shortfall(draft: Proposal, positions: Array, log_densities: Array, weights: Array) -> Array:
    with np.errstate(divide="ignore"):
        return steadied(np.log(weights) + log_densities - draft.log_density(positions), positions.shape[1])[0]


def _best_shares(log_densities: Array, weights: Array) -> Array:
    """By EM, from each part's log-density at the points."""
    densities, shares = softmax(log_densities, axis=0), np.full(len(log_densities), 1 / len(log_densities))
    for _ in range(30):
        shares = shares * (densities @ (weights / (shares @ densities))) / weights.sum()
    return shares
