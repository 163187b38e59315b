"""The flags that say which market data to load and how to read it."""

from collections.abc import Callable
from functools import partial, wraps
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..models.core.market_data import MarketData

Command = Callable[..., Any]


def _pairs(context: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> dict[str, list[str]]:
    pairs: dict[str, list[str]] = {}
    for text in given:
        key, equals, value = text.partition("=")
        if not equals:
            raise click.BadParameter(f"{text!r} is not of the form {flag.metavar}.")
        pairs.setdefault(key.strip(), []).append(value.strip())
    return pairs


def _last_of_pairs(context: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> dict[str, str]:
    return {key: values[-1] for key, values in _pairs(context, flag, given).items()}


def _sheets(context: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> str | dict[str, str] | None:
    if len(given) == 1 and "=" not in given[0]:
        return given[0]
    return {key.replace("-", "_"): name for key, name in _last_of_pairs(context, flag, given).items()} or None


def _paths(context: click.Context, flag: click.Parameter, given: tuple[str, ...]) -> list[str] | None:
    return list(given) or None


_PATHS = {"metavar": "PATH", "multiple": True, "callback": _paths}
_VOLATILITIES: dict[str, dict[str, Any]] = {
    "vix": {**_PATHS, "help": "The daily VIX, in points or decimals."},
    "realized": {**_PATHS, "help": "Each day's realized variance or volatility."},
    "vix_options": {**_PATHS, "help": "Options on the VIX, with their futures or with pairs of calls and puts."},
    "vix_futures": {**_PATHS, "help": "Futures on the VIX: a price for each date and expiry."},
}
_SOURCES: dict[str, dict[str, Any]] = {
    "prices": {**_PATHS, "help": "Daily closes or returns. Default: the option file's underlying column."},
    "options": {**_PATHS, "help": "Option quotes: a file, a folder or a quoted glob."},
    **_VOLATILITIES,
    "allow_gaps": {"is_flag": True, "help": "Count each step of a gapped history as one period."},
}
READING: dict[str, dict[str, Any]] = {
    "rates": {"metavar": "PATH|RATE", "help": "Interest rates: a series, a zero curve, or flat as 0.02 or 2%."},
    "dividends": {"metavar": "PATH|RATE", "help": "The dividend yield, in the same forms."},
    "start": {"metavar": "DATE", "help": "The first date to keep, as YYYY-MM-DD."},
    "end": {"metavar": "DATE", "help": "The last date to keep."},
    "periods_per_year": {
        "type": float,
        "metavar": "N",
        "help": "Returns in a year. Default: 365, 52 or 12 if the dates say so, else 252.",
    },
    "calendar": {"metavar": "EXCHANGE", "help": "Whose holidays apply, as XNYS. Default: the one that fits the dates."},
    "select": {
        "type": click.Choice(["bins", "all", "weekly"]),
        "help": "The most traded quote of each bin (the default for a fit), every valid quote, or Wednesdays' smiles.",
    },
    "vix_select": {
        "type": click.Choice(["all", "bins"]),
        "help": "Of VIX options, every valid quote (the default), or one out of the money in each bin.",
    },
    "min_price": {"type": float, "help": "The lowest price kept. Default: 0.50 in the bins, 0.10 for weekly smiles."},
    "arbitrage": {"type": click.Choice(["auto", "drop", "keep"]), "help": "Prices outside no-arbitrage bounds."},
    "symbol": {"help": "The underlying to read from a file with several."},
    "sheet": {
        "metavar": "[SOURCE=]NAME",
        "multiple": True,
        "callback": _sheets,
        "help": "The sheet of each workbook, or of one source, as vix=Sheet2. Repeatable.",
    },
    "quote_date": {"metavar": "DATE", "help": "The date of a chain that has no date column."},
    "columns": {
        "metavar": "MEANING=NAME",
        "multiple": True,
        "callback": _pairs,
        "help": "A column that is not recognised, as close=PX. Repeatable.",
    },
    "units": {
        "metavar": "MEANING=UNIT",
        "multiple": True,
        "callback": _last_of_pairs,
        "help": "A unit that cannot be told, as rate=percent. Repeatable.",
    },
    "returns": {"type": click.Choice(["log", "simple"]), "help": "The kind of a column of returns."},
    "date_order": {"type": click.Choice(["dmy", "mdy", "ymd"]), "help": "For dates such as 01/02/03."},
    "decimal": {"type": click.Choice([".", ","]), "help": "The decimal mark, for numbers such as 1,234."},
    "encoding": {"help": "The code page of a text file, such as cp1251."},
}
_SPELLINGS = {"columns": ("--column", "--columns"), "units": ("--unit", "--units")}


def data_options(command: Command) -> Command:
    """Add the data flags to a command, which receives `load_data`, a function of no arguments."""
    return with_flags(command, _SOURCES | READING, lambda given: {"load_data": partial(_load, given)})


def reading_options(command: Command) -> Command:
    """Add the flags on how to read a file to a command, which receives `settings`, a dict of those given."""
    return with_flags(command, READING, lambda given: {"settings": given})


def volatility_options(command: Command) -> Command:
    """Add the flags for files of volatilities to a command, which receives `volatilities`, their paths by role."""
    return with_flags(command, _VOLATILITIES, lambda given: {"volatilities": given})


def with_flags(
    command: Command, flags: dict[str, dict[str, Any]], bundle: Callable[[dict[str, Any]], dict[str, Any]]
) -> Command:
    @wraps(command)
    def wrapper(*arguments: Any, **keywords: Any) -> Any:
        given = {name: value for name in flags if (value := keywords.pop(name)) is not None}
        return command(*arguments, **keywords, **bundle(given))

    for name, details in reversed(flags.items()):
        click.option(*_SPELLINGS.get(name, [f"--{name.replace('_', '-')}"]), name, **details)(wrapper)
    return wrapper


def _load(settings: dict[str, Any]) -> "MarketData":
    from ..data import load

    return load(**settings)
