"""What all the samplers share: search, tuning, the rounds of warm-up, random streams and the saved state."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from itertools import count, cycle
from typing import Any, Literal, get_args

import numpy as np
from numpy.typing import NDArray

from ..core import packing, particle_count
from ..core.batching import Work, run_together
from ..core.chains import Chains, refresh, scatter
from ..core.errors import SamplerError
from ..core.particle_count import Tuning
from ..core.protocols import Array, Estimator, Map, Phase, Step, Target
from ..core.regions import Region, nearest
from ..optimise import laplace, multistart, survey
from ..optimise.laplace import Laplace
from ..optimise.multistart import Search
from ..optimise.survey import Survey
from .delayed_kernel import DelayedKernel
from .orthogonal_kernel import OrthogonalKernel
from .pilot import Pilot

Purpose = Literal["start", "prepare", "move", "review", "survey", "probe", "emulate"]
_PURPOSES = get_args(Purpose)

Stats = dict[str, NDArray[Any]]


@dataclass(frozen=True)
class Population:
    tuning: Tuning
    chains: Chains
    kernel: OrthogonalKernel | None = None
    """None for emcee, which adapts nothing, and under delayed acceptance, whose moves are `delayed`."""
    delayed: DelayedKernel | None = None


Stage = Search | Laplace | Tuning | Pilot | Population


@dataclass(frozen=True)
class SamplerState:
    stages: tuple[Stage, ...]
    """How far each population has come. All are `Population` before any chain moves.

    If the sampler jumps between several modes, all the populations come again for each, until warm-up ends.
    """
    preparations: int = 0
    iterations: int = 0
    warmup: int | None = None
    """The iterations that warm-up took, once it is over."""
    survey: Survey | None = None


class StagedSampler(ABC):
    """Takes each population through search and tuning, then leaves the moves to a subclass."""

    moves: Sequence[str]
    brief_search = False
    jumps = False
    """Whether its chains can pass between modes. If not, they start in the heaviest."""

    def __init__(self, target: Target, seed: int, sizes: Sequence[int], warmup: int | None) -> None:
        self.target = target
        self.sizes = sizes
        self.warmup = warmup
        self._stream = cache(lambda index: np.random.SeedSequence(seed, spawn_key=(index,)))
        self._estimators: dict[int, tuple[tuple[bytes, int, int], Estimator]] = {}

    @property
    def settings(self) -> dict[str, Any]:
        return {"chains": sum(self.sizes), "warmup": self.warmup}

    @property
    def wanted_noise(self) -> float | Array:
        """The sd of the estimated log-density; it may differ by particle count."""
        return particle_count.WANTED_NOISE

    def start(self) -> SamplerState:
        rngs = (self.rng(index, "start", 0) for index in range(len(self.sizes)))
        return SamplerState(tuple(Search.start(rng, self.target, self.brief_search) for rng in rngs))

    def step(self, state: SamplerState, map: Map) -> tuple[SamplerState, Step]:
        populations = [stage for stage in state.stages if isinstance(stage, Population)]
        if len(populations) < len(state.stages):
            return self._prepare(state, map)
        iteration = state.iterations + 1
        populations, stats, evaluations = self.move(populations, iteration, map)
        positions = np.concatenate([each.chains.positions for each in populations])
        stats = {"lp": np.concatenate([each.chains.log_densities for each in populations]), **stats}
        chains = sum(self.sizes)  # any more are warming up in lesser modes
        positions, stats = positions[:chains], {name: values[:chains] for name, values in stats.items()}
        if state.survey and state.survey.weighty > 1:
            stats["mode"] = nearest(state.survey.significant, positions).astype(np.int8)
        state = replace(state, stages=tuple(populations), iterations=iteration)
        if state.warmup is not None:
            return state, Step("sample", evaluations, 0, positions, stats)
        if iteration == self.round_end(iteration):
            reviews = [self.review(index, each, iteration) for index, each in enumerate(populations)]
            populations, reviewing = run_together(reviews, map)
            populations, evaluations = self.confer(populations, iteration), evaluations + reviewing
            if iteration >= self.expected_warmup(populations):
                (populations,), checking = run_together([self.check_warmup(populations, iteration)], map)
                evaluations += checking
            state = replace(state, stages=tuple(populations))
            if iteration >= self.expected_warmup(populations):
                state = self.end_warmup(state, populations)
        return state, Step("warmup", evaluations, self._evaluations_left(state), positions, stats)

    def pack(self, state: SamplerState) -> dict[str, NDArray[Any]]:
        return packing.pack(state)

    def unpack(self, arrays: Mapping[str, NDArray[Any]]) -> SamplerState:
        state = packing.unpack(SamplerState, arrays)
        counts = len(self.sizes), len(self.sizes) * ((state.survey and state.survey.weighty) or 1)
        if len(state.stages) not in counts or not all(map(self._fits, state.stages, cycle(self.sizes))):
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

    def first_kernel(self, tuned: Tuning, size: int, spike: bool) -> OrthogonalKernel | None:
        return None

    def confer(self, populations: list[Population], iteration: int) -> list[Population]:
        """A round of warm-up has ended, and each population has been reviewed alone."""
        return populations

    def check_warmup(self, populations: list[Population], iteration: int) -> Work[list[Population]]:
        """Warm-up is about to end. What this finds may make `expected_warmup` longer."""
        yield from ()
        return populations

    def end_warmup(self, state: SamplerState, populations: Sequence[Population]) -> SamplerState:
        return replace(state, stages=tuple(self.freeze(each) for each in populations), warmup=state.iterations)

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
            case Pilot():
                return self._fits(stage.tuning, size)
        return len(stage.spread) == self.target.dimension

    def rng(self, index: int, purpose: Purpose, when: int) -> np.random.Generator:
        """A stream of its own for each population, purpose and iteration, so no generator's state needs saving."""
        counter = np.array([0, 0, when, _PURPOSES.index(purpose)], dtype=np.uint64)
        return np.random.Generator(np.random.Philox(self._stream(index), counter=counter))

    def estimator(self, index: int, tuned: Tuning) -> Estimator:
        key = tuned.centre.tobytes(), tuned.particles, len(tuned.others)
        if index not in self._estimators or self._estimators[index][0] != key:
            self._estimators[index] = key, tuned.estimator(self.target)
        return self._estimators[index][1]

    def _prepare(self, state: SamplerState, map: Map) -> tuple[SamplerState, Step]:
        phase: Phase = "search" if any(isinstance(stage, Search | Laplace) for stage in state.stages) else "tune"
        if phase == "tune" and state.survey and not state.survey.finished:
            return self._survey(state, state.survey, map)
        works = [self.prepare_stage(index, stage, state) for index, stage in enumerate(state.stages)]
        stages, evaluations = run_together(works, map)
        if len(searches := [each for each in stages if isinstance(each, Search) and each.finished]) == len(stages):
            stages = list(searches := multistart.reopen_laggards(searches))
            if all(each.finished for each in searches):
                stages = [Laplace.at(each.best, each.spread) for each in searches]
                state = replace(
                    state, survey=None if survey.reaches_of(self.target) is None else Survey.after(searches)
                )
        state = replace(state, stages=tuple(stages), preparations=state.preparations + 1)
        populations = [stage for stage in stages if isinstance(stage, Population)]
        if self.warmup == 0 and len(populations) == len(stages):
            state = self.end_warmup(state, populations)
        return state, Step(phase, evaluations, self._evaluations_left(state))

    def _survey(self, state: SamplerState, found: Survey, map: Map) -> tuple[SamplerState, Step]:
        """One step of the survey, which the populations share. It has a random stream of its own."""
        tunings = [stage for stage in state.stages if isinstance(stage, Tuning)]
        work = survey.step(self.rng(0, "survey", found.steps), self.target, found, [each.factor for each in tunings])
        with np.errstate(all="ignore"):  # its climbs go far
            (found,), evaluations = run_together([work], map)
        state = replace(state, survey=found, stages=self._placed(found, tunings) if found.finished else state.stages)
        return state, Step("search", evaluations, self._evaluations_left(state))

    def _placed(self, found: Survey, tunings: Sequence[Tuning]) -> tuple[Tuning, ...]:
        """Where the populations begin. One whose own search found the mode to sample keeps its own Gaussian."""
        if self.jumps and found.weighty > 1:
            modes = found.modes[: found.weighty]
            starts = [Tuning.start(self.target, m.position, m.factor, Region(modes, at)) for at, m in enumerate(modes)]
            return tuple(start for start in starts for _ in tunings)
        heaviest = Tuning.start(self.target, found.modes[0].position, found.modes[0].factor)
        return tuple(own if found.is_heaviest(top) else heaviest for own, top in zip(tunings, found.tops, strict=True))

    def prepare_stage(self, index: int, stage: Stage, state: SamplerState) -> Work[Stage]:
        rng, target = self.rng(index, "prepare", state.preparations), self.target
        match stage:
            case Search(finished=False):
                return (yield from multistart.step(rng, target, stage))
            case Laplace():
                stage = yield from laplace.step(target, stage)
                return Tuning.start(target, stage.mode, stage.factor) if stage.finished else stage
            case Tuning(finished=False):
                return (
                    yield from particle_count.step(rng, target, self.estimator(index, stage), stage, self.wanted_noise)
                )
            case Tuning():
                size, spike = self.sizes[index % len(self.sizes)], bool(state.survey and state.survey.spike)
                chains = yield from scatter(rng, self.estimator(index, stage), stage.centre, stage.factor, size)
                return Population(stage, chains, self.first_kernel(stage, size, spike))
        return stage

    def round_end(self, iteration: int) -> int:
        """The end of the round of warm-up that holds `iteration`. Rounds grow, since later fits gain less."""
        first = max(10, (50 + 35 * self.target.dimension) // min(self.sizes))
        end = 0
        for number in count():
            end += round(first * min(1.25 ** min(number, 7), 4))
            if end >= iteration:
                break
        return end if self.warmup is None else min(end, self.warmup)

    def review(self, index: int, population: Population, iteration: int) -> Work[Population]:
        """End a round of warm-up: judge the noise where the chains now are, and refit the moves."""
        rng, tuned, chains = self.rng(index, "review", iteration), population.tuning, population.chains
        if tuned.noise > 0:
            points = rng.permutation(chains.positions)
            estimator = self.estimator(index, tuned)
            tuned = yield from particle_count.review(rng, self.target, estimator, tuned, points, self.wanted_noise)
            chains = yield from refresh(rng, self.estimator(index, tuned), chains)
        return self.refit(rng, replace(population, tuning=tuned, chains=chains))

    def _evaluations_left(self, state: SamplerState) -> int:
        dimension, left = self.target.dimension, state.survey.evaluations_left if state.survey else 0
        for stage in state.stages:
            if isinstance(stage, Search):
                left += stage.evaluations_left + dimension * (dimension + 3)
            elif isinstance(stage, Laplace):
                left += (2 * dimension - stage.steps) * (dimension + 3) // 2
            elif isinstance(stage, Pilot):
                left += stage.evaluations_left
            if not isinstance(stage, Population):
                left += 2 * particle_count.REPLICATES
        if state.warmup is None:
            expected = self.expected_warmup([stage for stage in state.stages if isinstance(stage, Population)])
            end = self.round_end(max(expected, state.iterations + 1))
            left += (end - state.iterations) * self.evaluations_an_iteration * len(state.stages) // len(self.sizes)
        return left

    @property
    def evaluations_an_iteration(self) -> int:
        return sum(self.sizes)
