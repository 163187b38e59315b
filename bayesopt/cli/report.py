"""`bayesopt report`."""

from pathlib import Path
from typing import Any

import click

from .own_model import model_option, opened
from .shared import PATH


@click.command()
@click.argument("run_file", type=PATH)
@click.option("--out", type=PATH, help="The page.  [default: RUN_FILE with .html]")
@click.option("--tables", type=PATH, metavar="DIRECTORY", help="Also write every table there, as CSV.")
@click.option("--draws", type=int, metavar="N", help="Posterior draws to average over.  [default: 100 or 20]")
@click.option("--level", type=float, default=0.9, show_default=True, help="The probability of every band.")
@click.option("--seed", type=int, default=0, metavar="N", help="Determines the latent paths and the forecasts.")
@click.option("--overwrite", is_flag=True, help="Replace a file that is not a report, and earlier tables.")
@model_option
def report(run_file: Path, out: Path | None, model: str | None, **settings: Any) -> None:
    """Write a run's report as one self-contained HTML page.

    It opens with the verdict on convergence. The run may still be going; reading does not affect it.
    """
    from .. import pages

    run = opened(run_file, model)
    page = pages.report(run, out, **settings)
    tables = f", and its tables in {settings['tables']}" if settings["tables"] else ""
    click.echo(f"{run.verdict}\nThe report is in {page}{tables}.")
