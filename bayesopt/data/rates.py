"""Interest rates and dividend yields: a flat figure, a series by date, or a curve by date and term."""

import re
from dataclasses import dataclass
from numbers import Real

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR
from ..models.core.types import Array
from .aliases import plain
from .contracts import tidy_ticker
from .history import one_underlying
from .quote_dates import quote_times
from .rate_units import (
    LARGEST_DECIMAL,
    PERCENT_SERIES,
    USUAL_BILL,
    bill_days,
    continuous,
    from_discount_yields,
    known_numbers,
    rates_in,
    scale_of,
)
from .reading import Log
from .series import PERIODS_A_YEAR, date_column, lone_series, to_days
from .settings import Settings, remedy
from .sources import Source, read_tables
from .table import Table

_FLAT = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e-?\d+)?)\s*(%?)\s*")
_TERM = re.compile(r"\D*?(\d+(?:\.\d+)?) ?(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)", re.IGNORECASE)
_YEARS = {"d": 1 / DAYS_PER_YEAR, "w": 7 / DAYS_PER_YEAR, "m": 1 / 12, "y": 1.0}
_STALE_DAYS = 35
_NO_DATE = np.datetime64("1700-01-01", "ns")


@dataclass(frozen=True)
class Curve:
    """Annual, continuously compounded decimals. `points` has `date`, `maturity` and `rate`, sorted by the first two.

    A date takes the latest curve that is not after it. Terms are interpolated linearly, and flat beyond the ends.
    """

    points: pd.DataFrame
    log: Log
    of_panel: bool = False

    def at(self, dates: ArrayLike, maturities: ArrayLike = 0.0) -> Array:
        days, starts = np.unique(self.points["date"].to_numpy(), return_index=True)
        self._check_cover(days, np.asarray(dates))
        day = np.maximum(np.searchsorted(days, np.asarray(dates), side="right") - 1, 0)
        terms, ends = self.points["maturity"].to_numpy(), np.append(starts[1:], len(self.points)) - 1
        # Laying the curves end to end on one axis makes a single interpolation of them all.
        span = terms.max() + 1
        axis = np.repeat(np.arange(len(days)), ends - starts + 1) * span + terms
        wanted = day * span + np.clip(np.asarray(maturities), terms[starts[day]], terms[ends[day]])
        return np.interp(wanted, axis, self.points["rate"].to_numpy())

    def spans(self, dates: pd.DatetimeIndex) -> bool:
        first, last = self.points["date"].iloc[[0, -1]]
        return bool(max(first - dates[0], dates[-1] - last).days <= _STALE_DAYS)

    def table(self) -> pd.DataFrame:
        points = self.points.drop(columns="origin")
        return points.assign(date=points["date"].where(points["date"] != _NO_DATE))

    def _check_cover(self, days: np.ndarray, dates: np.ndarray) -> None:
        if days[0] == _NO_DATE or len(dates) == 0:
            return
        usual_step = np.median(np.diff(days)) if len(days) > 1 else np.timedelta64(0, "D")
        patience = usual_step + np.timedelta64(_STALE_DAYS, "D")
        latest = days[np.maximum(np.searchsorted(days, dates, side="right") - 1, 0)]
        stale = np.abs(dates - latest) > patience
        covers = f"{self.log.label} covers {pd.Timestamp(days[0]):%Y-%m-%d} to {pd.Timestamp(days[-1]):%Y-%m-%d}"
        if stale.all():
            raise InputError(f"{covers}, which misses every date that needs it. Give another file or a flat figure.")
        if stale.any():
            first, last = pd.Timestamp(dates[stale].min()), pd.Timestamp(dates[stale].max())
            self.log.warn(f"{covers}, so some dates from {first:%Y-%m-%d} to {last:%Y-%m-%d} reuse a distant value.")


def read_curve(
    source: Source | float | None, meaning: str, settings: Settings, dates: pd.DatetimeIndex | None = None
) -> Curve | None:
    """The curve of a `meaning`, "rate" or "dividend". An array without dates has one value for each of `dates`."""
    if source is None:
        return None
    if isinstance(source, Real) or (isinstance(source, str) and _FLAT.fullmatch(source)):
        return _flat(str(source), meaning, settings)
    tables, log = read_tables(source, f"{meaning}s", settings)
    return curve_from(tables, meaning, log, dates)


