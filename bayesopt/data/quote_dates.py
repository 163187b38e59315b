"""When each quote was made. A downloaded chain often has no date column, and says so elsewhere or not at all."""

from datetime import time
from pathlib import PurePath

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR
from ..models.core.types import Array
from .aliases import is_known
from .dates import find_stamp
from .series import date_column, read_stamps, to_days
from .settings import period, remedy
from .table import Table

_OPENING = time(9, 30)


def quote_stamps(table: Table, expiry: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """Each row's time stamp and expiry. Without an expiry column, the time to expiry stands in."""
    column = date_column(table, among=[n for n in table.cells if not table.header.names[n]])
    unknown = [n for n in table.cells if not is_known(table.header.names[n]) and table.named("expiry") != n]
    if column is None and table.settings.quote_date is None and any(map(table.holds_dates, unknown)):
        raise table.missing("date")
    if column is not None:
        stamps = read_stamps(table, column)
    elif expiry is None:
        stamps = _snapshot_dates(table, pd.Series(pd.NaT, range(len(table)), "datetime64[ns]"))
    else:
        stamps = _snapshot_dates(table, pd.Series(expiry))
    if expiry is None:
        days = _days_to_expiry(table)
        if days is None:
            raise table.missing("expiry")
        expiry = to_days(stamps) + pd.to_timedelta(days, unit="D").to_numpy()
    return stamps, expiry


def _days_to_expiry(table: Table) -> Array | None:
    for meaning in ("days", "maturity"):
        if (column := table.find(meaning, fits=table.holds_numbers)) is not None:
            values = table.numbers(table.use(meaning, column))
            known = values[np.isfinite(values)]
            in_days = meaning == "days" or (table.named(meaning) is None and known.max() > 6 and not (known % 1).any())
            days = np.round(values if in_days else values * DAYS_PER_YEAR)
            return np.where(np.abs(days) < 100 * DAYS_PER_YEAR, days, np.nan)
    return None


def _snapshot_dates(table: Table, expiry: pd.Series) -> np.ndarray:
    """One date for each file, from the first source that has it."""
    log, files = table.log, pd.Series(table.file_numbers)
    named_dates = _from_text(table, {number: PurePath(log.files[number]).name for number in table.titles})
    # A chain saved for one expiry is often named after that expiry.
    named_dates = named_dates[~(named_dates >= expiry.groupby(files).max().reindex(named_dates.index))]
    if table.settings.quote_date is not None:
        if named_dates.nunique() > 1:
            raise InputError(f"The files of {log.label} have dates in their names. Leave quote_date out.")
        log.columns["date"] = "(quote_date)"
        return np.full(len(table), period(table.settings.quote_date, "quote_date").start_time.as_unit("ns").asm8)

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
                dates[number] = _session(stamp)
                log.columns["date"] = f"({source})"
                log.note(f"The quote date comes from {source}; otherwise set {remedy('quote_date', 'YYYY-MM-DD')}.")
        if len(dates) == len(table.titles):
            if any(traded > dates[number] for number, traded in from_last_trades().items()):
                log.warn(f"{log.label} has trades after its quote date, so its underlying price may be stale.")
            return files.map(dates).to_numpy("datetime64[ns]")
    undated = next(log.files[number] for number in table.titles if number not in dates)
    raise InputError(
        f"{undated} has no date column, and no date in its title or name. Set {remedy('columns', 'NAME', 'date')}, "
        f"or {remedy('quote_date', 'YYYY-MM-DD')} for one day's chain."
    )


def _from_text(table: Table, texts: dict[int, str]) -> pd.Series:
    stamps = {number: find_stamp(text, table.settings.date_order) for number, text in texts.items()}
    return pd.Series(stamps, dtype="datetime64[ns]").dropna()


def _session(stamp: pd.Timestamp) -> pd.Timestamp:
    """A chain downloaded at the weekend or before the opening shows the previous session's close."""
    if stamp.weekday() >= 5 or time() < stamp.time() < _OPENING:
        return stamp.normalize() - pd.offsets.BDay() + pd.Timedelta(hours=23)
    return stamp
