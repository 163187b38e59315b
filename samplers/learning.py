"""Two ways for warm-up to learn the horizontal proposal: from the chains' draws, or from the candidates."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import brentq

from .flow_fit import fit_flows
from .proposal import Proposal, StudentT
from .protocols import Array

DEFENSIVE_SHARE = 0.1
DEFENSIVE_FREEDOM = 4.0
MEMORY = 0.8  # the weight a round keeps at each later fit: early rounds saw less of the tails
LIGHTEST = 0.2  # lighter points are thinned out, to keep the fit quick
POINTS_A_DIMENSION = 600


@dataclass(frozen=True)
class Moments:
    """The mean and covariance of all of a population's draws so far."""

    mean: Array
    covariance: Array
    count: int

    @classmethod
    def start(cls, centre: Array, factor: Array) -> "Moments":
        """The first guess counts as some draws, so that the covariance is never singular."""
        return cls(centre, factor @ factor.T, count=50 * len(centre))

    def update(self, positions: Array) -> "Moments":
        count = self.count + len(positions)
        offsets = positions - self.mean
        shift = offsets.sum(axis=0) / count
        covariance = (self.count * self.covariance + offsets.T @ offsets) / count - np.outer(shift, shift)
        return Moments(self.mean + shift, covariance, count)

    def proposal(self) -> Proposal:
        return Proposal.elliptical(self.mean, _cholesky(self.covariance), math.inf)


@dataclass(frozen=True)
class Importance:
    """The horizontal candidates as an importance sample. Rejected ones count too, and no stuck chain distorts it."""

    positions: Array
    weights: Array
    """Of earlier rounds' points, on a scale where one is an independent draw."""
    fresh_positions: Array
    fresh_log_importances: Array
    """Of this round's candidates: density over proposal."""
    efficiency: float = 0.0
    """The effective share of the last round's candidates, which the proposal had not been fitted to."""

    @classmethod
    def start(cls, dimension: int) -> "Importance":
        return cls(np.empty((0, dimension)), np.empty(0), np.empty((0, dimension)), np.empty(0))

    def update(self, positions: Array, log_importances: Array) -> "Importance":
        return Importance(
            self.positions,
            self.weights,
            np.concatenate([self.fresh_positions, positions]),
            np.concatenate([self.fresh_log_importances, log_importances]),
            self.efficiency,
        )

    def refit(self, rng: np.random.Generator, proposal: Proposal) -> tuple["Importance", Proposal]:
        """End the round. If it saw too little for a fit, it goes on and the proposal stays."""
        dimension = self.positions.shape[1]
        finite = np.isfinite(self.fresh_log_importances)
        if finite.sum() < 10 + 4 * dimension:
            return self, proposal
        logs = self.fresh_log_importances[finite]
        efficiency = _effective_size(np.exp(logs - logs.max())) / len(finite)
        fresh, power = _steadied(logs, wanted=min(10 + 8 * dimension, len(logs) / 2))
        positions = np.concatenate([self.positions, self.fresh_positions[finite]])
        proposal = _fit(positions, np.concatenate([self.weights, fresh]))

        # Tempered weights describe a density short of the target, so they are soon forgotten.
        weights = MEMORY * np.concatenate([self.weights, power * fresh])
        kept = np.flatnonzero(weights > LIGHTEST * rng.random(len(weights)))[-POINTS_A_DIMENSION * dimension :]
        remembered = replace(Importance.start(dimension), efficiency=efficiency)
        return replace(remembered, positions=positions[kept], weights=np.maximum(weights[kept], LIGHTEST)), proposal


def _effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def _steadied(log_importances: Array, wanted: float) -> tuple[Array, float]:
    """Weights that sum to their effective size, which is at least `wanted`, and the power that tempered them.

    The largest few are clipped (Koblents and Míguez, 2015), so that one lucky estimate cannot take over the fit.
    """
    ceiling = np.sort(log_importances)[-round(len(log_importances) ** (1 / 4))]
    logs = np.minimum(log_importances - ceiling, 0.0)

    def surplus(power: float) -> float:
        return _effective_size(np.exp(power * logs)) - wanted

    power = 1.0 if surplus(1.0) >= 0 else brentq(surplus, 0.0, 1.0, xtol=1e-300, rtol=1e-3, disp=False)
    weights = np.exp(power * logs)
    return weights * weights.sum() / (weights @ weights), power


def _fit(positions: Array, weights: Array) -> Proposal:
    """Flows in the shares that suit the points best, and a heavy-tailed defence (Hesterberg, 1995)."""
    matters = weights > 1e-3
    positions, weights = positions[matters], weights[matters] / weights[matters].sum()
    flows = fit_flows(positions, weights)
    log_densities = np.array([flow.log_density(positions) for flow in flows])
    densities = np.exp(log_densities - log_densities.max(axis=0))
    shares = np.full(len(flows), 1 / len(flows))
    for _ in range(5):  # of EM, stopped early so that no flow is dropped for good
        shares = shares * (densities @ (weights / (shares @ densities)))
    shares = np.maximum(shares, 0.02)
    mean = weights @ positions
    covariance = ((positions - mean).T * weights) @ (positions - mean)
    student = StudentT(mean, 1.2 * _cholesky(covariance), DEFENSIVE_FREEDOM)
    return Proposal(student, flows, np.append(DEFENSIVE_SHARE, (1 - DEFENSIVE_SHARE) * shares / shares.sum()))


def _cholesky(covariance: Array) -> Array:
    return np.linalg.cholesky(covariance * (1 + 1e-12 * np.eye(len(covariance))))
