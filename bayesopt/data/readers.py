"""Reading one source on its own, to see what it holds."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ..models.core.errors import InputError
from .cleaning import clean_quotes, clean_vix_quotes
from .futures import read_futures
from .history import read_history
from .layouts import holds_quotes
from .panel_rates import take_own_curves
from .quotes import read_quotes
from .rates import Curve, curve_from, holds_dividends, holds_rates, read_curve
from .reading import Log, Reading
from .settings import Settings
from .sources import Source, check_columns_exist, read_tables
from .spacing import check_spacing
from .table import Table
from .volatilities import read_measured

_KINDS = {"vix": "the VIX, in decimals", "realized": "realized variance, annualised and in decimals"}


def read_prices(source: Source, **settings: Any) -> Reading:
    """Read a history of closes or returns on its own. The table has `date` and `close`. Settings are `load`'s.

    Returns:
        The history as `table`, with an account of how the file was read. Print it for that account.

    Example:
        >>> closes = bo.read_prices("sample/prices.csv").table
    """
    chosen = Settings.of(**settings)
    tables, log = read_tables(source, "prices", chosen)
    check_columns_exist(chosen, [log])
    return _price_reading(tables, chosen, log)


def read_options(
    source: Source, rates: Source | float | None = None, *, dividends: Source | float | None = None, **settings: Any
) -> Reading:
    """Read and clean option quotes on their own. Settings are `load`'s, but `select` is "all" unless given.

    Returns:
        The quotes as `table`, with an account of how the file was read. Print it for that account.

    Example:
        >>> quotes = bo.read_options("sample/options.csv").table
    """
    chosen = Settings.of(**settings)
    tables, log = read_tables(source, "options", chosen)
    rate, dividend = read_curve(rates, "rate", chosen), read_curve(dividends, "dividend", chosen)
    check_columns_exist(chosen, [log, *(curve.log for curve in (rate, dividend) if curve)])
    return _option_reading(tables, rate, dividend, chosen, log)


def read_any(
    source: Source,
    rates: Source | None = None,
    dividends: Source | None = None,
    *,
    role: str | None = None,
    **settings: Any,
) -> Reading:
    """Read whatever the source holds, or read it in the `role` of "vix", "realized", "vix_options" or "vix_futures"."""
    chosen = Settings.of(**settings)
    chosen = chosen.for_vix() if role and role.startswith("vix") else chosen
    if isinstance(chosen.sheet, Mapping):
        raise InputError("A file that is read on its own takes one sheet. Give just its name, as in --sheet NAME.")
    tables, log = read_tables(source, "data", chosen)
    if role == "vix_options":
        quotes = read_quotes(tables, chosen, log)
        rate = read_curve(rates, "rate", chosen) or take_own_curves(quotes, log)[0]
        quotes = clean_vix_quotes(quotes, rate, chosen, log)
        return log.reading("VIX option quotes, in decimals", quotes)
    if role == "vix_futures":
        return log.reading("VIX futures, in decimals", read_futures(tables, chosen, log).drop(columns="origin"))
    if role is not None:
        return _measured_reading(tables, role)
    if holds_quotes(tables[0]):
        rate, dividend = read_curve(rates, "rate", chosen), read_curve(dividends, "dividend", chosen)
        return _option_reading(tables, rate, dividend, chosen, log)
    if holds_dividends(tables[0]):
        return log.reading("dividend yields", curve_from(tables, "dividend", log).table())
    if holds_rates(tables[0]):
        return log.reading("rates", curve_from(tables, "rate", log).table())
    held = next((name for name in ("close", "return", *_KINDS) if tables[0].find(name) is not None), None)
    if held in _KINDS:
        return _measured_reading(tables, held)
    return _price_reading(tables, chosen, log)


def _price_reading(tables: list[Table], settings: Settings, log: Log) -> Reading:
    history = read_history(tables, settings, log)
    closes = history.closes
    if history.has_dates:
        check_spacing(closes.index, history.periods_per_year, log, refuse=False)
    return log.reading("prices", pd.DataFrame({"date": closes.index, "close": closes.to_numpy()}))


def _option_reading(
    tables: list[Table], rate: Curve | None, dividend: Curve | None, settings: Settings, log: Log
) -> Reading:
    quotes = read_quotes(tables, settings, log)
    own_rate, own_dividend = take_own_curves(quotes, log)
    quotes = clean_quotes(quotes, None, rate or own_rate, dividend or own_dividend, settings, log)
    log.notes += [note for curve in (rate, dividend) if curve for note in curve.log.notes]
    return log.reading("option quotes", quotes)


def _measured_reading(tables: list[Table], meaning: str) -> Reading:
    series = read_measured(tables, meaning)
    return series.log.reading(_KINDS[meaning], pd.DataFrame({"date": series.dates, meaning: series.on(series.dates)}))
