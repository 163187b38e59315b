"""A posterior with all that ArviZ can use: latent paths, the prior, replicated data and each date's likelihood."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from ..estimators.catalogue import estimator_of
from ..models import Contagion, Model
from ..models.core.arguments import optional_whole_number, whole_number
from ..models.core.errors import InputError
from ..models.core.types import Array
from ..models.model import is_shipped
from ..models.objectives.density import LogDensity
from ..models.objectives.markets import MarketsPosterior
from ..models.objectives.posterior import Posterior
from ..parallel.threads import worker_count, worker_map
from ..runfile.layout import arviz_groups, by_chain_and_draw
from ..runfile.models import posterior_of
from ..runfile.names import variable_names
from ..runfile.record import Record
from ..samplers.core.protocols import Map
from .derived import quantities
from .predictive import Job, paths_and_replicas

_DRAWS, _DRAWS_OF_DEAR_FILTER = 1000, 200
_MOST_VALUES = 50_000_000  # of one variable by draw and date: 0.4 GB
_PRIOR_TRIES = 200  # for each draw that is wanted
_DIMENSIONS = ("chain", "draw", "date")


def export_groups(
    record: Record, model: Model | None, draws: int | None, seed: int, workers: int | None
) -> dict[str, xr.Dataset]:
    """See `Run.to_arviz`. A contagion run has no `model`."""
    rng, workers = np.random.default_rng(whole_number("seed", seed, least=0)), worker_count(workers)
    density, most = _density(record, model), _MOST_VALUES // len(record.data.dates)
    likelihood = density.likelihood if isinstance(density, Posterior) and density.likelihood.has_paths else None
    usual = _DRAWS_OF_DEAR_FILTER if likelihood and likelihood.dear_paths else _DRAWS
    groups, free = _thinned(record, optional_whole_number("draws", draws, most=most) or min(usual, most))
    chains, prior = groups["posterior"].sizes["chain"], _prior_draws(density, len(free), rng)
    groups["prior"] = by_chain_and_draw({name: prior[name].to_numpy()[None] for name in record.names}, record.names)
    if model is not None:
        derived = _derived(record, model, free, chains)
        of_prior = {name: values for name, values in _derived(record, model, prior, 1).items() if name in derived}
        groups |= {"posterior": _extended(groups["posterior"], derived), "prior": _extended(groups["prior"], of_prior)}
    jobs = [(density.complete(values), int(rng.integers(2**62))) for values in free.to_dict("records")]
    with worker_map(workers if model is None or is_shipped(model) else 1) as map:  # a user's may not bear threads
        groups["log_likelihood"] = _pointwise(density, jobs, chains, map)
        if likelihood:
            paths, data = paths_and_replicas(likelihood, jobs, chains, map)
            groups |= data | {"posterior": _extended(groups["posterior"], paths).assign_coords(date=record.data.dates)}
    return groups


def _density(record: Record, model: Model | None) -> LogDensity:
    if not estimator_of(record).samples_posterior:
        raise InputError("A point estimate has no draws for ArviZ. Fit by MCMC, or see the run's summary.")
    if not record.kept:
        raise InputError("The run has no kept draws yet. Wait for the end of its warm-up, or resume it.")
    if model is None:
        return MarketsPosterior(Contagion(**record.recipe.model_settings), record.markets, flat=False)
    return posterior_of(record, model)


def _thinned(record: Record, draws: int) -> tuple[dict[str, xr.Dataset], pd.DataFrame]:
    """The run's own groups at the same evenly spaced places in every chain, and those draws as rows."""
    chains, length = record.kept.parameters[record.names[0]].shape
    chosen = np.linspace(0, length - 1, min(-(-draws // chains), length)).astype(int)
    groups = {
        name: group.isel(draw=chosen).assign_coords(draw=np.arange(len(chosen))) if "draw" in group.dims else group
        for name, group in arviz_groups(record).items()
        if not name.startswith("warmup")
    }
    return groups, pd.DataFrame({name: each[:, chosen].ravel() for name, each in record.kept.parameters.items()})


def _prior_draws(density: LogDensity, count: int, rng: np.random.Generator) -> pd.DataFrame:
    """Those that the model allows, as the posterior's are."""
    allowed: list[dict[str, float]] = []
    for _ in range(_PRIOR_TRIES):
        allowed += density.allowed_draws(count, rng)
        if len(allowed) >= count:
            break
    if not allowed:
        raise InputError("The model allows no draw from its priors. Fit with priors that lie more within its limits.")
    return pd.DataFrame(allowed[:count])


def _derived(record: Record, model: Model, draws: pd.DataFrame, chains: int) -> dict[str, Array]:
    """One that is ever infinite or unknown would spoil ArviZ's tables and plots."""
    table = quantities(record, model, draws.to_dict("records"))
    return {str(name): each.to_numpy().reshape(chains, -1) for name, each in table.items() if np.isfinite(each).all()}


def _pointwise(density: LogDensity, jobs: Sequence[Job], chains: int, map: Map) -> xr.Dataset:
    """A date whose data the filter passed over, as the Kalman filter does a thin chain, is no observation."""
    table = pd.DataFrame(list(map(lambda job: density.log_predictive(*job), jobs)))
    table = table.loc[:, table.abs().max() > 1e-9]
    values = table.to_numpy().reshape(chains, len(jobs) // chains, -1)
    coordinates = {"chain": np.arange(chains), "draw": np.arange(values.shape[1]), "date": table.columns.values}
    return xr.Dataset({"day": (_DIMENSIONS, values)}, coordinates)


def _extended(group: xr.Dataset, arrays: Mapping[str, Array]) -> xr.Dataset:
    """A user's parameter keeps its name, if one of ours is the same."""
    names = variable_names(arrays, [*map(str, group), *_DIMENSIONS])
    return group.assign({names[name]: (_DIMENSIONS[: values.ndim], values) for name, values in arrays.items()})
