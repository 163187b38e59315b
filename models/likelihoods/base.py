"""What every likelihood offers to the posterior and to the study of a fit."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from ..affine.dynamics import Dynamics
from ..affine.protocol import AffineModel
from ..core.error_parameters import is_error
from ..core.errors import InputError
from ..core.market_data import MarketData
from ..core.named_values import parameter_named
from ..core.parameters import Parameter, Params
from ..core.types import Array
from ..filters.result import finite_sum
from .error_correlation import ErrorCorrelation

Estimate = Callable[[Params, int], float]
"""(parameters, seed) -> the log of an unbiased estimate of the likelihood; -inf, never NaN."""


def jump_of(state: str) -> str:
    """The name in `Likelihood.paths` of what jumps added to a state."""
    return f"jump of {state}"


class Likelihood(ABC):
    """One model's likelihood on one data set, by one filter. Its methods take complete, valid parameters.

    The class declares what it reads and what it can do, so that no other code has to know a filter by its name.
    """

    filter: ClassVar[str] = ""
    """The name by which users choose it, and under which run files store it."""
    particle_counts: ClassVar[Sequence[int]] = (1,)
    """Those that warm-up may choose from. A filter without particles has only 1."""
    screens: ClassVar[bool] = False
    """Whether `smooth` is cheap and close enough for delayed acceptance."""
    piloted: ClassVar[bool] = False
    """Whether `smooth` is all but exact, and dear enough for an emulator of it to pay."""
    has_tangent: ClassVar[bool] = False
    """Whether it has a quicker way to the slope of `smooth`; see `tangent_terms`."""
    quasi: ClassVar[bool] = False
    """Whether this is only a quasi-likelihood, whose curvature overstates what the data say."""
    is_density: ClassVar[bool] = True
    """Whether it is a density of the data, if only an approximate one, so that it has a marginal likelihood."""
    weighted: ClassVar[bool] = True
    """Whether it follows the model's weights and its kind of option error."""
    needs_options: ClassVar[bool] = False
    has_paths: ClassVar[bool] = False
    """Whether it has `paths` and `prices`, on which a study rests."""
    dear_paths: ClassVar[bool] = False
    """Whether each smoothed path takes a run of a particle filter."""
    has_innovations: ClassVar[bool] = False
    """Whether it has a linear filter's prediction errors, for the report."""
    scoring_filter: ClassVar[str | None] = None
    """A quicker filter of the same predictive densities, if there is one."""
    steered = True
    """Whether `estimator` learns from pilot runs, and `smooth` from the sizes of the VIX's moves."""
    caps_slopes = True
    """Whether what it learnt is held back far from the centre; see `Steering.slopes_at`."""
    rough = False
    """Whether `smooth` only leads a sampler to the modes, and so may err by a tenth to be quicker."""
    debiasing_rounds = 0
    """How often a finished fit moves on to the maximum of the likelihood that is `debiased` at its estimate."""

    def __init__(self, model: AffineModel, data: MarketData) -> None:
        self.model, self.data = model, data

    @classmethod
    def refusal(cls, model: AffineModel, data: MarketData) -> str | None:
        """Why it does not cover this model or these data."""
        return None

    @classmethod
    def columns(cls, model_settings: Mapping[str, Any]) -> tuple[str, ...]:
        """Those of the quotes that it reads beyond the usual. A run goes on only if they are unchanged."""
        return ()

    @property
    def sources(self) -> Collection[str]:
        """The kinds of data that it reads."""
        return self.data.sources

    @property
    @abstractmethod
    def errors(self) -> Sequence[Parameter]:
        """The parameters of its measurement errors."""

    @property
    def parameters(self) -> list[Parameter]:
        """Those that these data identify."""
        own = [p for p in self.model.parameters if not is_error(p) and p.is_identified_by(self.sources)]
        if taken := [p.name for p in own if p.name in (error.name for error in self.errors)]:
            raise InputError(f"These data need the name {taken[0]} for a measurement error. Rename your parameter.")
        return [*own, *(parameter_named(self.model, p.name) for p in self.errors)]

    def physical(self, params: Params) -> Dynamics:
        """The model's physical law, stepping from each date to the next."""
        return self.model.checked_dynamics(params, neutral=False).stepping(self.data.dt)

    @abstractmethod
    def table(self, params: Params, particles: int | None, seed: int) -> pd.DataFrame:
        """By date, given the data so far: at least `variance` and the `log_likelihood` increment."""

    def value(self, params: Params, particles: int | None, seed: int) -> float:
        return finite_sum(self.table(params, particles, seed)["log_likelihood"].to_numpy())

    @abstractmethod
    def smooth(self, params: Params) -> Array:
        """Each date's increment, by a quick filter that is free of noise."""

    def tangent(self, params: Params) -> Any:
        """What `tangent_terms` needs, if it `has_tangent`. None where the likelihood vanishes."""
        return None

    def tangent_terms(self, tangent: Any, params: Params) -> Array:
        """By date. They are cheaper than `smooth`, and their sum has its slope where the `tangent` was taken."""
        return self.smooth(params)

    def estimator(self, centre: Params, particles: int) -> Estimate:
        """The filter set up once, at `centre`, for use all around it."""
        return lambda params, seed: self.value(params, particles, seed)

    def debiased(self, params: Params) -> Self:
        """A twin without the bias that this one would have if `params` were true."""
        return self

    def paths(self, params: Params, count: int, seed: int, smoothed: bool) -> dict[str, Array]:
        """Draws, each (count, date), of the model's states, of the `jump_of` each, and of the `JUMP_STATES`.

        If `smoothed`, a row is a path given all the data. Otherwise each date is drawn given the data up to it.
        """
        raise InputError(f"The {self.filter} filter draws no latent paths. Fit with the auxiliary filter.")

    def prices(self, params: Params, states: Array) -> dict[str, Array]:
        """The model's price of every quote at `states[date, factor]`, by the name of its source."""
        raise InputError(f"The {self.filter} filter prices no options. Fit with the auxiliary filter.")

    def error_correlation(self, params: Params) -> ErrorCorrelation | None:
        """Of the index options' errors, where that can be measured."""
        return None

    def guess(self, rng: np.random.Generator) -> dict[str, float]:
        """Starting values for the errors' parameters, on the wide side: a poor start must stay possible."""
        return {}

    def conflict(self, params: Params) -> str | None:
        """Why this likelihood does not exist at parameters that the model allows."""
        return None

    def warnings(self, params: Params) -> list[str]:
        """Reasons for care in a fit that ended near `params`."""
        return []
