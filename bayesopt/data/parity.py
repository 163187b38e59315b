"""Forwards and discount factors from put-call parity, C - P = D (F - K), for every slice of a panel at once.

A slice is one date's quotes of one maturity. Medians keep stale and mistyped quotes from moving the result.
"""

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import chdtri

from ..models.core.types import Array

_NEAREST_PAIRS = 7  # to the money, for the forward
_FEWEST_PAIRS = 5  # for a discount factor
_SHORTEST_MATURITY = 14 / 365  # for a discount factor
_LEAST_NOISE = 2e-5  # of the strike: the rounding of quotes to ticks
_LARGEST_RATE_ERROR = 0.005
_CREDIBLE_RATES = (-0.03, 0.25)
_SHORTEST_SPAN = 30 / 365  # between two forwards, for the slope through them to be more than noise
_DAYS_POOLED = 21
_NEAR = 45 / 365  # from a forward that near, a shorter one follows more closely than from the close


def find_pairs(slices: NDArray[np.int64], strike: Array, call: NDArray[np.bool_], price: Array) -> pd.DataFrame:
    """The `slice`, `strike` and `gap` (call less put) of each pair, from quotes sorted by slice, strike and type."""
    first = np.flatnonzero((slices[1:] == slices[:-1]) & (strike[1:] == strike[:-1]) & call[:-1] & ~call[1:])
    pairs = pd.DataFrame({"slice": slices[first], "strike": strike[first], "gap": price[first] - price[first + 1]})
    return pairs.dropna(ignore_index=True)


def parity_forwards(pairs: pd.DataFrame, discount: Array) -> Array:
    """Each slice's median forward over the pairs nearest the money; NaN without a pair."""
    nearest = pairs[pairs["gap"].abs().groupby(pairs["slice"]).rank(method="first") <= _NEAREST_PAIRS]
    forwards = nearest["strike"] + nearest["gap"] / discount[nearest["slice"].to_numpy()]
    medians = _by_slice(forwards.groupby(nearest["slice"]).median(), len(discount))
    return np.where(medians > 0, medians, np.nan)


def parity_rates(pairs: pd.DataFrame, maturity: Array) -> Array:
    """Each slice's interest rate from the slope of its gaps against strike; NaN where the quotes do not pin it down."""
    size = len(maturity)
    counts = np.bincount(pairs["slice"], minlength=size)
    pairs = pairs[((counts >= _FEWEST_PAIRS) & (maturity >= _SHORTEST_MATURITY))[pairs["slice"]]]
    group, strike, gap = (pairs[name].to_numpy() for name in ("slice", "strike", "gap"))

    def median(values: Array) -> Array:
        return _by_slice(pd.Series(values).groupby(group).median(), size)

    def total(values: Array) -> Array:
        return np.bincount(group, values, size).astype(float)

    # Theil's start: the median slope from each pair to the one half a slice further on.
    first = np.searchsorted(group, group)
    partner = first + (np.arange(len(group)) - first + counts[group] // 2) % counts[group]
    with np.errstate(all="ignore"):
        slope = median((gap[partner] - gap) / (strike[partner] - strike))
        residual = gap - slope[group] * strike
        residual -= median(residual)[group]
        for _ in range(2):  # least squares on the pairs within about three standard deviations
            kept = (np.abs(residual) <= 4.5 * median(np.abs(residual))[group] + 1e-9 * strike).astype(float)
            x, y = (values - (total(kept * values) / total(kept))[group] for values in (strike, gap))
            slope = total(kept * x * y) / total(kept * x * x)
            residual = y - slope[group] * x
        # Among thousands of short slices some fit well by luck, so the noise is taken at its upper 95% bound.
        noise = np.sqrt(total(kept * residual**2) / chdtri(total(kept) - 2, 0.95))
        slope_error = np.maximum(noise, _LEAST_NOISE * median(strike)) / np.sqrt(total(kept * x * x))
        rate = -np.log(-slope) / maturity
        precise = (slope_error / (-slope * maturity) < _LARGEST_RATE_ERROR) & (total(kept) >= _FEWEST_PAIRS)
    return np.where(precise & (rate > _CREDIBLE_RATES[0]) & (rate < _CREDIBLE_RATES[1]), rate, np.nan)


def fill_rates(dates: np.ndarray, maturity: Array, rate: Array) -> Array:
    """Missing rates from the date's other maturities, or else from the nearest dates. Some rate must be known."""
    filled, _, _ = _interpolate_within_dates(dates, maturity, rate)
    daily = pd.Series(rate).groupby(dates).median().dropna()
    return np.where(np.isnan(filled), _across_dates(daily, dates), filled)


def from_the_spot(dates: np.ndarray, maturity: Array, forward: Array, spot: Array) -> Array:
    """With the forwards before a date's first, if that is distant: log-linear between it and the spot."""
    log_forward, first, _ = _interpolate_within_dates(dates, maturity, np.log(forward))
    between = spot * np.exp((log_forward - np.log(spot)) * maturity / first)
    return np.where((maturity < first) & (first > _NEAR), between, forward)


def fill_forwards(dates: np.ndarray, maturity: Array, forward: Array, spot: Array, carry: Array) -> Array:
    """Missing forwards from the date's other forwards, log-linearly in maturity, or else from the spot.

    The spot is the last resort: on a wild day the options close a quarter of an hour later and far from it.
    Beyond the known maturities the slope is that of the forwards on nearby dates, or else `carry`.
    """
    log_forward = np.log(forward)
    known = pd.DataFrame({"maturity": maturity, "log": log_forward}, index=dates).dropna().groupby(level=0)
    rise = known.last() - known.first()
    slopes = (rise["log"] / rise["maturity"])[rise["maturity"] >= _SHORTEST_SPAN]
    if len(slopes):
        carry = _across_dates(slopes, dates)
    filled, shortest, longest = _interpolate_within_dates(dates, maturity, log_forward)
    filled = np.exp(filled + carry * (maturity - np.clip(maturity, shortest, longest)))
    return np.where(np.isfinite(forward), forward, np.where(np.isnan(filled), spot * np.exp(carry * maturity), filled))


def _interpolate_within_dates(dates: np.ndarray, maturity: Array, values: Array) -> tuple[Array, Array, Array]:
    """Values by linear interpolation, flat beyond the ends, and the known maturities before and after each slice."""
    known = pd.DataFrame({"maturity": np.where(np.isnan(values), np.nan, maturity), "value": values}).groupby(dates)
    before, after = known.ffill(), known.bfill()
    (t0, y0), (t1, y1) = before.fillna(after).to_numpy().T, after.fillna(before).to_numpy().T
    share = np.divide(maturity - t0, t1 - t0, out=np.zeros(len(values)), where=t1 > t0)
    return y0 + share * (y1 - y0), t0, t1


def _across_dates(daily: pd.Series, dates: np.ndarray) -> Array:
    """A running median of daily values, interpolated to `dates`."""
    smooth = daily.rolling(_DAYS_POOLED, center=True, min_periods=1).median().to_numpy()
    return np.interp(dates.astype(np.int64), daily.index.to_numpy(dates.dtype).astype(np.int64), smooth)


def _by_slice(values: pd.Series, size: int) -> Array:
    return values.reindex(range(size)).to_numpy(float)