def curve_from(tables: list[Table], meaning: str, log: Log, dates: pd.DatetimeIndex | None = None) -> Curve:
    points = pd.concat([_extract(table, meaning, dates) for table in tables], ignore_index=True)
    if (
        "ticker" in points
        and points.dropna().drop_duplicates(["date", "maturity", "rate"]).duplicated(["date", "maturity"]).any()
    ):
        points = one_underlying(points, tables[0].settings, log)
    points = points.drop(columns="ticker", errors="ignore")
    points = log.drop(points, {"no value": points[["rate", "maturity"]].isna().any(axis=1)})
    points = log.drop(points, {"duplicate": points.duplicated(["date", "maturity", "rate"])})
    if points.empty:
        raise InputError(f"{log.label} has no values. Check the file.")
    faults = {
        "a second, different value for its date and term. Keep one": points.duplicated(["date", "maturity"]),
        "a negative term. Correct it": points["maturity"] < 0,
        f"more than 100% a year. Correct it, or set {remedy('units', 'percent', meaning)}": points["rate"].abs() > 1,
    }
    for fault, rows in faults.items():
        if rows.any():
            raise InputError(f"{log.place(points['origin'][rows].iloc[0], log.columns[meaning])}: {fault}.")
    return Curve(points.sort_values(["date", "maturity"], ignore_index=True), log)


def daily_carry(dates: pd.DatetimeIndex, rate: Curve | None, dividend: Curve | None) -> tuple[Array | None, str]:
    if rate is None and dividend is None:
        return None, "The carry is zero: neither rates nor dividends were given."
    paid, received = (curve.at(dates[:-1]) if curve else np.zeros(len(dates) - 1) for curve in (rate, dividend))
    sources = [curve.log.label if curve else "zero, none given" for curve in (rate, dividend)]
    return paid - received, f"The carry is the rate ({sources[0]}) less the dividend yield ({sources[1]})."


def holds_dividends(table: Table) -> bool:
    """OptionMetrics calls an index's dividend yield `rate`, and tells it from the zero curve by its `secid`."""
    unnamed = table.find("rate") is not None and "secid" in table.log.names_seen
    return (table.find("dividend") is not None or unnamed) and table.find("close") is None


def holds_rates(table: Table) -> bool:
    """Whether a table's column names are those of interest rates."""
    names = [table.header.names[column] for column in table.cells]
    series = any(plain(name) != "close" and _is_rate_series(name) for name in names)
    return table.find("close") is None and (table.find("rate") is not None or series)


def _is_rate_series(name: str) -> bool:
    return _term(name) is not None or (bool(PERCENT_SERIES.fullmatch(plain(name))) and "pct" not in plain(name))


def _flat(text: str, meaning: str, settings: Settings) -> Curve:
    match = _FLAT.fullmatch(text)
    unit = settings.units.get(meaning, "")
    percent = match is not None and (bool(match[2]) or unit.endswith("percent"))
    value = float(match[1]) / (100 if percent else 1) * PERIODS_A_YEAR.get(unit, 1) if match else np.nan
    if not abs(value) <= (1 if percent or meaning in settings.units else LARGEST_DECIMAL):
        raise InputError(f"A flat {meaning} of {text} is not credible. Write 2% a year as 0.02 or as '2%'.")
    if unit == "bill_percent":
        value = float(from_discount_yields(np.array(value), USUAL_BILL))
    return Curve(pd.DataFrame({"date": [_NO_DATE], "maturity": 0.0, "rate": value}), Log(f"a flat {value * 100:g}%"))


