"""Clean, aligned market data: what every model is estimated on."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import views
from .arguments import checked_periods
from .errors import InputError
from .types import Array

DAYS_PER_YEAR = 365  # calendar days, for maturities
TRADING_DAYS = 252  # a year
DT = 1 / TRADING_DAYS  # years from one close to the next, unless the data say otherwise
QUOTE_COLUMNS = ("date", "expiry", "type", "strike", "price", "forward", "discount", "maturity")
FUTURE_COLUMNS = ("date", "expiry", "price", "maturity")
OUTSIDE_DATES = "outside start and end"
_POSITIVE_COLUMNS = ("strike", "forward", "discount", "maturity")
HIGHEST_VIX = 4.0  # in decimals; in points the VIX has never been below 8
_STEP_NAMES: dict[float, str] = {DAYS_PER_YEAR: "days", 52: "weeks", 12: "months"}
_CEILINGS = {"vix": HIGHEST_VIX, "realized": HIGHEST_VIX**2}


def no_quotes() -> pd.DataFrame:
    """An empty table with the columns of `MarketData.quotes`."""
    kinds = {"date": "datetime64[ns]", "expiry": "datetime64[ns]", "type": "str"}
    return pd.DataFrame({name: pd.Series(dtype=kinds.get(name, "float64")) for name in QUOTE_COLUMNS})


def no_futures() -> pd.DataFrame:
    return no_quotes()[list(FUTURE_COLUMNS)]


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
        vix: The VIX on each date, in decimals (0.2 for 20 points); NaN in a gap.
        realized: The realized variance of each date, annualised and in decimals; NaN in a gap.
        vix_quotes: Options on the VIX, with the columns of `quotes`, in the units of `vix`. `forward` is the future.
        vix_futures: A row a future on the VIX, in date order: `date`, `expiry`, `price` (in decimals) and `maturity`.
        gaps: For each return, whether it was not observed. The close is then a placeholder.
        periods_per_year: Returns in a year: 252 for trading days, 365 for a market that never closes, 52 for weeks.
    """

    dates: pd.DatetimeIndex
    closes: Array
    quotes: pd.DataFrame = field(default_factory=no_quotes)
    carry: Array | None = None
    dropped: Mapping[str, int] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    states: Mapping[str, Array] = field(default_factory=dict)
    vix: Array | None = None
    realized: Array | None = None
    vix_quotes: pd.DataFrame = field(default_factory=no_quotes)
    vix_futures: pd.DataFrame = field(default_factory=no_futures)
    gaps: NDArray[np.bool_] | None = None
    periods_per_year: float = TRADING_DAYS

    def __post_init__(self) -> None:
        object.__setattr__(self, "dates", pd.DatetimeIndex(self.dates).as_unit("ns"))
        object.__setattr__(self, "closes", np.array(self.closes, dtype=float))
        object.__setattr__(self, "periods_per_year", checked_periods(self.periods_per_year))
        self._check_history()
        for name in _CEILINGS:
            object.__setattr__(self, name, self._checked_series(name))
        for name, columns in {
            "quotes": QUOTE_COLUMNS,
            "vix_quotes": QUOTE_COLUMNS,
            "vix_futures": FUTURE_COLUMNS,
        }.items():
            object.__setattr__(self, name, self._checked_quotes(getattr(self, name), columns))
        if not self.vix_futures["price"].between(0, HIGHEST_VIX, inclusive="right").all():
            raise InputError("VIX futures are positive and in decimals: 0.2 is 20 points. Convert or drop the others.")
        if (self.vix_quotes["forward"] > _CEILINGS["vix"]).any():
            raise InputError("The VIX options look like points. Divide strikes, prices and forwards by 100.")
        if self.gaps is not None:
            if np.shape(self.gaps) != (len(self.dates) - 1,):
                raise InputError("gaps needs one True or False for each return. Leave it out if none is missing.")
            object.__setattr__(self, "gaps", np.array(self.gaps, dtype=bool) if np.any(self.gaps) else None)

    @property
    def dt(self) -> float:
        """Years from one date to the next."""
        return 1 / self.periods_per_year

    @property
    def returns(self) -> Array:
        """Daily log returns in decimals: `returns[t]` runs from `dates[t]` to `dates[t + 1]`. NaN in a gap."""
        returns = np.diff(np.log(self.closes))
        return returns if self.gaps is None else np.where(self.gaps, np.nan, returns)

    @property
    def sources(self) -> tuple[str, ...]:
        """Which of "returns", "options", "vix", "realized", "vix_options" and "vix_futures" it holds."""
        held = {
            "returns": self.gaps is None or not self.gaps.all(),
            "options": not self.quotes.empty,
            "vix": self.vix is not None,
            "realized": self.realized is not None,
            "vix_options": not self.vix_quotes.empty,
            "vix_futures": not self.vix_futures.empty,
        }
        return tuple(name for name in held if held[name])

    @property
    def typical_variance(self) -> float:
        """A rough annual variance, for the starts of a fit."""
        if np.isfinite(self.returns).sum() >= 20:
            return max(float(np.nanmean(self.returns**2)) / self.dt, 1e-4)
        return 0.04 if self.vix is None else float(np.nanmean(self.vix**2))

    def __repr__(self) -> str:
        span = f"{self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}"
        others = "".join(f", {name}" for name in self.sources if name not in ("returns", "options"))
        others += f", {self.periods_per_year:g} periods a year" * (self.periods_per_year != TRADING_DAYS)
        return (
            f"MarketData({np.isfinite(self.returns).sum():,} returns and {len(self.quotes):,} quotes{others}, {span})"
        )

    def _repr_html_(self) -> str:
        rows = {name: (len(on), on.nunique(), on[0].date(), on[-1].date()) for name, on in observed_on(self).items()}
        dropped = pd.Series(dropped_within_dates(self), dtype=int).to_frame("left out")
        return views.view(
            f"Market data, {self.periods_per_year:g} periods a year",
            views.tabulated(pd.DataFrame(rows.values(), list(rows), ["observations", "dates", "first", "last"])),
            views.folded("What loading assumed and left out", views.paragraphs(self.notes), views.tabulated(dropped)),
        )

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

    def _checked_series(self, name: str) -> Array | None:
        if getattr(self, name) is None:
            return None
        values = np.array(getattr(self, name), dtype=float)
        if values.shape != self.closes.shape:
            raise InputError(f"Got {len(self.dates)} dates and {values.size} values of {name}. Put NaN in each gap.")
        if (bad := (values <= 0) | np.isinf(values)).any():
            raise InputError(f"{name} on {self.dates[bad][0]:%Y-%m-%d} is not a positive number. Put NaN for a gap.")
        if np.isnan(values).all():
            return None
        if np.nanmedian(values) > _CEILINGS[name]:
            raise InputError(
                f"{name} is typically {np.nanmedian(values):.3g}, which is not annual and in decimals. Convert it, or "
                "let `bayesopt.load` do so."
            )
        return values

    def _checked_quotes(self, quotes: pd.DataFrame, columns: tuple[str, ...]) -> pd.DataFrame:
        missing = [name for name in columns if name not in quotes]
        if missing:
            raise InputError(f"The quotes lack the column {missing[0]!r}. `bayesopt.load` fills in what it can.")
        rules = {
            "a date with no close": quotes["date"].isin(self.dates),
            **({"a type other than 'C' or 'P'": quotes["type"].isin(["C", "P"])} if "type" in columns else {}),
            "no price": np.isfinite(quotes["price"]),
            **{
                f"a {name} that is not a positive number": quotes[name].between(0, np.inf, inclusive="neither")
                for name in _POSITIVE_COLUMNS
                if name in columns
            },
        }
        for fault, valid in rules.items():
            if not valid.all():
                raise InputError(f"Quote {np.argmin(valid)} has {fault}. Drop it, or clean with `bayesopt.load`.")
        ordered = quotes["date"].is_monotonic_increasing
        return quotes if ordered else quotes.sort_values("date", kind="stable", ignore_index=True)


