"""The contagion model by its likelihood: the common maximiser and sampler, followed by checks of the model."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from ..models import Contagion, Model
from ..models.core.errors import InputError
from ..models.objectives.markets import MarketsPosterior
from ..runfile.record import Goal, Record
from ..samplers.core.protocols import Map
from . import contagion_checks
from .filtered import FilteredEstimator
from .maximum_likelihood import MaximumLikelihood
from .mcmc import Mcmc


class MarketsEstimator(FilteredEstimator):
    has_likelihood = False
    posterior: MarketsPosterior

    @classmethod
    def reopen(cls, record: Record, path: Path, model: Model | None, executor: Any) -> Self:
        if model is not None:
            raise InputError(f"{path} holds a contagion run, which takes no model. Leave it out.")
        posterior = MarketsPosterior(Contagion(**record.recipe.model_settings), record.markets, cls.flat)
        return cls(posterior, record.recipe, executor)

    def new_record(self, goal: Goal) -> Record:
        return replace(super().new_record(goal), markets=self.posterior.markets)

    def with_state(self, record: Record, state: Any) -> Record:
        return replace(super().with_state(record, state), results={})

    def conclude(self, record: Record, state: Any, map: Map) -> Record:
        record = super().conclude(record, state, map)
        values, errors = centre_and_errors(record)
        results = contagion_checks.examine(self.posterior, self.target, values, map)
        found = contagion_checks.contradictions(self.posterior.model, results, self.posterior.complete(values), errors)
        return replace(record, results=results, warnings=(*record.warnings, *found))

    @classmethod
    def describe(cls, record: Record) -> Iterator[str]:
        yield from super().describe(record)
        if record.results:
            yield from contagion_checks.describe(record.results)


class ContagionMaximum(MarketsEstimator, MaximumLikelihood):
    method = "likelihood"

    def conclude(self, record: Record, state: Any, map: Map) -> Record:
        """The mean of n jumps is known no better than sigma / sqrt(n), but a sandwich of one jump says zero."""
        record = super().conclude(record, state, map)
        if not (estimate := record.estimate) or estimate.covariance is None:
            return record
        values, jumps = self.posterior.complete(estimate.values), record.results["misfit"]["jumps"].to_series()
        least = {f"mu_{market}": values[f"sigma_{market}"] ** 2 / max(count, 1) for market, count in jumps.items()}
        covariance = estimate.covariance.copy()
        np.fill_diagonal(covariance, np.maximum(covariance.diagonal(), [least.get(name, 0) for name in record.names]))
        return replace(record, estimate=replace(estimate, covariance=covariance))


class ContagionMcmc(MarketsEstimator, Mcmc):
    method = "contagion mcmc"


def centre_and_errors(record: Record) -> tuple[dict[str, float], dict[str, float]]:
    """The estimate with its standard errors; or the most central draw, with the sds of the adjusted ones."""
    names = record.names
    if estimate := record.estimate:
        errors = np.full(len(names), np.nan) if estimate.covariance is None else np.sqrt(np.diag(estimate.covariance))
        return dict(estimate.values), dict(zip(names, errors.tolist(), strict=True))
    draws = np.column_stack([record.kept.parameters[name].ravel() for name in names])
    gaps = (draws - np.median(draws, axis=0)) / (draws.std(axis=0) + 1e-300)
    central, spread = draws[np.argmin((gaps**2).sum(axis=1))], record.adjusted or record.kept.parameters
    return dict(zip(names, central.tolist(), strict=True)), {name: float(spread[name].std()) for name in names}
