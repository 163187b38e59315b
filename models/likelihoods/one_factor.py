"""The likelihood of returns and index options under one variance factor, by any of its three filters."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..affine.dynamics import EULER
from ..affine.protocol import AffineModel
from ..affine.transition import Transition
from ..core.error_parameters import ERROR_SCALES, SIGMA_C
from ..core.errors import InputError
from ..core.jit import kernel
from ..core.market_data import MarketData
from ..core.parameters import Parameter, Params
from ..core.types import Array, ComplexArray
from ..filters.one_factor.auxiliary import Plan, auxiliary_filter, make_plan
from ..filters.one_factor.expectation import Expectation, expect, expected_quotes, expected_steps
from ..filters.one_factor.grid import COARSE, QUICK, bounded_grid_filter, coarse_table, grid_filter, refine
from ..filters.one_factor.guide import make_guide
from ..filters.one_factor.nearness import nearness
from ..filters.one_factor.smoothing import draw_paths
from ..filters.one_factor.tempered import tempered_filter
from ..filters.result import COLUMNS, INCREMENT, VARIANCE, History, total
from ..pricing.fourier import LEWIS, require_inside_strip
from ..pricing.panel import OptionTerm, Panel, QuoteErrors, evaluate
from ..simulation.paths import JUMP_STATES
from .base import Estimate, Likelihood, jump_of
from .cache import remembered
from .error_correlation import ErrorCorrelation, error_correlation

Filter = Callable[[Params, int], Array]
"""(parameters, seed) -> the filter's table."""

_PRICING_TOLERANCE = 0.05
_AUXILIARY_PARTICLES, _FEW_PARTICLES = 256, 64
_TEMPERED_PARTICLES, _TEMPERED_PARTICLES_WITH_JUMPS = 10_000, 40_000  # the paper's
_PROBES = LEWIS + 1j * np.array([0.5, 3.0, 20.0])


class _Tangent(NamedTuple):
    expectation: Expectation
    pricing_key: ComplexArray
    quotes: Array


