"""How the fit prices its own quotes, and other contracts."""

from collections.abc import Callable, Mapping, Sequence
from itertools import pairwise

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import linalg

from ..models.core.errors import InputError, require_known
from ..models.core.market_data import DAYS_PER_YEAR, QUOTE_COLUMNS
from ..models.core.types import Array
from ..models.pricing.black import implied_volatility, intrinsic_value
from ..models.pricing.error_scales import contract_terms
from ..models.pricing.fourier import ACCURACY
from .draws import JointDraws, affine, band, spread, tails

MARKETS = {"index": "options", "vix": "vix_options"}
_MONEYNESS = {"index": (0.9, 0.95, 1.0, 1.05, 1.1), "vix": (0.8, 1.0, 1.25, 1.5, 2.0)}
_DAYS = (30, 60, 90, 180, 365)
_MOST_CONTRACTS = 5000
_VIX_ACCURACY = 1e-8


def errors(draws: JointDraws, market: str, ahead: bool) -> pd.DataFrame:
    if (quotes := draws.data.quotes if market == "index" else draws.data.vix_quotes).empty:
        raise InputError(f"The data hold no {'index' if market == 'index' else 'VIX'} options. Fit a run with them.")
    model_price = _model_prices(draws, MARKETS[market], ahead)
    if ahead:
        model_price[quotes["date"] == draws.dates[0]] = np.nan
    terms, call = contract_terms(quotes), (quotes["type"] == "C").to_numpy()
    implied, model_implied = (implied_volatility(price, call=call, **terms) for price in (quotes["price"], model_price))
    return quotes[list(QUOTE_COLUMNS)].assign(
        moneyness=terms["strike"] / terms["forward"],
        model_price=model_price,
        price_error=model_price - quotes["price"],
        implied=implied,
        model_implied=model_implied,
        implied_error=model_implied - implied,
    )


def future_errors(draws: JointDraws) -> pd.DataFrame:
    if (futures := draws.data.vix_futures).empty:
        raise InputError("The data hold no VIX futures. Fit a run with them.")
    model_price = _model_prices(draws, "vix_futures")
    return futures.assign(model_price=model_price, price_error=model_price - futures["price"])


def _model_prices(draws: JointDraws, source: str, ahead: bool = False) -> Array:
    """At the filtered mean of the states, or at its forecast of the day before; averaged over the parameters."""
    each = []
    for draw in draws.few:
        states = draws.states(draw, smoothed=False).mean(axis=0)
        if ahead:
            states[1:] = affine(linalg.expm(draws.physical[draw].generator * draws.data.dt)[1:], states[:-1])
        each.append(draws.likelihood.prices(draws.params[draw], states)[source])
    return np.asarray(np.mean(each, axis=0))


def grouped(errors: pd.DataFrame, by: Sequence[str], market: str) -> pd.DataFrame:
    keys = {
        "moneyness": _binned(errors["moneyness"], _MONEYNESS[market], "{:.2f}"),
        "maturity": _binned((errors["maturity"] * DAYS_PER_YEAR).round(), _DAYS, "{}", " days"),
        "type": errors["type"],
        "year": errors["date"].dt.year,
        "date": errors["date"],
        "sample": errors["sample"],
    }
    for name in by:
        require_known(name, keys, "grouping")
    price, implied = errors["price_error"], errors["implied_error"]
    terms = {"price_bias": price, "price_rmse": price**2, "implied_bias": implied, "implied_rmse": implied**2}
    labels = [keys[name].rename(name) for name in by] or [pd.Series("all", errors.index)]
    groups = pd.DataFrame(terms).groupby(labels, observed=True)
    table = groups.mean()
    table[["price_rmse", "implied_rmse"]] **= 0.5
    table.insert(0, "quotes", groups.size())
    return table


def _binned(values: pd.Series, edges: Sequence[float], style: str, unit: str = "") -> pd.Series:
    texts = [style.format(edge) for edge in edges]
    labels = [f"up to {texts[0]}", *(f"{low} to {high}" for low, high in pairwise(texts)), f"over {texts[-1]}"]
    return pd.cut(values, [-np.inf, *edges, np.inf], labels=[label + unit for label in labels])


def contracts(**terms: ArrayLike) -> pd.DataFrame:
    """A row for each contract. The model checks the values when it prices them."""
    try:
        arrays = np.broadcast_arrays(*(np.asarray(value) for value in terms.values()))
    except ValueError:
        raise InputError("The strikes, maturities and other terms have shapes that do not broadcast.") from None
    if not 0 < arrays[0].size <= _MOST_CONTRACTS:
        raise InputError(f"Give from 1 to {_MOST_CONTRACTS:,} contracts at a time, not {arrays[0].size:,}.")
    return pd.DataFrame({name: array.ravel() for name, array in zip(terms, arrays, strict=True)})


def price(draws: JointDraws, listed: pd.DataFrame, position: int, level: float, rough: bool = False) -> pd.DataFrame:
    """Index options; or VIX options, if `listed` has no forward. If `rough`, from about a hundred draws."""
    model, terms = draws.model, {name: listed[name].to_numpy() for name in listed}
    chosen = spread(len(draws.params), 10) if rough else range(len(draws.params))
    paths = slice(-(-100 // len(chosen)) if rough else None)

    def each(function: Callable[..., Array], **arguments: Array) -> Array:
        return np.stack([function(draws.params[i], _state(draws, i, paths, position), **arguments) for i in chosen])

    if "forward" in terms:
        prices, accuracy = each(model.price, **terms), ACCURACY * terms["forward"]
    else:
        prices, accuracy = each(model.vix_option, **terms), _VIX_ACCURACY
        terms["forward"] = each(model.vix_future, maturity=terms["maturity"])
        listed = listed.assign(**band("future", terms["forward"], level))
    # A smaller time value is the integral's noise. A few such draws stay in the average, at the most that they can be.
    intrinsic = intrinsic_value(terms["forward"], terms["strike"], terms.get("call", True))
    least = terms.get("discount", 1.0) * (intrinsic + accuracy)
    known = np.mean(prices < least, axis=(0, 1)) < tails(level)[0]
    implied = np.where(known, implied_volatility(np.maximum(prices, least), **terms), np.nan)
    return listed.assign(**band("price", prices, level), **band("implied", implied, level))


def _state(draws: JointDraws, draw: int, paths: slice, position: int) -> Mapping[str, Array]:
    return {name: draws.paths(smoothed=False)[name][draw, paths, position, None] for name in draws.model.states}
