"""Everything that a run is, as plain values. The run file is one `Record`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..models.market import MarketData

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The choices that, with the data, determine every draw."""

    model: str
    catalogue_key: str | None
    """None for a user's own model, which a file never names for import."""
    model_settings: Mapping[str, Any]
    filter: str
    particles: int | None
    sampler: str
    sampler_settings: Mapping[str, Any]
    seed: int


@dataclass(frozen=True)
class Goal:
    """When to stop: at `draws` kept draws a chain, or earlier if `until_converged` and the chains have."""

    draws: int
    until_converged: bool


@dataclass(frozen=True, eq=False)
class Trace:
    """The draws of one phase and the sampler's statistics, each array (chain, draw)."""

    parameters: Arrays = field(default_factory=dict)
    stats: Arrays = field(default_factory=dict)

    def __len__(self) -> int:
        return self.stats["lp"].shape[1] if self.stats else 0

    def followed_by(self, later: "Trace") -> "Trace":
        if not self:
            return later
        return Trace(_joined(self.parameters, later.parameters), _joined(self.stats, later.stats))


@dataclass(frozen=True, eq=False, kw_only=True)
class Record:
    """A run at one moment: enough to report on it without the model, and to go on with it."""

    recipe: Recipe
    goal: Goal
    data: MarketData
    names: tuple[str, ...]
    fixed: Mapping[str, float]
    moves: tuple[str, ...]
    state: Arrays
    warmup: Trace = field(default_factory=Trace)
    kept: Trace = field(default_factory=Trace)
    tuning: Mapping[str, Any] = field(default_factory=dict)
    evaluations: Mapping[str, int] = field(default_factory=dict)
    seconds: Mapping[str, float] = field(default_factory=dict)
    finished: bool = False
    warnings: tuple[str, ...] = ()

    @property
    def at_cap(self) -> bool:
        """Whether a run that was to stop on convergence has used all its draws."""
        return self.goal.until_converged and len(self.kept) >= self.goal.draws

    @property
    def acceptance(self) -> dict[str, float]:
        """The share of accepted proposals among the kept draws, for each move that was tried."""
        if not self.kept:
            return {}
        accepted, move = self.kept.stats["accepted"], self.kept.stats["move"]
        return {self.moves[index]: float(accepted[move == index].mean()) for index in np.unique(move)}


def _joined(first: Arrays, second: Arrays) -> Arrays:
    return {name: np.concatenate([first[name], second[name]], axis=1) for name in first}
