"""`bayesopt export`."""

from pathlib import Path
from typing import Any

import click

from .own_model import model_option, opened
from .shared import PATH


@click.command()
@click.argument("run_file", type=PATH)
@click.option("--out", type=PATH, help="The netCDF file.  [default: RUN_FILE with .nc]")
@model_option
@click.option("--draws", type=int, metavar="N", help="Draws to keep, over all chains.  [default: 1,000 or 200]")
@click.option("--seed", type=int, default=0, metavar="N", help="Determines the paths and the replicated data.")
@click.option("--workers", type=int, metavar="N", help="Threads.  [default: every core]")
@click.option("--overwrite", is_flag=True, help="Replace a file that exists.")
def export(run_file: Path, out: Path | None, model: str | None, overwrite: bool, **settings: Any) -> None:
    """Write a posterior with all that ArviZ's checks need.

    The file adds latent states, derived quantities, the prior, replicated data and each date's log-likelihood to the
    draws. Open it with arviz.from_netcdf.
    """
    from ..results.run import exported
    from ..runfile.layout import netcdf_image
    from ..runfile.writer import replace_whole, require_writable

    run, out = opened(run_file, model), out or run_file.with_suffix(".nc")
    require_writable(out)
    if out.exists() and (out.samefile(run_file) or not out.is_file()):
        raise click.ClickException(f"{out} is the run itself, or no regular file. Give another --out.")
    if out.exists() and not overwrite:
        raise click.ClickException(f"{out} exists, and was left alone. Give another --out, or --overwrite.")
    replace_whole(out, netcdf_image(exported(run, **settings)))
    click.echo(f"{run.verdict}\nThe posterior for ArviZ is in {out}.")
