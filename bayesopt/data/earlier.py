"""Data as the releases up to format version 7 read them, so that the same call goes on with a run of theirs.

Each correction since then is skipped under `Settings.as_released`.
"""

import warnings
from collections.abc import Callable
from weakref import WeakKeyDictionary

from ..models.core.errors import InputError
from ..models.core.market_data import MarketData

_REREADERS: WeakKeyDictionary[MarketData, Callable[[], MarketData]] = WeakKeyDictionary()


def remember(data: MarketData, reread: Callable[[], MarketData]) -> MarketData:
    _REREADERS[data] = reread
    return data


def as_released(data: MarketData) -> MarketData | None:
    """None if they did not come from files, or if those releases refused the files."""
    try:
        with warnings.catch_warnings(action="ignore"):
            return _REREADERS[data]() if data in _REREADERS else None
    except InputError:
        return None
