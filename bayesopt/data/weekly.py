"""Wednesdays' options, with each smile resampled evenly: section B.1 of Bardgett, Gourier and Leippold."""

import numpy as np
import pandas as pd

from ..models.core.types import Array
from ..models.pricing.black import implied_volatility
from ..models.smiles.mixture import fit_mixtures
from ..models.smiles.slices import as_rows
from .quotes import require_quotes, slice_numbers
from .reading import Log, count
from .selection import add_volatilities, out_of_the_money
from .settings import Settings

_TUESDAY, _WEDNESDAY = 1, 2
_DAYS = (5, 365)
_MONEYNESS = (0.4, 1.4)
_STRIKES, _FEWEST_STRIKES = 15, 5
_MIN_PRICE, _MIN_PRICE_OVER_FORWARD = 0.1, 1e-4
_WORST_FIT = 0.02  # root mean squared error in volatility


def select_wednesdays(quotes: pd.DataFrame, log: Log) -> pd.DataFrame:
    """Tuesday stands in for a Wednesday without quotes, such as a holiday."""
    dates = pd.DatetimeIndex(quotes["date"].unique())
    after = dates + pd.Timedelta(days=1)
    stands_in = (dates.day_of_week == _TUESDAY) & ~after.isin(dates) & (after < dates.max())
    chosen = dates[(dates.day_of_week == _WEDNESDAY) | stands_in]
    return log.drop(quotes, {"weekly: not a Wednesday": ~quotes["date"].isin(chosen)})


def resample_smiles(quotes: pd.DataFrame, settings: Settings, log: Log) -> pd.DataFrame:
    """Each slice's quotes replaced by the prices of a fitted mixture of lognormals."""
    quotes, thin = _usable(quotes, settings, log)
    slices = slice_numbers(quotes)
    heads = quotes.iloc[np.flatnonzero(np.diff(slices, prepend=-1))]
    maturity = heads["maturity"].to_numpy()
    moneyness = as_rows(slices, quotes["strike"] / quotes["forward"])
    volatility = as_rows(slices, quotes["implied_volatility"])
    mixtures = fit_mixtures(moneyness, volatility, maturity)
    fitted = implied_volatility(
        mixtures.price(moneyness), forward=1.0, strike=moneyness, maturity=maturity[:, None], call=moneyness >= 1
    )
    error = np.sqrt(np.nanmean((np.nan_to_num(fitted) - volatility) ** 2, axis=1))

    ends = np.clip([np.nanmin(moneyness, axis=1), np.nanmax(moneyness, axis=1)], *_MONEYNESS)
    grid = np.linspace(ends[0], ends[1], _STRIKES, axis=1)
    prices = mixtures.price(grid)
    good = (error <= _WORST_FIT) & (prices > 0).all(axis=1)
    shared = ["date", "expiry", "forward", "discount", "maturity", *({"underlying"} & set(heads))]
    resampled = heads[shared].iloc[np.repeat(np.arange(len(heads)), _STRIKES)].reset_index(drop=True)
    resampled["type"] = np.where(grid >= 1, "C", "P").ravel()
    resampled["strike"] = grid.ravel() * resampled["forward"]
    resampled["price"] = prices.ravel() * resampled["forward"] * resampled["discount"]
    if "bid" in quotes:
        spread = _interpolate(grid, moneyness, as_rows(slices, (quotes["ask"] - quotes["bid"]) / quotes["price"]))
        resampled["bid"], resampled["ask"] = (resampled["price"] * (1 + side * spread.ravel()) for side in (-0.5, 0.5))

    quotes = log.drop(quotes, {f"weekly: smile fitted no closer than {_WORST_FIT:.0%}": ~good[slices]})
    require_quotes(quotes, log)
    log.note(
        f"{count(int(good.sum()), 'slice')} of {len(quotes):,} quotes are resampled to {_STRIKES} strikes from "
        f"mixtures of lognormals, whose RMSE in volatility averages {error[good].mean():.2%}. Left out: "
        f"{count(thin, 'thin slice')} and {count(int((~good).sum()), 'bad fit')}."
    )
    resampled = resampled[np.repeat(good, _STRIKES)].reset_index(drop=True)
    add_volatilities(resampled)
    return resampled


def too_cheap(quotes: pd.DataFrame, min_price: float | None) -> pd.Series:
    """A price of a tick or two says little about the volatility."""
    usual = np.minimum(_MIN_PRICE, _MIN_PRICE_OVER_FORWARD * quotes["forward"])
    return quotes["price"] < (usual if min_price is None else min_price)


def _usable(quotes: pd.DataFrame, settings: Settings, log: Log) -> tuple[pd.DataFrame, int]:
    """The quotes to fit, and the number of slices that have too few."""
    rules = {
        "weekly: not 5 to 365 days": ~(quotes["expiry"] - quotes["date"]).dt.days.between(*_DAYS),
        "weekly: in the money": ~out_of_the_money(quotes),
        "weekly: price below min_price": too_cheap(quotes, settings.min_price),
        "weekly: no implied volatility": quotes["implied_volatility"].isna(),
    }
    quotes = log.drop(quotes, rules)
    require_quotes(quotes, log)
    slices = slice_numbers(quotes)
    thin = np.bincount(slices, (quotes["strike"] / quotes["forward"]).between(*_MONEYNESS)) < _FEWEST_STRIKES
    quotes = log.drop(quotes, {f"weekly: slice of fewer than {_FEWEST_STRIKES} strikes": thin[slices]})
    require_quotes(quotes, log)
    return quotes, int(thin.sum())


def _interpolate(grid: Array, moneyness: Array, values: Array) -> Array:
    """Linearly within each row; NaN in a row without values."""
    rows = zip(grid, moneyness, values, np.isfinite(values), strict=True)
    return np.array([np.interp(at, x[known], y[known]) if known.any() else at * np.nan for at, x, y, known in rows])
