"""When each quote was made. A downloaded chain often has no date column, and says so elsewhere or not at all."""

from collections.abc import Set
from datetime import time
from pathlib import PurePath

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR
from ..models.core.types import Array
from .aliases import is_known
from .calendars import NEW_YORK, last_session
from .contracts import US_INDICES
from .dates import find_stamp
from .series import date_column, read_stamps, to_days
from .settings import period, remedy
from .table import Table

_OPENING, _NIGHT, _CLOSE = time(9, 30), time(20, 15), pd.Timedelta(hours=16)


def quote_times(table: Table, expiry: np.ndarray | None, underlyings: Set[str] = frozenset()) -> dict[str, np.ndarray]:
    """Each row's `stamp` and `expiry`; for a downloaded chain also the hours `since_close`, if it was taken overnight.

    The time to expiry stands in for a missing expiry, and overrides one if the user names it.
    """
    column = date_column(table, among=[n for n in table.cells if not table.header.names[n]])
    unknown = [n for n in table.cells if not is_known(table.header.names[n]) and table.named("expiry") != n]
    if column is None and table.settings.quote_date is None and any(map(table.holds_dates, unknown)):
        raise table.missing("date")
    if column is not None:
        times = {"stamp": read_stamps(table, column)}
        overrides = (
            any(table.named(each) is not None for each in ("days", "maturity")) and table.named("expiry") is None
        )
        expiry = None if overrides and not table.settings.as_released else expiry
    else:
        taken = _snapshot_times(table, pd.Series(expiry, range(len(table)), "datetime64[ns]"))
        exchange = table.settings.calendar or (NEW_YORK if underlyings & US_INDICES else None)
        times = _sessions(table, taken, None if table.settings.as_released else exchange)
    if expiry is None:
        if (days := _days_to_expiry(table)) is None:
            raise table.missing("expiry")
        expiry = to_days(times["stamp"]) + pd.to_timedelta(days, unit="D").to_numpy()
    return times | {"expiry": expiry}


def _days_to_expiry(table: Table) -> Array | None:
    for meaning in ("days", "maturity"):
        if (column := table.find(meaning, fits=table.holds_numbers)) is not None:
            values = table.numbers(table.use(meaning, column))
            known = values[np.isfinite(values)]
            in_days = meaning == "days" or (table.named(meaning) is None and known.max() > 6 and not (known % 1).any())
            days = np.round(values if in_days else values * DAYS_PER_YEAR)
            return np.where(np.abs(days) < 100 * DAYS_PER_YEAR, days, np.nan)
    return None


def _snapshot_times(table: Table, expiry: pd.Series) -> dict[int, pd.Timestamp]:
    """When each file was taken, from the first source that says."""
    log, files = table.log, pd.Series(table.file_numbers)
    named_dates = _from_text(table, {number: PurePath(log.files[number]).name for number in table.titles})
    # A chain saved for one expiry is often named after that expiry.
    named_dates = named_dates[~(named_dates >= expiry.groupby(files).max().reindex(named_dates.index))]
    if table.settings.quote_date is not None:
        if named_dates.nunique() > 1:
            raise InputError(f"The files of {log.label} have dates in their names. Leave quote_date out.")
        log.columns["date"] = "(quote_date)"
        return dict.fromkeys(table.titles, period(table.settings.quote_date, "quote_date").start_time)

    def from_time_to_expiry() -> pd.Series:
        days = _days_to_expiry(table)
        if days is None:
            return pd.Series()
        dates = expiry - pd.to_timedelta(days, unit="D")
        spread = dates.groupby(files).agg(lambda part: part.quantile(0.9) - part.quantile(0.1))
        return dates.groupby(files).median().dt.floor("D")[spread <= pd.Timedelta(days=2)]

    def from_last_trades() -> pd.Series:
        column = table.find("last_trade")
        return pd.Series() if column is None else pd.Series(to_days(table.stamps(column))).groupby(files).max()

    sources = {
        "the time to expiry": from_time_to_expiry,
        "the title": lambda: _from_text(table, dict(table.titles)),
        "the file's name": lambda: named_dates,
        "the latest trade": from_last_trades,
    }
    dates: dict[int, pd.Timestamp] = {}
    for source, find in sources.items():
        for number, stamp in find().dropna().items():
            if number not in dates:
                dates[number] = stamp
                log.columns["date"] = f"({source})"
                log.note(f"The quote date comes from {source}; otherwise set {remedy('quote_date', 'YYYY-MM-DD')}.")
        if len(dates) == len(table.titles):
            if any(traded > _session(dates[number], None) for number, traded in from_last_trades().items()):
                log.warn(f"{log.label} has trades after its quote date, so its underlying price may be stale.")
            return dates
    undated = next(log.files[number] for number in table.titles if number not in dates)
    raise InputError(
        f"{undated} has no date column, and no date in its title or name. Set {remedy('columns', 'NAME', 'date')}, "
        f"or {remedy('quote_date', 'YYYY-MM-DD')} for one day's chain."
    )


def _from_text(table: Table, texts: dict[int, str]) -> pd.Series:
    stamps = {number: find_stamp(text, table.settings.date_order) for number, text in texts.items()}
    return pd.Series(stamps, dtype="datetime64[ns]").dropna()


def _sessions(table: Table, taken: dict[int, pd.Timestamp], exchange: str | None) -> dict[str, np.ndarray]:
    stated, files = table.settings.quote_date is not None, pd.Series(table.file_numbers)
    stamps = {number: stamp if stated else _session(stamp, exchange) for number, stamp in taken.items()}
    hours = {
        number: (stamp - stamps[number].normalize() - _CLOSE) / pd.Timedelta(hours=1) if _is_overnight(stamp) else 0.0
        for number, stamp in taken.items()
    }
    return {"stamp": files.map(stamps).to_numpy("datetime64[ns]"), "since_close": files.map(hours).to_numpy(float)}


def _session(stamp: pd.Timestamp, exchange: str | None) -> pd.Timestamp:
    """A chain downloaded before the opening, or on a day without one, belongs to the previous session."""
    day = last_session(stamp.normalize() - pd.Timedelta(days=int(time() < stamp.time() < _OPENING)), exchange)
    return stamp if day == stamp.normalize() else day + pd.Timedelta(hours=23)


def _is_overnight(stamp: pd.Timestamp) -> bool:
    """Within Cboe's global trading hours, which run from Sunday night to Friday morning."""
    evening = stamp.time() > _NIGHT and stamp.weekday() not in (4, 5)
    return evening or (time() < stamp.time() < _OPENING and stamp.weekday() < 5)
