"""American quotes as the European ones of the same volatility, with the forwards that they imply (appendix D.2)."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...models.core.types import Array
from ...models.pricing.american import STEPS, american_volatility
from ...models.pricing.black import black_price
from ...models.pricing.error_scales import contract_terms
from ..forwards import add_forwards
from ..rates import Curve
from ..reading import Log
from ..settings import Settings

_ROUNDS = 3  # each shrinks the forward's error by the share of the price that early exercise explains
_NEAREST_QUOTES = 14
_YIELDS = (0.0, 0.1)  # a close a few minutes stale can imply any dividend yield at a short maturity


def match_forwards(
    quotes: pd.DataFrame,
    given: Array,
    rates: Curve | None,
    dividends: Curve | None,
    settings: Settings,
    log: Log,
    *,
    futures: bool,
) -> None:
    """Move each forward that is not `given` to where calls and puts near the money have the same volatility."""
    by_slice = [quotes["date"], quotes["maturity"]]
    paired = quotes.duplicated(["date", "maturity", "strike"], keep=False) & np.isnan(given)
    distance = (quotes["strike"] - quotes["forward"]).abs().where(paired)
    near = distance.groupby(by_slice).rank(method="first") <= _NEAREST_QUOTES
    for _ in range(_ROUNDS if near.any() else 0):
        trial = quotes.assign(forward=given, price=np.nan)
        trial.loc[near, "price"] = european_prices(quotes[near], futures=futures)
        add_forwards(trial, rates, dividends, settings, replace(log, notes=list(log.notes)))
        quotes["forward"] = trial["forward"].fillna(quotes["forward"])


def european_prices(quotes: pd.DataFrame, *, futures: bool) -> Array:
    """Black's prices at the tree's implied volatilities; NaN where there is none."""
    terms, call = contract_terms(quotes), (quotes["type"] == "C").to_numpy()
    rate = -np.log(terms["discount"]) / terms["maturity"]
    growth = np.log(terms["forward"] / quotes["spot"].to_numpy()) / terms["maturity"]
    carry = 0.0 if futures else rate - np.clip(rate - growth, *_YIELDS)
    volatility = american_volatility(quotes["price"].to_numpy(), **terms, call=call, carry=carry, steps=STEPS)
    return black_price(volatility, **terms, call=call)
