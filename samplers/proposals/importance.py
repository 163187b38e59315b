"""Learns the horizontal proposal from its own candidates, weighted by importance.

Rejected candidates count too, and no stuck chain distorts the sample. The danger is a tail that the proposal never
visits and so never learns, which `mixture_fit` guards against and `tails` tests.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.chains import Chains, Mask
from ..core.protocols import Array
from ..core.weights import effective_share, log_mean, steadied
from .mixture import Proposal
from .mixture_fit import heavy_proposal, ordinary_proposal

FLATTENING = 0.7  # the power of the density
MEMORY = 0.8  # the weight a round keeps at each later fit: early rounds saw less of the tails
HEAVY_MEMORY = 0.6
DOUBT = 0.3
VISIT_WEIGHT = 0.5
LIGHTEST = 0.2  # lighter points are thinned out, to keep the fit quick
POINTS_A_DIMENSION = 500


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
    log_mass: float | None = None
    """The integral of the density, by the same candidates."""
    heavy: bool | None = None
    """Whether it fits a heavy proposal. None, for no, is not saved."""
    traced: tuple[int, ...] = ()
    """The coordinates along which a spine has been tried."""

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

    def refit(self, rng: np.random.Generator, proposal: Proposal, fits: bool = True) -> tuple["Importance", Proposal]:
        """End the round; unless it `fits`, with the same proposal. If it saw too little for a fit, it goes on."""
        fresh = self.candidates[:, -1]
        if np.isfinite(fresh).sum() < 20 + 8 * self.dimension:
            return self, proposal
        logs = fresh - self.log_proposals
        powers = 1.0, 1.0 if self.heavy else FLATTENING
        steady = [steadied(power * fresh - self.log_proposals, self.dimension) for power in powers]
        found, tempering = np.transpose([each[0] for each in steady]), [each[1] for each in steady]
        visiting = np.full((len(self.visits), 2), VISIT_WEIGHT)
        points = np.concatenate([self.remembered, self.candidates, self.visits])
        weights = np.concatenate([self.weights, found, visiting])
        if fits and self.heavy:
            proposal = heavy_proposal(points[:, :-1], points[:, -1], weights[:, 0], proposal.spines)
        elif fits:
            proposal = ordinary_proposal(points[:, :-1], points[:, -1], weights)

        # Tempered weights describe a density short of the target, so they are soon forgotten.
        weights = (HEAVY_MEMORY if self.heavy else MEMORY) * np.concatenate([self.weights, found * tempering, visiting])
        survival = np.minimum(weights.max(axis=1) / LIGHTEST, 1.0)
        kept = np.flatnonzero(rng.random(len(weights)) < survival)[-POINTS_A_DIMENSION * self.dimension :]
        learner = replace(self.start(self.dimension), heavy=self.heavy, traced=self.traced)
        learner = replace(learner, efficiency=effective_share(logs), log_mass=log_mean(logs))
        return replace(learner, remembered=points[kept], weights=weights[kept] / survival[kept, None]), proposal

    def made_heavy(self) -> "Importance":
        """What the ordinary proposals saw lacks the tails, so it soon counts for little."""
        return replace(self, weights=DOUBT * self.weights[:, [0, 0]], heavy=True)


def _extended(points: Array, more: Chains) -> Array:
    return np.concatenate([points, np.concatenate([more.positions, more.log_densities[:, None]], axis=1)])
