"""Histories of closes, or of returns that stand for them."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR, OUTSIDE_DATES, TRADING_DAYS, is_daily
from ..models.core.types import Array
from .aliases import plain
from .calendars import holidays_among
from .contracts import choose_underlying, tidy_ticker
from .plausibility import check_closes
from .reading import LINES_PER_FILE, Log, count
from .series import date_column, lone_series, read_stamps, stated_scale, to_days, unclear_unit
from .settings import Settings, remedy
from .side_by_side import one_series
from .spacing import periods_of
from .table import Table

FIRST_LEVEL = 100.0
_READ_AS = "The values are read as"
_PLACEHOLDER_START = "2000-01-03"
_SIMPLE_RETURNS = ("simplereturn", "simplereturns", "sprtrn", "dlyret", "pctchange", "changepct", "RET")


@dataclass(frozen=True)
class PriceHistory:
    """Closes by date. Those compounded from returns have no true level; those from an array have no true dates.

    `blanks` are the dates of the rows without a value.
    """

    closes: pd.Series
    has_level: bool = True
    has_dates: bool = True
    blanks: pd.DatetimeIndex = field(default_factory=lambda: pd.DatetimeIndex([], dtype="datetime64[ns]"))
    periods_per_year: float = TRADING_DAYS


def read_history(tables: list[Table], settings: Settings, log: Log) -> PriceHistory:
    """One close a date from `start` to `end`, oldest first."""
    rows = pd.concat([extract_history(table) for table in tables], ignore_index=True)
    has_level, has_dates = "return" not in log.columns, "date" in log.columns
    if "return" in log.columns and "close" in log.columns:
        raise InputError(f"{log.label} mixes files of closes with files of returns. Give one kind.")
    rows = one_underlying(rows, settings, log).sort_values("stamp", kind="stable", ignore_index=True)
    rows["date"] = to_days(rows["stamp"].to_numpy())
    first, last = rows["date"].iloc[[0, -1]]
    if settings.calendar is not None and has_dates:
        days, still = pd.DatetimeIndex(rows["date"]), (rows["value"].diff() if has_level else rows["value"]) == 0
        shut = holidays_among(days[still], days, settings.calendar)
        rows = log.drop(rows, {"filled in on a holiday": still & days.isin(shut)})
    dated = pd.DatetimeIndex(rows["date"][rows["value"].notna() & rows["date"].between(*settings.window)].unique())
    periods, day_before = periods_of(dated, settings), None
    if not has_level and np.isnan(rows["value"].iloc[0]):  # `diff` leaves the first return empty
        day_before, rows = first, rows.iloc[1:]
    blanks = pd.DatetimeIndex(rows["date"][rows["value"].isna()].unique())
    rows = log.drop(rows, {"no value": rows["value"].isna()})
    if not has_level and len(rows):
        rows = _compound(one_a_day(rows, log, intraday=False), day_before, periods)
    rows = log.drop(rows, {OUTSIDE_DATES: ~rows["date"].between(*settings.window)})
    if rows.empty:
        raise InputError(f"{log.label} has no closes from start to end. It covers {first:%Y-%m-%d} to {last:%Y-%m-%d}.")
    rows = one_a_day(rows, log, intraday=True)
    if (rows["value"] <= 0).any():
        bad = rows[rows["value"] <= 0].iloc[0]
        raise InputError(
            f"{log.place(bad['origin'], log.columns.get('close'))}: the close on {bad['date']:%Y-%m-%d} is "
            f"{bad['value']:g}, and must be positive. Correct or remove the row."
        )
    closes = pd.Series(rows["value"].to_numpy(), pd.DatetimeIndex(rows["date"]))
    check_closes(closes, has_level, has_dates, periods, log)
    return PriceHistory(closes, has_level, has_dates, blanks, periods)


def compounding_notes(notes: Iterable[str]) -> tuple[str, ...]:
    """Those which show that the closes were compounded from returns. Run files keep no other sign of that."""
    return tuple(note for note in notes if re.search(f"{_READ_AS} (log|simple) returns", note))


def one_underlying(rows: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    if "ticker" not in rows or rows["ticker"].nunique() < 2:
        return rows
    return log.drop(rows, {"another underlying": ~choose_underlying(pd.Categorical(rows["ticker"]), settings, log)})


def extract_history(table: Table) -> pd.DataFrame:
    """Each row's `stamp` and `value`, a close or a log return."""
    table = one_series(table, ("close", "return"), lambda table, date: value_column(table, date)[1])
    date = date_column(table)
    if table.find("strike") is not None:
        raise InputError(f"{table.name} holds option quotes, not a price history. Give it as options (--options).")
    if date is None and sum(bool(table.header.names[n] or table.sample(n)) for n in table.cells) > 1:
        raise table.missing("date")
    if date is not None:
        table = table.data_rows(date, "date")
    meaning, column = value_column(table, date)
    values = table.numbers(column)
    if meaning == "return" or (table.named("close") is None and np.mean(values < 0) > 0.2):
        meaning, values = "return", _log_returns(table, column, values)
    table.use(meaning, column)
    if date is None:
        tell = table.log.warn if table.log.on_disk else table.log.note
        tell(f"{table.name} has no dates: its rows are taken as trading days, oldest first, from {_PLACEHOLDER_START}.")
        if len(table) > 60_000:
            raise InputError(f"{table.name} has more than the limit of 60,000 undated rows. Give daily values.")
        stamps = np.busday_offset(np.datetime64(_PLACEHOLDER_START), np.arange(len(table))).astype("datetime64[ns]")
    else:
        stamps = undo_time_zone(read_stamps(table, date), table.log)
    rows = pd.DataFrame({"origin": table.origin, "stamp": stamps, "value": values})
    if (ticker := table.find("ticker", fits=lambda n: n != column)) is not None:
        rows["ticker"] = table.labels(ticker, tidy_ticker)
    return rows


