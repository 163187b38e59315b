"""The data as they might have been, given parameters and a path of the states: draws for predictive checks."""

import numpy as np

from ..affine.protocol import AffineModel
from ..core.market_data import MarketData
from ..core.parameters import Params
from ..core.types import Array
from ..pricing.solvers import book_solvers
from ..pricing.vix import squared_vix
from ..simulation.paths import simulate_paths
from .option_errors import OptionMarket
from .series_errors import last_squared, realized_error_variance, vix_error_variance


class Replicas:
    """Each measurement's error has the law that the likelihood gives it, before any weighting."""

    def __init__(self, model: AffineModel, data: MarketData) -> None:
        self._model, self._data = model, data
        self._markets = [OptionMarket(model, data, on_vix, refinement=1.5) for on_vix in (False, True)]

    def draw(self, params: Params, states: Array, rng: np.random.Generator) -> dict[str, Array]:
        """By source, in the shape of the data, given `states[date, factor]`. A return sets out from the day before."""
        data, physical = self._data, self._model.checked_dynamics(params, neutral=False).stepping(self._data.dt)
        carry = 0.0 if data.carry is None else np.asarray(data.carry) * data.dt
        drawn = {"returns": simulate_paths(physical, states[:-1], 1, rng)[0][:, 0] + carry}
        if {"options", "vix_options", "vix_futures"} & set(data.sources):
            drawn["options"], on_vix = (
                market.market_prices + market.book.errors(solver, states) + market.errors_drawn(params, rng)
                for market, solver in zip(self._markets, book_solvers(self._model, params), strict=True)
            )
            drawn["vix_options"], drawn["vix_futures"] = np.split(on_vix, [len(data.vix_quotes)])
        if data.vix is not None:
            loadings = squared_vix(self._model.checked_dynamics(params, neutral=True))
            errors = np.sqrt(vix_error_variance(params, last_squared(data.vix))) * rng.standard_normal(len(states))
            drawn["vix"] = np.sqrt(np.maximum(loadings[0] + states @ loadings[1:] + errors, 0))
        if data.realized is not None:
            total = np.maximum(physical.total_variance[0] + states @ physical.total_variance[1:], 1e-12)
            centre = np.log(total) + params["rv_bias"]
            last_error = np.nan_to_num(np.append(0, (np.log(data.realized) - centre)[:-1]))
            variance = realized_error_variance(params, np.append(np.nan, data.realized[:-1]))
            shocks = np.sqrt(variance) * rng.standard_normal(len(states))
            drawn["realized"] = np.exp(centre + params["rv_rho"] * last_error + shocks)
        return {source: drawn[source] for source in data.sources}
