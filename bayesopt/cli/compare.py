"""`bayesopt compare`."""

import textwrap
import warnings
from pathlib import Path
from typing import Any

import click

from .shared import PATH

_HEADINGS = {
    "log_evidence": "log evidence",
    "evidence_se": "se",
    "log_bayes_factor": "log BF",
    "score_difference": "difference",
    "difference_se": "se",
}


@click.command()
@click.argument("run_files", type=PATH, nargs=-1, required=True)
@click.option("--since", metavar="DATE", help="Score the dates from this one on.  [default: all]")
@click.option(
    "--evaluations", default=2000, metavar="N", show_default=True, help="Of each likelihood, for its evidence."
)
@click.option("--draws", default=50, metavar="N", show_default=True, help="Posterior draws for the scores.")
@click.option("--seed", default=0, metavar="N", show_default=True, help="Determines every figure.")
@click.option("--workers", type=int, metavar="N", help="Threads.  [default: every core]")
def compare(run_files: tuple[Path, ...], **settings: Any) -> None:
    """Rank models that were fitted to the same data.

    Prints each run's log marginal likelihood and its one-step-ahead predictive score, the best first.
    """
    from ..analysis import comparison

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", comparison.ComparisonWarning)  # they are printed below the table
        table = comparison.compare(run_files, **settings)
    shown = table.rename(columns=_HEADINGS).rename_axis(None)
    click.echo(shown.to_string(float_format="{:,.2f}".format, na_rep="-"))
    for paragraph in (*table.attrs["notes"], *(f"Warning: {doubt}" for doubt in table.attrs["warnings"])):
        click.echo(f"\n{textwrap.fill(paragraph, 80, break_on_hyphens=False, break_long_words=False)}")
