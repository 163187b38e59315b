"""`bayesopt compare`."""

import textwrap
import warnings
from pathlib import Path
from typing import Any

import click

from .own_model import opened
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
@click.option("--model", "models", multiple=True, metavar="FILE.py:CLASS", help="A model of your own. Repeatable.")
def compare(run_files: tuple[Path, ...], models: tuple[str, ...], **settings: Any) -> None:
    """Rank models that were fitted to the same data.

    Prints each run's log marginal likelihood and its one-step-ahead predictive score, the best first.
    """
    from ..analysis import comparison
    from ..runfile.reader import read_record

    by_class = {name.rpartition(":")[2]: name for name in models}
    runs = [opened(file, by_class.get(read_record(file).recipe.model)) if models else file for file in run_files]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", comparison.ComparisonWarning)  # they are printed below the table
        table = comparison.compare(runs, **settings)
    shown = table.rename(columns=_HEADINGS).rename_axis(None)
    click.echo(shown.to_string(float_format="{:,.2f}".format, na_rep="-"))
    for paragraph in (*table.attrs["notes"], *(f"Warning: {doubt}" for doubt in table.attrs["warnings"])):
        click.echo(f"\n{textwrap.fill(paragraph, 80, break_on_hyphens=False, break_long_words=False)}")
