"""Several markets' data as aligned arrays, on the days when every market has all that the estimator needs."""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.errors import InputError
from ..core.market_data import DAYS_PER_YEAR, DT, MarketData
from ..core.types import Array
from .smiles import LEAST_VARIANCE, Days, SmileGrid

FEWEST_STRIKES = 3  # quotes in a market on a day
MOST_MATURITIES, MOST_STRIKES = 12, 60  # of a market's grid
MOST_VOLATILITY = 5.0
_TRADING_YEARS = range(240, 263)  # periods a year that mean weekdays
_REMEDY = "`bayesopt.load_markets` makes such data from files."


@dataclass(frozen=True, eq=False)
class Slice:
    """One market's quotes at one maturity, (strike, day)."""

    smiles: SmileGrid
    volatilities: Array  # a placeholder where not `quoted`
    quoted: NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class MarketsPanel:
    """Arrays are (market, day), where the days are those in use.

    Attributes:
        days: The places in `dates` of the days in use.
        returns: Of the log forward, from the date before; zero where there is none.
        steps: For each day but the last, whether the next is the following date and both have their returns.
        periods: Since the day before; zero for the first.
        moves: The log forward's change over those periods; NaN where it is unknown.
        dropped: How many dates are not in use, by reason.
    """

    dates: pd.DatetimeIndex
    days: Days
    returns: Array
    variance: Array
    steps: NDArray[np.bool_]
    slices: Sequence[Slice]
    periods: NDArray[np.int64]
    moves: Array
    dropped: Mapping[str, int]

    @property
    def implied_variance(self) -> Array:
        """The mean squared volatility of each market's quotes."""
        total, count = np.zeros((2, *self.variance.shape))
        for each in self.slices:
            total[each.smiles.market] += (each.volatilities**2 * each.quoted).sum(axis=0)
            count[each.smiles.market] += each.quoted.sum(axis=0)
        return total / count

    def by_date(self, values: Array, names: Sequence[str]) -> pd.DataFrame:
        """(market, day) as a table on all dates, with NaN on those not in use."""
        return pd.DataFrame(values.T, self.dates[self.days], list(names)).reindex(self.dates).rename_axis("date")


def make_panel(markets: Mapping[str, MarketData], names: Sequence[str], dt: float) -> MarketsPanel:
    dates = _shared_dates(markets, names)
    if dt == DT != (own := markets[names[0]]).dt:
        message = (
            f"The data have {own.periods_per_year:g} periods a year. Give Contagion dt=1/{own.periods_per_year:g}."
        )
        warnings.warn(message, UserWarning, stacklevel=3)
    grids = [_grid(name, markets[name]) for name in names]
    variance = np.array([_variance(name, markets[name]) for name in names])
    usable, dropped = np.ones(len(dates), dtype=bool), {}
    for name, grid, spot in zip(names, grids, variance, strict=True):
        faults = {
            f"no spot variance in {name}": np.isnan(spot),
            f"a spot volatility below {LEAST_VARIANCE**0.5:.0%} in {name}": spot < LEAST_VARIANCE,
            f"fewer than {FEWEST_STRIKES} implied volatilities in {name}": grid.count().to_numpy() < FEWEST_STRIKES,
        }
        for reason, faulty in faults.items():
            if count := int((faulty & usable).sum()):
                dropped[reason] = count
            usable &= ~faulty
    days = np.flatnonzero(usable)
    if len(days) == 0:
        reasons = "; ".join(f"{count:,} have {reason}" for reason, count in dropped.items())
        raise InputError(f"None of the {len(dates):,} dates can be used: {reasons}. Check the files and their units.")
    daily = np.array([_returns(markets[name], dt) for name in names])
    returns, moves = daily[:, days], _since_last(daily, days, np.nan)
    periods = _since_last(_periods(dates, np.isnan(daily[:, 1:]).all(axis=0), dt), days, 0)
    whole = np.isfinite(returns).all(axis=0)
    steps = (np.diff(days) == 1) & whole[:-1] & whole[1:]
    variance = variance.take(days, axis=1)
    slices = [
        _slice(SmileGrid(market, maturity, table.index.get_level_values(1).to_numpy(), variance[market]), table, days)
        for market, grid in enumerate(grids)
        for maturity, table in grid.groupby(level=0)
    ]
    return MarketsPanel(dates, days, np.nan_to_num(returns), variance, steps, slices, periods, moves, dropped)


