"""Everything that a run is, as plain values. The run file is one `Record`."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from ..models.core.market_data import MarketData
from ..models.core.types import Array

Arrays = Mapping[str, NDArray[Any]]


@dataclass(frozen=True, kw_only=True)
class Recipe:
    """The choices that, with the data, determine every draw."""

    model: str
    catalogue_key: str | None
    """None for a user's own model or prior, which a file never names for import."""
    model_settings: Mapping[str, Any]
    filter: str = ""
    particles: int | None = None
    sampler: str = ""
    sampler_settings: Mapping[str, Any] = field(default_factory=dict)
    seed: int
    method: str = "mcmc"
    start: Mapping[str, float] | None = None
    """The centre of a warm start. The starting points themselves are in the sampler's state."""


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
        return next((draws.shape[1] for draws in self.parameters.values()), 0)

    def followed_by(self, later: "Trace") -> "Trace":
        if not self:
            return later
        return Trace(_joined(self.parameters, later.parameters), _joined(self.stats, later.stats))


@dataclass(frozen=True, eq=False)
class Estimate:
    """A point estimate.

    Attributes:
        values: The free parameters by name.
        covariance: In the order of the free parameters, NaN for one that has no standard error; or None.
        objective: The log-likelihood, or the criterion, at `values`.
        method: In words, such as "maximum likelihood".
        notes: How the figures were found, a sentence each.
        objective_se: The Monte Carlo standard error of `objective`; zero if it is exact.
        on_bound: The parameters that ended on a bound of their range.
    """

    values: Mapping[str, float]
    covariance: Array | None
    objective: float
    method: str
    notes: tuple[str, ...] = ()
    objective_se: float = 0.0
    on_bound: tuple[str, ...] = ()


@dataclass(frozen=True)
class FoundMode:
    values: Mapping[str, float]
    log_density: float
    """In the sampler's coordinates."""
    weight: float
    """Its share of the mass, as estimated before the first kept draw."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Snapshot:
    """How far the loop has come, whatever it is estimating."""

    goal: Goal
    names: tuple[str, ...]
    warmup: Trace = field(default_factory=Trace)
    kept: Trace = field(default_factory=Trace)
    evaluations: Mapping[str, int] = field(default_factory=dict)
    seconds: Mapping[str, float] = field(default_factory=dict)
    finished: bool = False
    modes: tuple[FoundMode, ...] = ()
    """Empty until the survey for them has ended, and for a run that makes none."""

    @property
    def at_cap(self) -> bool:
        """Whether a run that was to stop on convergence has used all its draws."""
        return self.goal.until_converged and len(self.kept) >= self.goal.draws


@dataclass(frozen=True, eq=False, kw_only=True)
class Record(Snapshot):
    """A run at one moment: enough to report on it without the model, and to go on with it."""

    recipe: Recipe
    data: MarketData
    fixed: Mapping[str, float]
    moves: tuple[str, ...] = ()
    state: Arrays = field(default_factory=dict)
    tuning: Mapping[str, Any] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    priors: Mapping[str, str] = field(default_factory=dict)
    """Of every free parameter, those of the measurement errors included."""
    early_defaults: bool = False
    """Whether it began before format 4, when the paper's priors were the default."""
    coordinates: int = 0
    """The edition of the posterior, and so of the sampler's coordinates."""
    left_out: tuple[str, ...] = ()
    """The parameters that these data cannot identify."""
    quasi: bool = False
    """Whether the likelihood is only a quasi-likelihood."""
    adjusted: Arrays = field(default_factory=dict)
    """For a finished quasi-posterior, the kept draws after the sandwich adjustment."""
    estimate: Estimate | None = None
    """With an estimate, `kept` is empty or holds bootstrap draws as one chain."""
    markets: Mapping[str, MarketData] = field(default_factory=dict)
    """For a model of several markets, all of them. `data` is then the first."""
    results: Mapping[str, xr.Dataset] = field(default_factory=dict)
    """Whatever else an estimator wants kept."""

    @property
    def as_begun(self) -> tuple[tuple[str, ...], int]:
        """The last arguments of `Posterior`, which keep it as it was under the release that began the run."""
        return self.names, self.coordinates

    @property
    def data_by_market(self) -> Mapping[str, MarketData]:
        """A model of one market has it under an empty name."""
        return self.markets or {"": self.data}

    @property
    def acceptance(self) -> dict[str, float]:
        """The share of accepted proposals among the kept draws, for each move that was tried."""
        if not (self.kept and self.moves):
            return {}
        accepted, move = self.kept.stats["accepted"], self.kept.stats["move"]
        return {self.moves[index]: float(accepted[move == index].mean()) for index in np.unique(move)}


def _joined(first: Arrays, second: Arrays) -> Arrays:
    return {name: np.concatenate([first[name], second[name]], axis=1) for name in first}
