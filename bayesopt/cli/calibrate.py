"""`bayesopt calibrate`."""

from io import BytesIO
from pathlib import Path
from typing import Any

import click

from .data_options import reading_options
from .own_model import built
from .shared import PATH, assignments, floor_option

_PICTURES = (".png", ".pdf", ".svg")


@click.command(context_settings={"show_default": True})
@click.argument("model")
@click.option("--options", metavar="PATH", multiple=True, help="Index options: a file, a folder or a quoted glob.")
@click.option("--vix-options", metavar="PATH", multiple=True, help="Options on the VIX.")
@click.option("--prices", metavar="PATH", multiple=True, help="Closes, for index options that imply no forward.")
@click.option("--plot", type=PATH, help="Draw the smiles in this .png, .pdf or .svg file.")
@click.option("--overwrite", is_flag=True, help="Replace the plot's file if it exists.")
@click.option("--method", default="cma", help="cma for CMA-ES, or de for differential evolution.")
@click.option("--searches", type=int, default=8, metavar="N", help="Independent searches; the best is kept.")
@click.option("--seed", type=int, default=0, metavar="N", help="Determines the result.")
@click.option("--min-days", type=float, default=5, metavar="N", help="The shortest expiry to fit.")
@click.option("--max-days", type=float, default=365, metavar="N", help="The longest expiry to fit.")
@assignments("--prior", "priors", click.STRING, "NAME=PRIOR", "The range to search, as in 'kappa=uniform(0, 20)'.")
@assignments("--fix", "fixed", click.FLOAT, "NAME=VALUE", "Hold a parameter at a value.")
@floor_option
@reading_options
def calibrate(
    model: str,
    plot: Path | None,
    overwrite: bool,
    priors: dict[str, str],
    fixed: dict[str, float],
    floor: bool,
    settings: dict[str, Any],
    **search: Any,
) -> None:
    """Fit a model to one date's index smiles, VIX smiles or both.

    MODEL is any that `fit` takes. --quote-date dates a chain that has no date column, or picks the date from a file
    with several. Every valid quote is read, unless --select says otherwise.
    """
    from ..data import load
    from ..fitting import calibration

    chosen, date = built(model, priors=priors, fixed=fixed, floor=floor), settings.get("quote_date")
    sources = {name: list(paths) for name in ("prices", "options", "vix_options") if (paths := search.pop(name))}
    if not sources.keys() - {"prices"}:
        raise click.UsageError("Give --options, --vix-options or both.")
    if plot is not None:
        _require_free(plot, overwrite)
    arguments: dict[str, Any] = {**sources, "select": "all", "start": date, "end": date, **settings}
    data = load(**arguments)
    found = calibration.calibrate(chosen, data, date, **search)
    click.echo(found)
    if plot is not None:
        picture = BytesIO()
        found.plot()[0].figure.savefig(picture, format=plot.suffix[1:].lower(), dpi=150)  # type: ignore[union-attr]
        with plot.open("wb" if overwrite else "xb") as file:
            file.write(picture.getvalue())
        click.echo(f"The smiles are in {plot}.")


def _require_free(plot: Path, overwrite: bool) -> None:
    from ..runfile.writer import require_writable

    if plot.suffix.lower() not in _PICTURES or plot.is_dir():
        raise click.ClickException(f"--plot needs a file that ends in {', '.join(_PICTURES)}, not {plot}.")
    if plot.exists() and not overwrite:
        raise click.ClickException(f"{plot} already exists. Give another --plot, or --overwrite.")
    require_writable(plot)
