"""Maximum likelihood within the ranges of the priors, with sandwich standard errors."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NoReturn

from ..models.core.errors import InputError
from ..runfile.record import Goal, Recipe, Record
from ..samplers.core.protocols import Map, Sampler
from ..samplers.optimise.maximiser import Maximiser, MaximiserState
from .base import work_done
from .debiasing import FAILED, debiased_peak, shift_note
from .filtered import FilteredEstimator
from .near_bounds import expand_near_bounds
from .standard_errors import estimate_at


class MaximumLikelihood(FilteredEstimator):
    method = "ml"
    flat = True
    has_draws = False

    @classmethod
    def checked_goal(cls, goal: Goal) -> Goal:
        _refuse("max_draws" if goal.until_converged else "draws")

    @classmethod
    def plan(
        cls, goal: Goal | None, sampler: str, chains: int | None, warmup: int | None
    ) -> tuple[Goal, str, dict[str, Any]]:
        goal = cls.checked_goal(goal) if goal else Goal(0, until_converged=False)
        given = {"sampler": sampler != "orthogonal", "chains": chains is not None, "warmup": warmup is not None}
        for name in filter(given.get, given):
            _refuse(name)
        return goal, "", {}

    def make_engine(self, recipe: Recipe) -> Sampler[Any]:
        return Maximiser(self.target, recipe.seed, brief=self.posterior.screens or self.posterior.quasi)

    def may_conclude(self, state: MaximiserState) -> bool:
        return state.maximum is not None

    def conclude(self, record: Record, state: MaximiserState, map: Map) -> Record:
        assert state.maximum and state.refinement
        biased = self.posterior.debiasing_rounds > 0
        debiased = self.run_here(debiased_peak(self.posterior, state.refinement), map) if biased else None
        density, maximum, peak = debiased or (self.posterior, state.maximum, state.refinement)
        inside = self.run_here(expand_near_bounds(density, maximum.position), map) if density.quasi else None
        estimate, warnings = estimate_at(self.posterior, maximum, peak.status, inside)
        if debiased:
            estimate = replace(estimate, notes=(*estimate.notes, shift_note(self.posterior, state.maximum, estimate)))
        elif biased:
            warnings.append(FAILED)
        tuning = {**record.tuning, "settled": maximum.settled}
        return replace(record, estimate=estimate, warnings=tuple(warnings), tuning=tuning)

    @classmethod
    def describe(cls, record: Record) -> Iterator[str]:
        if estimate := record.estimate:
            noise = f", with a Monte Carlo standard error of {estimate.objective_se:.2g}" * bool(estimate.objective_se)
            yield f"{'Quasi-log' if record.quasi else 'Log'}-likelihood: {estimate.objective:,.2f}{noise}."
            yield from estimate.notes
        yield f"Filter {record.recipe.filter}, seed {record.recipe.seed}: {work_done(record)}."


def _refuse(setting: str) -> NoReturn:
    raise InputError(f"{setting} is a setting of MCMC, and this fit is by maximum likelihood. Leave it out.")
