"""`bayesopt resume`."""

from pathlib import Path
from typing import Any

import click

from .own_model import model_of, model_option
from .shared import PATH, run_and_report, run_options, scheduler_option


@click.command()
@click.argument("run_file", type=PATH)
@model_option
@run_options
@scheduler_option
def resume(run_file: Path, model: str | None, **settings: Any) -> None:
    """Go on with a stopped run, or extend a finished one.

    Without --draws or --max-draws, the run goes on to the goal that it had.
    """
    from ..fitting import driver

    run_and_report(lambda: driver.resume(run_file, model=model_of(run_file, model), **settings))