class OneFactorLikelihood(Likelihood):
    """What the three share. `refinement` multiplies the density of the pricing lattice."""

    has_paths = has_tangent = piloted = True

    def __init__(self, model: AffineModel, data: MarketData, refinement: float = 1.0) -> None:
        super().__init__(model, data)
        self.history, self._refinement = History.of(data), refinement

    @abstractmethod
    def run(self, params: Params, particles: int | None, seed: int) -> Array:
        """The table of a filter set up for these very parameters."""

    def tuned(self, centre: Params, particles: int) -> Filter:
        """A filter set up once, at `centre`, for use all around it. Only the sum of its increments is meaningful."""
        return lambda params, seed: self.run(params, particles, seed)

    @classmethod
    def refusal(cls, model: AffineModel, data: MarketData) -> str | None:
        plain_quotes = data.quotes.empty or model.option_errors in ERROR_SCALES
        plain_data = data.gaps is None and set(data.sources) <= {"returns", "options"}
        if model.defines("transition") and model.step == EULER and plain_quotes and plain_data:
            return None
        return (
            f"The {cls.filter} filter takes only SV, SVJR, SVJV or SVCJ, with Euler's step, unbroken returns and index "
            "options whose errors are absolute, vega or price. Use the auxiliary filter."
        )

    @property
    def errors(self) -> Sequence[Parameter]:
        return () if self.data.quotes.empty else (SIGMA_C,)

    def table(self, params: Params, particles: int | None, seed: int) -> pd.DataFrame:
        table = self.run(params, particles, seed)
        table[:, VARIANCE] += self.model.transition(params).floor or 0.0
        return pd.DataFrame(table, index=self.data.dates.rename("date"), columns=list(COLUMNS))

    def value(self, params: Params, particles: int | None, seed: int) -> float:
        return total(self.run(params, particles, seed))

    def smooth(self, params: Params) -> Array:
        return coarse_table(*self._inputs(params), QUICK if self.rough else COARSE)[:, INCREMENT]

    def tangent(self, params: Params) -> _Tangent | None:
        law, history, options = self._inputs(params)
        found = expect(law, history, options)
        return found and _Tangent(found, self._pricing_key(params), expected_quotes(found, options))

    def tangent_terms(self, tangent: _Tangent, params: Params) -> Array:
        """A shift in the physical law alone leaves the prices as they are, to within rounding."""
        same = np.allclose(self._pricing_key(params), tangent.pricing_key, rtol=1e-13, atol=0)
        quotes = tangent.quotes if same else expected_quotes(tangent.expectation, self.options(params))
        return expected_steps(tangent.expectation, self._law(params)) + quotes

    def estimator(self, centre: Params, particles: int) -> Estimate:
        run = self.tuned(centre, particles)
        return lambda params, seed: total(run(params, seed))

    def paths(self, params: Params, count: int, seed: int, smoothed: bool) -> dict[str, Array]:
        """From the grid, whichever filter gives the likelihood."""
        draws = draw_paths(*self._inputs(params), count, seed, smoothed)
        if draws is None:
            date = self.data.dates[~np.isfinite(self.smooth(params))].min()
            day = "one day" if pd.isna(date) else f"{date:%Y-%m-%d}"
            raise InputError(f"No positive variance explains the data of {day}. Check that day's close and quotes.")
        names = (*self.model.states, *JUMP_STATES, jump_of(self.model.states[0]))
        return dict(zip(names, (*draws, draws[-1]), strict=True))

    def prices(self, params: Params, states: Array) -> dict[str, Array]:
        """The model's price of every quote, at `states[date, factor]`."""
        quotes, panel, transform = self.data.quotes, self._plain_panel, partial(self.model.transform, params)
        day = self.data.dates.get_indexer(quotes["date"])
        errors = _evaluate_each(
            panel.term(transform, 1.0), panel.quote_errors(transform, 1.0).coefficients, np.sqrt(states[day, 0])
        )
        return {"options": quotes["price"].to_numpy(float) + errors * np.sqrt(np.bincount(day)[day])}

    def error_correlation(self, params: Params) -> ErrorCorrelation | None:
        if self.panel is None:
            return None
        quotes, transform = self.data.quotes, partial(self.model.transform, params)
        daily = self.model.option_weight == "daily"
        panel = self.panel if daily else Panel(self.data, "daily", self.model.option_errors, self._refinement)
        term, pieces = panel.term(transform, 1.0), panel.quote_errors(transform, 1.0).coefficients
        day = self.data.dates.get_indexer(quotes["date"])
        volatility, counts = np.sqrt(coarse_table(*self._inputs(params))[day, VARIANCE]), np.bincount(day)[day]
        at, above = (_evaluate_each(term, pieces, volatility * factor) * np.sqrt(counts) for factor in (1.0, 1.01))
        return error_correlation(quotes, at, above - at, volatility)

    def guess(self, rng: np.random.Generator) -> dict[str, float]:
        return {} if self.panel is None else {"sigma_c": self.panel.typical_error * rng.uniform(4, 8)}

    def conflict(self, params: Params) -> str | None:
        if self.model.transition(params).intensity > self.data.periods_per_year:
            return (
                f"Euler's step allows one jump a period, or {self.data.periods_per_year:g} a year. Lower the jumps' "
                "intensity, or set step='positive' (--step positive)."
            )
        try:
            if self.panel is not None:
                require_inside_strip(*self._strip(params, self.panel))
        except InputError as error:
            return str(error)
        return None

    def warnings(self, params: Params) -> list[str]:
        if self.panel is None:
            return []
        finer = type(self)(self.model, self.data, refinement=1.5)
        error = abs(total(coarse_table(*self._inputs(params))) - total(coarse_table(*finer._inputs(params))))
        warning = (
            f"Interpolating option prices moves the log-likelihood by about {error:.2g}. Quotes within days of "
            "expiry or with very small errors cause this; leave them out."
        )
        return [warning] if error > _PRICING_TOLERANCE else []

    @cached_property
    def panel(self) -> Panel | None:
        if self.data.quotes.empty:
            return None
        settings = (self.model.option_weight, self.model.option_errors, self._refinement)
        make = partial(Panel, self.data, *settings)
        return remembered(self.data, self.data.quotes, "panel", settings, make) if self._refinement == 1 else make()

    @cached_property
    def _plain_panel(self) -> Panel:
        """With errors in currency, and fine enough for the implied volatilities of cheap options."""
        return Panel(self.data, "daily", "absolute", refinement=1.5)

    def options(self, params: Params) -> OptionTerm:
        if self.panel is None:
            return OptionTerm.absent(len(self.data.dates))
        return self.panel.term(partial(self.model.transform, params), params["sigma_c"])

    def _inputs(self, params: Params) -> tuple[Transition, History, OptionTerm]:
        return self._law(params), self.history, self.options(params)

    def _law(self, params: Params) -> Transition:
        return self.model.transition(params)._replace(dt=self.data.dt)

    def _pricing_key(self, params: Params) -> ComplexArray:
        """A few numbers that move with any parameter of the quotes' density."""
        if self.panel is None:
            return np.zeros(0, complex)
        constant, loadings = self.model.transform(params, _PROBES, np.full(len(_PROBES), self.panel.longest_maturity))
        return np.r_[constant, loadings.ravel(), params["sigma_c"]]

    def _strip(self, params: Params, panel: Panel) -> tuple[Callable, Array, float, float]:
        transform = partial(self.model.transform, params)
        return transform, np.array([panel.volatility**2]), panel.longest_maturity, self.model.contour


