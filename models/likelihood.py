"""A model's likelihood on one data set, by any of the filters."""

import zlib
from collections.abc import Callable, Mapping
from functools import cached_property, partial
from numbers import Integral
from typing import TYPE_CHECKING
from weakref import WeakKeyDictionary

import numpy as np

from .errors import InputError, require_known
from .filters.auxiliary import auxiliary_filter, make_plan
from .filters.grid import bounded_grid_filter, coarse_pass, grid_filter, refine
from .filters.guide import make_guide
from .filters.result import History
from .filters.tempered import tempered_filter
from .filters.transition import Transition
from .market import QUOTE_COLUMNS, Array, MarketData
from .pricing.fourier import inside_strip, require_inside_strip
from .pricing.panel import OptionTerm, Panel, QuoteErrors

if TYPE_CHECKING:
    from .base import Model

Params = Mapping[str, float]
Filter = Callable[[Params, int], Array]
"""(parameters, seed) -> the filter's table."""

FILTERS = ("auxiliary", "tempered", "grid")
MOST_PARTICLES = 10_000_000
_AUXILIARY_PARTICLES = 256
_TEMPERED_PARTICLES, _TEMPERED_PARTICLES_WITH_JUMPS = 10_000, 40_000  # the paper's

_last_panel: WeakKeyDictionary[MarketData, tuple[object, Panel]] = WeakKeyDictionary()


def check_filter(filter: str, particles: int | None) -> None:
    require_known(filter, FILTERS, "filter")
    if particles is not None and not (isinstance(particles, Integral) and 2 <= particles <= MOST_PARTICLES):
        raise InputError(f"particles must be a whole number from 2 to {MOST_PARTICLES:,}, not {particles!r}.")


class Likelihood:
    """Takes complete, valid parameters. `refinement` multiplies the density of the pricing lattice."""

    def __init__(self, model: "Model", data: MarketData, refinement: float = 1.0) -> None:
        if not isinstance(data, MarketData):
            raise InputError(f"Expected MarketData, not {type(data).__name__}. Pass the result of `bayesopt.load`.")
        self.model, self.data, self._refinement = model, data, refinement
        self.history = History.of(data)

    @cached_property
    def panel(self) -> Panel | None:
        """Kept with the data, since setting it up costs far more than pricing it."""
        quotes = self.data.quotes
        if quotes.empty:
            return None
        settings = (self.model.option_weight, self.model.option_errors, self.model.contour, self._refinement)
        columns = [
            quotes[name] == "C" if name == "type" else quotes[name] for name in QUOTE_COLUMNS if name != "expiry"
        ]
        key = (settings, [zlib.crc32(column.to_numpy().tobytes()) for column in columns])
        known_key, panel = _last_panel.get(self.data, (None, None))
        if panel is None or known_key != key:
            panel = Panel(self.data, *settings)
            _last_panel[self.data] = key, panel
        return panel

    def run(self, params: Params, filter: str, particles: int | None, seed: int) -> Array:
        """The table of a filter set up for these very parameters."""
        if self.panel is not None:
            require_inside_strip(*self._strip(params, self.panel))
        law, history, options = self._inputs(params)
        if filter == "grid":
            return refine(law, history, options, grid_filter)[1]
        if filter == "tempered":
            return self._tempered(particles, params, seed)
        plan = make_plan(make_guide(law, history, options), int(particles or _AUXILIARY_PARTICLES))
        return auxiliary_filter(law, history, options, plan, seed)

    def tuned(self, centre: Params, filter: str, particles: int) -> Filter:
        """A filter set up once, at `centre`, for use all around it. Only the sum of its increments is meaningful."""
        if filter == "tempered":
            return partial(self._tempered, particles)
        law, history, options = self._inputs(centre)
        if filter == "grid":
            resolution = refine(law, history, options, bounded_grid_filter)[0]
            return lambda params, seed: bounded_grid_filter(*self._inputs(params), resolution)
        plan = make_plan(make_guide(law, history, options), particles)
        return lambda params, seed: auxiliary_filter(*self._inputs(params), plan, seed, report=False)

    def coarse(self, params: Params) -> Array:
        """The table of a quick grid."""
        return coarse_pass(*self._inputs(params)).table

    def can_price(self, params: Params) -> bool:
        return self.panel is None or inside_strip(*self._strip(params, self.panel))

    def options(self, params: Params) -> OptionTerm:
        if self.panel is None:
            return OptionTerm.absent(len(self.data.dates))
        return self.panel.term(partial(self.model.transform, params), params["sigma_c"])

    def _inputs(self, params: Params) -> tuple[Transition, History, OptionTerm]:
        return self.model.transition(params), self.history, self.options(params)

    def _strip(self, params: Params, panel: Panel) -> tuple[Callable, Array, float, float]:
        transform = partial(self.model.transform, params)
        return transform, np.array([panel.volatility**2]), panel.longest_maturity, self.model.contour

    def _tempered(self, particles: int | None, params: Params, seed: int) -> Array:
        law, history, options = self._inputs(params)
        transform = partial(self.model.transform, params)
        errors = QuoteErrors.absent() if self.panel is None else self.panel.quote_errors(transform, params["sigma_c"])
        particles = particles or (_TEMPERED_PARTICLES_WITH_JUMPS if law.intensity > 0 else _TEMPERED_PARTICLES)
        return tempered_filter(law, history, options, errors, int(particles), seed)
