"""The public readers."""

from typing import Any

import numpy as np
import pandas as pd

from ..models.errors import InputError
from ..models.market import Array, MarketData, no_quotes
from .aliases import plain
from .cleaning import clean_quotes
from .history import History, check_daily, read_history
from .layouts import holds_quotes
from .quotes import read_quotes, require_quotes
from .rates import Curve, curve_from, holds_rates, read_curve
from .reading import Log, Reading
from .settings import Day, Settings
from .sources import Source, read_tables
from .table import Table


def load(
    prices: Source | None = None,
    options: Source | None = None,
    rates: Source | float | None = None,
    *,
    dividends: Source | float | None = None,
    start: Day | None = None,
    end: Day | None = None,
    select: str = "bins",
    **settings: Any,
) -> MarketData:
    """Read, clean and align daily closes and option quotes. A source is a path, folder, glob, DataFrame or array.

    Args:
        prices: Daily closes or returns. Leave out to use the option file's underlying column.
        options: Option quotes, in any layout of docs/data.md.
        rates: Annual interest rates: a flat decimal, a series by date or a zero curve.
        dividends: The annual dividend yield, in the same forms.
        start: The first date to keep, as YYYY-MM-DD, YYYY-MM or YYYY.
        end: The last date to keep.
        select: "bins" keeps the most traded contract in each bin of moneyness and maturity; "all", every valid quote.

    Keyword Args:
        min_price: The lowest price that "bins" keeps: by default 0.50, or 0.1% of the spot if that is less.
        arbitrage: "drop" or "keep" prices outside no-arbitrage bounds. "auto" drops them, except that with
            `select="all"` a file with its own forwards and discounts keeps those that are off by mere noise.
        allow_gaps: Count each step of a weekly or gapped history as one trading day.
        columns: The file's name for a meaning, such as `{"close": "PX"}`. Several names may be listed.
        units: "decimal" or "percent" for `return`, `rate`, `dividend` and `implied_volatility`; "currency" or
            "thousandths" for `strike`.
        symbol: The underlying to read from a file with several.
        quote_date: The date of a chain that has no date column.
        returns: "log" or "simple".
        date_order: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a text file without a byte-order mark.

    Raises:
        InputError: Naming the file, the line and the column, or the setting that resolves a doubt.
    """
    chosen = Settings.of(start=start, end=end, select=select, **settings)
    if prices is None and options is None:
        raise InputError("There is nothing to load. Give prices (--prices), options (--options) or both.")
    logs = []
    if prices is not None:
        tables, price_log = read_tables(prices, "prices", chosen)
        history = read_history(tables, chosen, price_log)
        logs.append(price_log)
        _check_history(history, chosen, price_log, with_options=options is not None)
    if options is not None:
        tables, log = read_tables(options, "options", chosen)
        quotes = read_quotes(tables, chosen, log)
        logs.append(log)
        if prices is None:
            history = _underlying_history(quotes, log)
            check_daily(history.closes.index, log, refuse=not chosen.allow_gaps)
        quotes = _on_trading_days(quotes, history.closes.index, log)

    dates = history.closes.index
    rate, dividend = read_curve(rates, "rate", chosen, dates), read_curve(dividends, "dividend", chosen, dates)
    curves = [curve for curve in (rate, dividend) if curve is not None]
    if not history.has_dates and any("date" in curve.log.columns for curve in curves):
        raise InputError("The prices have no dates to match the rates or dividends to. Give dates, or flat figures.")
    _check_columns_exist(chosen, [*logs, *(curve.log for curve in curves)])
    if options is not None:
        quotes = clean_quotes(quotes, history.closes if history.has_level else None, rate, dividend, chosen, log)
    closes = history.closes
    if not history.has_level and options is not None:
        closes = closes * _level(quotes) / closes[quotes["date"].iloc[0]]

    carry, carry_note = _carry(dates, rate, dividend)
    return MarketData(
        dates=dates.rename(None),
        closes=closes.to_numpy(),
        quotes=no_quotes() if options is None else quotes,
        carry=carry,
        dropped={} if options is None else log.dropped,
        notes=(carry_note, *(note for each in (*logs, *(curve.log for curve in curves)) for note in each.notes)),
    )


def read_prices(source: Source, **settings: Any) -> Reading:
    """Read a history of closes or returns on its own. The table has `date` and `close`. Settings are `load`'s."""
    chosen = Settings.of(**settings)
    tables, log = read_tables(source, "prices", chosen)
    _check_columns_exist(chosen, [log])
    return _price_reading(tables, chosen, log)


