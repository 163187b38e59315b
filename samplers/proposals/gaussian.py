"""Learns the paper's horizontal proposal: the Gaussian of the chains' draws."""

import math
from dataclasses import dataclass

import numpy as np

from ..core.protocols import Array
from .mixture import Proposal
from .student import cholesky


@dataclass(frozen=True)
class RunningMoments:
    """The mean and covariance of all of a population's draws so far."""

    mean: Array
    covariance: Array
    count: int

    @classmethod
    def start(cls, centre: Array, factor: Array) -> "RunningMoments":
        """The first guess counts as some draws, so that the covariance is never singular."""
        return cls(centre, factor @ factor.T, count=50 * len(centre))

    def update(self, positions: Array) -> "RunningMoments":
        count = self.count + len(positions)
        offsets = positions - self.mean
        shift = offsets.sum(axis=0) / count
        covariance = (self.count * self.covariance + offsets.T @ offsets) / count - np.outer(shift, shift)
        return RunningMoments(self.mean + shift, covariance, count)

    def proposal(self) -> Proposal:
        return Proposal.elliptical(self.mean, cholesky(self.covariance), math.inf)
