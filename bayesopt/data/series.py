"""What histories of prices and of rates share: a column of dates and a column of values."""

from collections.abc import Iterable

import numpy as np

from ..models.core.errors import InputError
from ..models.core.market_data import DT
from .aliases import ALIASES, OTHER_NAMES, plain
from .dates import time_of_day
from .settings import remedy
from .table import Table

PERIODS_A_YEAR = {"daily_percent": 1 / DT, "monthly_percent": 12}


def date_column(table: Table, among: Iterable[int] | None = None) -> int | None:
    """By name, or else the first column (of `among`) that is spelt as dates: an index often has no name."""
    vague = ("day", "time", "data")
    column = table.find("date", fits=lambda n: table.holds_dates(n) or plain(table.header.names[n]) not in vague)
    if column is None:
        column = next((n for n in (table.cells if among is None else among) if table.holds_dates(n)), None)
    return column if column is None else table.use("date", column)


def read_stamps(table: Table, column: int) -> np.ndarray:
    """The dates in a column, with the times of day from it or from a column of their own."""
    stamps = table.stamps(column)
    time = table.find("time")
    if time is None or time == column or (stamps != to_days(stamps)).any():
        return stamps
    seconds = table.labels(time, lambda text: time_of_day(text).total_seconds() % 86_400)
    return stamps + np.nan_to_num(np.asarray(seconds, float)).astype("timedelta64[s]")


def to_days(stamps: np.ndarray) -> np.ndarray:
    return stamps.astype("datetime64[D]").astype("datetime64[ns]")


def lone_series(table: Table, meaning: str, date: int | None) -> int:
    """The only column that can hold the values, where its name is that of the series, as in FRED's files."""
    names = table.header.names
    other = OTHER_NAMES.union(*(ALIASES[name] for name in ("close", "rate", "dividend", "days", "ticker", "time")))
    other -= {"value", "yield", "rate", "close", "price", "last"} if meaning != "close" else set()
    columns = [n for n in table.cells if n != date and table.holds_numbers(n) and not is_row_counter(table, n)]
    chosen = [n for n in columns if plain(names[n]) == plain(str(table.settings.symbol or "?")) != ""]
    if meaning == "close" and chosen:
        return chosen[0]
    if len(columns) != 1 or plain(names[columns[0]]) in other:
        raise table.missing(meaning)
    return columns[0]


def is_row_counter(table: Table, column: int) -> bool:
    """Whether this is the index that pandas and R write before the first column."""
    unnamed = plain(table.header.names[column]) in ("", "unnamed0", "index")
    return column == 0 and unnamed and len(table.cells) > 1 and table.sample(column)[0] in ("0", "1")


def stated_scale(table: Table, column: int, meaning: str) -> float | None:
    """What makes decimals of the values, and annual ones of rates, where the user or the cells say which."""
    unit = table.settings.units.get(meaning, "percent" if table.shows_percent(column) else None)
    return None if unit is None else (1.0 if unit == "decimal" else 0.01) * PERIODS_A_YEAR.get(unit, 1)


def unclear_unit(table: Table, column: int, meaning: str) -> InputError:
    return InputError(
        f"{table.name}, column {table.header.names[column]!r}: the values may be decimals or percent. "
        f"Set {remedy('units', 'decimal', meaning)} or {remedy('units', 'percent', meaning)}."
    )
