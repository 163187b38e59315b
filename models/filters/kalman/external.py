"""The observed external factor: where it is kept in the data."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...core.errors import InputError
from ...core.market_data import MarketData
from ...core.types import Array

EXTERNAL = "h"  # its name among a model's states
_SERIES = ("vix", "realized")


def external_factor(data: MarketData, source: str) -> Array:
    """By date, from `data.vix`, `data.realized` or a column of the quotes. A gap takes the value before it."""
    if source in _SERIES and getattr(data, source) is not None:
        values = pd.Series(getattr(data, source))
    elif source in data.quotes and data.quotes[source].dtype.kind in "biuf":
        values = data.quotes[source].astype(float).groupby(data.quotes["date"]).mean().reindex(data.dates)
    else:
        remedy = f"Load it (--{source})." if source in _SERIES else "Add it to the quotes as a column of numbers."
        raise InputError(f"The data have no {source!r} to serve as the external factor. {remedy}")
    filled = values.ffill().bfill().to_numpy(dtype=float)
    if (bad := ~(np.isfinite(filled) & (filled >= 0))).any():
        raise InputError(
            f"The external factor {source!r} is {filled[bad][0]:g} on {data.dates[bad][0]:%Y-%m-%d}. It adds to a "
            "variance, so it must be zero or more. Shift it, or take its exponential."
        )
    return filled


def with_external_factor(data: MarketData, source: str, values: Array) -> MarketData:
    if source in _SERIES:
        return replace(data, vix=values) if source == "vix" else replace(data, realized=values)
    return replace(data, quotes=data.quotes.assign(**{source: values[data.dates.get_indexer(data.quotes["date"])]}))
