"""Daily histories of the VIX and of realized variance, from whatever unit they come in."""

import re
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import OUTSIDE_DATES, is_daily
from ..models.core.types import Array
from .calendars import plain_periods
from .contracts import tidy_ticker
from .history import one_a_day, one_underlying, undo_time_zone, value_column
from .reading import Log
from .series import date_column, lone_series, read_stamps, to_days
from .settings import REALIZED_UNITS, remedy
from .side_by_side import one_series
from .table import Table

_USUAL_VIX, _POSSIBLE_VIX = (0.05, 1.5), (0.01, 4.0)
_VIX_OVER_RETURNS = (0.4, 6.0)
_USUAL_VOLATILITY = 0.15
_FEWEST_RETURNS = 20
# Factors between a volatility and the one expected. The nearest two units differ by a factor of 6.3.
_CLOSE, _CREDIBLE, _CLEAR_LEAD = 2.5, 5.0, 2.0
_HIGHEST_REALIZED = 100.0  # a volatility of 1000%
_HINTS = {
    "volatility": r"vol|std|sigma",
    "variance": r"var|^(med)?rv\d|^bv|^rk|(pct|%)\W?[2²]",
    "percent": r"pct|percent|%",
    "annual": r"(?<![a-z])ann",
}


@dataclass(frozen=True)
class Measured:
    """The `vix` or the `realized` of a source, in the source's unit. `rows` has `date`, `value` and `origin`."""

    meaning: str
    rows: pd.DataFrame
    stated_unit: str | None
    log: Log

    @property
    def dates(self) -> pd.DatetimeIndex:
        return pd.DatetimeIndex(self.rows["date"])

    def on(self, dates: pd.DatetimeIndex, returns: Array | None = None, periods: float | None = None) -> Array:
        """Annualised decimals on `dates`, NaN in a gap. `returns` run between the dates, and help to tell the unit."""
        periods = periods or plain_periods(dates)
        log, place = self.log, dates.get_indexer(self.dates)
        if (place < 0).all():
            raise InputError(
                f"{log.label} covers {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}, and has none of the "
                f"trading days from {dates[0]:%Y-%m-%d} to {dates[-1]:%Y-%m-%d}. Give another file, or leave it out."
            )
        rows, place = self.rows[place >= 0], place[place >= 0]
        moves = np.abs(np.append(np.nan, returns)[place]) if returns is not None else np.empty(0)
        expected = np.nanmean(moves) * np.sqrt(np.pi / 2 * periods) if (moves > 0).sum() >= _FEWEST_RETURNS else None
        values = np.full(len(dates), np.nan)
        if self.meaning == "vix":
            values[place] = _vix(rows, self.stated_unit, expected, log)
        else:  # beside weekly closes, a row may be a week's or a day's
            rows_a_year = periods if is_daily(periods) else max(periods, plain_periods(self.dates))
            values[place] = _realized(rows, self.stated_unit, expected, rows_a_year, log)
        strays = int(self.rows["date"].between(dates[0], dates[-1]).sum()) - len(rows)
        if strays or len(rows) < len(dates):
            log.note(
                f"{log.label} has values on {len(rows):,} of the {len(dates):,} trading days"
                + (f", and {strays:,} on other days, which are left out." if strays else ".")
            )
        return values


def read_measured(tables: list[Table], meaning: str, dates: pd.DatetimeIndex | None = None) -> Measured:
    """One positive value a date from `start` to `end`. An array without dates has one value for each of `dates`."""
    settings, log = tables[0].settings, tables[0].log
    rows = pd.concat([_extract(table, meaning, dates) for table in tables], ignore_index=True)
    rows = one_underlying(rows, settings, log).sort_values("stamp", kind="stable", ignore_index=True)
    rows["date"] = to_days(rows["stamp"].to_numpy())
    first, last = rows["date"].iloc[[0, -1]]
    rules = {
        "no value": rows["value"].isna(),
        OUTSIDE_DATES: ~rows["date"].between(*settings.window),
        "zero": rows["value"] == 0,
    }
    rows = log.drop(rows, rules)
    if rows.empty:
        raise InputError(f"{log.label} has no values from start to end. It covers {first:%Y-%m-%d} to {last:%Y-%m-%d}.")
    _refuse(rows, rows["value"] < 0, "is negative. Give levels, not their logs or changes", log, meaning)
    return Measured(meaning, one_a_day(rows, log, intraday=meaning == "vix"), settings.units.get(meaning), log)


def vix_divisor(typical: float, stated_unit: str | None, key: str, log: Log) -> int:
    """100 for points and 1 for decimals, from a typical level of the VIX or its futures."""
    divisor = 100 if (stated_unit == "points" if stated_unit else typical > _POSSIBLE_VIX[1]) else 1
    low, high = _POSSIBLE_VIX if stated_unit else _USUAL_VIX
    if not low <= typical / divisor <= high:
        unit = f"in {stated_unit}, as units has it" if stated_unit else "in points (as 20) or decimals (as 0.2)"
        raise InputError(
            f"{log.label} has a typical level of {typical:.4g}, which is not that of the VIX {unit}. Check the file, "
            f"or set {remedy('units', 'points', key)} or {remedy('units', 'decimal', key)}."
        )
    log.note(f"{log.label} is read in {'points' if divisor == 100 else 'decimals'} of the VIX.")
    return divisor


