"""Orthogonal MCMC: populations of chains that share nothing with each other, on the tuned or the paper's schedule."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..core.batching import run_together
from ..core.particle_count import Tuning
from ..core.protocols import Map, Target
from ..proposals.importance import Importance
from . import orthogonal_kernel as moves
from .base import Population, SamplerState, StagedSampler, Stats
from .orthogonal_kernel import OrthogonalKernel, Schedule

# Warm-up's bounds, in evaluations a population.
LEAST_A_DIMENSION = 140
MOST_A_DIMENSION = 1400


class Orthogonal(StagedSampler):
    moves = moves.MOVES

    def __init__(self, target: Target, seed: int, schedule: Schedule, chains: int, warmup: int | None) -> None:
        sizes = [len(part) for part in np.array_split(range(chains), schedule.populations)]
        super().__init__(target, seed, sizes, warmup)
        self.schedule = schedule

    def tuning(self, state: SamplerState) -> dict[str, Any]:
        chosen = super().tuning(state)
        if chosen:
            kernels = [_kernel_of(stage) for stage in state.stages if isinstance(stage, Population)]
            chosen["horizontal_share"] = [kernel.horizontal_share for kernel in kernels]
            chosen["crank_nicolson_share"] = [kernel.crank_nicolson_share for kernel in kernels]
        return chosen

    def first_kernel(self, tuned: Tuning, size: int) -> OrthogonalKernel:
        return OrthogonalKernel.start(self.schedule, tuned.centre, tuned.factor, size)

    def move(self, populations: list[Population], iteration: int, map: Map) -> tuple[list[Population], Stats, int]:
        works = []
        for index, each in enumerate(populations):
            rng, estimator = self.rng(index, "move", iteration), self.estimator(index, each.tuning)
            works.append(moves.step(rng, each.chains, _kernel_of(each), estimator, self.schedule, iteration))
        results, evaluations = run_together(works, map)
        moved = [Population(old.tuning, new[0], new[1]) for old, new in zip(populations, results, strict=True)]
        accepted, move = (np.concatenate(each) for each in zip(*(new[2] for new in results), strict=True))
        return moved, {"accepted": accepted, "move": move}, evaluations

    def refit(self, rng: np.random.Generator, population: Population) -> Population:
        return replace(population, kernel=moves.refit(rng, _kernel_of(population)))

    def freeze(self, population: Population) -> Population:
        return replace(population, kernel=replace(_kernel_of(population), learner=None))

    def expected_warmup(self, populations: Sequence[Population]) -> int:
        """Unless it is fixed, warm-up goes on until it has cost about as much as the sampling it predicts."""
        if self.warmup is not None:
            return self.warmup
        learners = [_kernel_of(each).learner for each in populations]
        efficiency = min((each.efficiency for each in learners if isinstance(each, Importance)), default=0.0) or 0.3
        a_dimension = np.clip(45 / efficiency**2, LEAST_A_DIMENSION, MOST_A_DIMENSION)
        return int(a_dimension * self.target.dimension / min(self.sizes))


def _kernel_of(population: Population) -> OrthogonalKernel:
    assert population.kernel is not None
    return population.kernel
