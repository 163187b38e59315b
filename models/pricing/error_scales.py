"""What the sd of a quote's pricing error is proportional to."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.types import Array
from .black import black_vega

# A far option's vega or price can be 1e-10. Without a floor, that one quote would decide the whole likelihood.
_LEAST_VEGA = 0.05  # of the vega at the money
_LEAST_PRICE, _LEAST_VIX_PRICE = 1e-4, 2.5e-3  # of the forward; each is about a tick


def contract_terms(quotes: pd.DataFrame) -> dict[str, Array]:
    return {name: quotes[name].to_numpy(dtype=float) for name in ("forward", "strike", "maturity", "discount")}


def quote_powers(weight: str | float, day: NDArray[np.integer], dates: int) -> Array:
    """The power of each quote's density. A "daily" date's quotes count as one; all "balanced" ones, as one a date."""
    if weight == "daily":
        return 1 / np.bincount(day)[day]
    return np.full(len(day), min(dates / max(len(day), 1), 1.0) if weight == "balanced" else float(weight))


def scale_column(kind: str) -> str:
    """Where simulated quotes keep the scale of their noise, which their noisy prices would misstate."""
    return f"{kind}_scale"


def error_scale(kind: str, quotes: pd.DataFrame, implied: Array | None, on_vix: bool = False) -> Array:
    """By quote. "vega" needs `implied`, its Black volatility; where it has none, the floor applies."""
    terms, kind = contract_terms(quotes), "price" if kind == "relative" else kind
    if kind == "absolute":
        return np.ones(len(quotes))
    if scale_column(kind) in quotes and (quotes[scale_column(kind)] > 0).all():
        return quotes[scale_column(kind)].to_numpy(dtype=float)
    if kind == "price" or implied is None:
        least = _LEAST_VIX_PRICE if on_vix else _LEAST_PRICE
        return np.maximum(quotes["price"].to_numpy(dtype=float), least * terms["forward"])
    at_the_money = terms["discount"] * terms["forward"] * np.sqrt(terms["maturity"] / (2 * np.pi))
    return np.fmax(black_vega(implied, **terms), _LEAST_VEGA * at_the_money)


def variance_terms(quotes: pd.DataFrame) -> Array:
    """(term, quote): what the log variance of a relative error is linear in (B.9 of Bardgett et al.).

    The spread is over the mid price, and the median one stands in where a quote has none.
    """
    terms, spread = contract_terms(quotes), np.zeros(len(quotes))
    if "bid" in quotes and "ask" in quotes:
        known = (2 * (quotes["ask"] - quotes["bid"]) / (quotes["ask"] + quotes["bid"])).astype(float)
        known = known.where(known.between(0, 2))
        spread = known.fillna(known.median() if known.notna().any() else 0.0).to_numpy()
    distance = np.abs(np.log(terms["strike"] / terms["forward"]))
    return np.array([spread, distance, terms["maturity"], np.ones(len(quotes))])