def _extract(table: Table, meaning: str, dates: pd.DatetimeIndex | None) -> pd.DataFrame:
    if table.find("strike") is not None and not table.settings.as_released:
        return _from_panel(table, meaning)
    date, days, years = date_column(table), table.find("days"), table.find("maturity")
    stamps: ArrayLike
    if date is not None:
        table = table.data_rows(date, "date")
        stamps = to_days(table.stamps(date))
    elif days is not None or years is not None:
        stamps = _NO_DATE
    elif not table.log.on_disk and dates is not None and len(table) in (len(dates), len(dates) - 1):
        stamps = dates[: len(table)]
    else:
        raise InputError(f"{table.name} has no date column. Give it dates, or give one value for each close.")

    terms: dict[int, ArrayLike] = {}
    if table.named(meaning) is None:
        terms = {n: term for n in table.cells if table.sample(n) and (term := _term(table.header.names[n]))}
    if len(terms) < 2:
        column = _value_column(table, meaning, date)
        terms = {column: _terms(table, days, years, stamps)}
    values = {column: known_numbers(table, column) for column in terms}
    scale = scale_of(table, next(iter(terms)), meaning, np.concatenate(list(values.values())), days is not None)
    table.log.columns[meaning] = ", ".join(table.header.names[column] for column in terms)
    rates = {column: continuous(table, column, meaning, values[column] * scale) for column in terms}
    rows = {"origin": table.origin, "date": stamps} | _tickers(table, meaning)
    return pd.concat(pd.DataFrame(rows | {"maturity": term, "rate": rates[column]}) for column, term in terms.items())


def _from_panel(table: Table, meaning: str) -> pd.DataFrame:
    if (column := table.find(meaning)) is None:
        raise table.missing(meaning)
    expiry = table.find("expiry", fits=table.holds_dates)
    times = quote_times(table, None if expiry is None else to_days(table.stamps(expiry)))
    dates = to_days(times["stamp"])
    terms = np.maximum((times["expiry"] - dates) / np.timedelta64(DAYS_PER_YEAR, "D"), 0)
    return by_slice(table.origin, dates, terms, rates_in(table, table.use(meaning, column), meaning))


def by_slice(origin: ArrayLike, dates: ArrayLike, terms: ArrayLike, rates: ArrayLike) -> pd.DataFrame:
    """The points of a curve, from a value for each quote."""
    rows = pd.DataFrame({"origin": origin, "date": dates, "maturity": terms, "rate": rates}).dropna()
    return rows.groupby(["date", "maturity"], as_index=False).agg({"origin": "first", "rate": "median"})


def _value_column(table: Table, meaning: str, date: int | None) -> int:
    if (column := table.find(meaning)) is None:
        column = table.find("close" if meaning == "rate" else "rate", fits=lambda n: n != date)
    return lone_series(table, meaning, date) if column is None else column


def _tickers(table: Table, meaning: str) -> dict[str, pd.Categorical]:
    column = table.find("ticker") if meaning == "dividend" else None
    return {} if column is None else {"ticker": table.labels(column, tidy_ticker)}


def _terms(table: Table, days: int | None, years: int | None, dates: ArrayLike) -> ArrayLike:
    if days is not None:
        return table.numbers(table.use("days", days)) / DAYS_PER_YEAR
    if years is None:
        expiry = table.find("expiry") if "secid" in table.log.names_seen else None
        if expiry is None or not pd.Series(dates).duplicated().any():
            return 0.0
        left = (to_days(table.stamps(expiry)) - np.asarray(dates)) / np.timedelta64(DAYS_PER_YEAR, "D")
        return np.where(left < 0, np.nan, np.nan_to_num(left))
    terms = np.asarray(table.labels(table.use("maturity", years), lambda text: _term(text) or float(text), "a term"))
    if np.nanmax(terms.astype(float)) > 100:
        raise InputError(f"{table.name} has terms above 100 years. Set {remedy('columns', 'NAME', 'days')} for days.")
    return terms.astype(float)


def _term(name: str) -> float | None:
    """The years in a name such as "3 Mo", "DGS1MO", "DGS10" or "SVENY02"."""
    if plain(name).endswith("bankdiscount") and (days := bill_days(name)):
        return days / DAYS_PER_YEAR
    if match := re.fullmatch(r"(dgs|sveny|dtb)(\d+)", plain(name)):
        return int(match[2]) / (12 if match[1] == "dtb" else 1)
    match = _TERM.fullmatch(name.strip())
    return float(match[1]) * _YEARS[match[2][0].lower()] if match else None
