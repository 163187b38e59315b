"""Learns the horizontal proposal from its own candidates, weighted by importance.

Rejected candidates count too, and no stuck chain distorts the sample. The danger is a tail that the proposal never
visits and so never learns. Part of the mixture is therefore fitted to a flattened density, which reaches further along
every ridge, and part to wherever the rest falls short.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from ..core.chains import Chains, Mask
from ..core.protocols import Array
from .flow import Flow
from .flow_fit import Sample, loose_first
from .mixture import Proposal, StudentT, cholesky

FLATTENING = 0.7  # the power of the density
SHARES = np.array([0.05, 0.25, 0.2, 0.12, 0.15, 0.23])  # Student-t, density, flattened (three), shortfall
MEMORY = 0.8  # the weight a round keeps at each later fit: early rounds saw less of the tails
VISIT_WEIGHT = 0.5
LIGHTEST = 0.2  # lighter points are thinned out, to keep the fit quick
POINTS_A_DIMENSION = 500
LARGEST_LOGIT = 12.0


@dataclass(frozen=True)
class Importance:
    """Each array of points has a row a point: its position, then its log-density."""

    remembered: Array
    """Points of earlier rounds."""
    weights: Array
    """Theirs, (point, 2): for the density and for the flattened one. An independent draw weighs one."""
    candidates: Array
    log_proposals: Array
    visits: Array
    """Where local moves took the chains in this round."""
    efficiency: float = 0.0
    """The effective share of the last round's candidates, which the proposal had not been fitted to."""

    @classmethod
    def start(cls, dimension: int) -> "Importance":
        none = np.empty((0, dimension + 1))
        return cls(none, np.empty((0, 2)), none, np.empty(0), none)

    @property
    def dimension(self) -> int:
        return self.remembered.shape[1] - 1

    def offered(self, candidates: Chains, log_proposals: Array) -> "Importance":
        log_proposals = np.concatenate([self.log_proposals, log_proposals])
        return replace(self, candidates=_extended(self.candidates, candidates), log_proposals=log_proposals)

    def visited(self, chains: Chains, moved: Mask) -> "Importance":
        return replace(
            self, visits=_extended(self.visits, Chains(chains.positions[moved], chains.log_densities[moved]))
        )

    def refit(self, rng: np.random.Generator, proposal: Proposal) -> tuple["Importance", Proposal]:
        """End the round. If it saw too little for a fit, it goes on and the proposal stays."""
        fresh = self.candidates[:, -1]
        if np.isfinite(fresh).sum() < 20 + 8 * self.dimension:
            return self, proposal
        logs = fresh - self.log_proposals
        efficiency = _effective_size(np.exp(logs - logs.max())) / len(logs)
        steadied = [_steadied(power * fresh - self.log_proposals, self.dimension) for power in (1.0, FLATTENING)]
        found, tempering = np.transpose([each[0] for each in steadied]), [each[1] for each in steadied]
        visiting = np.full((len(self.visits), 2), VISIT_WEIGHT)
        points = np.concatenate([self.remembered, self.candidates, self.visits])
        proposal = _fit(points[:, :-1], points[:, -1], np.concatenate([self.weights, found, visiting]))

        # Tempered weights describe a density short of the target, so they are soon forgotten.
        weights = MEMORY * np.concatenate([self.weights, found * tempering, visiting])
        survival = np.minimum(weights.max(axis=1) / LIGHTEST, 1.0)
        kept = np.flatnonzero(rng.random(len(weights)) < survival)[-POINTS_A_DIMENSION * self.dimension :]
        remembered, weights = points[kept], weights[kept] / survival[kept, None]
        return replace(
            self.start(self.dimension), remembered=remembered, weights=weights, efficiency=efficiency
        ), proposal


def _extended(points: Array, more: Chains) -> Array:
    return np.concatenate([points, np.concatenate([more.positions, more.log_densities[:, None]], axis=1)])


def _effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _steadied(log_weights: Array, dimension: int) -> tuple[Array, float]:
    """Weights that sum to their effective size, and the power that tempered them until that was enough for a fit.

    The largest few are clipped (Koblents and Míguez, 2015), so that one lucky estimate cannot take over.
    """
    finite = np.isfinite(log_weights)
    logs = log_weights[finite]
    logs = np.minimum(logs - np.sort(logs)[-round(len(logs) ** (1 / 4))], 0.0)
    wanted = min(10 + 8 * dimension, len(logs) / 2)

    def surplus(power: float) -> float:
        return _effective_size(np.exp(power * logs)) - wanted

    power = 1.0 if surplus(1.0) >= 0 else brentq(surplus, 0.0, 1.0, xtol=1e-300, rtol=1e-3, disp=False)
    weights = np.zeros_like(log_weights)
    weights[finite] = np.exp(power * logs)
    return weights * weights.sum() / (weights @ weights), power


def _fit(positions: Array, log_densities: Array, weights: Array) -> Proposal:
    matters = weights.max(axis=1) > 0.02
    positions, log_densities, (exact, flattened) = positions[matters], log_densities[matters], weights[matters].T

    logit_like = (np.average(np.abs(positions), axis=0, weights=flattened) < LARGEST_LOGIT).astype(np.int64)
    squashings = logit_like, 0 * logit_like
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
    with np.errstate(divide="ignore"):
        shortfall, _ = _steadied(np.log(exact) + log_densities - draft.log_density(positions), positions.shape[1])
    return Proposal(defence, (*draft.flows, best_flow(shortfall)), SHARES)
