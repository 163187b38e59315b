"""The trading days of a data set, when several sources each have dates of their own."""

from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR, OUTSIDE_DATES, TRADING_DAYS, is_daily
from .calendars import holidays_among
from .history import PriceHistory
from .quotes import require_quotes
from .reading import Log
from .settings import Settings
from .spacing import check_spacing, periods_of

_LONGEST_CLOSURE = 2  # weekdays from one trading day to the next, across a holiday


def from_prices(history: PriceHistory, others: pd.DatetimeIndex, settings: Settings, log: Log) -> PriceHistory:
    """The history with a NaN close on each trading day that it leaves blank and that is among `others`."""
    closes, periods = history.closes, history.periods_per_year
    blanks = history.blanks.intersection(others)
    dates = closes.index.union(_less_holidays(blanks, closes.index, periods, settings))
    if history.has_dates:
        check_spacing(dates, periods, log, refuse=not settings.allow_gaps)
    if set(log.dropped) - {OUTSIDE_DATES}:
        log.note(f"Rows of {log.label} are left out ({log.describe_dropped()}).")
    return replace(history, closes=closes.reindex(dates))


def from_options(quotes: pd.DataFrame, others: pd.DatetimeIndex, settings: Settings, log: Log) -> PriceHistory:
    """The closes in the option file's underlying column, with NaN where there is none."""
    dates = pd.DatetimeIndex(quotes["date"].unique())
    if "underlying" not in quotes or quotes["underlying"].isna().all():
        if len(others) == 0 and len(dates) > 1:
            raise InputError(f"{log.label} has no column with the underlying's price. Give prices (--prices) too.")
        return without_closes(dates.union(others), settings)
    log.note("The closes are the option file's underlying prices.")
    closes = quotes["underlying"].groupby(quotes["date"]).median().dropna()
    periods = periods_of(closes.index, settings)
    if len(others) == 0:
        check_spacing(closes.index, periods, log, refuse=not settings.allow_gaps)
        return PriceHistory(closes, periods_per_year=periods)
    within = others[(others >= dates[0]) & (others <= dates[-1])]
    if 2 * len(closes) > len(within):  # a weekly panel is no history, and does not bound the sample
        others = _less_holidays(within.difference(dates), closes.index, periods, settings)
    if others.isin(dates).all() and not is_daily(periods):
        return PriceHistory(closes.reindex(dates), periods_per_year=periods)
    empty = without_closes(dates.union(others), settings)
    return replace(empty, closes=closes.reindex(empty.closes.index))


def without_closes(dates: pd.DatetimeIndex, settings: Settings) -> PriceHistory:
    """A history of NaN. Unless told otherwise the models step a day at a time, so each long gap is filled in."""
    periods = settings.periods_per_year or max(periods_of(dates, settings), TRADING_DAYS)
    days, week = dates.to_numpy().astype("datetime64[D]"), "1111111" if periods >= DAYS_PER_YEAR else "1111100"
    long = np.flatnonzero(np.busday_count(days[:-1], days[1:], week) > _LONGEST_CLOSURE)
    if len(long) and is_daily(periods) and not settings.allow_gaps:
        every = pd.bdate_range(dates[0], dates[-1], freq="C", weekmask=week).as_unit("ns")
        absent = every[np.isin(dates.searchsorted(every) - 1, long)]
        dates = dates.union(absent.difference(holidays_among(absent, dates[:0], settings.calendar)))
    return PriceHistory(pd.Series(np.nan, dates), periods_per_year=periods)


def _less_holidays(
    days: pd.DatetimeIndex, traded: pd.DatetimeIndex, periods: float, settings: Settings
) -> pd.DatetimeIndex:
    """The VIX is now computed on some days when shares do not trade. No close is missing on those."""
    if settings.as_released or not is_daily(periods) or periods >= DAYS_PER_YEAR:
        return days
    if not (traded.day_of_week >= 5).any():
        days = days[days.day_of_week < 5]
    return days.difference(holidays_among(days, traded, settings.calendar))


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
