"""One liquid quote for each date and bin of moneyness and maturity."""

import numpy as np
import pandas as pd

from .reading import Log
from .selection import out_of_the_money
from .settings import Settings, remedy

# Dufays, Jacobs, Liu and Rombouts, "Fast Filtering with Large Option Panels".
_DAY_EDGES = np.array([5, 30, 60, 90, 180, 365])
_MONEYNESS_EDGES = np.array([0.85, 0.90, 0.95, 1.00, 1.05, 1.10, 1.15])
_VOLATILITIES = (0.05, 1.5)
_LEAST_TRADED = 5
_MIN_PRICE, _MIN_PRICE_OVER_SPOT = 0.5, 0.001

# Ours. The VIX moves about five times as much as the index, and mostly upwards.
_VIX_MONEYNESS_EDGES = np.array([0.7, 0.85, 1.0, 1.15, 1.4, 1.8, 2.5])
_VIX_VOLATILITIES = (0.1, 4.0)
_VIX_TICK = 0.0005
_FEWEST_TICKS = 2.5  # at two ticks, rounding is up to a quarter of the price
_IDLE_SHARE = 0.1


def select_bins(quotes: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """The paper's filters, then one contract for each date and bin."""
    floor = settings.min_price
    if floor is None:
        floor = np.minimum(_MIN_PRICE, _MIN_PRICE_OVER_SPOT * quotes["spot"])
    return _select(
        quotes, "spot", _MONEYNESS_EDGES, _VOLATILITIES, {"price below min_price": quotes["price"] < floor}, log
    )


def select_vix_bins(quotes: pd.DataFrame, log: Log) -> pd.DataFrame:
    """The same for quotes in decimals of the VIX. One in the money says more of the future than of its volatility."""
    rules = {
        "in the money": ~out_of_the_money(quotes),
        "two ticks or less": quotes["price"] < _FEWEST_TICKS * _VIX_TICK,
    }
    return _select(quotes, "forward", _VIX_MONEYNESS_EDGES, _VIX_VOLATILITIES, rules, log)


def warn_of_idle_vix_quotes(quotes: pd.DataFrame, log: Log) -> None:
    """An exchange settles a worthless option at one tick, which a fit would take for its value."""
    if (share := np.isclose(quotes["price"], _VIX_TICK).mean()) > _IDLE_SHARE:
        log.warn(
            f"{share:.0%} of the quotes of {log.label} are at the least tick, which no model can match. "
            f"Set {remedy('vix_select', 'bins')}."
        )


def _select(
    quotes: pd.DataFrame,
    level: str,
    edges: np.ndarray,
    volatilities: tuple[float, float],
    more_rules: dict[str, pd.Series],
    log: Log,
) -> pd.DataFrame:
    """Moneyness is the strike over the column `level`. A rule whose column is absent is skipped."""
    days, moneyness = _days_and_moneyness(quotes, level)
    low, high = volatilities
    rules = {
        f"not {_DAY_EDGES[0]} to {_DAY_EDGES[-1]} days": ~days.between(_DAY_EDGES[0], _DAY_EDGES[-1]),
        f"strike not {edges[0]:.0%} to {edges[-1]:.0%} of {level}": ~moneyness.between(edges[0], edges[-1]),
        f"volatility not {low:.0%} to {high:.0%}": ~quotes["implied_volatility"].between(low, high),
    } | more_rules
    for name in _trading(quotes):
        rules[f"{name.replace('_', ' ')} below {_LEAST_TRADED}"] = ~(quotes[name] >= _LEAST_TRADED)
    quotes = log.drop(quotes, {f"bins: {reason}": broken for reason, broken in rules.items()})
    return log.drop(quotes, {"bins: not the most traded of its bin": _beaten(quotes, level, edges)})


def _beaten(quotes: pd.DataFrame, level: str, edges: np.ndarray) -> np.ndarray:
    days, moneyness = _days_and_moneyness(quotes, level)
    row, column = np.searchsorted(_DAY_EDGES[1:-1], days), np.searchsorted(edges[1:-1], moneyness)
    day = quotes["date"].to_numpy().astype("datetime64[D]").astype(np.int64)
    bins = (day * len(_DAY_EDGES) + row) * len(edges) + column
    # Ties, and files without volumes, go to the out-of-the-money contract nearest the middle of the bin.
    merits = [
        *(quotes[name].to_numpy() for name in _trading(quotes)),
        out_of_the_money(quotes).to_numpy(),
        -np.abs(moneyness.to_numpy() - (edges[column] + edges[column + 1]) / 2),
        -np.abs(days.to_numpy() - (_DAY_EDGES[row] + _DAY_EDGES[row + 1]) / 2),
        -np.arange(len(quotes)),
    ]
    best = np.arange(len(quotes))
    for merit in merits:
        best = best[merit[best] == pd.Series(merit[best]).groupby(bins[best]).transform("max").to_numpy()]
    beaten = np.ones(len(quotes), bool)
    beaten[best] = False
    return beaten


def _trading(quotes: pd.DataFrame) -> list[str]:
    return [name for name in ("volume", "open_interest") if name in quotes]


def _days_and_moneyness(quotes: pd.DataFrame, level: str) -> tuple[pd.Series, pd.Series]:
    return (quotes["expiry"] - quotes["date"]).dt.days, quotes["strike"] / quotes[level]
