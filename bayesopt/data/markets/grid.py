"""Each day's volatilities at one maturity and fixed strikes, from SVI fits of the slices around it (appendix D.3)."""

import numpy as np
import pandas as pd

from ...models.core.errors import InputError
from ...models.core.market_data import DAYS_PER_YEAR, QUOTE_COLUMNS, no_quotes
from ...models.core.types import Array
from ...models.pricing.black import black_vega
from ...models.pricing.error_scales import contract_terms
from ...models.smiles.slices import as_rows
from ...models.smiles.svi import fit_svi
from ..quotes import slice_numbers
from ..reading import Log, count
from ..selection import add_prices
from .smiles import smile_quotes

MATURITY = 40 / DAYS_PER_YEAR
MONEYNESS = np.linspace(0.85, 1.09, 13).round(2)
MOST_MATURITIES, MOST_STRIKES = 12, 60
_SAME_MATURITY = 0.75 / DAYS_PER_YEAR
_LEFT_REACH, _RIGHT_REACH = 0.05, 0.01 + 1e-9  # how far a smile is extrapolated
_WORST_FIT = 0.02  # root mean squared error in volatility


def is_grid(quotes: pd.DataFrame) -> bool:
    """Whether the quotes are at fixed maturities and moneyness already, as simulated ones are."""
    if "moneyness" in quotes:
        levels = quotes["moneyness"]
    elif quotes["maturity"].nunique() == 1 and quotes["date"].nunique() > 1:
        levels = quotes["strike"] / quotes["forward"]
    else:
        return False
    return levels.round(6).nunique() <= min(MOST_STRIKES, len(quotes) / 2)


def interpolate_all(
    quotes: pd.DataFrame, maturities: list[float], moneyness: Array, min_price: float | None, log: Log
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """At each maturity. With several, no count is kept of quotes or dates that one leaves out: another may use them."""
    if len(maturities) == 1:
        return interpolate(quotes, maturities[0], moneyness, min_price, log)
    grids = []
    for maturity in maturities:
        own = Log("")
        grid, _ = interpolate(quotes.copy(), maturity, moneyness, min_price, own)
        if grid.empty:
            raise InputError(f"No date has smiles around {maturity * DAYS_PER_YEAR:.4g} days. Leave that maturity out.")
        grids.append(grid)
        for note in own.notes:
            log.note(note)
    return pd.concat(grids).sort_values("date", kind="stable", ignore_index=True), {}


def interpolate(
    quotes: pd.DataFrame, maturity: float, moneyness: Array, min_price: float | None, log: Log
) -> tuple[pd.DataFrame, dict[str, pd.Series]]:
    """The grid, and by reason the dates that have none although they have strikes enough."""
    quotes = smile_quotes(quotes, maturity, moneyness, min_price, log)
    dates = quotes["date"].drop_duplicates()
    quotes = log.drop(quotes, {"grid: not next to the maturity": ~_brackets(quotes, maturity)})
    faults = {"no smile on each side of the maturity": dates[~dates.isin(quotes["date"])]}
    if quotes.empty:
        return no_quotes().assign(implied_volatility=np.nan, moneyness=np.nan), faults

    slices = slice_numbers(quotes)
    heads = quotes.iloc[np.flatnonzero(np.diff(slices, prepend=-1))]
    times = heads["maturity"].to_numpy()
    quoted = as_rows(slices, quotes["strike"] / quotes["forward"])
    volatility = as_rows(slices, quotes["implied_volatility"])
    smiles = fit_svi(np.log(quoted), volatility**2 * times[:, None])
    fitted = np.sqrt(np.maximum(smiles.total_variance(np.log(quoted)), 0) / times[:, None])
    error = np.sqrt(np.nanmean((fitted - volatility) ** 2, axis=1))
    good = error <= _WORST_FIT
    faults[f"a smile fitted no closer than {_WORST_FIT:.0%}"] = heads["date"][~good]
    low, high = np.nanmin(quoted, axis=1, keepdims=True), np.nanmax(quoted, axis=1, keepdims=True)
    reached = good[:, None] & (moneyness >= low - _LEFT_REACH - 1e-9) & (moneyness <= high + _RIGHT_REACH)
    variance = np.where(reached, smiles.total_variance(np.log(moneyness)), np.nan)
    if good.any():
        log.note(
            f"The grid of {maturity * DAYS_PER_YEAR:.4g} days comes from SVI fits of "
            f"{count(int(good.sum()), 'slice')}, whose RMSE in volatility averages {error[good].mean():.2%}."
        )
    return _between_slices(heads, variance, maturity, moneyness), faults


def _brackets(quotes: pd.DataFrame, maturity: float) -> pd.Series:
    """Which quotes are of their date's slice at the maturity, or else of the two around it."""
    gap, dates = quotes["maturity"] - maturity, quotes["date"]
    nearest = gap.abs().groupby(dates).transform("min")
    before = gap.where(gap < 0).groupby(dates).transform("max")
    after = gap.where(gap > 0).groupby(dates).transform("min")
    around = ((gap == before) | (gap == after)) & before.notna() & after.notna()
    return around.where(nearest > _SAME_MATURITY, gap.abs() == nearest)


def _between_slices(heads: pd.DataFrame, variance: Array, maturity: float, moneyness: Array) -> pd.DataFrame:
    """Total variance, the log forward and the log discount factor are linear in maturity."""
    dates, first, sizes = np.unique(heads["date"], return_index=True, return_counts=True)
    last, times = first + sizes - 1, heads["maturity"].to_numpy()
    share = np.divide(maturity - times[first], times[last] - times[first], out=np.zeros(len(dates)), where=last > first)

    def blend(values: Array) -> Array:
        return (values[first].T * (1 - share) + values[last].T * share).T

    squared = blend(variance) / blend(times)[:, None]
    day, point = np.nonzero(squared > 0)
    grid = pd.DataFrame({"date": dates[day], "maturity": maturity, "moneyness": moneyness[point]})
    for name in ("forward", "discount"):
        grid[name] = np.exp(blend(np.log(heads[name].to_numpy())))[day]
    grid["expiry"] = grid["date"] + pd.Timedelta(days=round(maturity * DAYS_PER_YEAR))
    grid["strike"] = grid["forward"] * grid["moneyness"]
    grid["implied_volatility"] = grid["volatility"] = np.sqrt(squared[day, point])
    grid["vega"] = black_vega(grid["volatility"], **contract_terms(grid))
    add_prices(grid)
    return grid[[*QUOTE_COLUMNS, "implied_volatility", "vega", "moneyness"]].astype({"type": "str"})
