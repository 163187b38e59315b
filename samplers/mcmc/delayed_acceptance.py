"""The default sampler for a target whose smooth density is far cheaper than its estimate: delayed acceptance."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from ..core import particle_count
from ..core.batching import Work, run_together
from ..core.chains import Chains, estimate, refresh, scatter
from ..core.errors import NoFiniteStart
from ..core.particle_count import Tuning
from ..core.protocols import Array, Map, Target
from ..core.smooth import smooth_log_densities, smooth_log_density
from ..surrogate.emulator import Frame
from ..surrogate.features import fit_feature_map
from . import delayed_kernel, relearning
from .base import Population, SamplerState, Stage, StagedSampler, Stats
from .delayed_kernel import LONGEST_RUN, DelayedKernel

CHAINS = 4  # R-hat's excess grows with the chains that share a given number of estimates
# Costs, in smooth evaluations:
ESTIMATE_COST, PARTICLE_COST = 3.0, 0.01
RECENTRED = (1, 3)  # the rounds after which the estimator is set up again, where the chains are
FEWEST_ROUNDS = 5
MOST_ROUNDS = 20
FIRST_ESTIMATES = 10


class DelayedAcceptance(StagedSampler):
    moves = ("delayed_acceptance",)
    brief_search = True

    def __init__(self, target: Target, seed: int, chains: int, warmup: int | None) -> None:
        super().__init__(target, seed, [chains - chains // 2, chains // 2], warmup)
        moves = max(40 * target.dimension, 300)  # in a round of one population
        self._round = math.ceil(moves / delayed_kernel.warmup_length(target.dimension) / min(self.sizes))

    def tuning(self, state: SamplerState) -> dict[str, Any]:
        chosen = super().tuning(state)
        if chosen:
            kernels = [_kernel_of(stage) for stage in state.stages if isinstance(stage, Population)]
            chosen["run_length"] = [each.length for each in kernels]
            chosen["mobility"] = [each.mobility for each in kernels]
            chosen["surrogate_miss"] = [each.correction.miss for each in kernels]
        return chosen

    def prepare_stage(self, index: int, stage: Stage, state: SamplerState) -> Work[Stage]:
        """The particle count waits until there are chains: a Gaussian's draws miss a curved ridge, and are noisier."""
        if not isinstance(stage, Tuning):
            return (yield from super().prepare_stage(index, stage, state))
        rng, target, size = self.rng(index, "prepare", state.preparations), self.target, self.sizes[index]
        feature_map = yield from fit_feature_map(rng, target, stage.centre, stage.factor)
        for attempt in range(FIRST_ESTIMATES):
            spots = yield from scatter(
                rng, partial(_smooth_estimate, target), stage.centre, 0.7**attempt * stage.factor, size
            )
            chains = yield from estimate(rng, self.estimator(index, stage), spots.positions)
            if np.isfinite(chains.log_densities).any():
                break
        else:
            raise NoFiniteStart(stage.centre)
        here = yield from feature_map.evaluate(target, chains.positions)
        chains, first = delayed_kernel.rescue(
            chains, DelayedKernel.start(feature_map, Frame(stage.centre, stage.factor), here)
        )
        return Population(stage, chains, delayed=first)

    def move(self, populations: list[Population], iteration: int, map: Map) -> tuple[list[Population], Stats, int]:
        works = []
        for index, each in enumerate(populations):
            rng, estimator = self.rng(index, "move", iteration), self.estimator(index, each.tuning)
            works.append(delayed_kernel.step(rng, self.target, estimator, each.chains, _kernel_of(each)))
        results, evaluations = run_together(works, map)
        moved = [replace(old, chains=new[0], delayed=new[1]) for old, new in zip(populations, results, strict=True)]
        accepted, first_stage = (np.concatenate(each) for each in zip(*(new[2] for new in results), strict=True))
        stats = {"accepted": accepted, "move": np.zeros(len(accepted), dtype=np.int8), "first_stage": first_stage}
        places = sum(len(each) for each in _visits(moved))
        if relearning.is_due(sum(len(each) for each in _visits(populations)), places):
            lessons = [
                relearning.relearn(self.rng(index, "review", iteration), self.target, _kernel_of(each), _visits(moved))
                for index, each in enumerate(moved)
            ]
            kernels, learning = run_together(lessons, map)
            moved = [replace(each, delayed=kernel) for each, kernel in zip(moved, kernels, strict=True)]
            evaluations += learning
        return moved, stats, evaluations

    def review(self, index: int, population: Population, iteration: int) -> Work[Population]:
        rng, tuned = self.rng(index, "review", iteration), population.tuning
        chains, current = delayed_kernel.rescue(population.chains, _kernel_of(population))
        if tuned.rounds < 3 or (tuned.noise > 0 and tuned.rounds < particle_count.MOST_ROUNDS):
            ends = current.training.ends.positions if current.training else chains.positions
            points = rng.permutation(np.concatenate([ends[len(ends) // 2 :], chains.positions]))
            if tuned.rounds + 1 in RECENTRED:
                tuned = replace(tuned, centre=(yield from _middle(self.target, points)))
            estimator, wanted = self.estimator(index, tuned), _economical_noise(self.target, current.length)
            tuned = yield from particle_count.review(rng, self.target, estimator, tuned, points, wanted)
            tuned = replace(tuned, finished=tuned.rounds > 2)
        chains = yield from refresh(rng, self.estimator(index, tuned), chains)
        current = delayed_kernel.refit(rng, current)
        if tuned.noise > 0:  # once the chains move well, it is the correction that needs more points
            longest = delayed_kernel.warmup_length(self.target.dimension)
            current = delayed_kernel.economical(current, _cost(tuned), longest)
        return Population(tuned, chains, delayed=current)

    def freeze(self, population: Population) -> Population:
        kernel = delayed_kernel.economical(_kernel_of(population), _cost(population.tuning), LONGEST_RUN)
        return replace(population, delayed=delayed_kernel.frozen(kernel))

    def round_end(self, iteration: int) -> int:
        end = self._round * math.ceil(iteration / self._round)
        return end if self.warmup is None else min(end, self.warmup)

    def expected_warmup(self, populations: Sequence[Population]) -> int:
        """Unless it is fixed, warm-up is the longer the slower the chains move, or the more the surrogate misses."""
        if self.warmup is not None:
            return self.warmup
        mobility = min((_kernel_of(each).mobility for each in populations), default=0.0) or 0.15
        # The squared miss falls about inversely with the rounds, and each costs a twentieth of the sampling.
        missed = max((_kernel_of(each).correction.miss ** 2 - each.tuning.noise**2 for each in populations), default=0)
        rounds = max(1.5 / mobility, min(12 * missed, MOST_ROUNDS / 2))
        return self._round * int(np.clip(rounds, FEWEST_ROUNDS, MOST_ROUNDS))

    @property
    def evaluations_an_iteration(self) -> int:
        return sum(self.sizes) * (delayed_kernel.warmup_length(self.target.dimension) + 1)


def _cost(tuning: Tuning) -> float:
    return ESTIMATE_COST + PARTICLE_COST * tuning.particles if tuning.noise > 0 else 1


def _economical_noise(target: Target, run_length: int) -> Array:
    """Draws lose about the noise's variance in log efficiency, so that should be the particles' share of the cost."""
    cost = PARTICLE_COST * np.array(target.efforts)
    return np.sqrt(cost / (cost + ESTIMATE_COST + run_length))


def _middle(target: Target, points: Array) -> Work[Array]:
    """Their mean; or the best of the first few, if the mean falls off a bent ridge."""
    candidates = np.vstack([points.mean(axis=0), points[:4]])
    heights = yield from smooth_log_densities(target, candidates)
    return np.asarray(candidates[0 if heights[0] >= heights[1:].min() else heights.argmax()])


def _smooth_estimate(target: Target, position: Array, seed: int) -> float:
    return smooth_log_density(target, position)


def _kernel_of(population: Population) -> DelayedKernel:
    assert population.delayed is not None
    return population.delayed


def _visits(populations: Sequence[Population]) -> list[Chains]:
    return [visited for each in populations if (visited := _kernel_of(each).visited) is not None]
