"""The quotes that are fitted: those within no-arbitrage bounds and, on request, the most traded of each bin."""

import numpy as np
import pandas as pd

from ..models.pricing.black import black_price, black_vega, implied_volatility
from .reading import Log, count
from .settings import Settings, remedy

# Dufays, Jacobs, Liu and Rombouts, "Fast Filtering with Large Option Panels".
_DAY_EDGES = np.array([5, 30, 60, 90, 180, 365])
_MONEYNESS_EDGES = np.array([0.85, 0.90, 0.95, 1.00, 1.05, 1.10, 1.15])
_VOLATILITIES = (0.05, 1.5)
_LEAST_TRADED = 5
_MIN_PRICE, _MIN_PRICE_OVER_SPOT = 0.5, 0.001

_NOISE = 0.01  # of the forward: how far past a bound a measurement error may carry a price
_BLOCK = 1 << 15  # quotes inverted at a time, so that the work stays in cache


def add_prices(quotes: pd.DataFrame) -> None:
    """Price the quotes given as volatilities. Those without a type become the out-of-the-money option."""
    if "type" not in quotes:
        quotes["type"] = pd.Categorical(np.where(quotes["strike"] >= quotes["forward"], "C", "P"))
    for given, name in (("volatility", "price"), ("bid_volatility", "bid"), ("ask_volatility", "ask")):
        if given in quotes:
            prices = black_price(quotes.pop(given), **_terms(quotes), call=quotes["type"] == "C")
            quotes[name] = quotes[name].where(quotes[name].notna(), prices) if name in quotes else prices


def out_of_the_money(quotes: pd.DataFrame) -> pd.Series:
    return (quotes["type"] == "C") == (quotes["strike"] >= quotes["forward"])


def apply_bounds(quotes: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Drop prices that have no implied volatility, unless they are to be kept as noisy measurements."""
    price, forward, strike, discount = (quotes[name].to_numpy() for name in ("price", "forward", "strike", "discount"))
    call = (quotes["type"] == "C").to_numpy()
    below = discount * np.maximum(np.where(call, forward - strike, strike - forward), 0) - price
    above = price - discount * np.where(call, forward, strike)
    excess = np.maximum(below, above)

    kept = np.full(len(quotes), settings.arbitrage == "keep")
    prepared = {"forward", "discount"} <= set(log.columns) and "bid" not in quotes
    if settings.arbitrage == "auto" and settings.select == "all" and prepared:
        # Such a file is cleaned or simulated already, and dropping by the size of the error would bias the fit.
        kept = (excess < _NOISE * forward) & (price != 0)
    if outside := int((kept & (excess >= 0)).sum()):
        log.note(
            f"Kept {count(outside, 'price')} outside no-arbitrage bounds; otherwise set {remedy('arbitrage', 'drop')}."
        )
    rules = {
        "price not positive": price <= 0,
        "at or below intrinsic value": below >= 0,
        "above upper bound": above >= 0,
    }
    return log.drop(quotes, {reason: broken & ~kept for reason, broken in rules.items()})


def add_volatilities(quotes: pd.DataFrame) -> None:
    terms, price, call = _terms(quotes), quotes["price"].to_numpy(), (quotes["type"] == "C").to_numpy()
    volatility, vega = np.empty((2, len(quotes)))
    for start in range(0, len(quotes), _BLOCK):
        block = slice(start, start + _BLOCK)
        part = {name: values[block] for name, values in terms.items()}
        volatility[block] = implied_volatility(price[block], **part, call=call[block])
        vega[block] = black_vega(volatility[block], **part)
    quotes["implied_volatility"], quotes["vega"] = volatility, vega


def select_bins(quotes: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """The paper's filters, then one contract for each date and bin. A rule whose column is absent is skipped."""
    days, moneyness = _days_and_moneyness(quotes)
    floor = settings.min_price
    if floor is None:
        floor = np.minimum(_MIN_PRICE, _MIN_PRICE_OVER_SPOT * quotes["spot"])
    rules = {
        "bins: not 5 to 365 days": ~days.between(_DAY_EDGES[0], _DAY_EDGES[-1]),
        "bins: strike not 85% to 115% of spot": ~moneyness.between(_MONEYNESS_EDGES[0], _MONEYNESS_EDGES[-1]),
        "bins: volatility not 5% to 150%": ~quotes["implied_volatility"].between(*_VOLATILITIES),
        "bins: price below min_price": quotes["price"] < floor,
    }
    traded = [name for name in ("volume", "open_interest") if name in quotes]
    for name in traded:
        rules[f"bins: {name.replace('_', ' ')} below {_LEAST_TRADED}"] = ~(quotes[name] >= _LEAST_TRADED)
    quotes = log.drop(quotes, rules)

    days, moneyness = _days_and_moneyness(quotes)
    row, column = np.searchsorted(_DAY_EDGES[1:-1], days), np.searchsorted(_MONEYNESS_EDGES[1:-1], moneyness)
    day = quotes["date"].to_numpy().astype("datetime64[D]").astype(np.int64)
    bins = (day * len(_DAY_EDGES) + row) * len(_MONEYNESS_EDGES) + column
    # Ties, and files without volumes, go to the out-of-the-money contract nearest the middle of the bin.
    merits = [
        *(quotes[name].to_numpy() for name in traded),
        out_of_the_money(quotes).to_numpy(),
        -np.abs(moneyness.to_numpy() - (_MONEYNESS_EDGES[column] + _MONEYNESS_EDGES[column + 1]) / 2),
        -np.abs(days.to_numpy() - (_DAY_EDGES[row] + _DAY_EDGES[row + 1]) / 2),
        -np.arange(len(quotes)),
    ]
    best = np.arange(len(quotes))
    for merit in merits:
        best = best[merit[best] == pd.Series(merit[best]).groupby(bins[best]).transform("max").to_numpy()]
    beaten = np.ones(len(quotes), bool)
    beaten[best] = False
    return log.drop(quotes, {"bins: not the most traded of its bin": beaten})


def _days_and_moneyness(quotes: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    return (quotes["expiry"] - quotes["date"]).dt.days, quotes["strike"] / quotes["spot"]


def _terms(quotes: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: quotes[name].to_numpy() for name in ("forward", "strike", "maturity", "discount")}
