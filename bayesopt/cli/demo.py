"""`bayesopt demo`."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from .shared import PATH, run_and_report, run_options

if TYPE_CHECKING:
    from ..results.run import Run


@click.command(context_settings={"show_default": True})
@click.option("--out", type=PATH, default="demo.h5", help="The run file. The trace plot goes beside it.")
@click.option("--seed", type=click.IntRange(min=0), default=1, metavar="N", help="Determines the data and the draws.")
@run_options
def demo(out: Path, seed: int, **settings: Any) -> None:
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
