"""What all the samplers share: search, tuning, the rounds of warm-up, random streams and the saved state."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from ..core import packing, particle_count
from ..core.batching import Work, run_together
from ..core.chains import Chains, refresh, scatter
from ..core.errors import SamplerError
from ..core.particle_count import Tuning
from ..core.protocols import Estimator, Map, Phase, Step, Target
from ..optimise import laplace, multistart
from ..optimise.laplace import Laplace
from ..optimise.multistart import Search
from .delayed_kernel import DelayedKernel
from .orthogonal_kernel import OrthogonalKernel

_PURPOSES = ("start", "prepare", "move", "review")

Stats = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Population:
    tuning: Tuning
    chains: Chains
    kernel: OrthogonalKernel | None = None
    """None for emcee, which adapts nothing, and under delayed acceptance, whose moves are `delayed`."""
    delayed: DelayedKernel | None = None


Stage = Search | Laplace | Tuning | Population


@dataclass(frozen=True)
class SamplerState:
    stages: tuple[Stage, ...]
    """How far each population has come. All are `Population` before any chain moves."""
    preparations: int = 0
    iterations: int = 0
    warmup: int | None = None
    """The iterations that warm-up took, once it is over."""


class StagedSampler(ABC):
    """Takes each population through search and tuning, then leaves the moves to a subclass."""

    moves: Sequence[str]
    brief_search = False

    def __init__(self, target: Target, seed: int, sizes: Sequence[int], warmup: int | None) -> None:
        self.target = target
        self.sizes = sizes
        self.warmup = warmup
        self._streams = [np.random.SeedSequence(seed, spawn_key=(index,)) for index in range(len(sizes))]
        self._estimators: dict[int, tuple[tuple[bytes, int], Estimator]] = {}

    @property
    def settings(self) -> dict[str, Any]:
        return {"chains": sum(self.sizes), "warmup": self.warmup}

    def start(self) -> SamplerState:
        rngs = (self.rng(index, "start", 0) for index in range(len(self.sizes)))
        return SamplerState(tuple(Search.start(rng, self.target, self.brief_search) for rng in rngs))

    def step(self, state: SamplerState, map: Map) -> tuple[SamplerState, Step]:
        populations = [stage for stage in state.stages if isinstance(stage, Population)]
        if len(populations) < len(state.stages):
            return self._prepare(state, map)
        iteration, warmup = state.iterations + 1, state.warmup
        populations, stats, evaluations = self.move(populations, iteration, map)
        positions = np.concatenate([each.chains.positions for each in populations])
        stats = {"lp": np.concatenate([each.chains.log_densities for each in populations]), **stats}
        if warmup is not None:
            step = Step("sample", evaluations, 0, positions, stats)
            return SamplerState(tuple(populations), state.preparations, iteration, warmup), step
        if iteration == self.round_end(iteration):
            reviews = [self.review(index, each, iteration) for index, each in enumerate(populations)]
            populations, reviewing = run_together(reviews, map)
            evaluations += reviewing
            if iteration >= self.expected_warmup(populations):
                populations, warmup = [self.freeze(each) for each in populations], iteration
        state = SamplerState(tuple(populations), state.preparations, iteration, warmup)
        return state, Step("warmup", evaluations, self._evaluations_left(state), positions, stats)

    def pack(self, state: SamplerState) -> dict[str, NDArray[Any]]:
        return packing.pack(state)

    def unpack(self, arrays: Mapping[str, NDArray[Any]]) -> SamplerState:
        state = packing.unpack(SamplerState, arrays)
        if len(state.stages) != len(self.sizes) or not all(map(self._fits, state.stages, self.sizes)):
            raise SamplerError("the saved state belongs to a sampler with other settings or another target")
        return state

    def tuning(self, state: SamplerState) -> dict[str, Any]:
        tunings = [stage.tuning for stage in state.stages if isinstance(stage, Population)]
        if len(tunings) < len(state.stages):
            return {}
        chosen: dict[str, Any] = {"effort": [t.particles for t in tunings], "noise": [t.noise for t in tunings]}
        return chosen if state.warmup is None else chosen | {"warmup": state.warmup}

    @abstractmethod
    def move(self, populations: list[Population], iteration: int, map: Map) -> tuple[list[Population], Stats, int]:
        """Move every chain once. The statistics are `accepted`, `move` and any others; the number is of evaluations."""

    @abstractmethod
    def expected_warmup(self, populations: Sequence[Population]) -> int:
        """The iterations that warm-up needs, as far as is known. It ends with the round that reaches them."""

    def first_kernel(self, tuned: Tuning, size: int) -> OrthogonalKernel | None:
        return None

    def refit(self, rng: np.random.Generator, population: Population) -> Population:
        return population

    def freeze(self, population: Population) -> Population:
        return population

    def _fits(self, stage: Stage, size: int) -> bool:
        match stage:
            case Population():
                return stage.chains.positions.shape == (size, self.target.dimension)
            case Tuning():
                return len(stage.centre) == self.target.dimension
        return len(stage.spread) == self.target.dimension

    def rng(self, index: int, purpose: Literal["start", "prepare", "move", "review"], when: int) -> np.random.Generator:
        """A stream of its own for each population, purpose and iteration, so no generator's state needs saving."""
        counter = np.array([0, 0, when, _PURPOSES.index(purpose)], dtype=np.uint64)
        return np.random.Generator(np.random.Philox(self._streams[index], counter=counter))

    def estimator(self, index: int, tuned: Tuning) -> Estimator:
        key = tuned.centre.tobytes(), tuned.particles
        if index not in self._estimators or self._estimators[index][0] != key:
            self._estimators[index] = key, self.target.estimator(tuned.centre, tuned.particles)
        return self._estimators[index][1]

    def _prepare(self, state: SamplerState, map: Map) -> tuple[SamplerState, Step]:
        phase: Phase = "search" if any(isinstance(stage, Search | Laplace) for stage in state.stages) else "tune"
        works = [self.prepare_stage(index, stage, state.preparations) for index, stage in enumerate(state.stages)]
        stages, evaluations = run_together(works, map)
        if len(searches := [each for each in stages if isinstance(each, Search) and each.finished]) == len(stages):
            stages = list(searches := multistart.reopen_laggards(searches))
            if all(each.finished for each in searches):
                stages = [Laplace.at(each.best, each.spread) for each in searches]
        state = SamplerState(tuple(stages), state.preparations + 1, warmup=0 if self.warmup == 0 else None)
        return state, Step(phase, evaluations, self._evaluations_left(state))

    def prepare_stage(self, index: int, stage: Stage, when: int) -> Work[Stage]:
        rng, target = self.rng(index, "prepare", when), self.target
        match stage:
            case Search(finished=False):
                return (yield from multistart.step(rng, target, stage))
            case Laplace():
                stage = yield from laplace.step(target, stage)
                return Tuning.start(target, stage.mode, stage.factor) if stage.finished else stage
            case Tuning(finished=False):
                return (yield from particle_count.step(rng, target, self.estimator(index, stage), stage))
            case Tuning():
                size = self.sizes[index]
                chains = yield from scatter(rng, self.estimator(index, stage), stage.centre, stage.factor, size)
                population = Population(stage, chains, self.first_kernel(stage, size))
                return self.freeze(population) if self.warmup == 0 else population
        return stage

    def round_end(self, iteration: int) -> int:
        """The end of the round of warm-up that holds `iteration`. Rounds grow, since later fits gain less."""
        first = max(10, (50 + 35 * self.target.dimension) // min(self.sizes))
        end = 0
        for number in count():
            end += round(first * min(1.25**number, 4))
            if end >= iteration:
                break
        return end if self.warmup is None else min(end, self.warmup)

    def review(self, index: int, population: Population, iteration: int) -> Work[Population]:
        """End a round of warm-up: judge the noise where the chains now are, and refit the moves."""
        rng, tuned, chains = self.rng(index, "review", iteration), population.tuning, population.chains
        if tuned.noise > 0:
            points = rng.permutation(chains.positions)
            tuned = yield from particle_count.review(rng, self.target, self.estimator(index, tuned), tuned, points)
            chains = yield from refresh(rng, self.estimator(index, tuned), chains)
        return self.refit(rng, replace(population, tuning=tuned, chains=chains))

    def _evaluations_left(self, state: SamplerState) -> int:
        dimension, left = self.target.dimension, 0
        for stage in state.stages:
            if isinstance(stage, Search):
                left += stage.evaluations_left + dimension * (dimension + 3)
            elif isinstance(stage, Laplace):
                left += (2 * dimension - stage.steps) * (dimension + 3) // 2
            if not isinstance(stage, Population):
                left += 2 * particle_count.REPLICATES
        if state.warmup is None:
            expected = self.expected_warmup([stage for stage in state.stages if isinstance(stage, Population)])
            end = self.round_end(max(expected, state.iterations + 1))
            left += (end - state.iterations) * self.evaluations_an_iteration
        return left

    @property
    def evaluations_an_iteration(self) -> int:
        return sum(self.sizes)
