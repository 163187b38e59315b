"""`fit` and `resume`: check everything that can be checked, then hand over to the loop."""

import os
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from typing import Any

from ..estimators.convergence import MAX_DRAWS
from ..models import Model
from ..models.core.arguments import optional_whole_number, whole_number
from ..models.core.errors import InputError, require_known
from ..models.core.market_data import MarketData
from ..models.objectives.posterior import Posterior
from ..parallel.executors import connected, executor_map
from ..parallel.remote_target import PortableTarget
from ..parallel.threads import usable_cores, worker_map
from ..results.run import Run, as_path
from ..results.summary import resume_command
from ..runfile.matching import continuation, same_priors
from ..runfile.models import as_stored, model_fields, model_for, require_model
from ..runfile.reader import read_record
from ..runfile.record import Goal, Recipe, Record
from ..runfile.writer import Writer, sole_writer
from ..samplers import NoFiniteStart, SamplerError, make_sampler
from ..samplers.core.protocols import Sampler, Target
from ..samplers.optimise.maximiser import Maximiser
from .loop import Loop, MaximumLoop
from .progress import say, showing_progress
from .signals import HeldSignals
from .warm_start import Start, WarmStart

METHODS = ("mcmc", "ml")


class ConvergenceWarning(UserWarning):
    """A fit reached its cap on draws before it converged, or its search for a maximum did not come to rest."""


