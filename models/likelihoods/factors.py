"""The likelihood of any affine model and any of the five measurements, by the Gaussian or the particle filter."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ..affine import Dynamics
from ..errors import InputError
from ..filters.factors.first_date import draw_first_states
from ..filters.factors.gaussian import Track, gaussian_filter
from ..filters.factors.guide import Guide, OptionTerm, expand_options, make_guide
from ..filters.factors.observations import Observations
from ..filters.factors.particles import JUMP, PARENT, WEIGHT, Filtered, particle_filter
from ..filters.result import History
from ..market import Array, MarketData
from ..measurements import REALIZED_ERRORS, VIX_ERRORS
from ..parameters import Parameter, Params
from ..pricing.book import Quotes, monomials
from ..pricing.vix import squared_vix
from ..vector_math import LOG_SQRT_2PI
from .base import Likelihood, finite_sum
from .option_errors import OptionMarket

if TYPE_CHECKING:
    from ..base import Model

_EFFORTS = (64, 96, 128, 192, 256, 384, 512, 768, 1024, 1536, 2048, 3072, 4096, 8192)
_PARTICLES = 2048
_PATH_PARTICLES = 512
_DEGREE = 3  # of each option price's Taylor polynomial in the state
_FORESIGHT = 1.0
_PRICING_TOLERANCE = 0.1


class _Inputs(NamedTuple):
    """All that the filters need at one set of parameters."""

    physical: Dynamics
    first: tuple[Array, Array]
    seen: Observations
    books: tuple[Quotes, Quotes]
    track: Track

    @property
    def filtered(self) -> Array:
        return np.ascontiguousarray(self.track.means[:, len(self.physical.factors) :])


class FactorLikelihood(Likelihood):
    """`refinement` multiplies the density of the frequencies and maturities at which options are priced."""

    screens = True

    def __init__(self, model: "Model", data: MarketData, filter: str = "auxiliary", refinement: float = 1.0) -> None:
        super().__init__(model, data, filter)
        self.efforts = (1,) if filter == "gaussian" else _EFFORTS
        self._markets = (OptionMarket(model, data, False, refinement), OptionMarket(model, data, True, refinement))
        self._excess, absent = np.append(np.nan, History.of(data).excess), np.full(len(data.dates), np.nan)
        self._squared_vix = absent if data.vix is None else data.vix**2
        self._realized = absent if data.realized is None else data.realized
        self._last_realized = np.append(np.nan, self._realized[:-1])

    @cached_property
    def errors(self) -> Sequence[Parameter]:
        series = (*VIX_ERRORS * ("vix" in self.sources), *REALIZED_ERRORS * ("realized" in self.sources))
        return (*series, *self._markets[0].errors, *self._markets[1].errors)

    def table(self, params: Params, particles: int | None, seed: int) -> pd.DataFrame:
        """With a column for each state. The particles are not guided by later dates, which would blur these means."""
        inputs = self._inputs(params)
        if self.filter == "gaussian":
            track = inputs.track
            states, columns = inputs.filtered, (track.jump_probability, np.nan, track.increments)
        else:
            result = self._particles(inputs, *self._guides(inputs, 0.0), particles or _PARTICLES, seed, detail=1)
            means = np.where(np.isfinite(result.increments)[:, None], result.means, np.nan)
            states, columns = means[:, 1:], (means[:, 0], result.ess, result.increments)
        variance = inputs.physical.coefficients.variance
        table = {"variance": variance[0] + states @ variance[1:]}
        table |= zip(("jump_probability", "ess", "log_likelihood"), columns, strict=True)
        return pd.DataFrame(table | dict(zip(self.model.states, states.T, strict=True)), self.data.dates.rename("date"))

    def value(self, params: Params, particles: int | None, seed: int) -> float:
        inputs = self._inputs(params)
        if self.filter == "gaussian":
            return finite_sum(inputs.track.increments)
        result = self._particles(inputs, *self._guides(inputs, _FORESIGHT), particles or _PARTICLES, seed, detail=0)
        return finite_sum(result.increments)

    def smooth(self, params: Params) -> Array:
        return self._inputs(params).track.increments

    def paths(self, params: Params, count: int, seed: int, smoothed: bool) -> dict[str, Array]:
        """A smoothed path is the ancestry of one particle. Each has a run of its own, since ancestries merge."""
        inputs, rng = self._inputs(params), np.random.default_rng(seed)
        guides = self._guides(inputs, _FORESIGHT if smoothed else 0.0)
        runs = (
            self._particles(inputs, *guides, _PATH_PARTICLES * (2 - smoothed), each, detail=2)
            for each in rng.integers(2**62, size=count if smoothed else 1)
        )
        draws = np.concatenate([self._drawn(run, rng, None if smoothed else count) for run in runs])
        names = ("jump", "return_jump", "variance_jump", *self.model.states)
        return dict(zip(names, draws.transpose(2, 0, 1).astype(float), strict=True))

    def prices(self, params: Params, states: Array) -> dict[str, Array]:
        """The model's price of every quote, at `states[date, factor]`."""
        tables = {"options": self.data.quotes, "vix_options": self.data.vix_quotes}
        return {
            name: quotes["price"].to_numpy(float) + market.book.errors(solver, states)
            for (name, quotes), market, solver in zip(
                tables.items(), self._markets, self.model._solvers(params), strict=True
            )
        }

    def guess(self, rng: np.random.Generator) -> dict[str, float]:
        centres = {"sigma_vix": 0.25 * self.data.typical_variance, "rv_c0": 0.5, "rv_c1": 0.3}
        guess = {name: centre * math.exp(0.3 * rng.standard_normal()) for name, centre in centres.items()}
        guess |= {"rv_bias": rng.normal(-0.3, 0.2), "rv_rho": rng.uniform(0.1, 0.6)}
        return guess | self._markets[0].guess(rng) | self._markets[1].guess(rng)

    def conflict(self, params: Params) -> str | None:
        return self.model.dynamics(params, neutral=False).why_no_stationary_law

    def warnings(self, params: Params) -> list[str]:
        if not {"options", "vix_options"} & set(self.sources):
            return []
        finer = FactorLikelihood(self.model, self.data, refinement=1.5)
        error = abs(finite_sum(self.smooth(params)) - finite_sum(finer.smooth(params)))
        warning = (
            f"Numerical integration of option prices moves the log-likelihood by about {error:.2g}. Quotes within days "
            "of expiry or with very small errors cause this; leave them out."
        )
        return [warning] if error > _PRICING_TOLERANCE else []

    def _inputs(self, params: Params) -> _Inputs:
        physical = self.model.dynamics(params, neutral=False)
        mean, covariance = physical.stationary_moments()
        first = (mean, np.diag(covariance).copy())
        with np.errstate(all="ignore"):
            (index, constants), (vix, more) = (
                market.at(params, solver)
                for market, solver in zip(self._markets, self.model._solvers(params), strict=True)
            )
            seen = self._observations(params, physical, constants + more)
        track = gaussian_filter(physical.coefficients, first, seen, (index, vix), monomials(len(mean), 1))
        return _Inputs(physical, first, seen, (index, vix), track)

    def _observations(self, params: Params, physical: Dynamics, constants: Array) -> Observations:
        loadings, precision = np.zeros(len(physical.factors) + 1), 0.0
        if self.data.vix is not None:
            loadings, weight = squared_vix(self.model.dynamics(params, neutral=True)), self._weight("vix")
            precision = weight / params["sigma_vix"] ** 2
            constants -= np.isfinite(self._squared_vix) * weight * (math.log(params["sigma_vix"]) + LOG_SQRT_2PI)
        levels, persistence, precisions = self._realized, self._realized, self._realized
        if self.data.realized is not None:
            follows, weight, rho = np.isfinite(self._last_realized), self._weight("realized"), params["rv_rho"]
            restarted = params["rv_c0"] / (1 - rho**2)
            variance = np.where(follows, params["rv_c0"] + params["rv_c1"] * self._last_realized, restarted)
            levels, persistence, precisions = np.log(levels) - params["rv_bias"], follows * rho, weight / variance
            constants -= np.isfinite(levels) * weight * (np.log(variance) / 2 + LOG_SQRT_2PI)
        realized = (levels, physical.total_variance, persistence, precisions)
        return Observations(self._excess, self._squared_vix, loadings, precision, *realized, constants)

    def _weight(self, source: str) -> float:
        weight = self.model.weights[source]
        return 1.0 if weight == "daily" else float(weight)

    def _guides(self, inputs: _Inputs, foresight: float) -> tuple[OptionTerm, Guide]:
        options = expand_options(inputs.books, inputs.filtered, monomials(len(self.model.states), _DEGREE))
        return options, make_guide(inputs.physical.coefficients, inputs.track, foresight)

    def _particles(
        self, inputs: _Inputs, options: OptionTerm, guide: Guide, particles: int, seed: int, detail: int
    ) -> Filtered:
        rng, size = np.random.default_rng(seed), 4 * math.ceil(particles / 4)  # normals come four at a time
        states, log_weights = draw_first_states(*inputs.first, guide.information[0], guide.linear[0], size, rng)
        law, stream = inputs.physical.coefficients, int(rng.integers(2**63))
        return particle_filter(law, inputs.seen, options, guide, states, log_weights, stream, detail)

    def _drawn(self, run: Filtered, rng: np.random.Generator, count: int | None) -> Array:
        """(draw, date, row): `count` draws from each date's particles, or else one ancestry."""
        if (lost := ~np.isfinite(run.increments)).any():
            raise InputError(f"No particle explains the data of {self.data.dates[lost][0]:%Y-%m-%d}. Check that day.")
        history = run.history
        picks = np.zeros((count or 1, len(history)), dtype=int)
        for date in reversed(range(len(history))):
            if count or date == len(history) - 1:
                reached = np.cumsum(history[date, WEIGHT], dtype=float)
                picks[:, date] = np.searchsorted(reached, rng.random(len(picks)) * reached[-1], side="right")
            else:
                picks[0, date] = history[date + 1, PARENT, picks[0, date + 1]]
        return history[np.arange(len(history)), JUMP:, picks]
