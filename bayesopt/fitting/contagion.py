"""`fit_contagion`: check everything that can be checked, then estimate into a run file."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sized
from dataclasses import replace
from typing import Any

from ..estimators.contagion import ContagionMaximum, ContagionMcmc, MarketsEstimator
from ..estimators.convergence import MOST_ITERATIONS, asked_goal
from ..estimators.gmm import MOST_SAMPLES, Gmm
from ..models.contagion import Contagion
from ..models.contagion.model import changed
from ..models.contagion.panel import require_markets
from ..models.contagion.parameters import MEASURED, STOCHASTIC, law_at
from ..models.core.arguments import optional_whole_number, whole_number
from ..models.core.errors import InputError, require_known
from ..models.core.market_data import DT, MarketData
from ..models.core.named_values import checked_values
from ..models.objectives.markets import MarketsPosterior
from ..parallel.executors import connected
from ..parallel.threads import worker_count
from ..results.run import Run
from ..runfile.models import as_stored
from ..runfile.record import Goal, Recipe, Record
from ..runfile.writer import Writer
from .running import as_first_read, begun_earlier, carry_out, claimed, held_in
from .signals import HeldSignals
from .warm_start import Start, WarmStart

MOST_STARTS, SAMPLES = 100, 50
_BY_LIKELIHOOD: dict[str, type[MarketsEstimator]] = {"likelihood": ContagionMaximum, "mcmc": ContagionMcmc}


def fit_contagion(
    markets: Mapping[str, MarketData],
    path: str | os.PathLike[str] | None = None,
    *,
    method: str = "moments",
    model: Contagion | None = None,
    bootstrap: int = SAMPLES,
    start: Start | None = None,
    searches: int = 1,
    seed: int = 1,
    draws: int | None = None,
    max_draws: int | None = None,
    warmup: int | None = None,
    workers: int | None = None,
    executor: Any = None,
    progress: bool = True,
) -> Run:
    """Estimate the Hawkes contagion model. Choose `method="likelihood"`, unless you are replicating the paper.

    Args:
        markets: By name, from `load_markets` or `Contagion.simulate`.
        path: The run file; None keeps the run in memory. A file that holds a run of the same model, data and settings
            is continued. Any other file is refused and left alone.
        method: "likelihood" maximises the mixture filter's, and "mcmc" draws from its quasi-posterior. "moments" is
            the paper's GMM, with intensities implied by the options.
        model: For other settings than those of `Contagion(list(markets))`. The likelihood makes a measured variance
            "stochastic".
        bootstrap: For the moments: samples of the parametric bootstrap, in all; each costs about one search. With 0
            the standard errors are the sandwich's, which are unreliable.
        start: Values by name, where a search begins. For the likelihood, also an earlier run or its path.
        searches: Global searches, from random points. With 0 the fit only goes on from `start`.
        seed: Determines the searches, the bootstrap and the draws.
        draws, max_draws, warmup: For MCMC, as for `fit`.
        workers: Threads; None uses every core. The results do not depend on it.
        executor: For the likelihood, in place of threads, as for `fit`.
        progress: Whether to show progress on standard error.

    Returns:
        The run. The functions of `bayesopt.contagion` turn it into tables and plots.

    Raises:
        InputError: For a bad argument or file, before any long work.
        OSError: If a checkpoint cannot be written. The one before it is kept.

    Example:
        >>> model = bo.models.Contagion(["us"], variance="stochastic")
        >>> markets = model.simulate(model.example, days=250, seed=3)
        >>> print(bo.fit_contagion(markets, "contagion.h5", method="likelihood"))
    """
    require_known(method, [*_BY_LIKELIHOOD, Gmm.method], "method")
    require_markets(markets)
    stored = begun.markets if (begun := held_in(path)) else {}
    markets = {name: as_first_read(data, stored.get(name)) for name, data in markets.items()}
    model = _as_fitted(Contagion(list(markets)) if model is None else model, markets, method)
    start = None if isinstance(start, Sized) and not len(start) else start
    if whole_number("searches", searches, least=0) > MOST_STARTS or (searches == 0 and start is None):
        raise InputError(f"searches must be from 1 to {MOST_STARTS}, or 0 together with a start; not {searches}.")
    settings, seed = as_stored(model.settings), whole_number("seed", seed, least=0)
    recipe = Recipe(model=model.name, catalogue_key="contagion", model_settings=settings, seed=seed)
    bootstrap, workers = whole_number("bootstrap", bootstrap, 0, MOST_SAMPLES), worker_count(workers)
    if method == Gmm.method:
        given = {"draws": draws, "max_draws": max_draws, "warmup": warmup, "executor": executor}
        _refuse(method, **{name: value is not None for name, value in given.items()})
        estimator, asked = Gmm(model, markets), _by_moments(model, markets, recipe, start, int(searches), bootstrap)
        with claimed(path) as (writer, signals):
            return carry_out(estimator, begun_earlier(asked, writer) or asked, writer, signals, workers, progress)

    _refuse(method, bootstrap=bootstrap not in (0, SAMPLES))
    kind, warmup = _BY_LIKELIHOOD[method], optional_whole_number("warmup", warmup, 0, MOST_ITERATIONS)
    goal, sampler, chosen = kind.plan(asked_goal(draws, max_draws), "orthogonal", None, warmup)
    posterior = MarketsPosterior(model, markets, kind.flat)
    warm = None if start is None else WarmStart(start, posterior)
    recipe = replace(recipe, filter="mixture", sampler=sampler, sampler_settings=chosen, method=kind.method)
    with connected(executor) as executor:
        by_likelihood = kind(posterior, replace(recipe, start=warm.centre if warm else None), executor)
        asked = by_likelihood.new_record(goal)
        with claimed(path) as (writer, signals):
            record = begun_earlier(asked, writer) or _first_record(by_likelihood, asked, warm, int(searches))
            return carry_out(by_likelihood, record, writer, signals, workers, progress)


def resume_contagion(
    record: Record, writer: Writer | None, signals: HeldSignals, workers: int = 1, progress: bool = True
) -> Run:
    """Go on with the record of a run by the moments. Given its file, `bayesopt.resume` does the same for any run."""
    estimator = Gmm(Contagion(**record.recipe.model_settings), record.markets)
    return carry_out(estimator, replace(record, goal=Gmm.checked_goal(record.goal)), writer, signals, workers, progress)


def _as_fitted(model: object, markets: Mapping[str, MarketData], method: str) -> Contagion:
    """With the defaults that follow the data and the method."""
    if not isinstance(model, Contagion):
        raise InputError(f"The model must be an instance of bayesopt.models.Contagion, not {model!r}.")
    if model.dt == DT != (dt := max((data.dt for data in markets.values()), default=DT)):
        model = changed(model, dt=dt)
    if method != Gmm.method and model.variance == MEASURED:
        model = changed(model, variance=STOCHASTIC)
    if method == Gmm.method and model.variance != MEASURED:
        raise InputError(f"The moments cannot fit a {model.variance} variance. Give method='likelihood' (--method).")
    if not model.bounds:
        raise InputError("Every parameter is fixed, so there is nothing to fit. Use the model's own methods.")
    return model


def _refuse(method: str, **given: bool) -> None:
    for name in filter(given.get, given):
        raise InputError(f"The method {method!r} takes no such {name}. Leave it out, or choose another method.")


def _first_record(estimator: MarketsEstimator, asked: Record, warm: WarmStart | None, searches: int) -> Record:
    """One climb sets out from the user's start, and one for each search from what the data suggest."""
    state = estimator.engine.start()
    state, given = (warm.applied_to(state, asked.recipe.seed), 1) if warm else (state, 0)
    stages = (replace(each, climbs=each.climbs[:given], batches=0, quota=given + searches) for each in state.stages)
    return estimator.with_state(asked, replace(state, stages=tuple(stages)))


def _by_moments(
    model: Contagion, markets: Mapping[str, MarketData], recipe: Recipe, start: Any, searches: int, samples: int
) -> Record:
    recipe = replace(
        recipe,
        sampler_settings={"searches": searches},
        method=Gmm.method,
        start=None if start is None else _checked_start(model, start),
    )
    ordered = {name: markets[name] for name in model.markets}
    goal, first = Gmm.checked_goal(Goal(samples, until_converged=False)), ordered[model.markets[0]]
    return Record(recipe=recipe, goal=goal, data=first, markets=ordered, names=tuple(model.bounds), fixed=model.fixed)


def _checked_start(model: Contagion, start: Any) -> dict[str, float]:
    values = {name: value for name, value in checked_values(model, start).items() if name in model.bounds}
    for name, value in values.items():
        low, high = model.bounds[name]
        if not low - 1e-9 <= value <= high + 1e-9:
            raise InputError(f"The start {name} = {value:g} is outside its bounds, {low:g} to {high:g}. Move either.")
    if len(values) == len(model.bounds):
        law_at(model, values)  # refuses a start that is not stationary
    return values
