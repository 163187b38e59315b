"""`bayesopt summary`."""

from pathlib import Path

import click

from .own_model import model_option, opened
from .shared import PATH


@click.command()
@click.argument("run_file", type=PATH)
@model_option
def summary(run_file: Path, model: str | None) -> None:
    """Print a run's estimates and whether it has converged.

    The run may still be going; reading does not affect it.
    """
    click.echo(opened(run_file, model))
