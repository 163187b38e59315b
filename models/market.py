"""Clean, aligned market data: what every model is estimated on."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError

Array = NDArray[np.float64]

DAYS_PER_YEAR = 365  # calendar days, for maturities
DT = 1 / 252  # years from one close to the next
QUOTE_COLUMNS = ("date", "expiry", "type", "strike", "price", "forward", "discount", "maturity")
_POSITIVE_COLUMNS = ("strike", "forward", "discount", "maturity")


def no_quotes() -> pd.DataFrame:
    """An empty table with the columns of `MarketData.quotes`."""
    kinds = {"date": "datetime64[ns]", "expiry": "datetime64[ns]", "type": "str"}
    return pd.DataFrame({name: pd.Series(dtype=kinds.get(name, "float64")) for name in QUOTE_COLUMNS})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class MarketData:
    """Daily closes and the option quotes on their dates. `bayesopt.load` and `Model.simulate` make one.

    Attributes:
        dates: Trading days, increasing.
        closes: The index level on each date.
        quotes: A row a quote, in date order: `date`, `expiry`, `type` ("C" or "P"), `strike`, `price`, `forward`,
            `discount` and `maturity` (years). Further columns are carried along.
        carry: The annual rate less the dividend yield, in decimals, for each return; None means zero.
        dropped: How many quotes were left out, by reason.
        notes: What was assumed while loading, a sentence each.
        states: For simulated data, the true latent states on each date.
    """

    dates: pd.DatetimeIndex
    closes: Array
    quotes: pd.DataFrame = field(default_factory=no_quotes)
    carry: Array | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    states: Mapping[str, Array] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "dates", pd.DatetimeIndex(self.dates).as_unit("ns"))
        object.__setattr__(self, "closes", np.array(self.closes, dtype=float))
        self._check_history()
        self._check_quotes()
        if not self.quotes["date"].is_monotonic_increasing:
            object.__setattr__(self, "quotes", self.quotes.sort_values("date", kind="stable", ignore_index=True))

    @property
    def returns(self) -> Array:
        """Daily log returns in decimals: `returns[t]` runs from `dates[t]` to `dates[t + 1]`."""
        return np.diff(np.log(self.closes))

    def __repr__(self) -> str:
        span = f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"
        return f"MarketData({len(self.dates) - 1:,} returns and {len(self.quotes):,} quotes, {span})"

    def _check_history(self) -> None:
        if len(self.dates) == 0 or self.closes.shape != (len(self.dates),):
            raise InputError(f"Got {len(self.dates)} dates and {self.closes.size} closes. Give one close a date.")
        if not (self.dates.is_monotonic_increasing and self.dates.is_unique):
            raise InputError("The dates are out of order or repeated. Sort them and keep one close a date.")
        bad = ~(np.isfinite(self.closes) & (self.closes > 0))
        if bad.any():
            raise InputError(
                f"The close on {self.dates[bad][0]:%Y-%m-%d} is not a positive number. Correct or drop it."
            )
        if self.carry is not None and (
            np.shape(self.carry) != (len(self.dates) - 1,) or not np.isfinite(self.carry).all()
        ):
            raise InputError("The carry needs one finite value for each return. Leave it out for zero.")

    def _check_quotes(self) -> None:
        missing = [name for name in QUOTE_COLUMNS if name not in self.quotes]
        if missing:
            raise InputError(f"The quotes lack the column {missing[0]!r}. `bayesopt.load` fills in what it can.")
        rules = {
            "a date with no close": self.quotes["date"].isin(self.dates),
            "a type other than 'C' or 'P'": self.quotes["type"].isin(["C", "P"]),
            "no price": np.isfinite(self.quotes["price"]),
            **{
                f"a {name} that is not a positive number": self.quotes[name].between(0, np.inf, inclusive="neither")
                for name in _POSITIVE_COLUMNS
            },
        }
        for fault, valid in rules.items():
            if not valid.all():
                raise InputError(f"Quote {np.argmin(valid)} has {fault}. Drop it, or clean with `bayesopt.load`.")
