"""Latent paths under posterior draws, and the data that each path might have given, in ArviZ's groups."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ..models.core.market_data import MarketData
from ..models.core.parameters import Params
from ..models.core.types import Array
from ..models.likelihoods.base import Likelihood
from ..models.likelihoods.replicas import Replicas
from ..runfile.market import market_groups
from ..samplers.core.protocols import Map

Job = tuple[Params, int]
"""A posterior draw with its seed."""

_MOST_QUOTES = 2000  # of each panel, to replicate
_OBSERVED = {"options": "price", "vix_options": "vix_option_price", "vix_futures": "vix_future_price"}
_PANELS = {"quotes": "quote", "vix_quotes": "vix_quote", "vix_futures": "vix_future"}


def paths_and_replicas(
    likelihood: Likelihood, jobs: Sequence[Job], chains: int, map: Map
) -> tuple[dict[str, Array], dict[str, xr.Dataset]]:
    """The paths by name, (chain, draw, date); and the groups of replicated, observed and constant data."""
    data = _with_fewer_quotes(likelihood.data)
    paths, replicas = zip(*map(partial(_given_a_path, likelihood, Replicas(likelihood.model, data)), jobs), strict=True)
    observed, constant = market_groups(data).values()
    axes = {"chain": np.arange(chains), "draw": np.arange(len(jobs) // chains)}
    predictive = xr.Dataset(coords={**observed.coords, **axes})
    for source, values in _stacked(replicas, chains).items():
        name = _OBSERVED.get(source, source)
        predictive[name] = ((*axes, *observed[name].dims), values)
    for panel, dimension in _PANELS.items():  # their terms tell which quotes were chosen
        if len(quotes := getattr(data, panel)):
            for term in quotes.columns.intersection(["date", "maturity", "strike", "forward"]):
                constant[f"{dimension}_{term}"] = (dimension, quotes[term].to_numpy())
    return _stacked(paths, chains), {
        "posterior_predictive": _without_gaps(predictive, observed),
        "observed_data": _without_gaps(observed, observed),
        "constant_data": constant,
    }


def _with_fewer_quotes(data: MarketData) -> MarketData:
    """At random, since every nth quote could be the same contract each day."""
    panels = {name: getattr(data, name) for name in _PANELS if len(getattr(data, name)) > _MOST_QUOTES}
    rows = {name: np.random.default_rng(0).permutation(len(panel))[:_MOST_QUOTES] for name, panel in panels.items()}
    return replace(data, **{name: panel.iloc[np.sort(rows[name])] for name, panel in panels.items()})


def _given_a_path(likelihood: Likelihood, replicas: Replicas, job: Job) -> tuple[dict[str, Array], dict[str, Array]]:
    (params, seed), factors = job, likelihood.model.states
    drawn, law = likelihood.paths(params, 1, seed, smoothed=True), likelihood.physical(params)
    states, variance = np.column_stack([drawn[name][0] for name in factors]), law.coefficients.variance
    path = {"volatility": np.sqrt(np.maximum(variance[0] + states @ variance[1:], 0))}
    path |= {name: drawn[name][0] for name in (*factors, *["jump", "return_jump"] * bool(law.jumps))}
    return path, replicas.draw(params, states, np.random.default_rng([seed, 1]))


def _stacked(each: Sequence[Mapping[str, Array]], chains: int) -> dict[str, Array]:
    return {name: np.reshape([one[name] for one in each], (chains, len(each) // chains, -1)) for name in each[0]}


def _without_gaps(group: xr.Dataset, observed: xr.Dataset) -> xr.Dataset:
    """ArviZ's plots cannot take NaN. The VIX and realized variance differ in their gaps, so each gets its own dates."""
    kept = {}
    for name in group:
        (axis,), known = observed[name].dims, np.isfinite(observed[name].values)
        if known.any():
            values = group[name].isel({axis: known})
            kept[name] = values.rename(date=f"{name}_date") if axis == "date" else values
    return xr.Dataset(kept)
