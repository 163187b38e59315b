"""What the sd of a quote's pricing error is proportional to."""

import numpy as np
import pandas as pd

from ..market import Array
from .black import black_vega

ERROR_SCALES = ("absolute", "vega", "price")

# A far option's vega or price can be 1e-10. Without a floor, that one quote would decide the whole likelihood.
_LEAST_VEGA = 0.05  # of the vega at the money
_LEAST_PRICE = 1e-4  # of the forward


def contract_terms(quotes: pd.DataFrame) -> dict[str, Array]:
    return {name: quotes[name].to_numpy(dtype=float) for name in ("forward", "strike", "maturity", "discount")}


def scale_column(kind: str) -> str:
    """Where simulated quotes keep the scale of their noise, which their noisy prices would misstate."""
    return f"{kind}_scale"


def error_scale(kind: str, quotes: pd.DataFrame, implied: Array) -> Array:
    """By quote. `implied` is its Black volatility; where it has none, the floor applies."""
    terms = contract_terms(quotes)
    if kind == "absolute":
        return np.ones(len(quotes))
    if scale_column(kind) in quotes and (quotes[scale_column(kind)] > 0).all():
        return quotes[scale_column(kind)].to_numpy(dtype=float)
    if kind == "price":
        return np.maximum(quotes["price"].to_numpy(dtype=float), _LEAST_PRICE * terms["forward"])
    at_the_money = terms["discount"] * terms["forward"] * np.sqrt(terms["maturity"] / (2 * np.pi))
    return np.fmax(black_vega(implied, **terms), _LEAST_VEGA * at_the_money)
