"""The time from a quote to its contract's settlement."""

import numpy as np
import pandas as pd
from dateutil.easter import easter
from numpy.typing import NDArray

from ..models.core.market_data import DAYS_PER_YEAR
from ..models.core.types import Array
from .contracts import underlyings_of
from .reading import Log
from .settings import Settings

_HOUR = np.timedelta64(1, "h")
_OPENING, _CLOSE = 9.5, 16.0  # hours, in New York
_TRADED_OVERNIGHT = frozenset({"SPX", "XSP", "VIX"})
_EVENING = 21.25  # Cboe's night begins an hour earlier, but a stamp until then may be a close in UTC
_LAST_SATURDAY = np.datetime64("2015-12-19")


def set_maturities(quotes: pd.DataFrame, settings: Settings, log: Log) -> None:
    # Simulated expiries follow no exchange's calendar and no clock. Such files have exact discounts.
    prepared = {"forward", "discount"} <= set(quotes)
    if not prepared:
        _move_saturdays(quotes, settings, log)
    days = ((quotes["expiry"] - quotes["date"]) / np.timedelta64(1, "D")).to_numpy()
    on_vix = (settings.on_vix or underlyings_of(quotes) == {"VIX"}) and not (prepared or settings.as_released)
    morning = np.broadcast_to(on_vix | (np.asarray(quotes.get("morning", 0)) == 1), len(days))
    if morning.any():
        days = days - morning * ((_CLOSE - _OPENING) / 24)
        log.note(f"Morning-settled contracts mature {_CLOSE - _OPENING} hours before the close.")
    if not (prepared or settings.as_released):
        days = days + _hours_off_the_close(quotes, morning, settings, log) / 24
    quotes["maturity"] = days / DAYS_PER_YEAR


def is_whole_day(hours: Array) -> NDArray[np.bool_]:
    """Times that only fill a stamp: midnight, that of New York in UTC, and 23:59."""
    return np.isin(hours, (0, 4, 5)) | (hours > 23.9)


def _move_saturdays(quotes: pd.DataFrame, settings: Settings, log: Log) -> None:
    """Until 2015, American contracts were dated on the Saturday after they settled, mostly on a third Friday."""
    codes, listed = pd.factorize(quotes["expiry"].to_numpy(), use_na_sentinel=False)
    days = pd.DatetimeIndex(listed)
    moved = days.day_of_week == 5
    if moved.sum() <= 3 * (days.day_of_week == 6).sum():
        return
    if not settings.as_released:
        moved &= days <= _LAST_SATURDAY
        if 2 * np.isin(days[moved].day, range(16, 23)).sum() < max(moved.sum(), 1):
            return
    after_good_friday = [
        is_moved and (easter(day.year) - day.date()).days == 1 for day, is_moved in zip(days, moved, strict=True)
    ]
    quotes["expiry"] = (listed - (moved.astype(int) + after_good_friday) * np.timedelta64(1, "D"))[codes]
    log.note("Saturday expiries are moved to the trading day before, when they settled.")


def _hours_off_the_close(quotes: pd.DataFrame, morning: NDArray[np.bool_], settings: Settings, log: Log) -> Array | int:
    """What the clock adds to the days between two closes. A stamp in ordinary hours counts as the close."""
    hours = ((quotes["stamp"] - quotes["date"]) / _HOUR).to_numpy()
    if "expiry_hour" in quotes and not (is_whole_day(hours).all() or morning.any()):
        log.note("Maturities run from each quote's time of day to that of its expiry.")
        return np.nan_to_num(quotes["expiry_hour"].to_numpy() - _same_for_a_day(hours, quotes))
    if not (settings.on_vix or (underlyings_of(quotes) or {""}) <= _TRADED_OVERNIGHT):
        return 0
    if "since_close" in quotes:
        added = -quotes["since_close"].fillna(0).to_numpy()
    else:
        hours, weekday = _same_for_a_day(hours, quotes), quotes["date"].dt.day_of_week.to_numpy()
        early, late = (hours < _OPENING) & (weekday < 5), (hours > _EVENING) & ~np.isin(weekday, (4, 5))
        added = np.where((early | late) & ~is_whole_day(hours), _CLOSE - hours, 0)
    if added.any():
        log.note("Quotes taken overnight mature from their own time, which is read as New York's.")
    return added


def _same_for_a_day(hours: Array, quotes: pd.DataFrame) -> Array:
    """The latest of each date, since the quotes of one date and expiry must share a maturity."""
    return pd.Series(hours).groupby(quotes["date"].to_numpy(), dropna=False).transform("max").to_numpy()