def fit(
    model: Model,
    data: MarketData,
    path: str | os.PathLike[str] | None = None,
    *,
    method: str = "mcmc",
    start: Start | None = None,
    seed: int = 1,
    draws: int | None = None,
    max_draws: int | None = None,
    sampler: str = "orthogonal",
    filter: str | None = None,
    particles: int | None = None,
    chains: int | None = None,
    warmup: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> Run:
    """Draw from the posterior of a model's parameters, by default until convergence; or maximise the likelihood.

    Args:
        model: The model with its priors, such as `SV()`.
        data: Returns, and perhaps option quotes, from `load` or `Model.simulate`.
        path: The run file; None keeps the run in memory. A file that holds a run of the same model, data and settings
            is continued. Any other file is refused and left alone.
        method: "mcmc", or "ml" for maximum likelihood within the ranges of the priors, with sandwich standard errors.
        start: Where the search sets out: an earlier run, its path, or values by name. What it lacks is guessed.
        seed: Determines every draw.
        draws: Keep this many draws a chain, converged or not.
        max_draws: Without `draws`, give up on convergence at this many draws a chain (20,000).
        sampler: "orthogonal", "paper" or "emcee".
        filter: "auxiliary", "tempered", "grid", "gaussian" or "kalman"; None is the model's default.
        particles: The filter's particle count; None has warm-up choose it.
        chains: The number of chains; None leaves it to the sampler.
        warmup: Warm-up iterations; None leaves it to the sampler.
        workers: Threads; None uses every core. The draws do not depend on it.
        executor: In place of threads: a Dask client, a scheduler's address or a `concurrent.futures` executor.
        progress: Whether to show progress on standard error.

    Raises:
        InputError: For a bad argument or file, before any long work.
        OSError: If a checkpoint cannot be written. The one before it is kept.
    """
    require_model(model)
    if not isinstance(data, MarketData):
        raise InputError(f"The data must be a MarketData, not {type(data).__name__}. Make one with `bayesopt.load`.")
    require_known(method, METHODS, "method")
    seed = whole_number("seed", seed, least=0)
    workers = optional_whole_number("workers", workers) or usable_cores()
    particles = optional_whole_number("particles", particles)
    settings = {
        "chains": optional_whole_number("chains", chains),
        "warmup": optional_whole_number("warmup", warmup, least=0),
    }
    if method == "ml":
        _refuse_for_ml(
            draws=draws, max_draws=max_draws, sampler=None if sampler == "orthogonal" else sampler, **settings
        )
        goal, sampler = Goal(0, until_converged=False), ""
    else:
        goal = _goal(draws, max_draws) or Goal(MAX_DRAWS, until_converged=True)
        settings["draws"] = None if goal.until_converged else goal.draws
    posterior = Posterior(model, data, filter, particles, flat=method == "ml")
    warm = None if start is None else WarmStart(start, posterior)
    recipe = Recipe(
        **model_fields(model),
        filter=posterior.likelihood.filter,
        particles=particles,
        sampler=sampler,
        sampler_settings=settings,
        seed=seed,
        method=method,
        start=warm.centre if warm else None,
    )
    with _as_input_errors(posterior):
        engine = _engine(recipe, posterior)
    record = Record(
        recipe=replace(recipe, sampler_settings=as_stored(engine.settings)),
        goal=goal,
        data=data,
        names=tuple(posterior.names),
        fixed={name: float(value) for name, value in posterior.fixed.items()},
        priors={name: str(prior) for name, prior in posterior.priors.items()},
        left_out=posterior.left_out,
        quasi=posterior.likelihood.quasi,
        moves=tuple(engine.moves),
    )
    claim = nullcontext() if path is None else sole_writer(as_path(path))
    with connected(executor) as executor, HeldSignals() as signals, claim as writer:
        if writer and writer.path.exists():
            record = continuation(read_record(writer.path), record, writer.path)
        else:
            state = warm.applied_to(engine.start(), seed) if warm else engine.start()
            record = replace(record, state=engine.pack(state))
        return _carry_out(record, posterior, writer, signals, executor, workers, progress)


def resume(
    path: str | os.PathLike[str],
    *,
    draws: int | None = None,
    max_draws: int | None = None,
    model: Model | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> Run:
    """Go on with the run in a file, by default to the goal that it had. The draws are those of an unbroken run.

    Args:
        path: The run file.
        draws: Go on to this many draws a chain: a total, not an increment. No draw is ever removed.
        max_draws: Go on until converged, or to this many draws a chain.
        model: Needed only for a model of your own, since a run file holds no code.
        workers: Threads; None uses every core. The draws do not depend on it.
        executor: In place of threads: a Dask client, a scheduler's address or a `concurrent.futures` executor.
        progress: Whether to show progress on standard error.
    """
    file = as_path(path)
    goal = _goal(draws, max_draws)
    workers = optional_whole_number("workers", workers) or usable_cores()
    if not file.is_file():
        read_record(file)  # says what is there instead
    with connected(executor) as executor, HeldSignals() as signals, sole_writer(file) as writer:
        record = read_record(file)
        recipe, record = record.recipe, replace(record, goal=goal or record.goal)
        if record.markets:
            from ..contagion import resume_contagion

            if executor is not None or model is not None:
                raise InputError(f"{file} holds a contagion run, which takes no model or executor. Leave it out.")
            return resume_contagion(record, writer, signals, workers, progress)
        if recipe.method == "ml":
            _refuse_for_ml(draws=draws, max_draws=max_draws)
        model = model_for(recipe, model, file, "resume")
        posterior = Posterior(model, record.data, recipe.filter, recipe.particles, flat=recipe.method == "ml")
        return _carry_out(record, posterior, writer, signals, executor, workers, progress)


def _carry_out(
    record: Record,
    posterior: Posterior,
    writer: Writer | None,
    signals: HeldSignals,
    executor: Any,
    workers: int,
    progress: bool,
) -> Run:
    path, recipe = writer.path if writer else None, record.recipe
    record = replace(record, priors=same_priors(record, posterior, path), left_out=posterior.left_out)
    arguments = posterior.model, record.data, recipe.filter, recipe.particles, recipe.method == "ml"
    target: Target = posterior if executor is None else PortableTarget(arguments, posterior)
    with _as_input_errors(posterior, writer):
        loop = (Loop if record.is_mcmc else MaximumLoop)(record, posterior, target, _engine(recipe, target))
        if not loop.done:
            crew = worker_map(workers) if executor is None else executor_map(executor, target, workers, progress)
            with crew as map, showing_progress(record, progress) as display:
                record = loop.run(map, writer, signals, display)
    run = Run(record, path, posterior.model)
    if not record.finished and progress and path:
        say(f"Stopped and saved. To go on:\n  {resume_command(record, path)}")
    if record.gave_up and not run.converged:
        warnings.warn(run.verdict, ConvergenceWarning, stacklevel=3)
    return run


def _engine(recipe: Recipe, target: Any) -> Sampler[Any]:
    if recipe.method == "ml":
        return Maximiser(target, recipe.seed, brief=target.screens or target.likelihood.quasi)
    return make_sampler(recipe.sampler, target, recipe.seed, **recipe.sampler_settings)


def _refuse_for_ml(**settings: object) -> None:
    if given := [name for name, value in settings.items() if value is not None]:
        raise InputError(f"{given[0]} is a setting of MCMC, and this fit is by maximum likelihood. Leave it out.")


@contextmanager
def _as_input_errors(posterior: Posterior, writer: Writer | None = None) -> Iterator[None]:
    try:
        yield
    except NoFiniteStart as error:
        if writer:
            writer.discard()  # it holds no work, and would make the corrected fit look like a different run
        raise InputError(f"No starting point has a finite likelihood. {posterior.explain(error.position)}") from error
    except SamplerError as error:
        raise InputError(f"Cannot sample: {error}.") from error


def _goal(draws: int | None, max_draws: int | None) -> Goal | None:
    if draws is not None and max_draws is not None:
        raise InputError("Give either draws, for a fixed number, or max_draws, to stop on convergence; not both.")
    if draws is not None:
        return Goal(whole_number("draws", draws), until_converged=False)
    if max_draws is not None:
        return Goal(whole_number("max_draws", max_draws), until_converged=True)
    return None