def _periods(dates: pd.DatetimeIndex, gaps: NDArray[np.bool_], dt: float) -> NDArray[np.int64]:
    """From the date before each: one, or across a gap as many as the calendar has."""
    days = dates.to_numpy("datetime64[D]")
    if round(1 / dt) in _TRADING_YEARS:
        elapsed = np.busday_count(days[:-1], days[1:])
    else:
        elapsed = np.round(np.diff(days).astype(int) / (DAYS_PER_YEAR * dt)).astype(np.int64)
    return np.append(0, np.where(gaps, np.maximum(elapsed, 1), 1))


def _since_last(flows: NDArray[Any], days: Days, first: float) -> NDArray[Any]:
    """Sums along the last axis, from just after each of the `days` to the next."""
    sums = np.add.reduceat(flows[..., : days[-1] + 1], np.append(0, days[:-1] + 1), axis=-1)
    sums[..., 0] = first
    return sums


def _shared_dates(markets: Mapping[str, MarketData], names: Sequence[str]) -> pd.DatetimeIndex:
    require_markets(markets)
    if set(markets) != set(names):
        raise InputError(
            f"The model's markets are {', '.join(names)}, and the data's are {', '.join(map(str, markets))}. "
            "Name them alike, as in Contagion(list(markets))."
        )
    dates = markets[names[0]].dates
    for name in names[1:]:
        if not markets[name].dates.equals(dates):
            day = dates.symmetric_difference(markets[name].dates)[0]
            raise InputError(f"{names[0]} and {name} need one calendar, but only one has {day:%Y-%m-%d}. {_REMEDY}")
    return dates


def require_markets(markets: object) -> None:
    if not (isinstance(markets, Mapping) and all(isinstance(data, MarketData) for data in markets.values())):
        raise InputError(f"The markets must be a dict of MarketData by name. {_REMEDY}")


def _variance(name: str, data: MarketData) -> Array:
    if data.realized is None:
        raise InputError(f"{name} has no spot variance. Give it a file of realized variance or of intraday prices.")
    return data.realized


def _returns(data: MarketData, dt: float) -> Array:
    return np.append(np.nan, data.returns - (0.0 if data.carry is None else data.carry * dt))


def _grid(name: str, data: MarketData) -> pd.DataFrame:
    """Implied volatilities with a row for each maturity and moneyness, and a column for each date."""
    quotes = data.quotes
    if quotes.empty or not {"implied_volatility", "moneyness"} <= set(quotes):
        raise InputError(f"{name} has no grid of options, with implied_volatility and moneyness. {_REMEDY}")
    quotes = quotes[quotes["implied_volatility"].notna()]
    for column, most in (("implied_volatility", MOST_VOLATILITY), ("moneyness", 10.0)):
        if len(bad := quotes[~quotes[column].between(0, most, inclusive="right")]):
            raise InputError(
                f"{name} has the {column} {bad[column].iloc[0]:g} on {bad['date'].iloc[0]:%Y-%m-%d}. It must be "
                f"above 0 and at most {most:g}, in decimals. Leave out the row of a missing quote."
            )
    keys = [quotes["maturity"].round(10), quotes["moneyness"].round(10), quotes["date"]]
    if keys[0].nunique() > MOST_MATURITIES or keys[1].nunique() > MOST_STRIKES:
        raise InputError(
            f"The options of {name} have {keys[0].nunique():,} maturities and {keys[1].nunique():,} levels of "
            f"moneyness. They must lie on one grid of at most {MOST_MATURITIES} by {MOST_STRIKES}. {_REMEDY}"
        )
    volatilities = quotes["implied_volatility"].set_axis(pd.MultiIndex.from_arrays(keys))
    if volatilities.index.has_duplicates:
        day = volatilities.index[volatilities.index.duplicated()][0][2]
        raise InputError(f"{name} has two quotes at one point of its grid on {day:%Y-%m-%d}. Keep one.")
    return volatilities.unstack().reindex(columns=data.dates)


def _slice(smiles: SmileGrid, table: pd.DataFrame, days: Days) -> Slice:
    volatilities = table.to_numpy(float).take(days, axis=1)
    quoted = np.ascontiguousarray(np.isfinite(volatilities))
    return Slice(smiles, smiles.floored(np.where(quoted, volatilities, 0.25)), quoted)
