"""Daily prices of VIX futures: a row for each date and expiry."""

import re

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR, FUTURE_COLUMNS, OUTSIDE_DATES
from .aliases import plain
from .quote_dates import quote_times
from .quotes import require_quotes
from .reading import Log
from .series import to_days
from .settings import Settings, remedy
from .table import Table
from .volatilities import vix_divisor

_MONTH_CODES = "FGHJKMNQUVXZ"
_CBOE_CONTRACT = re.compile(rf"(?P<month>[{_MONTH_CODES}]) \([A-Za-z]{{3}} (20)?(?P<year>\d\d)\)")  # F (Jan 21)
_SETTLEMENTS = ("settle", "settlement", "settlementprice")  # a day without trades has these, and no close


def read_futures(tables: list[Table], settings: Settings, log: Log) -> pd.DataFrame:
    """In decimals, from `start` to `end`, sorted by date and expiry."""
    rows = pd.concat([_extract(table) for table in tables], ignore_index=True)
    rows["date"] = to_days(rows["stamp"].to_numpy())
    rows["maturity"] = (rows["expiry"] - rows["date"]).dt.days / DAYS_PER_YEAR
    faults = {
        "no date": rows["date"].isna(),
        OUTSIDE_DATES: ~rows["date"].between(*settings.window),
        "no expiry": rows["expiry"].isna(),
        "expired": rows["maturity"] <= 0,
        "no price": ~(rows["price"] > 0),
    }
    rows = log.drop(rows, faults).sort_values(["date", "expiry", "stamp"], kind="stable", ignore_index=True)
    require_quotes(rows, log)
    rows = log.drop(rows, {"duplicate": rows.duplicated(["stamp", "expiry", "price"])})
    if (twice := rows.duplicated(["stamp", "expiry"])).any():
        row = rows[twice].iloc[0]
        raise InputError(
            f"{log.place(row['origin'])}: the future of {row['expiry']:%Y-%m-%d} has a second price on "
            f"{row['date']:%Y-%m-%d}. Keep one underlying, and one price for each date and expiry."
        )
    rows = log.drop(rows, {"superseded by a later quote": rows.duplicated(["date", "expiry"], keep="last")})
    rows["price"] /= vix_divisor(rows["price"].median(), settings.units.get("vix_futures"), "vix_futures", log)
    return rows[[*FUTURE_COLUMNS, "origin"]]


def _extract(table: Table) -> pd.DataFrame:
    if table.find("strike") is not None:
        raise InputError(f"{table.name} holds option quotes. Give it as vix_options (--vix-options).")
    if (date := table.find("date")) is not None:
        table = table.data_rows(date, "date")
    times = quote_times(table, _expiries(table))
    price = table.numbers(table.use("price", _price_column(table)))
    return pd.DataFrame({"stamp": times["stamp"], "expiry": times["expiry"], "price": price, "origin": table.origin})


def _expiries(table: Table) -> np.ndarray | None:
    """None if the table has only times to expiry. Cboe's column "Futures" holds expiries, or the contracts' names."""
    for meaning in ("expiry", "future", "contract"):
        if (column := table.find(meaning)) is None:
            continue
        if table.mostly(column, _CBOE_CONTRACT.fullmatch):
            table.log.note("Each future expires 30 days before the third Friday of the next month, holidays aside.")
            expiries = table.labels(table.use("expiry", column), _cboe_expiry, "a contract such as F (Jan 21)")
            return np.asarray(expiries, "datetime64[ns]")
        if table.holds_dates(column) or (meaning == "expiry" and plain(table.header.names[column]) != "maturity"):
            return to_days(table.stamps(table.use("expiry", column)))
    return None


def _cboe_expiry(contract: str) -> pd.Timestamp:
    if (match := _CBOE_CONTRACT.fullmatch(contract)) is None:
        raise ValueError(contract)
    month = pd.Timestamp(2000 + int(match["year"]), 1 + _MONTH_CODES.index(match["month"]), 1)
    return month + pd.offsets.MonthEnd() + pd.offsets.WeekOfMonth(week=2, weekday=4) - pd.Timedelta(days=30)


def _price_column(table: Table) -> int:
    if (named := table.named("price")) is not None:
        return named
    settlements = [n for n in table.cells if plain(table.header.names[n]) in _SETTLEMENTS]
    others = [table.find(meaning, fits=table.holds_numbers) for meaning in ("future", "price")]
    for column in (*settlements, *others):
        if column is not None and table.holds_numbers(column):
            return column
    raise InputError(f"{table.name} has no column of futures' prices. Set {remedy('columns', 'NAME', 'price')}.")
