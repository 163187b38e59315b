"""`bayesopt table`."""

from pathlib import Path

import click

from .shared import PATH


@click.command(context_settings={"show_default": True})
@click.argument("run_files", type=PATH, nargs=-1, required=True)
@click.option("--format", default="markdown", help="markdown, or latex for a booktabs tabular.")
@click.option("--label", "labels", multiple=True, metavar="TEXT", help="A column's heading. Give one for each run.")
@click.option("--digits", default=2, metavar="N", help="Significant digits of each sd.")
def table(run_files: tuple[Path, ...], format: str, labels: tuple[str, ...], digits: int) -> None:
    """Print several runs' estimates side by side, for a paper."""
    from ..results import side_by_side

    if labels and not len(labels) == len(set(labels)) == len(run_files):
        raise click.ClickException(f"Give {len(run_files)} different labels, one for each run, or none.")
    runs = dict(zip(labels, run_files, strict=True)) if labels else run_files
    click.echo(side_by_side.table(runs, format, digits=digits), nl=False)
