"""Prior times likelihood, on unconstrained coordinates: the log-density that samplers are given."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.market_data import MarketData
from ..core.named_values import Parametrised, parameter_named, with_defaults
from ..core.parameters import Params
from ..core.priors import Prior, Uniform
from ..core.types import Array
from .cautions import prior_conflicts
from .coordinates import Coordinates
from .editions import LATEST
from .totals import TotalCoordinates

_SMALLEST = 1e-30  # no prior has mass this near a bound, and the densities would underflow
_JUDGED_DRAWS = 51


class LogDensity(ABC):
    """What the posterior of any kind of model has. If `flat`, the priors give only the ranges to search."""

    arguments: tuple[Any, ...]
    """With which its class makes it again, in another process."""
    data: MarketData
    fixed: Mapping[str, float]
    left_out: tuple[str, ...] = ()
    edition = LATEST
    efforts: Sequence[int] = (1,)
    debiasing_rounds = 0
    quasi: bool
    screens: bool
    persistent: bool
    """Whether the dates' scores may be correlated for months, as those of pricing errors are."""

    def __init__(
        self,
        model: Parametrised,
        priors: Mapping[str, Prior],
        coordinates: Coordinates | TotalCoordinates,
        flat: bool,
        dates: int,
    ) -> None:
        self.model, self.priors, self.names, self.dimension = model, priors, tuple(priors), len(priors)
        self._coordinates, self.flat, self._dates = coordinates, flat, dates

    @abstractmethod
    def smooth_terms(self, position: Array) -> Array:
        """The log prior, then each date's increment by a quick filter."""

    @abstractmethod
    def estimator(self, centre: Array, effort: int) -> Callable[[Array, int], float]: ...

    @abstractmethod
    def log_predictive(self, params: Params, seed: int) -> pd.Series:
        """For each date with data, their log-density given the earlier data, with the least noise to be had."""

    @abstractmethod
    def explain(self, position: Array) -> str:
        """Why the density vanishes here."""

    @abstractmethod
    def _guess(self, rng: np.random.Generator) -> dict[str, float]: ...

    @abstractmethod
    def _any_conflict(self, params: Params) -> str | None: ...

    def debiased(self, position: Array) -> Self:
        """The same with `Likelihood.debiased` there, for use in this process."""
        return self

    def complete(self, free: Params) -> dict[str, float]:
        """Every parameter, given the free ones."""
        return with_defaults(self.model, free)

    def parameters(self, positions: Array) -> dict[str, Array]:
        """The free parameters at `positions[..., dimension]`."""
        rows = [self._coordinates.values(row)[0] for row in np.reshape(positions, (-1, self.dimension)).tolist()]
        return {name: np.reshape([row[name] for row in rows], np.shape(positions)[:-1]) for name in self.names}

    def values_at(self, positions: Array) -> Array:
        """The same as one array, with the parameter first."""
        return np.stack(list(self.parameters(positions).values()))

    def position(self, params: Params) -> Array:
        return np.array(self._coordinates.position(params))

    def start(self, rng: np.random.Generator) -> Array:
        """The model's guess where the priors allow it, with a wide pricing error: a poor guess must stay possible."""
        guess = self._guess(rng)
        for name, prior in self.priors.items():
            fallback = float(prior.quantile(rng.uniform(0.2, 0.8)))
            margin = 0 if isinstance(prior, Uniform) else 1e-3
            if not margin < prior.cdf(guess.get(name, math.nan)) < 1 - margin:
                guess[name] = fallback
        try:
            return self.position(guess)
        except ValueError:
            raise InputError(
                "The priors leave no possible parameters: a premium exceeds its jump. Widen them."
            ) from None

    def allowed_draws(self, count: int, rng: np.random.Generator) -> list[dict[str, float]]:
        """Of `count` draws from the priors, those with no conflict, such as having no stationary law."""

        def is_allowed(values: dict[str, float]) -> bool:
            try:
                params, log_prior = self.prior_at(self.position(values))
            except (ValueError, ArithmeticError):
                return False
            # What the coordinates cannot reach comes back as something else.
            return log_prior > -math.inf and np.allclose(
                [params[name] for name in values], [*values.values()], 1e-6, 1e-12
            )

        draws = np.transpose([prior.quantile(rng.random(count)) for prior in self.priors.values()])
        return list(filter(is_allowed, (dict(zip(self.names, row, strict=True)) for row in draws.tolist())))

    def at_null(self, values: Params) -> list[str]:
        """The free parameters that rest on a bound where the model expects them, which is no cause for a warning."""
        return []

    def warnings(self, draws: Mapping[str, Array]) -> list[str]:
        pooled, found = {name: np.ravel(draws[name]) for name in self.names}, list[str]()
        for name, values in pooled.items():
            found += prior_conflicts(parameter_named(self.model, name), self.priors[name], values)
        last = len(pooled[self.names[0]]) - 1
        places = np.linspace(0, last, _JUDGED_DRAWS).astype(int)
        return found + self.warnings_near([{name: float(pooled[name][at]) for name in pooled} for at in places])

    def warnings_near(self, points: Sequence[Params]) -> list[str]:
        """Those that do not concern the priors, for a fit that ended at these values of the free parameters."""
        return []

    def prior_at(self, position: Array) -> tuple[dict[str, float], float]:
        """All parameters, and their log prior density in the coordinates."""
        try:
            values, log_density = self._coordinates.values(np.asarray(position).tolist())
        except (ValueError, ArithmeticError):  # rounding has closed an interval
            return {}, -math.inf
        params = self.complete(values)
        for name, prior in self.priors.items():
            if not prior.low + _SMALLEST < values[name] < min(prior.high, 1 / _SMALLEST):
                return params, -math.inf
            log_density += prior.log_density(values[name])
        if self._any_conflict(params):
            return params, -math.inf
        return params, 0.0 if self.flat else log_density

    def terms_by(self, by_date: Callable[[Params], Array], position: Array) -> Array:
        """The log prior, then the dates' terms."""
        params, log_prior = self.prior_at(position)
        terms = np.zeros(self._dates + 1)
        terms[0] = log_prior
        if log_prior > -math.inf:
            terms[1:] = np.nan_to_num(by_date(params), nan=-np.inf, neginf=-np.inf)
        return terms
