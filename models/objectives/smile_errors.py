"""One market's smiles on one date, and a model's implied volatilities at the same strikes."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Self

import numpy as np
import pandas as pd

from ..affine.dynamics import Dynamics
from ..core.market_data import DAYS_PER_YEAR
from ..core.parameters import Params
from ..core.types import Array, ComplexArray
from ..model import Model
from ..pricing.black import black_price, implied_volatility
from ..pricing.book import Book, Solver
from ..pricing.error_scales import contract_terms
from ..pricing.solvers import book_solvers
from ..pricing.vix import has_moment

LEAST_PRICE = {"index": 2.5e-5, "vix": 1e-3}  # of the forward: about two ticks, and half a tick
PRICE_FLOOR = {"index": 1e-7, "vix": 1e-5}  # of the forward: below it the quick prices have no digits
_HIGHEST_SHARE = 0.999  # of the price's upper bound, at which the volatility is infinite


def usable_quotes(quotes: pd.DataFrame, market: str, days: tuple[float, float]) -> tuple[pd.DataFrame, dict[str, int]]:
    """One date's out-of-the-money quotes with their `implied_volatility`, and how many others there were, by reason.

    An expiry that has only calls, or only puts, keeps those in the money too, turned round by parity.
    """
    terms, call = contract_terms(quotes), (quotes["type"] == "C").to_numpy()
    volatility = implied_volatility(quotes["price"], call=call, **terms)
    above = terms["strike"] >= terms["forward"]
    price, left = black_price(volatility, call=above, **terms), np.ceil(DAYS_PER_YEAR * terms["maturity"] - 1e-6)
    rules = {
        f"outside {days[0]:g} to {days[1]:g} days": (left < days[0]) | (left > days[1]),
        "in the money": (call != above) & (quotes.groupby("maturity")["type"].transform("nunique") > 1).to_numpy(),
        "without a bid": (quotes["bid"] <= 0).to_numpy() if "bid" in quotes else np.zeros(len(quotes), bool),
        "without an implied volatility": np.isnan(volatility),
        f"worth under {LEAST_PRICE[market]:.4%} of the forward": price < LEAST_PRICE[market] * terms["forward"],
    }
    reason = np.select(list(rules.values()), list(rules), "")
    table = quotes.assign(market=market)[["market", "date", "expiry", *terms]].assign(
        type=np.where(above, "C", "P"), price=price, implied_volatility=volatility
    )
    for side in ("bid", "ask"):
        table[f"{side}_volatility"] = implied_volatility(quotes.get(side, np.nan), call=call, **terms)
    dropped = {rule: count for rule in rules if (count := int((reason == rule).sum()))}
    return table[reason == ""].sort_values(["maturity", "strike"], ignore_index=True), dropped


class DaySmiles:
    """`usable_quotes` of the "index" or the "vix" market. See `Book` for `refinement`."""

    def __init__(self, quotes: pd.DataFrame, market: str, refinement: float) -> None:
        self.quotes, self.market = quotes, market
        self._terms, self._call = contract_terms(quotes), (quotes["type"] == "C").to_numpy()
        self._price, self._volatility = quotes["price"].to_numpy(), quotes["implied_volatility"].to_numpy()
        forward, strike = self._terms["forward"], self._terms["strike"]
        near = np.argsort(np.abs(np.log(strike / forward)))[: math.ceil(len(quotes) / 10)]
        level = float(np.median((forward if market == "vix" else self._volatility)[near]))
        self._book = Book(quotes, pd.DatetimeIndex(quotes["date"].iloc[:1]), market == "vix", level, refinement)
        self._correction = np.zeros(len(quotes))
        self._range = PRICE_FLOOR[market] * forward, _HIGHEST_SHARE * np.minimum(forward, strike)

    def thinned(self, most: int, refinement: float) -> Self:
        """Evenly spaced rows, whose mean squared error is close to that of all."""
        count = min(most, len(self.quotes))
        rows = ((np.arange(count) + 0.5) * len(self.quotes) / count).astype(int)
        return type(self)(self.quotes.iloc[rows], self.market, refinement)

    def errors(self, model: Model, params: Params, state: Array) -> Array:
        """The model's volatilities less the market's, from quick prices. OverflowError if it has none."""
        return self._implied(self._quick_prices(model, params, state) + self._correction) - self._volatility

    def correct(self, model: Model, params: Params, state: Array, accurate: Array) -> None:
        """Shift the quick prices so that here they are the `accurate` ones, and nearly so close by."""
        self._correction = accurate - self._quick_prices(model, params, state)

    def _quick_prices(self, model: Model, params: Params, state: Array) -> Array:
        on_index, on_vix = book_solvers(model, params)
        solver = (
            on_index if self.market == "index" else partial(_where_finite, on_vix, model.checked_dynamics(params, True))
        )
        return self._price + self._book.errors(solver, state[None])

    def fitted(self, model: Model, params: Params, state: Mapping[str, float]) -> pd.DataFrame:
        """The quotes with `model_price`, `model_volatility` and `model_forward`, from accurate prices."""
        terms = dict(self._terms)
        if self.market == "vix":
            del terms["forward"]
            price = model.vix_option(params, state, call=self._call, **terms)
            maturities, row = np.unique(terms["maturity"], return_inverse=True)
            forward = model.vix_future(params, state, maturity=maturities)[row]
        else:
            price, forward = model.price(params, state, call=self._call, **terms), terms["forward"]
        return self.quotes.assign(model_price=price, model_volatility=self._implied(price), model_forward=forward)

    def _implied(self, price: Array) -> Array:
        """On the market's forward, so that a model that misses a VIX future also misses its options."""
        discount = self._terms["discount"]
        return implied_volatility(discount * np.clip(price / discount, *self._range), call=self._call, **self._terms)


def _where_finite(solver: Solver, neutral: Dynamics, s: ComplexArray, maturities: Array) -> ComplexArray:
    """Refuse parameters at which the squared VIX lacks the exponential moment that its prices are integrated along.

    Past that moment's explosion the equations go on giving numbers, which a search would gladly use.
    """
    table = solver(s, maturities)
    if not has_moment(neutral, s[0].real, table[:, 1:, 0].real):  # the first s is all but real
        raise OverflowError("The squared VIX has too heavy a tail to price its options.")
    return table
