"""Simulated measurements of a simulated path: option quotes, the VIX and realized variance, each with its error."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..affine.protocol import AffineModel
from ..core.error_parameters import INDEX_OPTION_ERRORS, VIX_OPTION_ERRORS
from ..core.market_data import DAYS_PER_YEAR
from ..core.parameters import Parameter, Params
from ..core.types import Array
from ..pricing.black import implied_volatility
from ..pricing.book import Book, Solver
from ..pricing.error_scales import contract_terms, error_scale, scale_column, variance_terms
from ..pricing.solvers import book_solvers

_MONEYNESS_EDGES = np.linspace(0.85, 1.15, 7)
_DAY_EDGES = np.array([5, 30, 60, 90, 180, 365])
_FARTHEST = 0.38  # of |log(K/S)| / sqrt(maturity); leaves about 26.5 quotes a day, as in the paper's panel
_WEEKLY_DEVIATIONS = np.linspace(-0.6, 0.24, 15)  # of log(K/F) / sqrt(maturity)
_VIX_MONEYNESS = np.array([0.85, 1.0, 1.15, 1.3, 1.5, 1.8])
_VIX_DAYS = np.array([21, 49, 77, 133])
_WEDNESDAY = 2
_REFINEMENT = 1.5


def measurements_of(
    model: AffineModel,
    params: Params,
    closes: pd.Series,
    paths: Mapping[str, Array],
    options: bool,
    maturities: Sequence[int] | None,
    rng: np.random.Generator,
) -> dict[str, Any]:
    """Fields of `MarketData`: index options if asked for, and each other measurement whose error has a value."""
    dates, states = pd.DatetimeIndex(closes.index), np.column_stack([paths[name] for name in model.states])
    seen: dict[str, Any] = {}
    if options:
        contracts = _list_contracts(dates, closes.to_numpy(), rng, maturities, model.option_errors == "relative")
        seen["quotes"] = _quote_options(model, params, contracts, dates, states, rng)
    if "sigma_vix" in params:
        seen["vix"] = _observe_vix(model, params, states, rng)
    if "rv_c0" in params:
        seen["realized"] = _observe_realized(model, params, states, rng)
    if "psi3" in params:
        seen["vix_quotes"] = _quote_vix_options(model, params, dates, states, rng)
    return seen


def _list_contracts(
    dates: pd.DatetimeIndex, closes: Array, rng: np.random.Generator, maturities: Sequence[int] | None, weekly: bool
) -> pd.DataFrame:
    """Out-of-the-money contracts: daily, one in each bin of moneyness but the most remote; weekly, 15 a maturity.

    By default a day's maturities end on one Friday in each of five bins. The design never looks at the variance or at
    prices, so leaving contracts out biases nothing.
    """
    if maturities is None:
        to_friday = (4 - dates.day_of_week.to_numpy())[:, None]
        earliest, latest = (_DAY_EDGES[:-1] - to_friday) // 7 + 1, (_DAY_EDGES[1:] - to_friday) // 7
        days = to_friday + 7 * rng.integers(earliest, latest, endpoint=True)
    else:
        days = np.tile(np.asarray(maturities, dtype=np.int64), (len(dates), 1))
    root = np.sqrt(days / DAYS_PER_YEAR)[..., None]
    if weekly:
        moneyness = np.exp(_WEEKLY_DEVIATIONS * root)
        listed = np.broadcast_to((dates.day_of_week == _WEDNESDAY)[:, None, None], moneyness.shape)
    else:
        lowest, highest = _MONEYNESS_EDGES[:-1] + 0.001, _MONEYNESS_EDGES[1:] - 0.001  # rounding stays in the bin
        moneyness = rng.uniform(lowest, highest, (*days.shape, len(lowest)))
        listed = np.abs(np.log(moneyness)) <= _FARTHEST * root
    day, term, _ = np.nonzero(listed)
    return _contracts(dates[day], days[day, term], closes[day], moneyness[listed])


def _quote_options(
    model: AffineModel,
    params: Params,
    quotes: pd.DataFrame,
    dates: pd.DatetimeIndex,
    states: Array,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Price index options at `states[date, factor]`, and add their errors."""
    terms, call = contract_terms(quotes), (quotes["type"] == "C").to_numpy()
    if model.defines("transform"):
        state = dict(zip(model.states, states[dates.get_indexer(quotes["date"])].T, strict=True))
        price = model.price(params, state, call=call, **terms)
    else:
        volatility = math.sqrt(np.median(model.dynamics(params, neutral=True).total_variance @ _with_ones(states)))
        price = _priced(quotes, dates, False, volatility, book_solvers(model, params)[0], states)
    quotes = quotes.assign(price=price)
    if model.option_errors == "relative":
        return _with_relative_errors(quotes, params, INDEX_OPTION_ERRORS, False, rng)
    scale = error_scale(model.option_errors, quotes, implied_volatility(price, call=call, **terms))
    kept = {} if model.option_errors == "absolute" else {scale_column(model.option_errors): scale}
    return quotes.assign(price=price + params["sigma_c"] * scale * rng.standard_normal(len(price)), **kept)


