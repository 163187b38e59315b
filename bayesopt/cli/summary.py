"""`bayesopt summary`."""

from pathlib import Path

import click

from .shared import PATH


@click.command()
@click.argument("run_file", type=PATH)
def summary(run_file: Path) -> None:
    """Print a run's estimates and whether it has converged.

    The run may still be going; reading does not affect it.
    """
    from ..results.run import read

    click.echo(read(run_file))
