"""The trading days of a data set, when several sources each have dates of their own."""

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..models.core.errors import InputError
from .history import PriceHistory, check_daily
from .quotes import require_quotes
from .reading import Log
from .settings import Settings

_LONGEST_CLOSURE = 2  # weekdays from one trading day to the next, across a holiday


def from_prices(history: PriceHistory, others: pd.DatetimeIndex, settings: Settings, log: Log) -> PriceHistory:
    """The history with a NaN close on each day that it leaves blank and that is among `others`."""
    dates = history.closes.index.union(history.blanks.intersection(others))
    check_daily(dates, log, refuse=not settings.allow_gaps)
    if set(log.dropped) - {"outside start and end"}:
        log.note(f"Rows of {log.label} are left out ({log.describe_dropped()}).")
    return PriceHistory(history.closes.reindex(dates), history.has_level, history.has_dates)


def from_options(quotes: pd.DataFrame, others: pd.DatetimeIndex, settings: Settings, log: Log) -> PriceHistory:
    """The closes in the option file's underlying column, with NaN where there is none."""
    dates = pd.DatetimeIndex(quotes["date"].unique())
    if "underlying" not in quotes or quotes["underlying"].isna().all():
        if len(others) == 0 and len(dates) > 1:
            raise InputError(f"{log.label} has no column with the underlying's price. Give prices (--prices) too.")
        return without_closes(dates.union(others), settings)
    log.note("The closes are the option file's underlying prices.")
    closes = quotes["underlying"].groupby(quotes["date"]).median().dropna()
    if len(others) == 0:
        check_daily(closes.index, log, refuse=not settings.allow_gaps)
        return PriceHistory(closes)
    within = others[(others >= dates[0]) & (others <= dates[-1])]
    is_history = 2 * len(closes) > len(within)  # a weekly panel is none, and does not bound the sample
    return PriceHistory(
        closes.reindex(without_closes(dates.union(within if is_history else others), settings).closes.index)
    )


def without_closes(dates: pd.DatetimeIndex, settings: Settings) -> PriceHistory:
    """A history of NaN. The models step a day at a time, so the weekdays of each long gap are put in."""
    days = dates.to_numpy().astype("datetime64[D]")
    long = np.flatnonzero(np.busday_count(days[:-1], days[1:]) > _LONGEST_CLOSURE)
    if len(long) and not settings.allow_gaps:
        weekdays = pd.bdate_range(dates[0], dates[-1]).as_unit("ns")
        dates = dates.union(weekdays[np.isin(dates.searchsorted(weekdays) - 1, long)])
    return PriceHistory(pd.Series(np.nan, dates))


def missing_returns(history: PriceHistory) -> NDArray[np.bool_]:
    """A missing close hides the returns on both sides of it. A missing return hides only itself."""
    missing = history.closes.isna().to_numpy()
    return missing[1:] | (missing if history.has_level else np.logical_and.accumulate(missing))[:-1]


def on_trading_days(quotes: pd.DataFrame, dates: pd.DatetimeIndex, log: Log) -> pd.DataFrame:
    outside = ~quotes["date"].between(dates[0], dates[-1])
    if outside.any():
        first = quotes[outside].iloc[0]
        raise InputError(
            f"{log.place(first['origin'], log.columns['date'])}: the quote of {first['date']:%Y-%m-%d} is outside the "
            f"price history, {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d} ({outside.sum():,} such quotes). "
            "Give a longer history, or set start and end (--start, --end) within it."
        )
    quotes = log.drop(quotes, {"no close on its date": ~quotes["date"].isin(dates)})
    require_quotes(quotes, log)
    return quotes
