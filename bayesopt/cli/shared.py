"""Options and behaviour that several commands share."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from ..results.run import Run

NOT_CONVERGED = 3  # exit status; click uses 1 and 2
PATH = click.Path(path_type=Path, readable=False)  # the library checks paths, and says more


scheduler_option = click.option(
    "--scheduler", "executor", metavar="ADDRESS", help="Run on the Dask cluster at tcp://HOST:PORT, not on threads."
)
floor_option = click.option("--floor", is_flag=True, help="Add a constant, v_floor, to the return's variance.")
step_option = click.option("--step", help="How a day is stepped: euler or positive.  [default: the model's]")


def run_options(command: Callable[..., None]) -> Callable[..., None]:
    """Add the options that say how far and how loudly to run, none of which changes a draw."""
    options = [
        click.option("--draws", type=int, metavar="N", help="Keep N draws a chain in all, converged or not."),
        click.option("--max-draws", type=int, metavar="N", help="Stop on convergence, or at N draws a chain."),
        click.option("--workers", type=int, metavar="N", help="Threads.  [default: every core]"),
        click.option(
            "--quiet", "progress", flag_value=False, default=True, show_default=False, help="Show no progress."
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def assignments(flag: str, name: str, kind: click.ParamType, metavar: str, help: str) -> Callable[..., Any]:
    """A repeatable NAME=VALUE option, handed to the command as a dictionary."""

    def parse(ctx: click.Context, option: click.Parameter, texts: tuple[str, ...]) -> dict[str, Any]:
        values = {}
        for text in texts:
            key, equals, value = (part.strip() for part in text.partition("="))
            if not (key and equals):
                raise click.BadParameter(f"{text!r} is not of the form {metavar}.")
            if key in values:
                raise click.BadParameter(f"{key} is given twice. Keep one.")
            values[key] = kind.convert(value, option, ctx)
        return values

    return click.option(flag, name, multiple=True, metavar=metavar, callback=parse, help=f"{help} Repeatable.")


def run_and_report(work: "Callable[[], Run]", truth: Mapping[str, float] | None = None) -> None:
    """Print the report of a fit, and tell the shell if it gave up without converging."""
    from ..estimators.catalogue import estimator_of
    from ..estimators.convergence import ConvergenceWarning
    from ..results.run import printed, record_of

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # the report ends with the same words
        run = work()
    click.echo(printed(run, truth))
    if estimator_of(record := record_of(run)).gave_up(record) and not run.converged:
        raise click.exceptions.Exit(NOT_CONVERGED)
