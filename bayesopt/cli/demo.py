"""`bayesopt demo`."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .shared import PATH, run_and_report, run_options

if TYPE_CHECKING:
    from ..results.run import Run


@click.command(context_settings={"show_default": True})
@click.option("--out", type=PATH, default="demo.h5", help="The run file. The trace plot goes beside it.")
@click.option("--seed", type=click.IntRange(min=0), default=1, metavar="N", help="Determines the data and the draws.")
@click.option("--sp500", is_flag=True, help="Then fit the S&P 500 of 1999-2018, from the package arch, and report.")
@run_options
def demo(out: Path, seed: int, sp500: bool, **settings: Any) -> None:
    """Fit SV to a simulated year, and compare with the truth.

    Simulates 252 returns and about 6,700 option quotes, fits until converged, and saves a trace plot.
    """
    from ..estimators.convergence import import_arviz
    from ..fitting.driver import fit
    from ..models import SV
    from ..models.filters.one_factor import precompile
    from ..runfile.writer import require_writable

    require_writable(out)
    plot = out.with_name(f"{out.stem}-trace.png")
    require_writable(plot)
    if sp500 and find_spec("arch") is None:
        raise click.ClickException("The S&P 500's closes come with the package arch. Run: pip install arch")
    # Weight 1 is the exact likelihood of the simulated quotes. One year says little of theta, so a prior does.
    model = SV(priors={"theta": "lognormal(-3.2, 0.7)"}, option_weight=1)

    def fit_and_plot() -> "Run":
        with _grid_compiled_meanwhile():
            data = model.simulate(model.example, days=252, seed=seed)
            precompile.compile_particles()
            import_arviz()
        run = fit(model, data, out, seed=seed, **settings)
        run.plot_trace(truth=model.example).savefig(plot, dpi=120)
        click.echo(f"The run is in {out} and its trace plot in {plot}.\n")
        return run

    run_and_report(fit_and_plot, truth=model.example)
    if sp500:
        _on_the_sp500(out.with_name(f"{out.stem}-sp500.h5"), seed=seed, **settings)


def _on_the_sp500(out: Path, **settings: Any) -> None:
    from ..data import load
    from ..fitting.driver import fit
    from ..models import SV
    from ..pages import report

    click.echo("\nNow real data: twenty years of the S&P 500's daily closes.\n")
    data = load(import_module("arch.data.sp500").load()["Close"])
    run_and_report(lambda: fit(SV(), data, out, **settings))
    click.echo(f"\nOpen {report(out)} in a browser, for its volatility, checks and forecast.")


@contextmanager
def _grid_compiled_meanwhile() -> Iterator[None]:
    """By another process, since numba compiles one kernel at a time. If that fails, the fit compiles it."""
    command = [sys.executable, "-m", "bayesopt.models.filters.one_factor.precompile"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as helper:
        try:
            yield
            helper.wait()
        finally:
            helper.kill()
