"""`bayesopt resume`."""

from pathlib import Path
from typing import Any

import click

from .shared import PATH, run_and_report, run_options, scheduler_option


@click.command()
@click.argument("run_file", type=PATH)
@run_options
@scheduler_option
def resume(run_file: Path, **settings: Any) -> None:
    """Go on with a stopped run, or extend a finished one.

    Without --draws or --max-draws, the run goes on to the goal that it had.
    """
    from ..fitting import driver

    run_and_report(lambda: driver.resume(run_file, **settings))
