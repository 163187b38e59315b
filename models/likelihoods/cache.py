"""What a likelihood sets up from the quotes alone is kept with the data, since it costs far more than an evaluation."""

import zlib
from collections.abc import Callable
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import pandas as pd

from ..core.market_data import MarketData

Made = TypeVar("Made")

_READ = (
    "date",
    "strike",
    "price",
    "forward",
    "discount",
    "maturity",
    "bid",
    "ask",
    "volume",
    "price_scale",
    "vega_scale",
)
_kept: WeakKeyDictionary[MarketData, dict[object, tuple[object, Any]]] = WeakKeyDictionary()


def remembered(
    data: MarketData, quotes: pd.DataFrame, what: object, settings: object, make: Callable[[], Made]
) -> Made:
    """The last of `what` that was made for these data, unless the `settings` differ or the `quotes` were edited."""
    columns = [quotes["type"] == "C", *(quotes[name] for name in _READ if name in quotes)]
    key = (settings, [zlib.crc32(column.to_numpy().tobytes()) for column in columns])
    known = _kept.setdefault(data, {})
    known_key, made = known.get(what, (None, None))
    if made is None or known_key != key:
        known[what] = key, (made := make())
    return made
