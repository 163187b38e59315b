"""`bayesopt fit`."""

from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .data_options import data_options
from .shared import PATH, assignments, model_class, run_and_report, run_options

if TYPE_CHECKING:
    from ..models.market import MarketData


def _weight(_ctx: click.Context, _option: click.Parameter, text: str) -> str | float:
    try:
        return text if text == "daily" else float(text)
    except ValueError:
        raise click.BadParameter(f"{text!r} is neither 'daily' nor a number.") from None


@click.command(context_settings={"show_default": True})
@click.argument("model")
@data_options
@click.option("--out", type=PATH, default="run.h5", help="The run file. The same fit again continues it.")
@click.option("--seed", type=int, default=1, metavar="N", help="Determines every draw.")
@run_options
@assignments("--prior", "priors", click.STRING, "NAME=PRIOR", "Replace a prior, as in 'kappa=uniform(0, 20)'.")
@assignments("--fix", "fixed", click.FLOAT, "NAME=VALUE", "Hold a parameter at a value.")
@click.option("--option-weight", default="daily", callback=_weight, help="A quote's weight: daily, or a number.")
@click.option("--option-errors", default="absolute", help="The scale of errors: absolute, vega or price.")
@click.option("--damping", type=float, help="Price with this Carr-Madan damping, not on Lewis's contour.")
@click.option("--sampler", default="orthogonal", help="orthogonal, paper or emcee.")
@click.option("--filter", default="auxiliary", help="auxiliary, tempered or grid.")
@click.option("--particles", type=int, metavar="N", help="Particles.  [default: chosen in warm-up]")
@click.option("--chains", type=int, metavar="N", help="Chains.  [default: the sampler's]")
@click.option("--warmup", type=int, metavar="N", help="Warm-up iterations.  [default: the sampler's]")
def fit(
    model: str,
    load_data: "Callable[[], MarketData]",
    out: Path,
    priors: dict[str, str],
    fixed: dict[str, float],
    option_weight: str | float,
    option_errors: str,
    damping: float | None,
    **settings: Any,
) -> None:
    """Fit a model to closes and, if given, option quotes.

    MODEL is sv, svjr, svjv or svcj. The fit stops when its chains have converged, or at 20,000 draws a chain.
    """
    from .. import fitting
    from ..runfile.writer import require_writable

    chosen = model_class(model)(
        priors=priors, fixed=fixed, option_weight=option_weight, option_errors=option_errors, damping=damping
    )
    require_writable(out)  # before the data, which can be slow to load
    run_and_report(lambda: fitting.fit(chosen, load_data(), out, **settings))
