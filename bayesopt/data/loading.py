"""`load`: every source read, cleaned and put on one calendar."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import MarketData, no_futures, no_quotes
from ..models.core.types import Array
from . import earlier, trading_days
from .cleaning import clean_quotes, clean_vix_quotes
from .futures import read_futures
from .history import FIRST_LEVEL, PriceHistory, read_history
from .panel_rates import take_own_curves
from .quotes import read_quotes
from .rates import daily_carry, read_curve
from .reading import Log
from .settings import Day, Settings
from .sources import Source, check_columns_exist, read_tables
from .volatilities import Measured, read_measured


def load(
    prices: Source | None = None,
    options: Source | None = None,
    rates: Source | float | None = None,
    *,
    dividends: Source | float | None = None,
    vix: Source | None = None,
    realized: Source | None = None,
    vix_options: Source | None = None,
    vix_futures: Source | None = None,
    start: Day | None = None,
    end: Day | None = None,
    select: str = "bins",
    **settings: Any,
) -> MarketData:
    """Read, clean and align daily market data. Each source is optional: a path, folder, glob, DataFrame or array.

    Args:
        prices: Daily closes or returns. Leave out to use the option file's underlying column.
        options: Option quotes, in any layout of docs/data.md.
        rates: Annual interest rates: a flat decimal, a series by date or a zero curve.
        dividends: The annual dividend yield, in the same forms.
        vix: The daily VIX, in points or decimals.
        realized: Each day's realized variance or volatility: daily or annual, in decimals or percent.
        vix_options: Options on the VIX, with their futures in a column or implied by pairs of calls and puts.
        vix_futures: Futures on the VIX: a price for each date and expiry. They also serve as the options' forwards.
        start: The first date to keep, as YYYY-MM-DD, YYYY-MM or YYYY.
        end: The last date to keep.
        select: "bins" keeps the most traded contract in each bin of moneyness and maturity; "all", every valid quote;
            "weekly", Wednesdays' smiles resampled to 15 strikes. It thins VIX options only to Wednesdays.

    Keyword Args:
        vix_select: "all" keeps every valid VIX option; "bins", one out of the money in each bin. Use "bins" on a
            vendor's panel, most of whose quotes are in the money or at the least tick.
        min_price: The lowest price kept: by default 0.50 in "bins" and 0.10 in "weekly", less for a low index.
        arbitrage: "drop" or "keep" prices outside no-arbitrage bounds. "auto" drops them, except that with
            `select="all"` a file with its own forwards and discounts keeps those that are off by mere noise.
        periods_per_year: Returns in a year. By default 365, 52 or 12 where the dates plainly say so, and otherwise 252.
        calendar: The exchange whose holidays apply, as `exchange_calendars` names it: "XNYS", say. By default the
            closes' dates choose among the largest.
        allow_gaps: Count each step of a gapped history as one period; without `periods_per_year`, as one trading day.
        columns: The file's name for a meaning, such as `{"close": "PX"}`. Several names may be listed.
        units: "decimal" or "percent" for `return`, `rate`, `dividend` and `implied_volatility`, and for `rate` also
            "daily_percent", "monthly_percent" or "bill_percent" (a discount yield); "currency" or "thousandths" for
            `strike`; "currency" or "underlying" (coin) for `price`;
            "points" or "decimal" for `vix`, `vix_options` and `vix_futures`; and for `realized`,
            "daily_variance", "annual_variance", "daily_volatility" or "annual_volatility", or one with "_percent".
        symbol: The underlying to read from a file with several.
        sheet: The sheet to read from each workbook, or a name for each source, as `{"prices": "SPX", "vix": "VIX"}`.
        quote_date: The date of a chain that has no date column.
        returns: "log" or "simple".
        date_order: "dmy", "mdy" or "ymd".
        decimal: The decimal mark, "." or ",".
        encoding: The code page of a text file without a byte-order mark.

    Returns:
        The data on the closes' dates. Its `notes` say what was assumed, and `dropped` counts the quotes left out.

    Raises:
        InputError: Naming the file, the line and the column, or the setting that resolves a doubt.

    Example:
        >>> data = bo.load("sample/prices.csv", options="sample/options.csv", rates=0.02, end="2015-06")
        >>> quotes = data.quotes
    """
    chosen = Settings.of(start=start, end=end, select=select, **settings)
    sources = {"prices": prices, "options": options, "vix": vix, "realized": realized}
    sources |= {"vix_options": vix_options, "vix_futures": vix_futures}
    if all(source is None for source in sources.values()):
        raise InputError(
            "There is nothing to load. Give prices (--prices), options (--options), vix, realized, vix_options "
            "or vix_futures."
        )
    read = partial(assemble, sources, rates, dividends)
    return earlier.remember(read(chosen), partial(read, replace(chosen, as_released=True)))


def assemble(
    sources: dict[str, Source | None],
    rates: Source | float | None,
    dividends: Source | float | None,
    chosen: Settings,
    *,
    read: Callable[..., pd.DataFrame] = read_quotes,
    clean: Callable[..., pd.DataFrame] = clean_quotes,
    other_logs: Sequence[Log] = (),
) -> MarketData:
    """The work of `load`, on sources by role. `read` and `clean` treat the quotes; `other_logs` are of more files."""
    history, panels, series, logs = _read_sources(sources, chosen, read)
    dates = history.closes.index
    rate, dividend = read_curve(rates, "rate", chosen, dates), read_curve(dividends, "dividend", chosen, dates)
    curves = [curve.log for curve in (rate, dividend) if curve is not None]
    if not history.has_dates and any("date" in log.columns for log in curves):
        raise InputError("The prices have no dates to match the rates or dividends to. Give dates, or flat figures.")
    check_columns_exist(chosen, [*logs.values(), *other_logs, *curves])

    quotes, vix_quotes = no_quotes(), no_quotes()
    futures = panels["vix_futures"].drop(columns="origin") if "vix_futures" in panels else no_futures()
    dropped: dict[str, int] = {}
    if "options" in panels:
        spots = history.closes if history.has_level else None
        own = take_own_curves(panels["options"], logs["options"])
        quotes = clean(panels.pop("options"), spots, rate or own[0], dividend or own[1], chosen, logs["options"])
        own_rate, own_dividend = (curve if curve and curve.spans(dates) else None for curve in own)
        rate = rate or own_rate
        dividend = dividend or (own_dividend if rate else None)  # alone it would make the carry worse than zero
        dropped |= logs["options"].dropped
    if "vix_options" in panels:
        own_rate = take_own_curves(panels["vix_options"], logs["vix_options"])[0]
        vix_quotes = clean_vix_quotes(panels.pop("vix_options"), rate or own_rate, chosen, logs["vix_options"], futures)
    for role, label in {"vix_options": "VIX options", "vix_futures": "VIX futures"}.items():
        if log := logs.get(role):
            dropped |= {f"{label}: {reason}": number for reason, number in log.dropped.items()}
            log.notes = [f"{label}: {note}" for note in log.notes]

    closes, gaps = _closes(history, quotes), trading_days.missing_returns(history)
    returns = np.where(gaps, np.nan, np.diff(np.log(closes)))
    measured = {meaning: each.on(dates, returns, history.periods_per_year) for meaning, each in series.items()}
    carry, carry_note = daily_carry(dates, rate, dividend)
    notes = [carry_note, *(note for log in (*logs.values(), *other_logs, *curves) for note in log.notes)]
    if gaps.any():
        notes.append(f"Missing returns count as gaps: {gaps.sum():,} of {len(gaps):,}.")
    return MarketData(
        dates=dates.rename(None),
        closes=closes,
        quotes=quotes,
        carry=carry,
        dropped=dropped,
        notes=tuple(notes),
        vix=measured.get("vix"),
        realized=measured.get("realized"),
        vix_quotes=vix_quotes,
        vix_futures=futures,
        gaps=gaps,
        periods_per_year=history.periods_per_year,
    )


def _read_sources(
    sources: dict[str, Source | None], settings: Settings, read: Callable[..., pd.DataFrame]
) -> tuple[PriceHistory, dict[str, pd.DataFrame], dict[str, Measured], dict[str, Log]]:
    """The closes on all trading days, and by role the quotes of those days, the other series and the logs."""
    history, panels, series, logs = None, {}, {}, {}
    for role, source in sources.items():
        if source is None:
            continue
        own = settings.for_vix() if role.startswith("vix") else settings
        tables, logs[role] = read_tables(source, role, own)
        if role == "prices":
            history = read_history(tables, own, logs[role])
        elif role.endswith("options"):
            panels[role] = read(tables, own, logs[role])
        elif role == "vix_futures":
            panels[role] = read_futures(tables, own, logs[role])
        else:
            series[role] = read_measured(tables, role, None if history is None else history.closes.index)

    # Index options alone make no day without a close a trading day.
    dated = [each.rows for each in series.values()] + [panels[role] for role in panels if role != "options"]
    days = _dates(dated)
    if history is not None:
        dated_others = any("date" in log.columns for role, log in logs.items() if role != "prices")
        _check_history(history, settings, logs["prices"], alone=len(logs) == 1, needs_dates=dated_others)
        days = _dates([*dated, *panels.values()]) if dated else days
        history = trading_days.from_prices(history, days, settings, logs["prices"])
    elif "options" in panels:
        history = trading_days.from_options(panels["options"], days, settings, logs["options"])
    else:
        history = trading_days.without_closes(days, settings)
    for role in panels:
        panels[role] = trading_days.on_trading_days(panels[role], history.closes.index, logs[role])
    return history, panels, series, logs


def _dates(tables: list[pd.DataFrame]) -> pd.DatetimeIndex:
    days = [np.empty(0, "datetime64[ns]"), *(table["date"].unique() for table in tables)]
    return pd.DatetimeIndex(np.unique(np.concatenate(days)))


def _check_history(history: PriceHistory, settings: Settings, log: Log, *, alone: bool, needs_dates: bool) -> None:
    if not history.has_dates and (needs_dates or settings.start is not None or settings.end is not None):
        raise InputError(f"{log.label} has no date column, which options, other series, start and end need. Add one.")
    if len(history.closes) < 2 and alone:
        raise InputError(f"{log.label} has one close from start to end. A return needs two.")


def _closes(history: PriceHistory, quotes: pd.DataFrame) -> Array:
    """The closes at the options' level, with a neighbour in place of each that is missing."""
    closes = history.closes
    if closes.isna().all() and len(quotes):
        closes = quotes.groupby("date")["forward"].first().reindex(closes.index)
    closes = closes.ffill().bfill().fillna(FIRST_LEVEL)
    if not history.has_level and len(quotes):
        first = quotes.iloc[0]
        level = first["underlying"] if first.get("underlying", np.nan) > 0 else first["forward"]
        closes = closes * level / closes[first["date"]]
    return closes.to_numpy()
