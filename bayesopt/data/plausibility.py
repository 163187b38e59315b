"""A last look at what was read: numbers that parse well, but that no market would give."""

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.market_data import TRADING_DAYS
from .reading import Log, count
from .settings import remedy

_FEWEST_RETURNS = 20
_LEAST_VOLATILITY = 0.02
_LOG_PRICES, _MOST_VOLATILITY_OF_LOGS = (3, 13), 0.05
_LONGEST_STILLNESS, _MOST_REPEATS = 5, 0.15  # equal closes in a row; their share of all days
_USUAL_IMPLIED = (0.02, 4.0)


def check_closes(closes: pd.Series, has_level: bool, has_dates: bool, periods: float, log: Log) -> None:
    returns = np.diff(np.log(closes.to_numpy()))
    if len(returns) >= 5 and not returns.any():
        raise InputError(f"{log.label} is constant, so it has no volatility. Check that the right column was read.")
    if len(returns) and abs(returns).max() > np.log(1.9):
        day = int(abs(returns).argmax())
        log.warn(
            f"{log.label} moves from {closes.iloc[day]:g} to {closes.iloc[day + 1]:g} on "
            f"{closes.index[day + 1]:%Y-%m-%d}. Check for a split or a typing error."
        )
    if len(returns) >= _FEWEST_RETURNS:
        _check_kind(returns, closes.median() if has_level else np.nan, periods, log)
        _check_repeats(closes, has_dates and periods == TRADING_DAYS, log)


def _check_kind(returns: np.ndarray, level: float, periods: float, log: Log) -> None:
    volatility, moves = returns.std() * np.sqrt(periods), returns - returns.mean()
    calm = f"{log.label} has a volatility of only {volatility:.1%} a year."
    # Differences of independent values have an autocorrelation of -1/2.
    if abs(level - 1) < 0.01 and moves[1:] @ moves[:-1] < -0.25 * moves @ moves:
        log.warn(f"{log.label} stays near 1, like gross returns. If so, subtract 1 and call the column 'return'.")
    elif _LOG_PRICES[0] < level < _LOG_PRICES[1] and volatility < _MOST_VOLATILITY_OF_LOGS:
        log.warn(f"{calm} If these are log prices, give the prices themselves.")
    elif volatility < _LEAST_VOLATILITY:
        log.warn(f"{calm} Each row counts as a whole day: if they are minutes or hours, give daily values.")


def _check_repeats(closes: pd.Series, has_holidays: bool, log: Log) -> None:
    dates, moves = closes.index, abs(np.diff(closes.to_numpy()))
    if not (repeated := moves == 0).any():
        return
    moved = np.flatnonzero(np.concatenate([[True], ~repeated, [True]]))
    longest = np.diff(moved).argmax()
    ticks = (moves[~repeated] < 1.5 * moves[~repeated].min()).sum()  # rounding alone gives half as many repeats
    padded = has_holidays and repeated.sum() > ticks and not _lacks_a_weekday(dates)
    advice = "Each counts as a return of exactly zero, so remove the days without trading, or name the `calendar`."
    if (still := np.diff(moved)[longest]) >= _LONGEST_STILLNESS:
        log.warn(f"{log.label} has {still} equal closes in a row from {dates[moved[longest]]:%Y-%m-%d}. {advice}")
    elif repeated.mean() > _MOST_REPEATS or padded:
        log.warn(
            f"{log.label} repeats its close on {count(int(repeated.sum()), 'day')}, first on "
            f"{dates[repeated.argmax() + 1]:%Y-%m-%d}, as if holidays were filled in. {advice}"
        )


def _lacks_a_weekday(dates: pd.DatetimeIndex) -> bool:
    days = dates.to_numpy().astype("datetime64[D]")
    return bool(np.busday_count(days[0], days[-1]) >= len(days))


def check_currency(quotes: pd.DataFrame, log: Log) -> None:
    """Coin exchanges quote a price as a share of the underlying. Then even options deep in the money cost under 1."""
    if not {"price", "type"} <= set(quotes) or not quotes["price"].max() < 5:
        return
    intrinsic = (quotes["spot"] - quotes["strike"]) * np.where(quotes["type"] == "C", 1, -1)
    if (intrinsic > 100 * quotes["price"].max()).mean() > 0.1:
        raise InputError(
            f"{log.label} has no price above {quotes['price'].max():g}, far below what exercise would pay, so they "
            f"seem to be in coin: shares of the underlying. If so, set {remedy('units', 'underlying', 'price')}."
        )


def check_quotes(quotes: pd.DataFrame, log: Log) -> None:
    """Of index options, with their volatilities and the `spot`."""
    sample = quotes.iloc[:: len(quotes) // 10_000 + 1]
    implied = sample["implied_volatility"].dropna()
    if len(implied) and not _USUAL_IMPLIED[0] < implied.median() < _USUAL_IMPLIED[1]:
        log.warn(
            f"{log.label} has a median implied volatility of {implied.median():.2%}. Check that prices and strikes "
            f"share a unit, and the times to expiry. For prices in coin, set {remedy('units', 'underlying', 'price')}."
        )
    gaps = np.log(sample["forward"] / sample["spot"])
    if (far := abs(gaps) > 0.05 + 0.15 * sample["maturity"]).mean() > 0.1:
        log.warn(
            f"{log.label} has forwards {abs(gaps[far]).median():.0%} from the spot in {far.mean():.0%} of its quotes, "
            "more than any carry explains. Check that the closes are of the same underlying and dates."
        )


def check_same_underlying(quotes: pd.DataFrame, log: Log) -> None:
    """Another index, or closes adjusted for a split, would put every strike in the wrong place."""
    sample = quotes.iloc[:: len(quotes) // 10_000 + 1]
    level = sample["underlying"].fillna(sample["forward"]) if "underlying" in sample else sample["forward"]
    forward_gap = (np.abs(np.log(level / sample["spot"])) - 0.15 * sample["maturity"]).median()
    if forward_gap > 0.25 or abs(np.log(sample["strike"] / sample["spot"]).median()) > np.log(5):
        raise InputError(
            f"The strikes of {log.label} are near {sample['strike'].median():g}, but the closes are near "
            f"{sample['spot'].median():g}. Give the closes of the options' own underlying, not adjusted for splits."
        )
