"""The modes that a sampler found, and whether its chains agree on how to share their time between them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from ..models.core.types import Array
from ..runfile.record import Arrays, FoundMode
from ..samplers.mcmc.base import SamplerState

WEIGHTY = 0.02  # a mode with less of the mass moves no quantile that we report
_NEGLECTED = 0.05  # of its estimated weight: a stray draw is no visit
_APART = 0.8  # between two chains' shares of one mode
_FEWEST_FOR_LAGGING = 100  # draws


def found_modes(state: SamplerState, parameters: Callable[[Array], Arrays]) -> tuple[FoundMode, ...]:
    """`parameters` gives their values at a position."""
    if state.survey is None or not state.survey.finished:
        return ()
    modes = state.survey.modes
    weights = softmax([mode.log_mass for mode in modes]).tolist()
    return tuple(
        FoundMode({name: float(x) for name, x in parameters(mode.position).items()}, mode.log_density, weight)
        for mode, weight in zip(modes, weights, strict=True)
    )


@dataclass(frozen=True, eq=False)
class Visits:
    """How the kept draws fall among the modes."""

    modes: Sequence[FoundMode]
    stats: Arrays

    @property
    def indicators(self) -> dict[int, NDArray[np.float64]]:
        """For each mode whose weight matters, whether each draw is in it: (chain, draw)."""
        if "mode" not in self.stats:
            return {}
        inside = {at: (self.stats["mode"] == at).astype(float) for at in range(len(self.modes))}
        return {at: each for at, each in inside.items() if WEIGHTY <= each.mean() <= 1 - WEIGHTY}

    @property
    def weights(self) -> list[float]:
        """The shares of the draws, for modes between which the chains pass. Otherwise the survey's estimates."""
        estimates = [mode.weight for mode in self.modes]
        if "mode" not in self.stats or self.obstacles:
            return estimates
        shares = np.bincount(self.stats["mode"].ravel(), minlength=len(estimates)) / self.stats["mode"].size
        weights = np.where(shares > 0, shares, estimates)
        return list(weights / weights.sum())

    @property
    def obstacles(self) -> list[str]:
        """Faults that more draws are unlikely to mend, a sentence each."""
        found = []
        for at, mode in enumerate(self.modes if "mode" in self.stats else ()):
            shares = (self.stats["mode"] == at).mean(axis=1)
            if shares.mean() < _NEGLECTED * mode.weight and mode.weight >= WEIGHTY:
                found.append(f"The chains miss mode {at}, which holds about {mode.weight:.0%} of the mass.")
            elif np.ptp(shares) > _APART:
                found.append(
                    f"The chains disagree on the weight of mode {at}: {shares.min():.0%} to {shares.max():.0%}."
                )
        return found or self._lagging()

    def _lagging(self) -> list[str]:
        """Chains whose log-density stays below all that the best chain usually has."""
        if "lp" not in self.stats or self.stats["lp"].shape[1] < _FEWEST_FOR_LAGGING:
            return []
        low, middle, high = np.quantile(self.stats["lp"], [0.01, 0.5, 0.99], axis=1)
        if not len(lagging := np.flatnonzero(high < low.max())):
            return []
        gap = middle.max() - middle[lagging].max()
        return [f"{len(lagging)} of the {len(low)} chains sit on a lower mode, {gap:.0f} below in log-density."]