def _extract(table: Table, meaning: str, dates: pd.DatetimeIndex | None) -> pd.DataFrame:
    if table.find("strike") is not None:
        raise InputError(f"{table.name} holds option quotes. Give it as options or vix_options (--vix-options).")
    table = one_series(table, (meaning,), partial(_value_column, meaning))
    date = date_column(table)
    if date is not None:
        table = table.data_rows(date, "date")
        stamps = undo_time_zone(read_stamps(table, date), table.log)
    elif not table.log.on_disk and dates is not None and len(dates) - len(table) in (0, int(meaning == "realized")):
        stamps = dates[-len(table) :].to_numpy()
    else:
        raise InputError(f"{table.name} has no date column. Give it dates, or give an array with a value a close.")
    column = _value_column(meaning, table, date)
    rows = pd.DataFrame({"origin": table.origin, "stamp": stamps, "value": table.numbers(table.use(meaning, column))})
    if (ticker := table.find("ticker", fits=lambda n: n != column)) is not None:
        rows["ticker"] = table.labels(ticker, tidy_ticker)
    return rows


def _value_column(meaning: str, table: Table, date: int | None) -> int:
    if (column := table.find(meaning)) is not None:
        return column
    if meaning == "realized":
        return lone_series(table, meaning, date)
    try:
        kind, column = value_column(table, date)
    except InputError:
        raise table.missing(meaning) from None
    if kind != "close":
        raise table.missing(meaning)
    return column


def _vix(rows: pd.DataFrame, stated_unit: str | None, expected: float | None, log: Log) -> Array:
    values = rows["value"] / vix_divisor(rows["value"].median(), stated_unit, "vix", log)
    _refuse(rows, ~values.between(*_POSSIBLE_VIX), "is not in the unit of the other rows. Correct it", log, "vix")
    if expected and not stated_unit and not _VIX_OVER_RETURNS[0] < values.mean() / expected < _VIX_OVER_RETURNS[1]:
        raise InputError(
            f"{log.label} gives a VIX near {values.mean():.1%}, but the returns' volatility is {expected:.1%}. Give "
            f"the VIX itself, not its square. If it is right, set {remedy('units', 'points', 'vix')} or 'decimal'."
        )
    return values.to_numpy()


def _realized(
    rows: pd.DataFrame, stated_unit: str | None, expected: float | None, rows_a_year: float, log: Log
) -> Array:
    given, name = rows["value"].to_numpy(), log.columns["realized"]
    levels = {unit: float(np.sqrt(_annual_variance(given, unit, rows_a_year)).mean()) for unit in REALIZED_UNITS}
    misfit = {unit: np.exp(abs(np.log(level / (expected or _USUAL_VOLATILITY)))) for unit, level in levels.items()}
    hints = [word for word, pattern in _HINTS.items() if re.search(pattern, name.lower())]
    units = [stated_unit] if stated_unit else [unit for unit in REALIZED_UNITS if all(word in unit for word in hints)]
    units = sorted(units or REALIZED_UNITS, key=misfit.__getitem__)
    # A variance and a volatility can be of one size, so a column that does not say which is a variance if it can be.
    unit = next((unit for unit in units if "variance" in unit and misfit[unit] < _CLOSE), units[0])
    rivals = [other for other in units if other != unit and misfit[other] < _CLEAR_LEAD * misfit[unit]]
    reading = f"{log.label} is read as {_in_words(unit)}, which makes the volatility about {levels[unit]:.1%}"
    if misfit[unit] > _CREDIBLE * (1 if expected else 2):
        against = f" beside the returns' {expected:.1%}" if expected else ""
        raise InputError(
            f"{reading}. That is not credible{against}. Check column {name!r}, or set "
            f"{remedy('units', 'UNIT', 'realized')} to one of: {', '.join(REALIZED_UNITS)}."
        )
    if alike := [other for other in rivals if ("variance" in other) == ("variance" in unit)]:
        raise InputError(
            f"{log.label}, column {name!r}: the values may be {_in_words(unit)} or {_in_words(alike[0])}. "
            f"Set {remedy('units', unit, 'realized')} or {remedy('units', alike[0], 'realized')}."
        )
    if rivals:
        log.warn(f"{reading}. If it is {_in_words(rivals[0])}, set {remedy('units', rivals[0], 'realized')}.")
    else:
        (log.warn if misfit[unit] > _CLOSE and not stated_unit else log.note)(f"{reading}.")
    values = _annual_variance(given, unit, rows_a_year)
    _refuse(rows, values > _HIGHEST_REALIZED, "is not in the unit of the other rows. Correct it", log, "realized")
    return values


def _annual_variance(values: Array, unit: str, rows_a_year: float) -> Array:
    variance = values**2 if "volatility" in unit else values
    return variance / (1e4 if "percent" in unit else 1) / (1 / rows_a_year if "daily" in unit else 1)


def _in_words(unit: str) -> str:
    period, kind, *percent = unit.split("_")
    return f"{period} {kind} in " + ("decimals" if not percent else "percent" + " squared" * (kind == "variance"))


def _refuse(rows: pd.DataFrame, bad: pd.Series | np.ndarray, fault: str, log: Log, meaning: str) -> None:
    if bad.any():
        row = rows[bad].iloc[0]
        raise InputError(f"{log.place(row['origin'], log.columns[meaning])}: {row['value']:g} {fault}.")
