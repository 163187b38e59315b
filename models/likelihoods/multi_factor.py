"""The likelihood of any affine model and any of the measurements, by the Gaussian or the particle filter."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import ClassVar

import numpy as np
import pandas as pd

from ..affine.dynamics import POSITIVE, Dynamics
from ..affine.protocol import AffineModel
from ..core.error_parameters import REALIZED_ERRORS, VIX_ERRORS, VIX_SHARE
from ..core.errors import InputError
from ..core.market_data import MarketData
from ..core.parameters import Parameter, Params
from ..core.types import Array
from ..core.vector_math import LOG_SQRT_2PI
from ..filters.multi_factor.observations import Observations
from ..filters.multi_factor.runner import Runner
from ..filters.multi_factor.steering import UNSTEERED, Steering
from ..filters.result import COLUMNS, History, finite_sum
from ..pricing.solvers import book_solvers
from ..pricing.vix import squared_vix
from ..simulation.paths import JUMP_STATES
from .base import Estimate, Likelihood, jump_of
from .option_errors import OptionMarket
from .series_errors import last_squared, realized_error_variance, vix_error_variance

_PARTICLE_COUNTS = (64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 8192)
_PARTICLES = 2048
_TRIALS = 16
_PRICING_TOLERANCE = 0.1
_USUAL_GAP = 0.1  # a date, between the two filters' log-likelihoods
_CROWDED = 0.5  # jumps a day


class FactorLikelihood(Likelihood):
    """By the particle filter. `refinement` multiplies the density of the frequencies and maturities of the prices."""

    filter = "auxiliary"
    particle_counts: ClassVar[Sequence[int]] = _PARTICLE_COUNTS
    screens = has_paths = dear_paths = True

    def __init__(self, model: AffineModel, data: MarketData, refinement: float = 1.0) -> None:
        super().__init__(model, data)
        self._markets = (OptionMarket(model, data, False, refinement), OptionMarket(model, data, True, refinement))
        self._excess, absent = np.append(np.nan, History.of(data).excess), np.full(len(data.dates), np.nan)
        self._squared_vix = absent if data.vix is None else data.vix**2
        self._last_squared_vix = last_squared(absent if data.vix is None else data.vix)
        self._realized = absent if data.realized is None else data.realized
        self._last_realized = np.append(np.nan, self._realized[:-1])
        self._guidance: dict[tuple[float, ...], tuple[float, Steering]] = {}

    @cached_property
    def errors(self) -> Sequence[Parameter]:
        vix = (*VIX_ERRORS, VIX_SHARE) if VIX_SHARE.name in self.model.priors else VIX_ERRORS
        series = (*vix * ("vix" in self.sources), *REALIZED_ERRORS * ("realized" in self.sources))
        return (*series, *self._markets[0].errors, *self._markets[1].errors)

    def table(self, params: Params, particles: int | None, seed: int) -> pd.DataFrame:
        """With a column for each state. The particles are not guided by later dates, which would blur these means."""
        runner = self.runner(params)
        result = runner.run(0.0, particles or _PARTICLES, seed, detail=1)
        means = np.where(np.isfinite(result.increments)[:, None], result.means, np.nan)
        return self._by_date(runner, means[:, 1:], means[:, 0], result.ess, result.increments)

    def value(self, params: Params, particles: int | None, seed: int) -> float:
        runner = self.runner(params)
        return runner.log_likelihood(runner.best_foresight(), particles or _PARTICLES, seed)

    def smooth(self, params: Params) -> Array:
        return self.runner(params).track.increments

    def estimator(self, centre: Params, particles: int) -> Estimate:
        if (key := tuple(centre.values())) not in self._guidance:  # a fit asks again when its particle count changes
            runner = self.runner(centre)
            foresight = runner.best_foresight(_TRIALS)
            self._guidance[key] = foresight, runner.best_steering(foresight, _TRIALS) if self.steered else UNSTEERED
        foresight, steering = self._guidance[key]
        steering = steering if self.caps_slopes else steering._replace(sds=None)
        return lambda params, seed: self.runner(params).log_likelihood(foresight, particles, seed, steering)

    def paths(self, params: Params, count: int, seed: int, smoothed: bool) -> dict[str, Array]:
        runner, rng = self.runner(params), np.random.default_rng(seed)
        draws = runner.smoothed_draws(count, rng) if smoothed else runner.filtered_draws(count, rng)
        if np.isnan(draws).any():
            date = self.data.dates[np.isnan(draws).any(axis=(0, 2))][0]
            raise InputError(f"No particle explains the data of {date:%Y-%m-%d}. Check that day's values.")
        states = self.model.states
        return dict(zip((*JUMP_STATES, *states, *map(jump_of, states)), draws.transpose(2, 0, 1), strict=True))

    def prices(self, params: Params, states: Array) -> dict[str, Array]:
        """The model's price of every quote, at `states[date, factor]`."""
        index, vix = (
            market.market_prices + market.book.errors(solver, states)
            for market, solver in zip(self._markets, book_solvers(self.model, params), strict=True)
        )
        vix_options, vix_futures = np.split(vix, [len(self.data.vix_quotes)])
        return {"options": index, "vix_options": vix_options, "vix_futures": vix_futures}

    def guess(self, rng: np.random.Generator) -> dict[str, float]:
        centres = {"sigma_vix": 0.25 * self.data.typical_variance, "rv_c0": 0.5, "rv_c1": 0.3}
        guess = {name: centre * math.exp(0.3 * rng.standard_normal()) for name, centre in centres.items()}
        guess |= {"rv_bias": rng.normal(-0.3, 0.2), "rv_rho": rng.uniform(0.1, 0.6), "vix_share": 0.1}
        return guess | self._markets[0].guess(rng) | self._markets[1].guess(rng)

    def conflict(self, params: Params) -> str | None:
        return self.model.checked_dynamics(params, neutral=False).why_no_stationary_law

    def warnings(self, params: Params) -> list[str]:
        runner, found = self.runner(params), []
        rates = runner.law.intensity.sum(axis=0)
        crowded = int(((rates[0] + runner.centres @ rates[1:]) * self.data.dt > _CROWDED).sum())
        if crowded and not runner.law.positive_step:
            found.append(
                f"On {crowded:,} dates a jump is more likely than not, and Euler's step allows only one a day. Fit "
                "with step='positive' (--step positive), which allows any number."
            )
        gap = runner.log_likelihood(runner.best_foresight(), _PARTICLES, 0) - finite_sum(runner.track.increments)
        if not abs(gap) < _USUAL_GAP * (len(self.data.dates) + 100):
            found.append(
                f"The Gaussian filter's log-likelihood is {abs(gap):,.0f} from the particle filter's here, so the "
                "search may have been misled. The model probably cannot reach some of the data: see `model.filter`."
            )
        if {"options", "vix_options", "vix_futures"} & set(self.sources):
            finer = FactorLikelihood(self.model, self.data, refinement=1.5)
            finer.steered = self.steered
            error = abs(finite_sum(runner.track.increments) - finite_sum(finer.smooth(params)))
            if error > _PRICING_TOLERANCE:
                found.append(
                    f"Numerical integration of option prices moves the log-likelihood by about {error:.2g}. Quotes "
                    "within days of expiry or with very small errors cause this; leave them out."
                )
        return found

    def runner(self, params: Params) -> Runner:
        """Both filters, at these parameters."""
        physical = self.physical(params)
        with np.errstate(all="ignore"):
            (index, constants), (vix, more) = (
                market.at(params, solver)
                for market, solver in zip(self._markets, book_solvers(self.model, params), strict=True)
            )
            seen = self._observations(params, physical, constants + more)
        return Runner(physical, seen, (index, vix))

    def _by_date(self, runner: Runner, states: Array, *columns: Array | float) -> pd.DataFrame:
        variance = runner.law.variance
        table = dict(zip(COLUMNS, (variance[0] + states @ variance[1:], *columns), strict=True))
        return pd.DataFrame(table | dict(zip(self.model.states, states.T, strict=True)), self.data.dates.rename("date"))

    def _observations(self, params: Params, physical: Dynamics, constants: Array) -> Observations:
        loadings, precision = np.zeros(len(physical.factors) + 1), np.zeros(len(constants))
        if self.data.vix is not None:
            loadings, weight = squared_vix(self.model.checked_dynamics(params, neutral=True)), self._weight("vix")
            variance = vix_error_variance(params, self._last_squared_vix)
            precision = weight / variance
            constants -= np.isfinite(self._squared_vix) * weight * (np.log(variance) / 2 + LOG_SQRT_2PI)
        levels, persistence, precisions = self._realized, self._realized, self._realized
        if self.data.realized is not None:
            follows, weight, rho = np.isfinite(self._last_realized), self._weight("realized"), params["rv_rho"]
            variance = realized_error_variance(params, self._last_realized)
            levels, persistence, precisions = np.log(levels) - params["rv_bias"], follows * rho, weight / variance
            constants -= np.isfinite(levels) * weight * (np.log(variance) / 2 + LOG_SQRT_2PI)
        realized = (levels, physical.total_variance, persistence, precisions)
        moves = self.steered and physical.step == POSITIVE
        return Observations(self._excess, self._squared_vix, loadings, precision, *realized, constants, moves)

    def _weight(self, source: str) -> float:
        weight = self.model.measurement_weights[source]
        return 1.0 if isinstance(weight, str) else weight


class GaussianLikelihood(FactorLikelihood):
    """By the Gaussian filter alone. Paths are still drawn by the particle filter."""

    filter = "gaussian"
    particle_counts = (1,)
    quasi = True

    def table(self, params: Params, particles: int | None, seed: int) -> pd.DataFrame:
        runner = self.runner(params)
        return self._by_date(runner, runner.centres, runner.track.jump_probability, np.nan, runner.track.increments)

    def value(self, params: Params, particles: int | None, seed: int) -> float:
        return finite_sum(self.smooth(params))

    def estimator(self, centre: Params, particles: int) -> Estimate:
        return Likelihood.estimator(self, centre, particles)
