"""`fit_contagion`: check everything that can be checked, then search and bootstrap into a run file."""

import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from ..estimators.gmm import Gmm
from ..models.contagion import Contagion
from ..models.contagion.panel import require_markets
from ..models.contagion.parameters import law_at
from ..models.core.arguments import whole_number
from ..models.core.errors import InputError
from ..models.core.market_data import DT, MarketData
from ..models.core.named_values import checked_values
from ..models.core.parameters import Params
from ..parallel.threads import worker_count
from ..results.run import Run
from ..runfile.models import as_stored
from ..runfile.record import Goal, Recipe, Record
from ..runfile.writer import Writer
from .running import as_first_read, begun_earlier, carry_out, claimed, held_in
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
    """Estimate the Hawkes contagion model by GMM on a continuum of moments, with intensities implied by the options.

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
    stored = begun.markets if (begun := held_in(path)) else {}
    markets = {name: as_first_read(data, stored.get(name)) for name, data in markets.items()}
    model = Contagion(list(markets)) if model is None else model
    if not isinstance(model, Contagion):
        raise InputError(f"The model must be an instance of bayesopt.models.Contagion, not {model!r}.")
    if (
        model.dt == DT != (dt := max((data.dt for data in markets.values()), default=DT))
    ):  # the default follows the data
        settings: dict[str, Any] = model.settings | {"dt": dt}
        model = Contagion(**settings)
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
        method=Gmm.method,
        start=_checked_start(model, start) if start is not None and len(start) else None,
    )
    goal = Gmm.checked_goal(Goal(whole_number("bootstrap", bootstrap, 0, MOST_SAMPLES), until_converged=False))
    workers = worker_count(workers)
    estimator = Gmm(model, markets)
    ordered = {name: markets[name] for name in model.markets}
    first, names = ordered[model.markets[0]], tuple(model.bounds)
    asked = Record(recipe=recipe, goal=goal, data=first, markets=ordered, names=names, fixed=model.fixed)
    with claimed(path) as (writer, signals):
        return carry_out(estimator, begun_earlier(asked, writer) or asked, writer, signals, workers, progress)


def resume_contagion(
    record: Record, writer: Writer | None, signals: HeldSignals, workers: int = 1, progress: bool = True
) -> Run:
    """Go on with the record of a contagion run. Given its file, `bayesopt.resume` does the same."""
    estimator = Gmm(Contagion(**record.recipe.model_settings), record.markets)
    return carry_out(estimator, replace(record, goal=Gmm.checked_goal(record.goal)), writer, signals, workers, progress)


def _checked_start(model: Contagion, start: Params) -> dict[str, float]:
    values = {name: value for name, value in checked_values(model, start).items() if name in model.bounds}
    for name, value in values.items():
        low, high = model.bounds[name]
        if not low - 1e-9 <= value <= high + 1e-9:
            raise InputError(f"The start {name} = {value:g} is outside its bounds, {low:g} to {high:g}. Move either.")
    if len(values) == len(model.bounds):
        law_at(model, values)  # refuses a start that is not stationary
    return values