class AuxiliaryLikelihood(OneFactorLikelihood):
    filter = "auxiliary"
    particle_counts = (16, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024, 2048, 4096)

    def run(self, params: Params, particles: int | None, seed: int) -> Array:
        inputs = self._inputs(params)
        return auxiliary_filter(*inputs, _passing_plan(*inputs, int(particles or _AUXILIARY_PARTICLES)), seed)

    def tuned(self, centre: Params, particles: int) -> Filter:
        """The centre's guide serves wherever the quotes imply about the same variances. Elsewhere one is made anew."""
        at_centre = self._inputs(centre)
        plan, is_near = make_plan(make_guide(*at_centre), particles), nearness(*at_centre)

        def run(params: Params, seed: int) -> Array:
            law, history, options = self._inputs(params)
            own = plan if is_near(law, options) else _passing_plan(law, history, options, particles)
            return auxiliary_filter(law, history, options, own, seed, report=False)

        return run


class TemperedLikelihood(OneFactorLikelihood):
    filter = "tempered"
    particle_counts = (500, 1000, 2000, 5000, 10_000, 20_000, 40_000)
    scoring_filter = AuxiliaryLikelihood.filter

    def run(self, params: Params, particles: int | None, seed: int) -> Array:
        law, history, options = self._inputs(params)
        transform = partial(self.model.transform, params)
        errors = QuoteErrors.absent() if self.panel is None else self.panel.quote_errors(transform, params["sigma_c"])
        particles = particles or (_TEMPERED_PARTICLES_WITH_JUMPS if law.intensity > 0 else _TEMPERED_PARTICLES)
        return tempered_filter(law, history, options, errors, int(particles), seed)


class GridLikelihood(OneFactorLikelihood):
    filter = "grid"

    def run(self, params: Params, particles: int | None, seed: int) -> Array:
        return refine(*self._inputs(params), grid_filter)[1]

    def tuned(self, centre: Params, particles: int) -> Filter:
        resolution = refine(*self._inputs(centre), bounded_grid_filter)[0]
        return lambda params, seed: bounded_grid_filter(*self._inputs(params), resolution)


def _passing_plan(law: Transition, history: History, options: OptionTerm, particles: int) -> Plan:
    """For a single run, whose guide would cost several times as much as a few particles do."""
    return make_plan(make_guide(law, history, options, QUICK if particles <= _FEW_PARTICLES else COARSE), particles)


@kernel
def _evaluate_each(term: OptionTerm, coefficients: Array, volatility: Array) -> Array:
    values = np.empty(len(volatility))
    for quote in range(len(values)):
        values[quote] = evaluate(term, coefficients[quote], volatility[quote])
    return values
