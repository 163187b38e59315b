"""A whole simulated market: one path, and its measurements."""

from collections.abc import Sequence

import numpy as np

from ..affine.dynamics import EULER
from ..affine.protocol import AffineModel, complete_values
from ..core.arguments import checked_days, checked_maturities, checked_periods, checked_seed
from ..core.error_parameters import REALIZED_ERRORS
from ..core.market_data import MarketData
from ..core.parameters import Params
from .measurements import measurements_of
from .paths import simulate_path, simulate_stationary_path, simulated_closes, simulated_dates


def simulate_market(
    model: AffineModel,
    params: Params,
    days: int,
    seed: int,
    options: bool | None,
    spot: float,
    maturities: Sequence[int] | None,
    redraw: bool,
    periods_per_year: float,
) -> MarketData:
    """See `Model.simulate`."""
    given, option_error = {*params, *model.fixed}, "phi3" if model.option_errors == "relative" else "sigma_c"
    options = option_error in given if options is None else options
    errors = [option_error] * options + [p.name for p in REALIZED_ERRORS if "rv_c0" in given]
    params, rng = complete_values(model, params, errors), np.random.default_rng(checked_seed(seed))
    days, maturities = checked_days(days), checked_maturities(maturities)
    dates, dt = simulated_dates(days, checked_periods(periods_per_year)), 1 / periods_per_year
    if model.defines("transition") and model.step == EULER:
        returns, states = simulate_path(model.transition(params)._replace(dt=dt), days, rng, redraw)
    else:
        physical = model.checked_dynamics(params, neutral=False).stepping(dt)
        returns, states = simulate_stationary_path(physical, days, rng, redraw)
    closes = simulated_closes(spot, returns, dates)
    seen = measurements_of(model, params, closes, states, options, maturities, rng)
    return MarketData(dates=dates, closes=closes.to_numpy(), states=states, periods_per_year=periods_per_year, **seen)
