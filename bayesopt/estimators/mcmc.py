"""The posterior, by pseudo-marginal particle MCMC: a chain keeps the filter's estimate that it was accepted on."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..runfile.record import Goal, Recipe, Record
from ..samplers import make_sampler
from ..samplers.core.batching import run_together
from ..samplers.core.protocols import Map, Sampler
from ..samplers.optimise.sandwich import open_faced
from .base import work_done
from .convergence import UNTIL_CONVERGED, longest_rejections
from .debiasing import FAILED, debiased_draws
from .filtered import FilteredEstimator
from .modes import found_modes
from .standard_errors import adjusted_draws, positions_of


class Mcmc(FilteredEstimator):
    method = "mcmc"
    samples_posterior = True

    @classmethod
    def checked_goal(cls, goal: Goal) -> Goal:
        return goal

    @classmethod
    def plan(
        cls, goal: Goal | None, sampler: str, chains: int | None, warmup: int | None
    ) -> tuple[Goal, str, dict[str, Any]]:
        goal = goal or UNTIL_CONVERGED
        return (
            goal,
            sampler,
            {"chains": chains, "warmup": warmup, "draws": None if goal.until_converged else goal.draws},
        )

    def make_engine(self, recipe: Recipe) -> Sampler[Any]:
        return make_sampler(recipe.sampler, self.target, recipe.seed, **recipe.sampler_settings)

    def with_state(self, record: Record, state: Any) -> Record:
        return replace(super().with_state(record, state), modes=found_modes(state, self.posterior.parameters))

    def conclude(self, record: Record, state: Any, map: Map) -> Record:
        warnings = self.posterior.warnings(dict(record.kept.parameters))
        if not record.quasi:
            return replace(record, warnings=tuple(warnings))
        positions, biased = positions_of(self.posterior, record.kept.parameters), self.posterior.debiasing_rounds > 0
        debiased = self.run_here(debiased_draws(self.posterior, positions), map) if biased else None
        if debiased:
            stretched = self.run_here(open_faced(*debiased), map)
        else:
            (stretched,), _ = run_together([open_faced(self.target, positions)], map)
            warnings += [FAILED] * biased
        adjusted, failures = adjusted_draws(self.posterior, stretched)
        return replace(record, adjusted=adjusted, warnings=(*warnings, *failures))

    @classmethod
    def gave_up(cls, record: Record) -> bool:
        return record.finished and record.goal.until_converged

    @classmethod
    def describe(cls, record: Record) -> Iterator[str]:
        recipe = record.recipe
        yield f"Sampler {recipe.sampler}, filter {recipe.filter}, seed {recipe.seed}: {work_done(record)}."
        if not record.kept:
            return
        rejections = longest_rejections(record.kept.parameters)
        yield f"{len(rejections)} chains of {len(record.kept):,} draws, after {len(record.warmup):,} of warm-up."
        yield f"Acceptance: {', '.join(f'{move} {rate:.0%}' for move, rate in record.acceptance.items())}."
        yield f"Longest run of rejections: {rejections.max():,}."
        if np.any(noise := record.tuning.get("noise", 0)):
            particles = _each(record.tuning["effort"], ",")
            yield f"Log-likelihood noise (sd): {_each(noise, '.2f')}, with {particles} particles."


def _each(by_population: list[float], style: str) -> str:
    return " and ".join(dict.fromkeys(format(value, style) for value in by_population))