def undo_time_zone(stamps: np.ndarray, log: Log) -> np.ndarray:
    """Midnight east of Greenwich, written in UTC, falls on the day before: the week runs from Sunday to Thursday."""
    index = pd.DatetimeIndex(stamps)
    if {4, 6} & set(index.day_of_week) == {6} and (index.hour >= 11).all() and len(index) >= 10:
        log.note("The time stamps are local midnights written in UTC, and are moved to the next day.")
        return to_days(stamps) + np.timedelta64(1, "D")
    return stamps


def value_column(table: Table, date: int | None) -> tuple[str, int]:
    among = {n: plain(table.header.names[n]) for n in table.cells if n != date}
    tickers = table.header.tickers
    if len({tickers[n] for n in among if n < len(tickers)} - {""}) > 1:
        labels = pd.Categorical([tidy_ticker(tickers[n]) if n < len(tickers) else "" for n in among])
        chosen = choose_underlying(labels, table.settings, table.log)
        among = {n: name for (n, name), keep in zip(among.items(), chosen, strict=True) if keep}
    meanings = ("return", "close") if table.named("return") is not None else ("close", "return")
    for meaning in meanings:
        column = table.find(meaning, among, lambda n: among[n] != "index" or table.sample(n)[0] != "0")
        if column is not None:
            adjusted = next((n for n, name in among.items() if name == "adjclose"), column)
            if among.get(column) == "close" and table.sample(adjusted) != table.sample(column):
                table.log.note("The closes are those not adjusted for dividends.")
            return meaning, column
    # With the ticker in the name, as in "GSPC.Close" or "Close_^GSPC".
    words = {n: set(re.findall("[a-z]+", table.header.names[n].lower())) for n in among}
    closes = [n for n in among if "close" in words[n] and not {"adj", "prev", "previous"} & words[n]]
    return "close", closes[0] if len(closes) == 1 else lone_series(table, "close", date)


def _log_returns(table: Table, column: int, values: Array) -> Array:
    name = table.header.names[column]
    scale = stated_scale(table, column, "return")
    finite = values[np.isfinite(values)]
    if len(finite) >= 20 and finite.min() > 0:
        raise InputError(
            f"{table.name}, column {name!r}: no value is negative, so these are not returns. Subtract 1 from gross "
            f"returns, or for prices set {remedy('columns', name, 'close')}."
        )
    if scale is None:
        # Daily returns have a typical size of 0.2% to 5%, so their size tells the unit.
        size = np.abs(finite).mean() if len(finite) else 0
        if 0.05 < size < 0.15 or size > 10:
            raise unclear_unit(table, column, "return")
        scale = 1.0 if size <= 0.05 else 0.01
    kind = table.settings.returns or ("simple" if {name, plain(name)} & set(_SIMPLE_RETURNS) else "log")
    other = remedy("returns", "log" if kind == "simple" else "simple")
    table.log.note(f"{_READ_AS} {kind} returns in {'decimals' if scale == 1 else 'percent'}; otherwise set {other}.")
    returns = values * scale
    if (impossible := (returns <= -1) | (returns > 5)).any():
        row = np.argmax(impossible)
        raise InputError(
            f"{table.log.place(table.origin[row], name)}: a daily return of {returns[row]:.0%} is not credible. "
            f"Correct it, or set {remedy('units', 'percent', 'return')}."
        )
    return np.log1p(returns) if kind == "simple" else returns


def _compound(rows: pd.DataFrame, day_before: pd.Timestamp | None, periods: float) -> pd.DataFrame:
    """A return is dated by the day it ends on, so the levels start one period earlier."""
    weekdays = is_daily(periods) and periods < DAYS_PER_YEAR
    period = pd.offsets.BDay() if weekdays else pd.offsets.Day(round(DAYS_PER_YEAR / periods))
    first = rows.iloc[:1].assign(value=0.0, date=day_before or rows["date"].iloc[0] - period)
    rows = pd.concat([first, rows], ignore_index=True)
    return rows.assign(value=FIRST_LEVEL * np.exp(rows["value"].cumsum()))


def one_a_day(rows: pd.DataFrame, log: Log, *, intraday: bool) -> pd.DataFrame:
    if rows["date"].is_unique:
        return rows
    files = rows["origin"] // LINES_PER_FILE
    overlap = rows.duplicated(["stamp", "value"]) & ~rows.assign(file=files).duplicated(["stamp", "file"])
    rows = log.drop(rows, {"repeated in another file": overlap})
    if intraday and rows["stamp"].nunique() > 2 * rows["date"].nunique():
        log.note(f"{log.label} is intraday: each date's last price is its close.")
        return log.drop(rows, {"before the day's last price": rows.duplicated("date", keep="last")})
    repeated = rows[rows.duplicated("date", keep=False)]
    if len(repeated):
        raise InputError(
            f"{log.place(repeated['origin'].iloc[1], log.columns['date'])}: duplicate date "
            f"{repeated['date'].iloc[0]:%Y-%m-%d}, also at {log.place(repeated['origin'].iloc[0])} "
            f"({count(repeated['date'].nunique(), 'date')} in all). Keep one row a date."
        )
    return rows
