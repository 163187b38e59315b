"""Learns the horizontal proposal from its own candidates, weighted by importance.

Rejected candidates count too, and no stuck chain distorts the sample. The danger is a tail that the proposal never
visits and so never learns. Part of the mixture is therefore fitted to a flattened density, which reaches further along
every ridge, and part to wherever the rest falls short.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from .chains import Chains
from .flow_fit import Sample
from .proposal import Proposal, StudentT, cholesky
from .protocols import Array

FLATTENING = 0.7  # the power of the density
SHARES = np.array([0.05, 0.3, 0.25, 0.15, 0.25])  # Student-t, density, flattened in two orders, shortfall
MEMORY = 0.8  # the weight a round keeps at each later fit: early rounds saw less of the tails
LIGHTEST = 0.2  # lighter points are thinned out, to keep the fit quick
POINTS_A_DIMENSION = 500
LARGEST_LOGIT = 12.0
PLAIN_MARGIN = 0.1  # in mean log-density: squashing pays mostly in tails that the points do not show yet


@dataclass(frozen=True)
class Importance:
    points: Array
    """A candidate a row: its position, then its log-density. Earlier rounds come first."""
    weights: Array
    """Of earlier rounds' points, (point, 2): for the density and the flattened one. An independent draw weighs one."""
    log_proposals: Array
    """Of this round's points."""
    efficiency: float = 0.0
    """The effective share of the last round's candidates, which the proposal had not been fitted to."""

    @classmethod
    def start(cls, dimension: int) -> "Importance":
        return cls(np.empty((0, dimension + 1)), np.empty((0, 2)), np.empty(0))

    @property
    def dimension(self) -> int:
        return self.points.shape[1] - 1

    def update(self, offered: Chains, log_proposals: Array) -> "Importance":
        rows = np.concatenate([offered.positions, offered.log_densities[:, None]], axis=1)
        points, log_proposals = np.concatenate([self.points, rows]), np.concatenate([self.log_proposals, log_proposals])
        return Importance(points, self.weights, log_proposals, self.efficiency)

    def refit(self, rng: np.random.Generator, proposal: Proposal) -> tuple["Importance", Proposal]:
        """End the round. If it saw too little for a fit, it goes on and the proposal stays."""
        positions, log_densities = self.points[:, :-1], self.points[:, -1]
        fresh = log_densities[len(self.weights) :]
        if np.isfinite(fresh).sum() < 20 + 8 * self.dimension:
            return self, proposal
        logs = fresh - self.log_proposals
        efficiency = _effective_size(np.exp(logs - logs.max())) / len(logs)
        steadied = [_steadied(power * fresh - self.log_proposals, self.dimension) for power in (1.0, FLATTENING)]
        found, tempering = np.transpose([each[0] for each in steadied]), [each[1] for each in steadied]
        proposal = _fit(positions, log_densities, np.concatenate([self.weights, found]))

        # Tempered weights describe a density short of the target, so they are soon forgotten.
        weights = MEMORY * np.concatenate([self.weights, found * tempering])
        survival = np.minimum(weights.max(axis=1) / LIGHTEST, 1.0)
        kept = np.flatnonzero(rng.random(len(weights)) < survival)[-POINTS_A_DIMENSION * self.dimension :]
        return Importance(self.points[kept], weights[kept] / survival[kept, None], np.empty(0), efficiency), proposal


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
    squashed, plain = Sample(positions, flattened, logit_like), Sample(positions, flattened, 0 * logit_like)
    wide, other = squashed.flow(squashed.causes_first()), plain.flow(plain.causes_first())
    gain = np.average(other.log_density(positions) - wide.log_density(positions), weights=flattened)
    sample, wide = (plain, other) if gain > PLAIN_MARGIN else (squashed, wide)
    # A ridge or a funnel is simple from one end only, so try the other end too.
    reverse = sample.flow(wide.order[::-1].copy())
    gain = np.average(reverse.log_density(positions) - wide.log_density(positions), weights=exact)
    wide, reverse = (reverse, wide) if gain > 0 else (wide, reverse)
    close = Sample(positions, exact, sample.squashed).flow(wide.order)

    # A heavy tail in every direction bounds the importance weights (Hesterberg, 1995).
    covariance = np.atleast_2d(np.cov(positions.T, aweights=exact, ddof=0))
    defence = StudentT(np.average(positions, axis=0, weights=exact), 1.2 * cholesky(covariance), freedom=4.0)
    draft = Proposal(defence, (close, wide, reverse), SHARES[:-1])
    with np.errstate(divide="ignore"):
        shortfall, _ = _steadied(np.log(exact) + log_densities - draft.log_density(positions), positions.shape[1])
    short = Sample(positions, shortfall, sample.squashed)
    return replace(draft, flows=(*draft.flows, short.flow(short.causes_first())), shares=SHARES)
