"""The settings that settle what a file leaves open. Every reader takes them as keyword arguments."""

import codecs
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from datetime import date
from typing import Any, ClassVar, Self

import pandas as pd

from ..models.core.arguments import checked_periods
from ..models.core.errors import InputError, require_known
from .aliases import ALIASES
from .calendars import require_exchange

Day = str | date

MEANINGS = (*ALIASES, *(f"{side}_{name}" for side in ("call", "put") for name in ("bid", "ask", "price")))
ROLES = ("prices", "options", "rates", "dividends", "vix", "realized", "vix_options", "vix_futures", "intraday")
REALIZED_UNITS = tuple(
    f"{period}_{kind}{scale}"
    for kind in ("variance", "volatility")
    for period in ("daily", "annual")
    for scale in ("", "_percent")
)
_UNITS = {
    "return": ("decimal", "percent"),
    "rate": ("decimal", "percent", "daily_percent", "monthly_percent", "bill_percent"),
    "dividend": ("decimal", "percent"),
    "implied_volatility": ("decimal", "percent"),
    "strike": ("currency", "thousandths"),
    "price": ("currency", "underlying"),
    "vix": ("points", "decimal"),
    "vix_options": ("points", "decimal"),
    "vix_futures": ("points", "decimal"),
    "realized": REALIZED_UNITS,
}
_CHOICES = {
    "date_order": ("dmy", "mdy", "ymd"),
    "decimal": (".", ","),
    "returns": ("log", "simple"),
    "arbitrage": ("auto", "drop", "keep"),
    "select": ("bins", "all", "weekly"),
    "vix_select": ("all", "bins"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """See `bayesopt.load` for the meaning of each."""

    on_vix: ClassVar[bool] = False

    start: Day | None = None
    end: Day | None = None
    select: str = "all"
    vix_select: str = "all"
    min_price: float | None = None
    arbitrage: str = "auto"
    allow_gaps: bool = False
    periods_per_year: float | None = None
    calendar: str | None = None
    columns: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)
    symbol: str | None = None
    sheet: str | Mapping[str, str] | None = None
    quote_date: Day | None = None
    returns: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    as_released: bool = False
    """No user's setting; see `earlier`."""

    @classmethod
    def of(cls, **settings: Any) -> Self:
        """Settings from a user's keywords, where None stands for the default."""
        for name in settings:
            require_known(name, SETTINGS, "setting")
        return cls(**{name: value for name, value in settings.items() if value is not None})

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                require_known(getattr(self, name), choices, f"value of {name}:")
        if not (isinstance(self.columns, Mapping) and isinstance(self.units, Mapping)):
            raise InputError("columns and units are mappings, such as columns={'close': 'PX'}.")
        for meaning, given in self.columns.items():
            if meaning not in MEANINGS and given in MEANINGS:
                raise InputError(f"columns maps a meaning to the file's name. Write {{{given!r}: {meaning!r}}}.")
            require_known(meaning, MEANINGS, "column meaning")
        for meaning, unit in self.units.items():
            require_known(meaning, _UNITS, "key of units")
            require_known(unit, _UNITS[meaning], f"unit of {meaning}")
        for role in self.sheet if isinstance(self.sheet, Mapping) else ():
            require_known(role, ROLES, "key of sheet")
        if self.min_price is not None and not (isinstance(self.min_price, int | float) and self.min_price >= 0):
            raise InputError(f"min_price is {self.min_price!r}. Give a price of zero or more.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise InputError(f"Unknown encoding {self.encoding!r}. Give a name such as 'cp1252'.") from None
        if self.periods_per_year is not None:
            checked_periods(self.periods_per_year)
        if self.calendar is not None:
            require_exchange(self.calendar)
        first, last = self.window
        if first > last:
            raise InputError(f"start ({self.start}) is after end ({self.end}). Swap them.")

    def for_vix(self) -> "Settings":
        """The same for the files of the VIX and its options, to which the index's `symbol` does not apply."""
        return replace(_VixSettings(**vars(self)), symbol=None)

    def for_sheet(self, role: str) -> Self:
        """The same, with the `sheet` of one source."""
        return replace(self, sheet=self.sheet.get(role)) if isinstance(self.sheet, Mapping) else self

    @property
    def window(self) -> tuple[pd.Timestamp, pd.Timestamp]:
        """The first and the last instant to keep. `end="2015"` reaches to the end of that year."""
        return (
            pd.Timestamp.min if self.start is None else period(self.start, "start").start_time,
            pd.Timestamp.max if self.end is None else period(self.end, "end").end_time,
        )

    def names_for(self, meaning: str) -> list[str]:
        """The column names that the user gave for a meaning."""
        names = self.columns.get(meaning, ())
        return [str(name) for name in ([names] if isinstance(names, str | int) else names)]

    @property
    def named_columns(self) -> list[str]:
        return [name for meaning in self.columns for name in self.names_for(meaning)]


SETTINGS = tuple(each.name for each in fields(Settings) if each.name != "as_released")


class _VixSettings(Settings):
    on_vix = True


def period(day: Day, setting: str) -> pd.Period:
    """The day, month or year that a setting names. The year comes first, so that nothing is guessed."""
    text = str(day).strip()
    match = re.fullmatch(r"\d{8}|\d{4}([-/]\d\d?){0,2}", re.split(r"[ T]", text)[0])
    try:
        if match and 1700 < int(text[:4]) < 2200:
            return pd.Period(match[0])
    except ValueError:
        pass
    raise InputError(f"{setting} is {text!r}, which is not a date. Write it as YYYY-MM-DD.")


def remedy(setting: str, value: str, key: str | None = None) -> str:
    """A setting as it is written in Python and on the command line, for messages."""
    if key is None:
        return f"{setting}={value if value == 'N' else repr(value)} (--{setting.replace('_', '-')} {value})"
    return f"{setting}={{{key!r}: {value!r}}} (--{setting.removesuffix('s')} {key}={value})"
