"""`fit` and `resume`: check everything that can be checked, then hand over to the loop."""

from __future__ import annotations

import os
from dataclasses import replace
from typing import Any

from ..estimators.catalogue import ESTIMATORS, estimator_of
from ..estimators.convergence import MOST_ITERATIONS, asked_goal
from ..estimators.filtered import FilteredEstimator
from ..models import Model
from ..models.core.arguments import optional_whole_number, whole_number
from ..models.core.errors import InputError, require_known
from ..models.core.market_data import MarketData
from ..models.objectives.posterior import Posterior
from ..parallel.executors import connected
from ..parallel.threads import worker_count
from ..results.run import Run
from ..runfile.models import as_fitted, model_fields, require_model
from ..runfile.reader import as_path, read_record
from ..runfile.record import Recipe
from .progress import say
from .running import as_first_read, begun_earlier, carry_out, claimed, held_in
from .warm_start import Start, WarmStart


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
        method: "mcmc" for pseudo-marginal particle MCMC; or "ml" for maximum likelihood within the ranges of the
            priors (the paper's, unless the model names a set), with sandwich standard errors.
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

    Returns:
        The run, with its draws or its estimate. Print it for a summary and the verdict on convergence.

    Raises:
        InputError: For a bad argument or file, before any long work.
        OSError: If a checkpoint cannot be written. The one before it is kept.

    Example:
        >>> data = bo.load("sample/prices.csv")
        >>> run = bo.fit(bo.models.SV(), data, "returns.h5")
        >>> print(run)
    """
    require_model(model)
    require_data(data)
    methods = {kind.method: kind for kind in ESTIMATORS if issubclass(kind, FilteredEstimator) and kind.has_likelihood}
    require_known(method, methods, "method")
    kind, seed = methods[method], whole_number("seed", seed, least=0)
    workers = worker_count(workers)
    particles, chains = optional_whole_number("particles", particles), optional_whole_number("chains", chains)
    warmup = optional_whole_number("warmup", warmup, 0, MOST_ITERATIONS)
    goal, sampler, settings = kind.plan(asked_goal(draws, max_draws), sampler, chains, warmup)
    begun = held_in(path)
    data = as_first_read(data, begun.data if begun else None)
    today, model = as_fitted(model, method, None), as_fitted(model, method, begun)
    posterior = Posterior(model, data, filter, particles, kind.flat, *(begun.as_begun if begun else ()))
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
    with connected(executor) as executor:
        estimator = kind(posterior, recipe, executor)
        asked = estimator.new_record(goal)
        with claimed(path) as (writer, signals):
            if (record := begun_earlier(asked, writer)) is None:
                cold = estimator.engine.start()
                record = estimator.with_state(asked, warm.applied_to(cold, seed) if warm else cold)
            elif progress and model.priors != today.priors:
                say("This run keeps the priors of the release that began it. For today's, give another path.")
            elif progress and model.step != today.step:
                say(f"This run keeps the {model.step} step with which it began. For today's, give another path.")
            return carry_out(estimator, record, writer, signals, workers, progress)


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

    Returns:
        The run, as `fit` would have returned it.

    Example:
        >>> run = bo.resume("run.h5")
    """
    file = as_path(path)
    goal = asked_goal(draws, max_draws)
    workers = worker_count(workers)
    if not file.is_file():
        read_record(file)  # says what is there instead
    with connected(executor) as executor, claimed(file) as (writer, signals):
        record = read_record(file)
        kind = estimator_of(record)
        record = replace(record, goal=kind.checked_goal(goal)) if goal else record
        return carry_out(kind.reopen(record, file, model, executor), record, writer, signals, workers, progress)


def require_data(data: object) -> None:
    if not isinstance(data, MarketData):
        raise InputError(f"The data must be a MarketData, not {type(data).__name__}. Make one with `bayesopt.load`.")
