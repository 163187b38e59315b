"""`bayesopt fit`."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .data_options import data_options
from .own_model import built
from .shared import (
    PATH,
    assignments,
    floor_option,
    run_and_report,
    run_options,
    scheduler_option,
    step_option,
)

if TYPE_CHECKING:
    from ..models.core.market_data import MarketData


class _Weight(click.ParamType):
    name = "weight"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> str | float:
        try:
            return value if value in ("daily", "balanced") else float(value)
        except ValueError:
            self.fail(f"{value!r} is neither 'daily' nor a number, nor 'balanced'.", param, ctx)


class _Setting(click.ParamType):
    """A number, a word, or a list of them with commas."""

    name = "setting"

    def convert(self, value: str, param: click.Parameter | None, ctx: click.Context | None) -> object:
        if "," in value:
            return [self.convert(part.strip(), param, ctx) for part in value.removesuffix(",").split(",")]
        if not value:
            self.fail("A value is missing.", param, ctx)
        for kind in (int, float):
            with suppress(ValueError):
                return kind(value)
        return {"true": True, "false": False, "none": None}.get(value.lower(), value)


@click.command(context_settings={"show_default": True})
@click.argument("model")
@data_options
@click.option("--out", type=PATH, default="run.h5", help="The run file. The same fit again continues it.")
@click.option("--method", default="mcmc", help="mcmc (particle MCMC), or ml for maximum likelihood.")
@click.option("--start-from", "start_from", type=PATH, metavar="RUN_FILE", help="Start warm from an earlier run.")
@click.option("--seed", type=int, default=1, metavar="N", help="Determines every draw.")
@run_options
@scheduler_option
@click.option("--priors", "prior_set", metavar="SET", help="weak, or paper for the flat ones.  [default: weak]")
@assignments("--prior", "priors", click.STRING, "NAME=PRIOR", "Replace a prior, as in 'kappa=uniform(0, 20)'.")
@assignments("--fix", "fixed", click.FLOAT, "NAME=VALUE", "Hold a parameter at a value.")
@floor_option
@step_option
@click.option("--option-weight", type=_Weight(), help="daily, balanced or a number.  [default: the model's]")
@assignments("--weight", "weights", _Weight(), "NAME=VALUE", "The weight of vix, realized, vix_options or vix_futures.")
@click.option("--option-errors", help="absolute, vega, price or relative.  [default: the model's]")
@assignments("--kalman", "kalman", _Setting(), "NAME=VALUE", "A Kalman setting: a number, a word or a list a,b,c.")
@click.option("--damping", type=float, help="Allow only parameters that this Carr-Madan damping can price.")
@click.option("--sampler", default="orthogonal", help="orthogonal, paper or emcee.")
@click.option("--filter", help="auxiliary, tempered, grid, gaussian or kalman.  [default: the model's]")
@click.option("--particles", type=int, metavar="N", help="Particles.  [default: chosen in warm-up]")
@click.option("--chains", type=int, metavar="N", help="Chains.  [default: the sampler's]")
@click.option("--warmup", type=int, metavar="N", help="Warm-up iterations.  [default: the sampler's]")
def fit(
    model: str,
    load_data: "Callable[[], MarketData]",
    out: Path,
    start_from: Path | None,
    prior_set: str | None,
    priors: dict[str, str],
    fixed: dict[str, float],
    floor: bool,
    step: str | None,
    option_weight: str | float | None,
    weights: dict[str, str | float],
    option_errors: str | None,
    kalman: dict[str, Any],
    damping: float | None,
    **settings: Any,
) -> None:
    """Fit a model to closes and, if given, option quotes and the VIX.

    MODEL is multiscale, with three factors; sv (Heston), svjr (Bates), svjv or svcj, with one; svj, svj2 or svj3
    (with the VIX market); hawkes (with self-exciting jumps); or svcdej, svcej or svcji (for the Kalman filter).
    A model of your own is FILE.py:CLASS.

    MCMC stops when its chains have converged, or at 20,000 draws a chain.
    """
    from ..fitting import driver
    from ..results.run import read
    from ..runfile.writer import require_writable

    chosen = built(
        model,
        priors=priors if prior_set is None else (prior_set, priors),
        fixed=fixed,
        option_weight=option_weight,
        option_errors=option_errors,
        damping=damping,
        weights=weights,
        kalman=kalman,
        floor=floor,
        step=step,
    )
    require_writable(out)  # before the data, which can be slow to load
    start = None if start_from is None else read(start_from)
    run_and_report(lambda: driver.fit(chosen, load_data(), out, start=start, **settings))