def observed_on(data: MarketData) -> dict[str, pd.DatetimeIndex]:
    """For each source that has any, the date of each observation."""
    dates = {"returns": data.dates[1:][np.isfinite(data.returns)]}
    dates |= {name: data.dates[np.isfinite(getattr(data, name))] for name in _CEILINGS if name in data.sources}
    panels = {"options": data.quotes, "vix_options": data.vix_quotes, "vix_futures": data.vix_futures}
    dates |= {name: pd.DatetimeIndex(panel["date"]) for name, panel in panels.items()}
    return {name: on for name, on in dates.items() if len(on)}


def dropped_within_dates(data: MarketData) -> dict[str, int]:
    """By reason. A quote outside the dates that were asked for is not missed."""
    return {reason: count for reason, count in data.dropped.items() if count and not reason.endswith(OUTSIDE_DATES)}


def dropped_quotes(data: MarketData) -> dict[str, int]:
    """Those of `dropped_within_dates` that count quotes, not days."""
    return {reason: count for reason, count in dropped_within_dates(data).items() if not reason.startswith("days:")}


def has_returns(data: MarketData) -> bool:
    """Whether any was observed. A single date has none, though no gap either."""
    return bool(np.isfinite(data.returns).any())


def steps_in_words(periods_per_year: float) -> str:
    """What horizons and half-lives are counted in."""
    return _STEP_NAMES.get(periods_per_year, "trading days" if is_daily(periods_per_year) else "periods of the data")


def is_daily(periods_per_year: float) -> bool:
    return periods_per_year >= 200
