"""How well one fitted model accounts for data: its marginal likelihood, and each day's predictive density."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..models.core.errors import InputError
from ..models.core.market_data import MarketData
from ..models.core.named_values import with_defaults
from ..models.core.parameters import Params
from ..models.core.types import Array
from ..models.likelihoods.base import Likelihood
from ..models.likelihoods.catalogue import likelihood_at, likelihood_kind
from ..models.objectives.editions import STEERED
from ..results.run import Run, record_of
from ..runfile.models import posterior_of
from ..samplers import SamplerError, make_sampler
from ..samplers.core.protocols import Map
from ..samplers.mcmc.bridge_sampling import Evidence, evidence

MOST_DRAWS = 2000  # a chain, for the bridge
PRIOR_DRAWS = 2  # an evaluation of the likelihood


def log_evidence(run: Run, label: str, evaluations: int, seed: int, map: Map) -> Evidence:
    """With the prior normalised over the parameters that the model allows."""
    record, recipe, rng = record_of(run), record_of(run).recipe, np.random.default_rng([seed, 0])
    posterior = posterior_of(record, run.model)
    thinned = slice(None, None, math.ceil(len(record.kept) / MOST_DRAWS))
    values = np.stack([record.kept.parameters[name][:, thinned] for name in posterior.names], axis=-1)
    positions = np.apply_along_axis(
        lambda row: posterior.position(dict(zip(posterior.names, row.tolist(), strict=True))), -1, values
    )
    try:
        state = make_sampler(recipe.sampler, posterior, recipe.seed, **recipe.sampler_settings).unpack(record.state)
        found = evidence(rng, posterior, state, positions, record.kept.stats["lp"][:, thinned], evaluations, map)
    except SamplerError as error:
        raise InputError(f"Cannot find the evidence of {label}: {error}. Resume it for more draws.") from error
    count = PRIOR_DRAWS * evaluations
    if not (mass := len(posterior.allowed_draws(count, rng)) / count):
        raise InputError(
            f"The model of {label} allows none of {count:,} draws from its priors, so they cannot be normalised. "
            "Raise `evaluations`, or fit with priors that lie more within what it allows."
        )
    return replace(found, log=found.log - math.log(mass), se=math.sqrt(found.se**2 + (1 - mass) / (mass * count)))


def daily_scores(run: Run, data: MarketData, draws: int, seed: int, map: Map) -> "pd.Series[float]":
    """By date, the log of the density of its data given the earlier data, averaged over posterior draws."""
    record, rng = record_of(run), np.random.default_rng([seed, 1])
    table = pd.DataFrame({name: values.ravel() for name, values in record.kept.parameters.items()})
    chosen = table.iloc[((np.arange(draws) + rng.random()) * len(table) / draws).astype(int)].to_dict("records")
    filter = likelihood_kind(record.recipe.filter).scoring_filter or record.recipe.filter
    likelihood, _ = likelihood_at(run.model, chosen[0], data, filter, None)
    likelihood.steered = record.coordinates >= STEERED
    jobs = [(with_defaults(run.model, params), int(rng.integers(2**62))) for params in chosen]
    increments = np.array(list(map(partial(_increments, likelihood), jobs)))
    # A draw that cannot explain one day gives it zero density, and has no say in the later ones.
    alive = np.isfinite(increments).cumprod(axis=1).astype(bool)
    voters = np.append(draws, alive.sum(axis=0)[:-1])
    scores = logsumexp(np.where(alive, increments, -np.inf), axis=0) - np.log(np.maximum(voters, 1))
    return pd.Series(scores, data.dates)


def sum_error(values: Array) -> float:
    """The standard error of the sum of a series, allowing for its autocorrelation (Newey and West, 1987)."""
    if len(values) < 2 or not np.isfinite(values).all():
        return math.nan
    window = 1 + int(4 * (len(values) / 100) ** (2 / 9))
    # Bartlett's weights are the overlaps of moving sums.
    return math.sqrt((np.convolve(values - values.mean(), np.ones(window)) ** 2).sum() / window)


def _increments(likelihood: Likelihood, job: tuple[Params, int]) -> Array:
    params, seed = job
    return np.asarray(likelihood.table(params, None, seed)["log_likelihood"], dtype=float)