def _quote_vix_options(
    model: AffineModel, params: Params, dates: pd.DatetimeIndex, states: Array, rng: np.random.Generator
) -> pd.DataFrame:
    """On Wednesdays, six strikes about the future of each of four maturities."""
    day, days = (
        each.ravel() for each in np.meshgrid(np.flatnonzero(dates.day_of_week == _WEDNESDAY), _VIX_DAYS, indexing="ij")
    )
    vix = model.vix(params, _by_name(model, states))
    volatility, solver = float(np.median(vix)), book_solvers(model, params)[1]
    futures = _contracts(dates[day], days, vix[day], np.ones(len(day))).assign(strike=0.0, type="C")
    forward, count = _priced(futures, dates, True, volatility, solver, states), len(_VIX_MONEYNESS)
    quotes = _contracts(
        dates[day].repeat(count), days.repeat(count), forward.repeat(count), np.tile(_VIX_MONEYNESS, len(day))
    )
    quotes["price"] = _priced(quotes, dates, True, volatility, solver, states)
    return _with_relative_errors(quotes, params, VIX_OPTION_ERRORS, True, rng)


def _observe_vix(model: AffineModel, params: Params, states: Array, rng: np.random.Generator) -> Array:
    """B.5. An error that leaves no positive square makes a gap."""
    squared, last = model.vix(params, _by_name(model, states)) ** 2, 0.0
    for date, shock in enumerate(rng.standard_normal(len(states))):
        squared[date] += math.hypot(params["sigma_vix"], params["vix_share"] * last) * shock
        last = squared[date] if squared[date] > 0 else last
    return np.sqrt(np.where(squared > 0, squared, np.nan))


def _observe_realized(model: AffineModel, params: Params, states: Array, rng: np.random.Generator) -> Array:
    total = model.dynamics(params, neutral=False).total_variance @ _with_ones(states) * math.exp(params["rv_bias"])
    realized, error, variance = np.empty(len(total)), 0.0, params["rv_c0"] / (1 - params["rv_rho"] ** 2)
    for date, shock in enumerate(rng.standard_normal(len(total))):
        error = params["rv_rho"] * error + math.sqrt(variance) * shock
        realized[date] = total[date] * math.exp(min(error, 20.0))
        variance = params["rv_c0"] + params["rv_c1"] * realized[date]
    return realized


def _contracts(dates: pd.DatetimeIndex, days: Array, forward: Array, moneyness: Array) -> pd.DataFrame:
    decimals = 10.0 ** (3 - np.floor(np.log10(forward)))
    strike = np.round(moneyness * forward * decimals) / decimals
    return pd.DataFrame(
        {
            "date": dates,
            "expiry": dates + pd.to_timedelta(days, unit="D"),
            "type": np.where(strike >= forward, "C", "P"),
            "strike": strike,
            "price": np.nan,
            "forward": forward,
            "discount": 1.0,
            "maturity": days / DAYS_PER_YEAR,
        }
    )


def _priced(
    quotes: pd.DataFrame, dates: pd.DatetimeIndex, on_vix: bool, volatility: float, solver: Solver, states: Array
) -> Array:
    return np.maximum(Book(quotes.assign(price=0.0), dates, on_vix, volatility, _REFINEMENT).errors(solver, states), 0)


def _with_relative_errors(
    quotes: pd.DataFrame, params: Params, loadings: Sequence[Parameter], on_vix: bool, rng: np.random.Generator
) -> pd.DataFrame:
    scale = error_scale("relative", quotes, None, on_vix)
    sd = scale * np.exp(np.array([params[p.name] for p in loadings]) @ variance_terms(quotes) / 2)
    return quotes.assign(price=quotes["price"] + sd * rng.standard_normal(len(quotes)), price_scale=scale)


def _with_ones(states: Array) -> Array:
    return np.vstack([np.ones(len(states)), states.T])


def _by_name(model: AffineModel, states: Array) -> Mapping[str, Array]:
    return dict(zip(model.states, states.T, strict=True))
