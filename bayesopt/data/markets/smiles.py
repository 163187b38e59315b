"""The quotes that make up each smile (appendix D.3)."""

from bisect import bisect_right
from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ...models.core.market_data import DAYS_PER_YEAR
from ...models.core.types import Array
from ..quotes import slice_numbers
from ..reading import Log
from ..selection import out_of_the_money
from ..weekly import too_cheap

FEWEST_STRIKES = 5  # as many as SVI has parameters
_SHORTEST, _LONGEST = 5 / DAYS_PER_YEAR, 4  # in years, and in multiples of the grid's maturity
_AT_THE_MONEY = 0.02
_MARGIN = 0.11  # of moneyness, beyond the grid
_WIDER = 2


def far_from_grid(quotes: pd.DataFrame, maturities: Sequence[float], moneyness: Array) -> dict[str, pd.Series]:
    """The rules that need no price."""
    ratio, near = quotes["strike"] / quotes["forward"], (min(_SHORTEST, *maturities), _LONGEST * max(maturities))
    return {
        "grid: far from the maturity": ~quotes["maturity"].between(*near),
        "grid: far from the strikes": ~ratio.between(min(moneyness[0], 1) - _MARGIN, max(moneyness[-1], 1) + _MARGIN),
        "grid: in the money": ~out_of_the_money(quotes) & ((ratio - 1).abs() > _AT_THE_MONEY),
    }


def smile_quotes(
    quotes: pd.DataFrame, maturity: float, moneyness: Array, min_price: float | None, log: Log
) -> pd.DataFrame:
    """One quote a strike, with monotone prices, in the slices that have enough. The quotes must be sorted."""
    rules = far_from_grid(quotes, [maturity], moneyness) | {
        "grid: no implied volatility": ~(quotes["implied_volatility"] > 0),
        "grid: price below min_price": too_cheap(quotes, min_price),
    }
    quotes = log.drop(quotes, rules)
    if quotes.empty:
        return quotes
    quotes = log.drop(quotes, {"grid: the other type is used": _outdone(quotes)})
    quotes = log.drop(quotes, {"grid: price not monotone in strike": _out_of_order(quotes)})
    slices = slice_numbers(quotes)
    thin = np.bincount(slices)[slices] < FEWEST_STRIKES
    return log.drop(quotes, {f"grid: slice of fewer than {FEWEST_STRIKES} strikes": thin})


def _outdone(quotes: pd.DataFrame) -> NDArray[np.bool_]:
    """Of a call and a put, the one out of the money stays, unless it is much wider or was quoted earlier."""
    slices, strike = slice_numbers(quotes), quotes["strike"].to_numpy()
    first = np.flatnonzero((slices[1:] == slices[:-1]) & (strike[1:] == strike[:-1]))
    first_is_out = out_of_the_money(quotes).to_numpy()[first]
    outside, inside = first + ~first_is_out, first + first_is_out
    worse = np.zeros(len(first), bool)
    if {"bid", "ask"} <= set(quotes):
        spread = (quotes["ask"] - quotes["bid"]).to_numpy()
        worse |= spread[outside] > _WIDER * spread[inside]
    if "quoted_at" in quotes:
        worse |= quotes["quoted_at"].to_numpy()[outside] < quotes["quoted_at"].to_numpy()[inside]
    return np.isin(np.arange(len(quotes)), np.where(worse, outside, inside))


def _out_of_order(quotes: pd.DataFrame) -> NDArray[np.bool_]:
    """The fewest quotes without which puts rise with the strike, and then calls fall."""
    slices, price = slice_numbers(quotes), quotes["price"].to_numpy()
    gap = (quotes["discount"] * (quotes["forward"] - quotes["strike"])).to_numpy()
    call = (quotes["type"] == "C").to_numpy()
    kept = np.ones(len(quotes), bool)
    for rising in (np.where(call, price - gap, price), -np.where(call, price, price + gap)):
        for number in np.unique(slices[1:][(np.diff(rising) < 0) & (np.diff(slices) == 0)]):
            rows = np.arange(*np.searchsorted(slices, [number, number + 1]))
            rows = rows[kept[rows]]
            kept[np.delete(rows, _longest_rise(rising[rows]))] = False
    return ~kept


def _longest_rise(values: Array) -> list[int]:
    """The places of a longest subsequence that never falls."""
    chains: list[list[int]] = []
    for place, value in enumerate(values):
        length = bisect_right(chains, value, key=lambda chain: values[chain[-1]])
        chains[length : length + 1] = [[*(chains[length - 1] if length else []), place]]
    return chains[-1]
