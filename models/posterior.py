"""Prior times likelihood, on unconstrained coordinates: the log-density that samplers are given."""

import math
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from .base import Model
from .coordinates import Coordinates
from .errors import InputError
from .filters.result import INCREMENT, total
from .likelihood import Likelihood, check_filter
from .market import Array, MarketData
from .priors import Normal, Uniform

_EFFORTS = {
    "auxiliary": (16, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024, 2048, 4096),
    "tempered": (500, 1000, 2000, 5000, 10_000, 20_000, 40_000),
    "grid": (1,),
}
_SMALLEST = 1e-30  # no prior has mass this near a bound, and the densities would underflow
_PRICING_TOLERANCE = 0.05


class Posterior:
    """Parameters that only options identify are left out when the data have no quotes."""

    def __init__(self, model: Model, data: MarketData, filter: str = "auxiliary", particles: int | None = None) -> None:
        if not isinstance(model, Model):
            raise InputError(f"Expected a model such as SV(), not {model!r}.")
        check_filter(filter, particles)
        self._model, self._filter, self._likelihood = model, filter, Likelihood(model, data)
        self._empty = len(data.dates) == 1 and data.quotes.empty
        relevant = [p.name for p in model.parameters if not (p.needs_options and data.quotes.empty)]
        self.priors = {name: model.priors[name] for name in relevant if name in model.priors}
        self.names, self.fixed = tuple(self.priors), dict(model.fixed)
        if not self.names:
            raise InputError("Every parameter is fixed, so there is nothing to estimate. Free at least one.")
        self.dimension = len(self.names)
        exact = filter == "grid" or self._empty
        self.efforts: Sequence[int] = (
            _EFFORTS["grid"] if exact else (int(particles),) if particles else _EFFORTS[filter]
        )
        self._coordinates = Coordinates(model.parameters, self.priors, model._neutral_floors)
        self._constants = {p.name: p.default for p in model.parameters if p.default is not None} | self.fixed

    def parameters(self, positions: Array) -> dict[str, Array]:
        """The free parameters at `positions[..., dimension]`."""
        rows = [self._coordinates.values(row)[0] for row in np.reshape(positions, (-1, self.dimension)).tolist()]
        return {name: np.reshape([row[name] for row in rows], np.shape(positions)[:-1]) for name in self.names}

    def position(self, params: Mapping[str, float]) -> Array:
        return np.array(self._coordinates.position(params))

    def start(self, rng: np.random.Generator) -> Array:
        """The model's guess where the priors allow it, with a wide pricing error: a poor guess must stay possible."""
        guess = self._model._guess(self._likelihood.data, rng)
        if self._likelihood.panel is not None:
            guess["sigma_c"] = self._likelihood.panel.typical_error * rng.uniform(4, 8)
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
        """The log prior, then each date's increment on a quick grid."""
        params, log_prior = self._prior(position)
        terms = np.zeros(len(self._likelihood.data.dates) + 1)
        terms[0] = log_prior
        if log_prior > -math.inf and not self._empty:
            terms[1:] = np.nan_to_num(self._likelihood.coarse(params)[:, INCREMENT], nan=-np.inf, neginf=-np.inf)
        return terms

    def estimator(self, centre: Array, effort: int) -> Callable[[Array, int], float]:
        if self._empty:
            return lambda position, seed: self._prior(position)[1]
        run = self._likelihood.tuned(self._prior(centre)[0], self._filter, int(effort))

        def log_density(position: Array, seed: int) -> float:
            params, log_prior = self._prior(position)
            return log_prior + total(run(params, int(seed))) if log_prior > -math.inf else -math.inf

        return log_density

    def explain(self, position: Array) -> str:
        """Why the density vanishes here."""
        params, log_prior = self._prior(position)
        if log_prior == -math.inf:
            conflict = self._model._conflict(params) if params else None
            return conflict or "The priors, the fixed values or the damping rule out every start. Relax them."
        dates = self._likelihood.data.dates[~np.isfinite(self._likelihood.coarse(params)[:, INCREMENT])]
        if dates.empty:
            return "The particle filter loses every particle. Try more particles, or the grid filter."
        return f"No positive variance explains the data of {dates[0]:%Y-%m-%d}. Check that day's close and quotes."

    def warnings(self, draws: Mapping[str, Array]) -> list[str]:
        found = [sentence for name in self.names if (sentence := self._edge_warning(name, np.ravel(draws[name])))]
        if self._likelihood.panel is not None:
            last = self._constants | {name: float(np.ravel(draws[name])[-1]) for name in self.names}
            finer = Likelihood(self._model, self._likelihood.data, refinement=1.5)
            error = abs(total(self._likelihood.coarse(last)) - total(finer.coarse(last)))
            if error > _PRICING_TOLERANCE:
                found.append(
                    f"Interpolating option prices moves the log-likelihood by about {error:.2g}. Quotes within days of "
                    "expiry or with very small errors cause this; leave them out."
                )
        return found

    def _prior(self, position: Array) -> tuple[dict[str, float], float]:
        """All parameters, and their log prior density in the coordinates."""
        try:
            values, log_density = self._coordinates.values(np.asarray(position).tolist())
        except (ValueError, ArithmeticError):  # rounding has closed an interval
            return {}, -math.inf
        params = self._constants | values
        for name, prior in self.priors.items():
            if not prior.low + _SMALLEST < values[name] < min(prior.high, 1 / _SMALLEST):
                return params, -math.inf
            log_density += prior.log_density(values[name])
        if self._model._conflict(params) or not self._likelihood.can_price(params):
            return params, -math.inf
        return params, log_density

    def _edge_warning(self, name: str, draws: Array) -> str | None:
        """A bound of the prior that is no bound of the model, with draws piled against it."""
        prior, parameter = self.priors[name], self._model._parameter(name)
        spread, piled = np.std(draws), isinstance(prior, Uniform | Normal)
        for side, edge, limit in (("lower", prior.low, parameter.low), ("upper", prior.high, parameter.high)):
            if piled and edge != limit and np.mean(np.abs(draws - edge) < 0.25 * spread) > 0.03:
                return f"{name} leans on the {side} edge of its prior, {prior}: the prior shapes its estimate."
        if not isinstance(prior, Uniform) and not 1e-4 < prior.cdf(np.median(draws)) < 1 - 1e-4:
            return f"{name} lies far out in the tail of its prior, {prior}: the prior and the data disagree."
        return None
