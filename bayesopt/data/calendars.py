"""When a market is open: its periods in a year, and its exchange's holidays."""

from functools import cache

import numpy as np
import pandas as pd

from ..models.core.errors import InputError, require_known
from ..models.core.market_data import DAYS_PER_YEAR, TRADING_DAYS

NEW_YORK = "XNYS"
_USUAL_EXCHANGES = (NEW_YORK, "XETR", "XPAR", "XLON", "XSWX", "XTKS", "XHKG", "XBOM")
_PERIODS = {52: (4, 10), 12: (25, 35)}  # the shortest and longest step, in days
_FEWEST_STEPS = 4


def plain_periods(dates: pd.DatetimeIndex) -> float:
    """The periods in a year: 365, 52 or 12 where the dates plainly say so, and otherwise trading days."""
    steps = calendar_steps(dates)
    if len(steps) < _FEWEST_STEPS:
        return TRADING_DAYS
    if np.mean(steps == 1) > 0.9 and dates.day_of_week.nunique() == 7:
        return DAYS_PER_YEAR
    return next(
        (n for n, (low, high) in _PERIODS.items() if np.mean((low <= steps) & (steps <= high)) > 0.9), TRADING_DAYS
    )


def calendar_steps(dates: pd.DatetimeIndex) -> np.ndarray:
    return np.diff(dates.to_numpy().astype("datetime64[D]")).astype(int)


def require_exchange(name: str) -> None:
    import exchange_calendars

    require_known(name, exchange_calendars.get_calendar_names(), "calendar")


def holidays_among(days: pd.DatetimeIndex, traded: pd.DatetimeIndex, exchange: str | None) -> pd.DatetimeIndex:
    """Those on which the exchange was shut. Without its name, it is the one that best fits the `traded` dates."""
    if days.empty or (traded.empty and exchange is None):
        return days[:0]
    span = days.union(traded)
    if exchange is not None:
        if (known := holidays(exchange, span[0].year, span[-1].year)) is None:
            raise InputError(f"The calendar {exchange} does not cover {span[0]:%Y} to {span[-1]:%Y}. Leave it out.")
        return days.intersection(known)
    best = days[:0]
    for name in _USUAL_EXCHANGES:
        if (known := holidays(name, span[0].year, span[-1].year)) is None:
            continue
        known = known[known.day_of_week < 5]
        kept, broken = known[(known >= span[0]) & (known <= span[-1])].difference(traded), known.intersection(traded)
        if len(kept) > max(len(best), 10 * len(broken)):
            best = kept
            if broken.empty:
                break
    return days.intersection(best)


def last_session(day: pd.Timestamp, exchange: str | None) -> pd.Timestamp:
    """The latest trading day up to `day`. Without an exchange, any weekday is one."""
    shut = None if exchange is None else holidays(exchange, day.year - 1, day.year)
    closed = [] if shut is None else shut.to_numpy().astype("datetime64[D]")
    return pd.Timestamp(np.busday_offset(day.date(), 0, "backward", holidays=closed)).as_unit("ns")


@cache
def holidays(exchange: str, first_year: int, last_year: int) -> pd.DatetimeIndex | None:
    """The days without a session; None if the calendar does not reach those years."""
    import exchange_calendars  # it takes a second, and most loads need none

    first, last = f"{first_year}-01-01", f"{last_year}-12-31"
    try:
        sessions = exchange_calendars.get_calendar(exchange, start=first, end=last).sessions
    except ValueError:
        return None
    return pd.date_range(first, last).difference(sessions).as_unit("ns")
