"""Prior times likelihood, on unconstrained coordinates: the log-density that samplers are given."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial

import numpy as np

from ..core.error_parameters import SIGMA_VIX, VIX_SHARE, is_error
from ..core.errors import InputError
from ..core.market_data import MarketData, has_returns
from ..core.named_values import parameter_named, with_defaults
from ..core.priors import Uniform
from ..core.types import Array
from ..likelihoods.catalogue import make_likelihood
from ..model import Model, is_shipped
from .cautions import prior_conflicts, tiny_jumps
from .coordinates import Coordinates
from .editions import CAPPED_SLOPES, LATEST, PILOTED, PLAIN, ROUGH, STEERED
from .totals import TotalCoordinates

_SMALLEST = 1e-30  # no prior has mass this near a bound, and the densities would underflow
_JUDGED_DRAWS = 51
_TANGENT_DATES = 400  # on fewer, the filter is too small a part of the cost
_REACHES = (1.0, 1.0, 2.0)


class Posterior:
    """Parameters that the data cannot identify are left out. If `flat`, the priors give only the ranges to search.

    Without returns the premia are held, unless they were given a prior. A run that has begun passes its free
    parameters as `estimated`, and those decide instead. It also passes its `edition`.
    """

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
        self.model, self.likelihood, self._flat = model, make_likelihood(model, data, filter, particles), flat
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
        self.priors = {p.name: model.priors.get(p.name, p.prior) for p in identified if p.name not in held}
        self.names, self.fixed = tuple(self.priors), held | model.fixed
        if not self.names:
            raise InputError("Every parameter is fixed, so there is nothing to estimate. Free at least one.")
        self.left_out = tuple(
            p.name for p in model.parameters if p.name in model.priors.keys() - {*self.names, *held} and not is_error(p)
        )
        known = with_defaults(model, dict.fromkeys(self.names, 0.0))
        # `dynamics` may read any parameter, where a `transition` has no use for those of options.
        if (
            model.defines("dynamics")
            and not model.defines("transition")
            and (unset := [name for name in self.left_out if name not in known])
        ):
            raise InputError(f"These data cannot identify {unset[0]}, and it has no default. Fix it at a value.")
        self.dimension = len(self.names)
        exact = self._empty or tuple(self.likelihood.particle_counts) == (1,)
        self.efforts: Sequence[int] = (
            (1,) if exact else (int(particles),) if particles else self.likelihood.particle_counts
        )
        self.screens = self.likelihood.screens and not self._empty
        self.piloted = self.likelihood.piloted and edition >= PILOTED and not self._empty
        # The model's own starts range over its plausible modes. A screening density is too far from the true one.
        self.reaches = None if self.screens else _REACHES
        coordinates = Coordinates([parameter_named(model, n) for n in self.names], self.priors, model.neutral_floors)
        self.edition, self.likelihood.steered = edition, edition >= STEERED
        self.likelihood.caps_slopes = edition >= CAPPED_SLOPES
        self.likelihood.rough = edition >= ROUGH and not flat
        self.has_tangent = self.likelihood.has_tangent and self.likelihood.rough and len(data.dates) > _TANGENT_DATES
        plain = edition == PLAIN or flat or "options" not in data.sources or not is_shipped(model)
        self._coordinates = coordinates if plain else TotalCoordinates(coordinates, self.fixed, edition)

    def complete(self, free: Mapping[str, float]) -> dict[str, float]:
        """Every parameter, given the free ones."""
        return with_defaults(self.model, free)

    def parameters(self, positions: Array) -> dict[str, Array]:
        """The free parameters at `positions[..., dimension]`."""
        rows = [self._coordinates.values(row)[0] for row in np.reshape(positions, (-1, self.dimension)).tolist()]
        return {name: np.reshape([row[name] for row in rows], np.shape(positions)[:-1]) for name in self.names}

    def position(self, params: Mapping[str, float]) -> Array:
        return np.array(self._coordinates.position(params))

    def start(self, rng: np.random.Generator) -> Array:
        """The model's guess where the priors allow it, with a wide pricing error: a poor guess must stay possible."""
        guess = self.model.start_values(self.likelihood.data, rng) | self.likelihood.guess(rng)
        for name, prior in self.priors.items():
            fallback = float(prior.quantile(rng.uniform(0.2, 0.8)))
            margin = 0 if isinstance(prior, Uniform) else 1e-3
            if self._empty or not margin < prior.cdf(guess.get(name, math.nan)) < 1 - margin:
                guess[name] = fallback
        try:
            return self.position(guess)
        except ValueError:
            raise InputError(
                "The priors leave no possible parameters: a premium exceeds its jump. Widen them."
            ) from None

    def smooth_terms(self, position: Array) -> Array:
        """The log prior, then each date's increment by a quick filter."""
        return self._terms(self.likelihood.smooth, position)

    def tangent(self, position: Array) -> object:
        return self.likelihood.tangent(self.prior_at(position)[0])

    def tangent_terms(self, tangent: object, position: Array) -> Array:
        return self._terms(partial(self.likelihood.tangent_terms, tangent), position)

    def estimator(self, centre: Array, effort: int) -> Callable[[Array, int], float]:
        if self._empty:
            return lambda position, seed: self.prior_at(position)[1]
        run = self.likelihood.estimator(self.prior_at(centre)[0], int(effort))

        def log_density(position: Array, seed: int) -> float:
            params, log_prior = self.prior_at(position)
            return log_prior + run(params, int(seed)) if log_prior > -math.inf else -math.inf

        return log_density

    def explain(self, position: Array) -> str:
        """Why the density vanishes here."""
        params, log_prior = self.prior_at(position)
        if log_prior == -math.inf:
            conflict = self._any_conflict(params) if params else None
            return conflict or "The priors, the fixed values or the damping rule out every start. Relax them."
        dates = self.likelihood.data.dates[~np.isfinite(self.likelihood.smooth(params))]
        if dates.empty:
            return "The particle filter loses every particle. Try more particles, or the grid filter."
        return f"No positive variance explains the data of {dates[0]:%Y-%m-%d}. Check that day's close and quotes."

    def warnings(self, draws: Mapping[str, Array]) -> list[str]:
        pooled, found = {name: np.ravel(draws[name]) for name in self.names}, list[str]()
        for name, values in pooled.items():
            found += prior_conflicts(parameter_named(self.model, name), self.priors[name], values)
        last = len(pooled[self.names[0]]) - 1
        places = np.linspace(0, last, _JUDGED_DRAWS).astype(int)
        return found + self.warnings_near([{name: float(pooled[name][at]) for name in pooled} for at in places])

    def warnings_near(self, points: Sequence[Mapping[str, float]]) -> list[str]:
        """Those that do not concern the priors, for a fit that ended at these values of the free parameters."""
        completed = [self.complete(point) for point in points]
        laws = [self.model.checked_dynamics(params, neutral=False) for params in completed]
        return [*tiny_jumps(laws, self.likelihood.data), *self.likelihood.warnings(completed[-1])]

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
        return params, 0.0 if self._flat else log_density

    def _terms(self, by_date: Callable[[Mapping[str, float]], Array], position: Array) -> Array:
        params, log_prior = self.prior_at(position)
        terms = np.zeros(len(self.likelihood.data.dates) + 1)
        terms[0] = log_prior
        if log_prior > -math.inf and not self._empty:
            terms[1:] = np.nan_to_num(by_date(params), nan=-np.inf, neginf=-np.inf)
        return terms

    def _any_conflict(self, params: Mapping[str, float]) -> str | None:
        return self.model.joint_constraint(params) or self.likelihood.conflict(params)


def _frees_vix_share(model: Model, estimated: Collection[str] | None) -> bool:
    """Unasked. One who has chosen `sigma_vix` or its prior, and says nothing of `vix_share`, means a constant error."""
    if VIX_SHARE.name in model.priors | model.fixed:
        return False
    if estimated is not None:
        return VIX_SHARE.name in estimated
    return model.scales_vix_error and SIGMA_VIX.name not in {*model.fixed, *model.given_priors}