def read_options(
    source: Source, rates: Source | float | None = None, *, dividends: Source | float | None = None, **settings: Any
) -> Reading:
    """Read and clean option quotes on their own. Settings are `load`'s, but `select` is "all" unless given."""
    chosen = Settings.of(**settings)
    tables, log = read_tables(source, "options", chosen)
    rate, dividend = read_curve(rates, "rate", chosen), read_curve(dividends, "dividend", chosen)
    _check_columns_exist(chosen, [log, *(curve.log for curve in (rate, dividend) if curve)])
    return _option_reading(tables, rate, dividend, chosen, log)


def read_any(source: Source, rates: Source | None = None, dividends: Source | None = None, **settings: Any) -> Reading:
    """Read option quotes, prices or rates, whichever the source holds."""
    chosen = Settings.of(**settings)
    tables, log = read_tables(source, "data", chosen)
    if holds_quotes(tables[0]):
        rate, dividend = read_curve(rates, "rate", chosen), read_curve(dividends, "dividend", chosen)
        return _option_reading(tables, rate, dividend, chosen, log)
    if tables[0].find("dividend") is not None and tables[0].find("close") is None:
        return log.reading("dividend yields", curve_from(tables, "dividend", log).table())
    if holds_rates(tables[0]):
        return log.reading("rates", curve_from(tables, "rate", log).table())
    return _price_reading(tables, chosen, log)


def _price_reading(tables: list[Table], settings: Settings, log: Log) -> Reading:
    closes = read_history(tables, settings, log).closes
    check_daily(closes.index, log, refuse=False)
    return log.reading("prices", pd.DataFrame({"date": closes.index, "close": closes.to_numpy()}))


def _option_reading(
    tables: list[Table], rate: Curve | None, dividend: Curve | None, settings: Settings, log: Log
) -> Reading:
    quotes = clean_quotes(read_quotes(tables, settings, log), None, rate, dividend, settings, log)
    log.notes += [note for curve in (rate, dividend) if curve for note in curve.log.notes]
    return log.reading("option quotes", quotes)


def _check_columns_exist(settings: Settings, logs: list[Log]) -> None:
    for name in settings.named_columns:
        if not any(plain(name) in log.names_seen for log in logs):
            raise InputError(f"columns names {name!r}, but {logs[0].label} has no such column. Check the spelling.")


def _check_history(history: History, settings: Settings, log: Log, *, with_options: bool) -> None:
    if not history.has_dates and (with_options or settings.start is not None or settings.end is not None):
        raise InputError(f"{log.label} has no date column, which options, start and end need. Add one.")
    if len(history.closes) < 2 and not with_options:
        raise InputError(f"{log.label} has one close from start to end. A return needs two.")
    check_daily(history.closes.index, log, refuse=not settings.allow_gaps)
    if set(log.dropped) - {"outside start and end"}:
        log.note(f"Rows of {log.label} are left out ({log.describe_dropped()}).")


def _underlying_history(quotes: pd.DataFrame, log: Log) -> History:
    if "underlying" not in quotes or quotes["underlying"].isna().all():
        raise InputError(f"{log.label} has no column with the underlying's price. Give prices (--prices) too.")
    log.note("The closes are the option file's underlying prices.")
    return History(quotes["underlying"].groupby(quotes["date"]).median().dropna())


def _on_trading_days(quotes: pd.DataFrame, dates: pd.DatetimeIndex, log: Log) -> pd.DataFrame:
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


def _level(quotes: pd.DataFrame) -> float:
    """The underlying's price on the first date of the quotes, or else the nearest forward."""
    first = quotes.iloc[0]
    return float(first["underlying"] if first.get("underlying", np.nan) > 0 else first["forward"])


def _carry(dates: pd.DatetimeIndex, rate: Curve | None, dividend: Curve | None) -> tuple[Array | None, str]:
    if rate is None and dividend is None:
        return None, "The carry is zero: neither rates nor dividends were given."
    paid, received = (curve.at(dates[:-1]) if curve else np.zeros(len(dates) - 1) for curve in (rate, dividend))
    sources = [curve.log.label if curve else "zero, none given" for curve in (rate, dividend)]
    return paid - received, f"The carry is the rate ({sources[0]}) less the dividend yield ({sources[1]})."
