"""The posterior of the contagion model, by the mixture filter. Its priors are uniform within the model's bounds."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import cast

import numpy as np
import pandas as pd

from ..contagion.latent import LatentLaw
from ..contagion.likelihood import MixtureLikelihood
from ..contagion.model import Contagion
from ..contagion.panel import make_panel
from ..contagion.parameters import unchecked_law, values_of, why_impossible
from ..contagion.starts import Starts
from ..core.errors import InputError
from ..core.market_data import MarketData
from ..core.parameters import Params
from ..core.priors import Uniform
from ..core.types import Array
from ..filters.result import finite_sum
from .coordinates import Coordinates
from .density import LogDensity

FEWEST_DAYS = 20
_MARGIN = 1e-4  # of a range, by which a guess keeps inside it
_NO_OMEGA = 0.02  # a year of it moves an intensity of 1 by 2%
_CALM_BRANCHING = 0.95


class MarketsPosterior(LogDensity):
    model: Contagion
    quasi = screens = persistent = frugal = True
    reaches = None

    def __init__(self, model: Contagion, markets: Mapping[str, MarketData], flat: bool) -> None:
        self.panel = panel = make_panel(markets, model.markets, model.dt)
        if (days := len(panel.days)) < FEWEST_DAYS:
            raise InputError(f"Only {days} dates can be used, and a fit needs {FEWEST_DAYS}. Give a longer sample.")
        priors = {name: Uniform(*ends) for name, ends in model.bounds.items()}
        super().__init__(model, priors, Coordinates(model.parameters, priors, {}), flat, days)
        self.markets = {name: markets[name] for name in model.markets}
        self.arguments, self.data, self.fixed = (model, self.markets, flat), markets[model.markets[0]], model.fixed
        self.likelihood = MixtureLikelihood(panel, model.dt)
        self._starts = Starts(panel, model.dt, self.law(model.example), self._allowed)
        self.halves = slice(days // 2), slice(days // 2, None)
        self._of_halves = [MixtureLikelihood(panel, model.dt, half) for half in self.halves]

    def law(self, params: Params) -> LatentLaw:
        return cast(LatentLaw, unchecked_law(self.model, self.complete(params)))

    def smooth_terms(self, position: Array) -> Array:
        return self.terms_by(lambda params: self.likelihood.run(self.law(params)).increments, position)

    def half_terms(self, half: int, position: Array) -> Array:
        """The increments of the first or the second half of the dates, filtered alone."""
        params, log_prior = self.prior_at(position)
        if log_prior == -math.inf:
            return np.array([-np.inf])
        return np.nan_to_num(self._of_halves[half].run(self.law(params)).increments, nan=-np.inf, neginf=-np.inf)

    def estimator(self, centre: Array, effort: int) -> Callable[[Array, int], float]:
        return partial(_exact, self)

    def log_predictive(self, params: Params, seed: int) -> pd.Series:
        return pd.Series(self.likelihood.run(self.law(params)).increments, self.panel.dates[self.panel.days])

    def explain(self, position: Array) -> str:
        params, log_prior = self.prior_at(position)
        if log_prior == -math.inf:
            return (params and self._any_conflict(params)) or "The bounds rule out every start. Widen them."
        day = self.panel.days[np.isfinite(self.smooth_terms(position)[1:]).argmin()]
        return f"No state explains the data of {self.panel.dates[day]:%Y-%m-%d}. Check that day's close and quotes."

    def at_null(self, values: Params) -> list[str]:
        omegas = (f"omega_{market}" for market in self.markets)
        return [name for name in omegas if name in values and values[name] < _NO_OMEGA]

    def rival(self, position: Array) -> Array | None:
        law = self._starts.second_look(self.law(self.prior_at(position)[0]))
        return None if law is None else self.position(self._stationary(law))

    def _guess(self, rng: np.random.Generator) -> dict[str, float]:
        return self._stationary(self._starts.draw(rng))

    def _stationary(self, law: LatentLaw) -> dict[str, float]:
        """A smaller `delta` invites counting jumps twice, so it is the last resort, where `kappa` is held down."""
        guess, names = self._inside(self._named(law)), list(self.model.known_parameters)
        size = len(self.model.markets)
        kappas, deltas = names[2 * size : 3 * size], names[4 * size : (4 + size) * size]
        for factors in 20 * [dict.fromkeys(kappas, 1.1)] + 20 * [dict.fromkeys(deltas, 0.7)]:
            if self.law(guess).branching_ratio > _CALM_BRANCHING:
                guess = self._inside({name: value * factors.get(name, 1) for name, value in guess.items()})
        return guess

    def _allowed(self, law: LatentLaw) -> LatentLaw:
        return self.law(self._inside(self._named(law)))

    def _named(self, law: LatentLaw) -> dict[str, float]:
        return dict(zip(self.model.known_parameters, values_of(law).tolist(), strict=True))

    def _inside(self, values: Params) -> dict[str, float]:
        """Those of the free parameters, each within its bounds."""
        inner = {name: np.interp([_MARGIN, 1 - _MARGIN], [0, 1], ends) for name, ends in self.model.bounds.items()}
        return {name: float(np.clip(values[name], *ends)) for name, ends in inner.items()}

    def _any_conflict(self, params: Params) -> str | None:
        return why_impossible(self.law(params))


def _exact(posterior: MarketsPosterior, position: Array, seed: int) -> float:
    return finite_sum(posterior.smooth_terms(position))
