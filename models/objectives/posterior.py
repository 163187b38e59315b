"""The posterior of a `Model`, by any of its filters."""

import copy
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property, partial
from typing import Self

import numpy as np
import pandas as pd

from ..core.error_parameters import SIGMA_VIX, VIX_SHARE, is_error
from ..core.errors import InputError
from ..core.market_data import MarketData, has_returns, observed_on
from ..core.named_values import parameter_named, with_defaults
from ..core.types import Array
from ..likelihoods.catalogue import make_likelihood
from ..model import Model, is_shipped
from .cautions import odd_jumps, option_weight, slow_factors
from .coordinates import Coordinates
from .density import LogDensity
from .editions import CAPPED_SLOPES, LATEST, PILOTED, PLAIN, ROUGH, STEERED
from .totals import TotalCoordinates

_TANGENT_DATES = 400  # on fewer, the filter is too small a part of the cost
_REACHES = (1.0, 1.0, 2.0)


class Posterior(LogDensity):
    """Parameters that the data cannot identify are left out.

    Without returns the premia are held, unless they were given a prior. A run that has begun passes its free
    parameters as `estimated`, and those decide instead. It also passes its `edition`.
    """

    model: Model

    def __init__(
        self,
        model: Model,
        data: MarketData,
        filter: str | None = None,
        particles: int | None = None,
        flat: bool = False,
        estimated: Collection[str] | None = None,
        edition: int = LATEST,
    ) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Expected a model such as SV(), not {model!r}.")
        self.likelihood, self.data = make_likelihood(model, data, filter, particles), data
        self._empty = len(data.dates) == 1 and data.sources == ("returns",)
        identified = [p for p in self.likelihood.parameters if p.name not in model.fixed]
        if SIGMA_VIX in self.likelihood.errors and _frees_vix_share(model, estimated):
            identified.append(VIX_SHARE)
        held = {p.name: float(p.default or 0) for p in identified if p.held and p.name not in model.priors}
        if not has_returns(data):
            freed = model.given_priors if estimated is None else estimated
            unchosen = [p for p in identified if p.name not in freed and p.name in model.priors]
            premia = [p for p in unchosen if p.premium_on in model.priors]  # on a fixed value, one is all that moves
            held |= {p.name: p.default for p in premia if p.default is not None}
            identified = [p for p in identified if not (p.equals and p in unchosen)]
        priors = {p.name: model.priors.get(p.name, p.prior) for p in identified if p.name not in held}
        if not priors:
            raise InputError("Every parameter is fixed, so there is nothing to estimate. Free at least one.")
        self.fixed = held | model.fixed
        self.left_out = tuple(
            p.name for p in model.parameters if p.name in model.priors.keys() - {*priors, *held} and not is_error(p)
        )
        known = with_defaults(model, dict.fromkeys(priors, 0.0))
        # `dynamics` may read any parameter, where a `transition` has no use for those of options.
        if (
            model.defines("dynamics")
            and not model.defines("transition")
            and (unset := [name for name in self.left_out if name not in known])
        ):
            raise InputError(f"These data cannot identify {unset[0]}, and it has no default. Fix it at a value.")
        self.quasi, self.debiasing_rounds = self.likelihood.quasi, self.likelihood.debiasing_rounds
        self.persistent = self.quasi or set(self.likelihood.sources) != {"returns"}
        exact = self._empty or tuple(self.likelihood.particle_counts) == (1,)
        self.efforts = (1,) if exact else (int(particles),) if particles else self.likelihood.particle_counts
        self.screens = self.likelihood.screens and not self._empty
        self.piloted = self.likelihood.piloted and edition >= PILOTED and not self._empty
        # The model's own starts range over its plausible modes. A screening density is too far from the true one.
        self.reaches = None if self.screens else _REACHES
        coordinates = Coordinates([parameter_named(model, name) for name in priors], priors, model.neutral_floors)
        self.edition, self.likelihood.steered = edition, edition >= STEERED
        self.likelihood.caps_slopes = edition >= CAPPED_SLOPES
        self.likelihood.rough = edition >= ROUGH and not flat
        self.has_tangent = self.likelihood.has_tangent and self.likelihood.rough and len(data.dates) > _TANGENT_DATES
        plain = edition == PLAIN or flat or "options" not in data.sources or not is_shipped(model)
        totals = None if plain else TotalCoordinates(coordinates, self.fixed, edition)
        super().__init__(model, priors, totals or coordinates, flat, len(data.dates))
        self.arguments = model, data, self.likelihood.filter, particles, flat, self.names, edition

    def smooth_terms(self, position: Array) -> Array:
        return self.terms_by((lambda params: np.zeros(1)) if self._empty else self.likelihood.smooth, position)

    def tangent(self, position: Array) -> object:
        return self.likelihood.tangent(self.prior_at(position)[0])

    def tangent_terms(self, tangent: object, position: Array) -> Array:
        return self.terms_by(partial(self.likelihood.tangent_terms, tangent), position)

    def estimator(self, centre: Array, effort: int) -> Callable[[Array, int], float]:
        if self._empty:
            return lambda position, seed: self.prior_at(position)[1]
        run = self.likelihood.estimator(self.prior_at(centre)[0], int(effort))

        def log_density(position: Array, seed: int) -> float:
            params, log_prior = self.prior_at(position)
            return log_prior + run(params, int(seed)) if log_prior > -math.inf else -math.inf

        return log_density

    def log_predictive(self, params: Mapping[str, float], seed: int) -> pd.Series:
        fine = copy.copy(self.likelihood)
        fine.rough = False
        terms = fine.smooth(params) if fine.piloted else fine.table(params, None, seed)["log_likelihood"]
        return pd.Series(terms, self.data.dates)[self._has_data]

    @cached_property
    def _has_data(self) -> np.ndarray:
        observed = [dates for source, dates in observed_on(self.data).items() if source in self.likelihood.sources]
        return self.data.dates.isin(self.data.dates[:0].append(observed))

    def debiased(self, position: Array) -> Self:
        twin = copy.copy(self)
        twin.likelihood = self.likelihood.debiased(self.prior_at(position)[0])
        return twin

    def explain(self, position: Array) -> str:
        params, log_prior = self.prior_at(position)
        if log_prior == -math.inf:
            conflict = self._any_conflict(params) if params else None
            return conflict or "The priors, the fixed values or the damping rule out every start. Relax them."
        dates = self.likelihood.data.dates[~np.isfinite(self.likelihood.smooth(params))]
        if dates.empty:
            return "The particle filter loses every particle. Try more particles, or the grid filter."
        return f"No positive variance explains the data of {dates[0]:%Y-%m-%d}. Check that day's close and quotes."

    def warnings_near(self, points: Sequence[Mapping[str, float]]) -> list[str]:
        completed = [self.complete(point) for point in points]
        laws = [self.model.checked_dynamics(params, neutral=False) for params in completed]
        found = [*odd_jumps(laws, self.likelihood.data), *slow_factors(laws, self.likelihood.data)]
        found += self.likelihood.warnings(completed[-1])
        if correlation := self.likelihood.error_correlation(completed[-1]):
            found += option_weight(self.model.option_weight, correlation, of_draws=not self.flat)
        return found

    def _guess(self, rng: np.random.Generator) -> dict[str, float]:
        guess = self.model.start_values(self.data, rng) | self.likelihood.guess(rng)
        return {} if self._empty else guess

    def _any_conflict(self, params: Mapping[str, float]) -> str | None:
        return self.model.joint_constraint(params) or self.likelihood.conflict(params)


def _frees_vix_share(model: Model, estimated: Collection[str] | None) -> bool:
    """Unasked. One who has chosen `sigma_vix` or its prior, and says nothing of `vix_share`, means a constant error."""
    if VIX_SHARE.name in model.priors | model.fixed:
        return False
    if estimated is not None:
        return VIX_SHARE.name in estimated
    return model.scales_vix_error and SIGMA_VIX.name not in {*model.fixed, *model.given_priors}
