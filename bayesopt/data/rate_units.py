"""From a column of rates or yields to annual, continuously compounded decimals."""

import re
from collections.abc import Callable

import numpy as np

from ..models.core.errors import InputError
from ..models.core.market_data import DAYS_PER_YEAR
from ..models.core.types import Array
from .aliases import plain
from .series import stated_scale, unclear_unit
from .settings import remedy
from .table import Table

PERCENT_SERIES = re.compile(r"dtb\d.*|dgs\d.*|tb\dms|gs\d.*|dff|effr|fedfunds|sofr.*|sveny\d+|close|.*(pct|percent)")
LARGEST_DECIMAL, _LARGEST_USUAL_DECIMAL = 0.3, 0.12
_NO_VALUE = (-99, -99.9, -99.99, -999, -999.99, -9999)  # as OptionMetrics, CRSP and Kenneth French mark a gap
USUAL_BILL = 91  # days


def rates_in(table: Table, column: int, meaning: str) -> Array:
    """A column of an option panel, as continuously compounded decimals."""
    values = known_numbers(table, column)
    return continuous(table, column, meaning, values * scale_of(table, column, meaning, values, False, table.log.note))


def known_numbers(table: Table, column: int) -> Array:
    return np.where(np.isin(values := table.numbers(column), _NO_VALUE), np.nan, values)


def scale_of(
    table: Table, column: int, meaning: str, values: Array, by_days: bool, tell: Callable[[str], None] | None = None
) -> float:
    if (scale := stated_scale(table, column, meaning)) is not None:
        return scale
    name, values = table.header.names[column], values[np.isfinite(values)]
    largest = np.abs(values).max(initial=0)
    if plain(name) == "rf" and "mktrf" in table.log.names_seen:
        raise InputError(
            f"{table.name}, column {name!r}: Fama and French's rate is for one period, not for a year. Set "
            f"{remedy('units', 'daily_percent', meaning)} or {remedy('units', 'monthly_percent', meaning)}."
        )
    # Dates, days and rates are OptionMetrics' zero curve, which is in percent however low it is.
    if (
        largest > (_LARGEST_USUAL_DECIMAL if by_days else LARGEST_DECIMAL)
        or "%" in name
        or bill_days(name)
        or (meaning == "dividend" and plain(name) == "rate" and "secid" in table.log.names_seen)
        or PERCENT_SERIES.fullmatch(plain(name))
    ):
        table.log.note(f"{table.name} is read in percent a year.")
        return 0.01
    # Rates of 0.01% to 0.3% were usual for years, and were published with two decimals.
    if largest > _LARGEST_USUAL_DECIMAL or (
        len(np.unique(values)) > 2 and np.allclose(values, values.round(2)) and not by_days
    ):
        raise unclear_unit(table, column, meaning)
    if largest > 0:
        (tell or table.log.warn)(
            f"{table.name} is read in decimals, so that {largest:g} is {largest * 100:g}% a year. "
            f"If it is in percent, set {remedy('units', 'percent', meaning)}."
        )
    return 1.0


def continuous(table: Table, column: int, meaning: str, rates: Array) -> Array:
    name = table.header.names[column]
    days = bill_days(name) or (USUAL_BILL if table.settings.units.get(meaning) == "bill_percent" else None)
    if days is None or meaning != "rate" or table.settings.as_released:
        return rates
    table.log.note(f"{table.name} has bills' discount yields, which are converted to continuous rates.")
    return from_discount_yields(rates, days)


def from_discount_yields(yields: Array, days: int) -> Array:
    """A bill costs its face value less the yield, pro rata over a year of 360 days."""
    return -np.log1p(-np.minimum(yields * days / 360, 0.99)) * DAYS_PER_YEAR / days


def bill_days(name: str) -> int | None:
    """The term of a bill that FRED, the Treasury or Yahoo quotes on a discount basis."""
    if match := re.fullmatch(r"dtb(\d+)wk|(\d+)weeks?bankdiscount", plain(name)):
        return 7 * int(match[1] or match[2])
    match = re.fullmatch(r"[dw]?tb(3|6|1yr)(ms)?|irx", plain(name))
    return {"6": 182, "1yr": 364}.get(match[1], USUAL_BILL) if match else None
