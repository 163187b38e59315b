"""`bayesopt simulate`."""

import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from .shared import PATH, assignments, model_class

if TYPE_CHECKING:
    import pandas as pd


@click.command(context_settings={"show_default": True})
@click.argument("model")
@click.option("--out", type=PATH, default="simulated", help="The directory for the CSV files.")
@click.option("--days", type=click.IntRange(min=1), default=252, metavar="N", help="Daily returns.")
@click.option("--seed", type=click.IntRange(min=0), default=0, metavar="N", help="Determines the data.")
@assignments("--set", "changes", click.FLOAT, "NAME=VALUE", "Replace one of the model's example values.")
@click.option("--spot", type=float, default=2000.0, help="The first close.")
@click.option("--returns-only", is_flag=True, help="Simulate no option quotes.")
def simulate(
    model: str, out: Path, days: int, seed: int, changes: dict[str, float], spot: float, returns_only: bool
) -> None:
    """Write simulated closes and quotes as CSV files for `fit`.

    MODEL is sv, svjr, svjv or svcj. The files are prices.csv, options.csv and states.csv, the true latent states.
    """
    import pandas as pd

    if out.exists() and not out.is_dir():
        raise click.ClickException(f"{out} is a file. Give a directory as --out.")
    prices, options, states = out / "prices.csv", out / "options.csv", out / "states.csv"
    for path in (prices, options, states):
        if path.exists():
            raise click.ClickException(f"{path} already exists. Give another --out, or remove the file.")
    chosen = model_class(model)()
    params = {**chosen.example, **changes}
    data = chosen.simulate(params, days=days, seed=seed, options=False if returns_only else None, spot=spot)
    tables = {
        prices: pd.DataFrame({"date": data.dates, "close": data.closes}),
        states: pd.DataFrame({"date": data.dates, **data.states}),
    }
    command = ["bayesopt", "fit", model, "--prices", str(prices)]
    if len(data.quotes):
        tables[options] = data.quotes
        command += ["--options", str(options), "--select", "all", "--option-weight", "1"]
    _write_all(out, tables)
    click.echo(f"Simulated {days:,} returns and {len(data.quotes):,} quotes from {chosen.name} with")
    click.echo("  " + " ".join(f"{name}={value:g}" for name, value in params.items()))
    click.echo(f"To fit them:\n  {shlex.join(command)}")


def _write_all(directory: Path, tables: "Mapping[Path, pd.DataFrame]") -> None:
    """Write every table or none, so that a cut-off file is never taken for a short sample."""
    created = []
    try:
        directory.mkdir(parents=True, exist_ok=True)
        for path, table in tables.items():
            with path.open("x", newline="") as file:
                created.append(path)
                table.to_csv(file, index=False)
    except BaseException as error:
        for path in created:
            path.unlink()
        if isinstance(error, OSError):
            raise click.ClickException(f"Cannot write in {directory}: {error.strerror}. Give another --out.") from error
        raise
