"""`study`: open a run, and choose the parameter draws that its answers average over."""

from __future__ import annotations

import os
import warnings

import numpy as np

from ..estimators.convergence import ConvergenceWarning
from ..models import Model
from ..models.core.arguments import optional_whole_number, whole_number
from ..models.core.errors import InputError
from ..models.core.named_values import with_defaults
from ..models.likelihoods.catalogue import likelihood_kind, make_likelihood
from ..models.objectives.editions import STEERED
from ..results.run import Run, read, record_of
from ..runfile.models import model_for
from ..runfile.record import Record
from .draws import JointDraws, probability, spread
from .figures import Study

_DRAWS, _DRAWS_OF_DEAR_FILTER, _MOST_DRAWS = 100, 20, 1000
_STRATUM, _MONTH = 10, 1 / 12


def study(
    run: Run | str | os.PathLike[str],
    model: Model | None = None,
    draws: int | None = None,
    seed: int = 0,
    *,
    level: float = 0.9,
) -> Study:
    """What a fit says about the market, with the uncertainty in its parameters. Nothing is computed until asked for.

    The run's warnings are issued again, and a `ConvergenceWarning` if it has not converged.

    Args:
        run: A run or its file. It may be unfinished. A maximum-likelihood run gives answers at its estimate.
        model: Needed only for a model of your own, since a run file holds no code.
        draws: How many posterior draws to average over: by default 100, or 20 where the multi-factor
            filter is needed. They share about 1,000 latent paths, or 200 smoothed ones of that filter.
        seed: Determines the paths and the forecasts.
        level: The probability of every credible band.

    Returns:
        A `Study`, whose methods give tables and plots.

    Example:
        >>> forecast = bo.study("run.h5").forecast(days=10)
    """
    run = opened(run, model)
    require_settings(draws, seed, level)
    found = quiet_study(run, draws, seed, level)
    for sentence in run.warnings:
        warnings.warn(sentence, UserWarning, stacklevel=2)
    if not run.converged:
        warnings.warn(run.verdict, ConvergenceWarning, stacklevel=2)
    return found


def quiet_study(run: Run, draws: int | None, seed: int, level: float) -> Study:
    """For a caller that has checked the settings, and shows the run's warnings in its own way."""
    record = record_of(run)
    model, filter = run.model, record.recipe.filter
    if not likelihood_kind(filter).has_paths:
        raise InputError(
            f"A {filter.capitalize()} run has no particle paths to study. See its `report`, or fit with another filter."
        )
    likelihood = make_likelihood(model, run.data, filter)
    likelihood.steered = record.coordinates >= STEERED
    draws = draws or (_DRAWS_OF_DEAR_FILTER if likelihood.dear_paths else _DRAWS)
    return Study(run, JointDraws(likelihood, _parameter_draws(record, model, draws), int(seed)), float(level))


def opened(run: Run | str | os.PathLike[str], model: Model | None) -> Run:
    if not isinstance(run, Run):
        return read(run, model)
    return run if model is None else Run(record_of(run), run.path, model_for(record_of(run), model, "This Run"))


def require_settings(draws: int | None, seed: int, level: float) -> None:
    optional_whole_number("draws", draws, most=_MOST_DRAWS)
    whole_number("seed", seed, least=0)
    probability(level)


def _parameter_draws(record: Record, model: Model, count: int) -> list[dict[str, float]]:
    """Jumps that the data hardly saw differ widely between draws. A sample stratified by their effect is steadier."""
    draws = _evenly_spaced(record, model, count)
    if len(draws) < count or not model.dynamics(draws[0], neutral=False).jumps:
        return draws
    pool = _evenly_spaced(record, model, min(_STRATUM * count, _MOST_DRAWS))
    laws = (model.dynamics(params, neutral=False) for params in pool)
    order = np.argsort([law.average(law.total_variance, _MONTH)[0] for law in laws], kind="stable")
    return [pool[at] for at in np.sort(order[spread(len(pool), count)])]


def _evenly_spaced(record: Record, model: Model, count: int) -> list[dict[str, float]]:
    if record.estimate is not None:
        return [with_defaults(model, {**record.fixed, **record.estimate.values})]
    if not record.kept:
        raise InputError("The run has no kept draws or estimate yet. Wait for it, or resume it.")
    pooled = {name: chains.ravel() for name, chains in record.kept.parameters.items()}
    chosen = spread(len(pooled[record.names[0]]), count)
    free = ({name: float(values[place]) for name, values in pooled.items()} for place in chosen)
    return [with_defaults(model, {**record.fixed, **each}) for each in free]
