"""A forward and a discount factor for every quote, each from the best source that has one."""

import numpy as np
import pandas as pd

from ..models.core.errors import InputError
from ..models.core.types import Array
from .parity import fill_forwards, fill_rates, find_pairs, from_the_spot, parity_forwards, parity_rates
from .quotes import slice_numbers
from .rates import Curve
from .reading import Log, count
from .settings import Settings, remedy

_RATES_APART = 0.015


def add_forwards(
    quotes: pd.DataFrame, rates: Curve | None, dividends: Curve | None, settings: Settings, log: Log
) -> None:
    """Fill in `forward` and `discount`, in quotes sorted by date, maturity, strike and type. Given values stay.

    The VIX cannot be carried, so its futures follow neither from its level nor from each other.
    """
    _check_given(quotes, log)
    slices = slice_numbers(quotes)
    is_first = np.diff(slices, prepend=-1) > 0
    dates, maturity = quotes["date"].to_numpy()[is_first], quotes["maturity"].to_numpy()[is_first]

    def by_slice(name: str) -> Array:
        if name not in quotes:
            return np.full(len(dates), np.nan)
        return quotes[name].where(quotes[name] > 0).groupby(slices).first().to_numpy()

    call = (quotes["type"] == "C").to_numpy() if "type" in quotes else np.ones(len(quotes), bool)
    price = quotes["price"].where(quotes["price"] > 0) if "price" in quotes else np.full(len(quotes), np.nan)
    if "liquid" in quotes:
        price = np.where(quotes["liquid"], price, np.nan)
    pairs = find_pairs(slices, quotes["strike"].to_numpy(), call, np.asarray(price))

    discount = by_slice("discount")
    if np.isnan(discount).any():
        # Early exercise flattens the slope of parity, so American quotes say nothing of the rate.
        usable = pairs.iloc[:0] if "american" in quotes and quotes["american"].any() else pairs
        rate = _rates(dates, maturity, discount, usable, rates, log)
        discount = np.where(np.isnan(discount), np.exp(-rate * maturity), discount)

    forward = by_slice("forward")
    counts = {"given": np.isfinite(forward).sum()}
    for source, found in (
        ("put-call parity", parity_forwards(pairs, discount)),
        ("vendor", by_slice("vendor_forward")),
    ):
        counts[source] = (np.isnan(forward) & np.isfinite(found)).sum()
        forward = np.where(np.isnan(forward), found, forward)
    if not settings.on_vix and (unknown := np.isnan(forward)).any():
        carry = -np.log(discount) / maturity - (dividends.at(dates, maturity) if dividends else 0)
        anchored = np.isin(dates, dates[~unknown])
        if not settings.as_released:
            forward = from_the_spot(dates, maturity, forward, by_slice("spot"))
        forward = fill_forwards(dates, maturity, forward, by_slice("spot"), carry)
        counts["interpolated"] = (unknown & anchored).sum()
        counts["spot and carry"] = (~anchored & np.isfinite(forward)).sum()
        if counts["spot and carry"] > 0.1 * len(dates) and (rates is None or dividends is None):
            log.warn(
                f"{log.label} has dates without a call and a put of one strike, whose forwards rest on the spot. "
                "Give both rates and dividends (--rates, --dividends), or a forward column."
            )
    sources = ", ".join(f"{source} {number:,}" for source, number in counts.items() if number)
    log.note(f"Forwards of {count(len(dates), 'slice')} (one date and expiry): {sources}.")

    for name, values in (("forward", forward), ("discount", discount)):
        given = quotes[name].to_numpy() if name in quotes else np.nan
        quotes[name] = np.where(given > 0, given, values[slices])


def _rates(
    dates: np.ndarray, maturity: Array, discount: Array, pairs: pd.DataFrame, rates: Curve | None, log: Log
) -> Array:
    if rates is not None:
        log.note(f"Discount factors come from {rates.log.label}.")
        rate = rates.at(dates, maturity)
        # Nothing else would show a column in percent that passes for decimals.
        if rates.of_panel and abs(pd.Series(rate - parity_rates(pairs, maturity)).dropna().median()) > _RATES_APART:
            log.warn(
                f"{log.label}: put-call parity gives other rates than {rates.log.label}. Check "
                f"{remedy('units', 'percent', 'rate')}, or give rates (--rates)."
            )
        return rate
    rate = np.where(np.isnan(discount), parity_rates(pairs, maturity), -np.log(discount) / maturity)
    known = int(np.isfinite(rate).sum())
    if known == 0:
        log.note("Discount factors are 1, since the quotes do not determine them. Give rates (--rates).")
        return np.zeros(len(dates))
    rest = ", and are interpolated in the rest" if known < len(rate) else ""
    log.note(f"Discount factors come from the quotes in {known:,} of {count(len(rate), 'slice')}{rest}.")
    return fill_rates(dates, maturity, rate)


def _check_given(quotes: pd.DataFrame, log: Log) -> None:
    limits = {"forward": (np.inf, "a positive price"), "discount": (1.5, "a discount factor such as 0.99")}
    for name, (highest, expected) in limits.items():
        if name in quotes and (bad := (quotes[name] <= 0) | (quotes[name] > highest)).any():
            row = quotes[bad].iloc[0]
            raise InputError(
                f"{log.place(row['origin'], log.columns[name])}: {row[name]:g} is not {expected}. "
                f"Correct or empty the cell, or set {remedy('columns', 'NAME', name)}."
            )
