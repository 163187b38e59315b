"""`bayesopt forecast`."""

import re
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .data_options import data_options
from .own_model import model_option, opened
from .shared import PATH

if TYPE_CHECKING:
    from ..analysis.figures import Study
    from ..models.core.market_data import MarketData

_LEVEL = 0.9
_OWN = {"run_file", "days", "levels", "date", "draws", "seed", "as_csv", "model"}


@click.command()
@click.argument("run_file", type=PATH)
@click.option(
    "--days", type=int, multiple=True, default=(1, 5, 21, 63), show_default=True, help="A horizon. Repeatable."
)
@click.option(
    "--level", "levels", type=float, multiple=True, default=(0.95, 0.99), show_default=True, help="Of risk. Repeatable."
)
@click.option("--date", metavar="DATE", help="Forecast from this close.  [default: the last]")
@click.option("--draws", type=int, metavar="N", help="Posterior draws to average over.  [default: 100 or 20]")
@click.option("--seed", type=int, default=0, metavar="N", help="Determines the simulations.")
@click.option("--csv", "as_csv", is_flag=True, help="Print only the forecast, as CSV in decimals.")
@model_option
@data_options
def forecast(
    run_file: Path,
    load_data: "Callable[[], MarketData]",
    days: tuple[int, ...],
    levels: tuple[float, ...],
    date: str | None,
    as_csv: bool,
    model: str | None,
    **settings: Any,
) -> None:
    """Forecast volatility, value at risk and expected shortfall.

    Given later data, as by --prices and --options, it first filters those days without fitting again, and says how
    well the run predicted them.
    """
    from ..analysis.opening import quiet_study, require_settings
    from ..analysis.tables import draws_of
    from ..models.core.market_data import steps_in_words

    run = opened(run_file, model)
    require_settings(**settings, level=_LEVEL)
    answers = quiet_study(run, **settings, level=_LEVEL)
    if any(value for name, value in click.get_current_context().params.items() if name not in _OWN):
        answers = answers.update(load_data())
    click.get_current_context().with_resource(warnings.catch_warnings())
    for sentence in (*run.warnings, *[run.verdict] * (not run.converged)):
        click.echo(f"Warning: {sentence}\n", err=True)
        warnings.filterwarnings("ignore", re.escape(sentence))  # an answer may repeat it
    table = answers.forecast(days, levels, date)
    if as_csv:
        click.echo(table.to_csv(lineterminator="\n"), nl=False)
        return
    if answers.data is not run.data:
        click.echo("\n".join(_out_of_sample(answers, levels)) + "\n")
    origin = answers.data.dates[draws_of(answers).position(date)]
    steps = steps_in_words(run.data.periods_per_year)
    click.echo(f"{run.model.name} from the close of {origin:%Y-%m-%d}, by horizon in {steps}:\n")
    click.echo(table.T.rename(lambda name: name.replace("_", " ")).to_string(float_format="{:.2%}".format))
    click.echo("\nVolatility is annual, and low to high is its 90% band. The rest are losses.")


def _out_of_sample(answers: "Study", levels: tuple[float, ...]) -> list[str]:
    scores = answers.log_scores().query("sample == 'new'")
    lines = [
        f"New days: {len(scores):,}, from {scores.index[0]:%Y-%m-%d}, filtered without fitting again.",
        f"Mean log score a day: {scores['all'].mean():.3f}.",
    ]
    if scores["returns"].notna().any():
        for level, row in answers.backtest(levels).loc["new"].iterrows():
            count = f"{row.breaches:.0f}, with {row.expected:.1f} expected"
            lines.append(f"Losses beyond the {100 * level:g}% value at risk: {count}.")
    for market, source, name in (("index", "options", "Option"), ("vix", "vix_options", "VIX option")):
        if source in answers.data.sources:
            errors = 100 * answers.pricing_errors("sample", market)["implied_rmse"]
            if "new" in errors:
                lines.append(
                    f"{name} RMSE in volatility points: {errors['new']:.2f}, and {errors['fitted']:.2f} in the fit."
                )
    return lines
