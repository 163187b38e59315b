"""The quotes that can be fitted: those within no-arbitrage bounds, with their prices and implied volatilities."""

import numpy as np
import pandas as pd

from ..models.pricing.black import black_price, black_vega, implied_volatility
from .reading import Log, count
from .settings import Settings, remedy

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


def _terms(quotes: pd.DataFrame) -> dict[str, np.ndarray]:
    return {name: quotes[name].to_numpy() for name in ("forward", "strike", "maturity", "discount")}
