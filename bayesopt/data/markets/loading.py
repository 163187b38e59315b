"""`load_markets`: each market on the grid, and all on one calendar."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cache, partial, reduce
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...models.core.errors import InputError, require_known
from ...models.core.market_data import DAYS_PER_YEAR, QUOTE_COLUMNS, MarketData
from ...models.core.types import Array
from .. import earlier
from ..reading import Log
from ..selection import add_volatilities
from ..settings import Day, Settings
from .grid import MATURITY, MONEYNESS, MOST_MATURITIES, MOST_STRIKES, interpolate_all, is_grid
from .market import SETTINGS, read_market

Faults = dict[str, pd.DatetimeIndex | pd.Series]  # dates that cannot be used, by reason
Grid = tuple[list[float], Array]  # its maturities and its moneyness

_FEWEST_POINTS = 3
_LONGEST_MATURITY = 3.0


def load_markets(
    markets: Mapping[str, Mapping[str, Any] | MarketData],
    *,
    start: Day | None = None,
    end: Day | None = None,
    maturity: float | None = None,
    maturities: Sequence[float] | None = None,
    moneyness: ArrayLike | None = None,
    **settings: Any,
) -> dict[str, MarketData]:
    """Read several markets for the contagion model, on the days when each has a close, a variance and a smile.

    Args:
        markets: By name, a `MarketData` with `realized`, or a dict of sources: `prices`, `rates` and `dividends` as
            for `load`; `options`, or `ticks` with the `interval` of each day to use; `realized` or `intraday` prices;
            `american`, which is False, True or "futures"; and any of `load`'s settings but `select`.
        start: The first date to keep, as YYYY-MM-DD, YYYY-MM or YYYY.
        end: The last date to keep.
        maturity: Of the grid, in years: by default 40 days.
        maturities: In place of `maturity`, up to 12 of them.
        moneyness: The grid's strikes over the forward: by default 0.85 to 1.09 by 0.02. Where none of these three is
            given, quotes that lie on a grid already stay as they are.
        settings: `load`'s, for every market.

    Returns:
        By name, data whose `realized` is the annual spot variance and whose `quotes` are the grid, with
        `implied_volatility` and `moneyness`. `dropped` counts days under keys that begin with "days:". A return
        across a dropped trading day is a gap.

    Raises:
        InputError: Naming the market and the cause.

    Example:
        >>> files = {kind: f"markets/us_{kind}.csv" for kind in ("prices", "options", "realized")}
        >>> markets = bo.load_markets({"us": files})
    """
    if not (isinstance(markets, Mapping) and markets):
        raise InputError("markets maps names to sources, as in {'spx': {'prices': ..., 'options': ...}}.")
    for name in settings:
        require_known(name, SETTINGS, "setting")
    shared = _given({"start": start, "end": end, **settings})
    if maturity is not None and maturities is not None:
        raise InputError("Both maturity and maturities are given. Keep one.")
    read = partial(_load, dict(markets), shared, maturities if maturity is None else [maturity], moneyness)
    reread = cache(partial(read, as_released=True))
    return {
        name: earlier.remember(data, partial(lambda key: reread()[key], name))
        for name, data in read(as_released=False).items()
    }


def _load(
    markets: Mapping[str, Any],
    shared: dict[str, Any],
    maturities: Sequence[float] | None,
    moneyness: ArrayLike | None,
    as_released: bool,
) -> dict[str, MarketData]:
    chosen, grid = Settings.of(**shared), (_checked_maturities(maturities), _checked_moneyness(moneyness))
    loaded: dict[str, MarketData] = {}
    faults: Faults = {}
    for name, given in markets.items():
        try:
            data, own = _read(given, shared, grid, as_released)
            keep = maturities is None and moneyness is None and is_grid(data.quotes)
            loaded[name], found = _on_grid(data, None if keep else grid, own.get("min_price"), chosen)
        except InputError as error:
            raise InputError(f"Market {name}: {error}") from None
        faults |= {f"days: {reason} in {name}": dates for reason, dates in found.items()}
    return _on_one_calendar(loaded, faults, chosen)


def _given(values: Mapping[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in values.items() if value is not None}


def _checked_maturities(maturities: Sequence[float] | None) -> list[float]:
    if maturities is None:
        return [MATURITY]
    if not (isinstance(maturities, Collection) and 1 <= len(maturities) <= MOST_MATURITIES):
        raise InputError(f"maturities is a list of 1 to {MOST_MATURITIES}, in years, as in [20 / 365, 90 / 365].")
    for years in maturities:
        if not (isinstance(years, Real) and 1 / DAYS_PER_YEAR <= years <= _LONGEST_MATURITY):
            raise InputError(f"maturity is {years!r}. Give years, from a day to {_LONGEST_MATURITY:g}, as in 40 / 365.")
    return sorted(set(map(float, maturities)))


def _checked_moneyness(moneyness: ArrayLike | None) -> Array:
    try:
        levels = MONEYNESS if moneyness is None else np.unique(np.asarray(moneyness, float))
    except (TypeError, ValueError):
        levels = np.empty(0)
    if not (_FEWEST_POINTS <= len(levels) <= MOST_STRIKES and levels[0] > 0 and levels[-1] < 10):
        raise InputError(
            f"moneyness needs {_FEWEST_POINTS} to {MOST_STRIKES} strikes over the forward, as in [0.9, 0.95, 1, 1.05]."
        )
    return levels


def _read(given: object, shared: dict[str, Any], grid: Grid, as_released: bool) -> tuple[MarketData, dict[str, Any]]:
    """The market, and the settings that apply to it."""
    if isinstance(given, Mapping):
        own = shared | _given(given)
        return read_market(own, *grid, as_released), own
    if not isinstance(given, MarketData):
        raise InputError("Give a MarketData, or a dict such as {'prices': ..., 'options': ..., 'realized': ...}.")
    if given.quotes.empty:
        raise InputError("It has no option quotes. Load it with options, and select='all'.")
    return (earlier.as_released(given) if as_released else None) or given, shared


def _on_grid(
    data: MarketData, grid: Grid | None, min_price: float | None, settings: Settings
) -> tuple[MarketData, Faults]:
    if data.realized is None:
        raise InputError("It has no spot variance on any of its dates. Give realized or intraday for those dates.")
    quotes = data.quotes[data.quotes["date"].between(*settings.window)]
    quotes = quotes.sort_values(["date", "maturity", "strike", "type"], ignore_index=True)
    if "implied_volatility" not in quotes:
        add_volatilities(quotes)
    quotes["origin"], log = quotes.index, Log("")
    faults: Faults = {
        "no close": data.dates[:0] if data.gaps is None else _without_returns(data),
        "no spot variance": data.dates[np.isnan(data.realized)],
        "no options": data.dates[~data.dates.isin(quotes["date"])],
    }
    if grid is None:
        if "moneyness" not in quotes:
            quotes["moneyness"] = (quotes["strike"] / quotes["forward"]).round(6)
        quotes = log.drop(quotes, {"grid: no implied volatility": ~(quotes["implied_volatility"] > 0)})
        quotes = quotes[[*QUOTE_COLUMNS, "implied_volatility", "moneyness"]]
        log.note("The quotes lie on a grid already, and are kept as they are.")
    else:
        quotes, unfitted = interpolate_all(quotes, *grid, min_price, log)
        faults |= unfitted
    points = quotes["date"].value_counts().reindex(data.dates, fill_value=0)
    faults["too few strikes"] = data.dates[points < _FEWEST_POINTS]
    return replace(
        data, quotes=quotes, dropped=_added(data.dropped, log.dropped), notes=(*data.notes, *log.notes)
    ), faults


def _without_returns(data: MarketData) -> pd.DatetimeIndex:
    """The dates with a gap on both sides, whose closes are placeholders."""
    gaps = np.pad(np.isnan(data.returns), 1, constant_values=True)
    return data.dates[gaps[:-1] & gaps[1:]]


def _added(counts: Mapping[str, int], more: Mapping[str, int]) -> dict[str, int]:
    return {reason: counts.get(reason, 0) + more.get(reason, 0) for reason in {**counts, **more}}


def _on_one_calendar(markets: dict[str, MarketData], faults: Faults, settings: Settings) -> dict[str, MarketData]:
    first, last = settings.window
    calendars = {name: data.dates[(data.dates >= first) & (data.dates <= last)] for name, data in markets.items()}
    dates = common = reduce(pd.DatetimeIndex.intersection, calendars.values())
    if len(common) < 2:
        spans = "; ".join(
            f"{name} {data.dates[0]:%Y-%m-%d} to {data.dates[-1]:%Y-%m-%d}" for name, data in markets.items()
        )
        raise InputError(f"The markets share fewer than two dates from start to end ({spans}). Check their dates.")
    dropped = {}
    for reason, faulty in faults.items():
        if (bad := dates.isin(faulty)).any():
            dates, dropped[reason] = dates[~bad], int(bad.sum())
    if len(dates) < 2:
        reasons = "; ".join(f"{reason.removeprefix('days: ')}: {number:,}" for reason, number in dropped.items())
        raise InputError(
            f"{len(dates)} of {len(common):,} days can be used ({reasons}). Check the files' dates, and that maturity "
            "and moneyness lie within the quotes."
        )
    aligned, periods = {}, min(data.periods_per_year for data in markets.values())
    for name, data in markets.items():
        alone = len(calendars[name]) - len(common)
        aligned[name] = _on_dates(
            data, dates, periods, ({"days: not shared by all markets": alone} if alone else {}) | dropped
        )
    return aligned


def _on_dates(data: MarketData, dates: pd.DatetimeIndex, periods: float, dropped: Mapping[str, int]) -> MarketData:
    kept = data.dates.get_indexer(dates)
    gaps = (np.diff(kept) > 1) | np.isnan(data.returns[kept[:-1]])
    remark = f"Returns that are missing or span a dropped day count as gaps: {gaps.sum():,} of {len(gaps):,}."
    return MarketData(
        dates=dates,
        closes=data.closes[kept],
        quotes=data.quotes[data.quotes["date"].isin(dates)].reset_index(drop=True),
        carry=None if data.carry is None else data.carry[kept[:-1]],
        dropped=_added(data.dropped, dropped),
        notes=(*data.notes, remark) if gaps.any() else data.notes,
        states={name: values[kept] for name, values in data.states.items()},
        realized=None if data.realized is None else data.realized[kept],
        gaps=gaps,
        periods_per_year=periods,
    )
