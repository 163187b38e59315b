"""`fit_contagion`: check everything that can be checked, then search and bootstrap into a run file."""

import os
import warnings
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ..estimators.gmm import Job
from ..models.contagion import Contagion
from ..models.contagion.panel import make_panel, require_markets
from ..models.contagion.parameters import law_at
from ..models.core.arguments import optional_whole_number, whole_number
from ..models.core.errors import InputError
from ..models.core.market_data import MarketData
from ..models.core.named_values import checked_values
from ..models.core.parameters import Params
from ..parallel.threads import usable_cores, worker_map
from ..results.run import Run, as_path
from ..results.summary import resume_command
from ..runfile.matching import data_differences, recipe_differences
from ..runfile.models import as_stored
from ..runfile.reader import read_record
from ..runfile.record import Goal, Recipe, Record
from ..runfile.writer import Writer, sole_writer
from .driver import ConvergenceWarning
from .progress import say, showing_progress
from .signals import HeldSignals

MOST_STARTS, MOST_SAMPLES = 100, 100_000


def fit_contagion(
    markets: Mapping[str, MarketData],
    path: str | os.PathLike[str] | None = None,
    *,
    model: Contagion | None = None,
    bootstrap: int = 50,
    start: Params | None = None,
    searches: int = 1,
    seed: int = 1,
    workers: int | None = None,
    progress: bool = True,
) -> Run:
    """Estimate the contagion model by its continuum of moments, with intensities implied by the options.

    Args:
        markets: By name, from `load_markets` or `Contagion.simulate`.
        path: The run file; None keeps the run in memory. A file that holds a run of the same model, data and settings
            is continued. Any other file is refused and left alone.
        model: For other bounds, fixed values, `dt` or quadrature than those of `Contagion(list(markets))`.
        bootstrap: Samples of the parametric bootstrap, in all; each costs about one search. With 0 the standard errors
            are the sandwich's.
        start: Where the first search begins; a parameter that is left out begins in the middle of its range.
        searches: Global searches, all but the first from random points. With 0 the fit only descends from `start`.
        seed: Determines those points and the bootstrap.
        workers: Threads for the bootstrap; None uses every core. The results do not depend on it.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: For a bad argument or file, before any long work.
        OSError: If a checkpoint cannot be written. The one before it is kept.
    """
    require_markets(markets)
    model = Contagion(list(markets)) if model is None else model
    if not isinstance(model, Contagion):
        raise InputError(f"The model must be an instance of bayesopt.models.Contagion, not {model!r}.")
    if not model.bounds:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Use the model's `implied_intensities`.")
    if whole_number("searches", searches, least=0) > MOST_STARTS or (searches == 0 and not start):
        raise InputError(f"searches must be from 1 to {MOST_STARTS}, or 0 together with a start; not {searches}.")
    recipe = Recipe(
        model=model.name,
        catalogue_key="contagion",
        model_settings=as_stored(model.settings),
        sampler_settings={"searches": int(searches)},
        seed=whole_number("seed", seed, least=0),
        method="moments",
        start=_checked_start(model, start) if start is not None and len(start) else None,
    )
    goal, workers = _goal(bootstrap), optional_whole_number("workers", workers) or usable_cores()
    panel = make_panel(markets, model.markets, model.dt)
    ordered = {name: markets[name] for name in model.markets}
    first, names = ordered[model.markets[0]], tuple(model.bounds)
    record = Record(recipe=recipe, goal=goal, data=first, markets=ordered, names=names, fixed=model.fixed)
    job = Job(model, panel)
    with HeldSignals() as signals, nullcontext() if path is None else sole_writer(as_path(path)) as writer:
        if writer and writer.path.exists():
            record = _continuation(read_record(writer.path), record, writer.path)
        return _carry_out(job, record, writer, signals, workers, progress)


def resume_contagion(
    record: Record, writer: Writer | None, signals: HeldSignals, workers: int = 1, progress: bool = True
) -> Run:
    """What `bayesopt.resume` does with a run of this model. The goal's draws are the samples of the bootstrap."""
    if record.goal.until_converged:
        raise InputError("A bootstrap does not converge. Give draws, the number of its samples, in place of max_draws.")
    model = Contagion(**record.recipe.model_settings)
    record = replace(record, goal=_goal(record.goal.draws))
    return _carry_out(
        Job(model, make_panel(record.markets, model.markets, model.dt)), record, writer, signals, workers, progress
    )


def _carry_out(
    job: Job, record: Record, writer: Writer | None, signals: HeldSignals, workers: int, progress: bool
) -> Run:
    if not (record.finished and len(record.kept) >= record.goal.draws):
        with worker_map(workers) as map, showing_progress(record, progress) as display:
            record = job.run(record, map, writer, signals, display)
    run = Run(record, writer.path if writer else None)
    if not record.finished and progress and writer:
        say(f"Stopped and saved. To go on:\n  {resume_command(record, writer.path)}")
    if record.gave_up:
        warnings.warn(run.verdict, ConvergenceWarning, stacklevel=3)
    return run


def _goal(samples: int) -> Goal:
    if whole_number("bootstrap", samples, least=0) > MOST_SAMPLES or samples == 1:
        raise InputError(f"The bootstrap needs from 2 to {MOST_SAMPLES:,} samples, or 0 for none; not {samples:,}.")
    return Goal(int(samples), until_converged=False)


def _checked_start(model: Contagion, start: Params) -> dict[str, float]:
    values = {name: value for name, value in checked_values(model, start).items() if name in model.bounds}
    for name, value in values.items():
        low, high = model.bounds[name]
        if not low - 1e-9 <= value <= high + 1e-9:
            raise InputError(f"The start {name} = {value:g} is outside its bounds, {low:g} to {high:g}. Move either.")
    if len(values) == len(model.bounds):
        law_at(model, values)  # refuses a start that is not stationary
    return values


def _continuation(stored: Record, asked: Record, path: Path) -> Record:
    differences = list(recipe_differences(stored.recipe, asked.recipe))
    for name in () if differences else asked.markets:
        differences += [f"in {name}, {each}" for each in data_differences(stored.markets[name], asked.markets[name])]
    if differences:
        raise InputError(
            f"{path} holds a different run: {'; '.join(differences[:3])}. It was left alone. "
            "Give another path for a new run, or use `resume` to go on with that one."
        )
    return replace(stored, goal=asked.goal)
