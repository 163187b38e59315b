"""Simulated markets as a user gets them: closes, spot variances and a grid of options, with the true states."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import signal

from ..core.market_data import MarketData
from ..core.types import Array
from ..pricing.black import black_price
from ..pricing.inversion import PRICE_FLOOR
from ..simulation.paths import FIRST_DATE
from . import simulation
from .latent import LatentLaw
from .law import Law
from .smiles import SmileGrid

_LEAST_PRICE = 100 * PRICE_FLOOR  # a cheaper option is not quoted


@dataclass(frozen=True, eq=False)
class Design:
    days: int
    dt: float
    spot: Array
    maturities: Array  # in years
    moneyness: Array


def exact_markets(
    law: Law, design: Design, correlation: float, exchange_jump_sd: float, rng: np.random.Generator
) -> Iterator[MarketData]:
    """The paper's setting, in which all is measured without error."""
    shocks = simulation.brownian_shocks(correlation + (1 - correlation) * np.eye(len(law)), design.days, rng)
    variance = simulation.heston_variance(shocks, design.dt, rng)
    path = simulation.simulate_path(law, law.lam_bar, variance, shocks, design.dt, rng)
    kernels = simulation.log_kernels(law, path, exchange_jump_sd, design.dt, rng)
    for market, kernel in enumerate(kernels):
        states = {"log_kernel": kernel, "exchange_rate": np.exp(kernel - kernels[0])}
        errors = np.zeros((len(design.maturities), len(design.moneyness), design.days + 1))
        yield _market(law, design, path, market, variance[market], errors, states)


def noisy_markets(law: LatentLaw, design: Design, rng: np.random.Generator) -> Iterator[MarketData]:
    shocks = simulation.brownian_shocks(law.correlation, design.days, rng)
    variance = simulation.latent_variance(law, shocks, design.dt, rng)
    path = simulation.simulate_path(law, law.lam_bar, variance, shocks, design.dt, rng)
    for market, spot in enumerate(variance):
        realized = spot * np.exp(rng.normal(law.rv_bias[market], law.rv_sd[market], len(spot)))
        news = rng.normal(0, law.iv_sd[market], (len(design.maturities), len(design.moneyness), len(spot)))
        news[..., 1:] *= np.sqrt(1 - law.iv_rho[market] ** 2)
        errors = signal.lfilter([1], [1, -law.iv_rho[market]], news) if news.size else news
        yield _market(law, design, path, market, realized, errors, {"variance": spot})


def _market(
    law: Law, design: Design, path: simulation.Path, market: int, realized: Array, errors: Array, states: dict
) -> MarketData:
    """`errors` are those of the implied volatilities, (maturity, strike, date)."""
    data = MarketData(
        dates=pd.bdate_range(FIRST_DATE, periods=design.days + 1),
        closes=design.spot * np.exp(np.cumsum(path.returns[market])),
        realized=realized,
        states={"intensity": path.intensities[market], "jumps": path.jumps[market], **states},
    )
    tables = []
    for maturity, error in zip(design.maturities, errors, strict=True):
        smiles = SmileGrid(market, maturity, design.moneyness, path.variance[market], law.holds_variance(neutral=True))
        tables.append(_quotes(data, smiles, simulation.model_volatilities(smiles, law, path.intensities), error))
    if not tables:
        return data
    return replace(data, quotes=pd.concat(tables).sort_values("date", kind="stable").reset_index(drop=True))


def _quotes(data: MarketData, smiles: SmileGrid, volatilities: Array, errors: Array) -> pd.DataFrame:
    """The out-of-the-money option at each strike on each date."""
    day, point = np.indices(volatilities.T.shape).reshape(2, -1)
    moneyness, true, quoted = smiles.moneyness[point], volatilities[point, day], (volatilities + errors)[point, day]
    call, dates, forward = moneyness >= 1, data.dates[day], data.closes[day]
    terms: dict[str, Any] = {"forward": forward, "strike": forward * moneyness, "maturity": smiles.maturity}
    columns = {
        "date": dates,
        "expiry": dates + pd.Timedelta(days=round(365 * smiles.maturity)),
        "type": np.where(call, "C", "P"),
        "price": black_price(np.abs(quoted), call=call, **terms),
        "discount": 1.0,
        "moneyness": moneyness,
        "implied_volatility": quoted,
    }
    listed = (black_price(true, call=call, **terms) > _LEAST_PRICE * forward) & (quoted > 0)
    return pd.DataFrame(columns | terms)[listed]
