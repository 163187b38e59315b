"""`bayesopt inspect`: what the readers make of a file, before any fit."""

import warnings
from typing import TYPE_CHECKING, Any

import click

from .data_options import reading_options, volatility_options

if TYPE_CHECKING:
    from ..data.reading import Reading


@click.command()
@click.argument("files", nargs=-1)
@click.option("--dropped", is_flag=True, help="List every dropped row with its reason.")
@volatility_options
@reading_options
def inspect(
    files: tuple[str, ...], dropped: bool, volatilities: dict[str, list[str]], settings: dict[str, Any]
) -> None:
    """Show what is read from files of prices, options, rates, the VIX or realized variance.

    For each file, folder or quoted glob: the columns recognised, the dates covered and the rows dropped, by reason.
    """
    from ..data.readers import read_any
    from ..data.reading import DataWarning
    from ..models.core.errors import InputError

    sources = [(role, file) for role, paths in [(None, files), *volatilities.items()] for file in paths]
    if not sources:
        raise click.UsageError("Give at least one file.")
    failures = []
    for role, file in sources:
        try:
            with warnings.catch_warnings(action="ignore", category=DataWarning):  # the notes repeat them
                reading = read_any(file, role=role, **settings)
        except InputError as error:
            failures.append(str(error))
            continue
        click.echo(f"{reading}\n{_preview(reading)}\n")
        if dropped:
            click.echo(reading.dropped_rows.to_csv(index=False, lineterminator="\n"))
    if failures:
        raise InputError("\n".join(dict.fromkeys(failures)))


def _preview(reading: "Reading") -> str:
    """A few values to check against the file: the two ends of a history, or the last date's quotes at the money."""
    table = reading.table
    if "strike" not in table:
        title, shown = "First and last", table.iloc[sorted({0, len(table) - 1})]
    else:
        last = table[table["date"] == table["date"].iloc[-1]]
        nearest = (last["strike"] - last["forward"]).abs().groupby(last["maturity"]).idxmin()
        names = ("expiry", "type", "strike", "price", "underlying", "forward", "discount", "implied_volatility")
        title = f"At the money on {last['date'].iloc[0]:%Y-%m-%d}"
        shown = last.loc[nearest.iloc[:: (len(nearest) + 5) // 6], [name for name in names if name in last]]
    rows = shown.to_string(index=False, float_format="{:.6g}".format).splitlines()
    return "\n  ".join([title, *rows])
