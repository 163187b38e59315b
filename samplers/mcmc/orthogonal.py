"""Orthogonal MCMC: populations of chains that share nothing with each other, on the tuned or the paper's schedule."""

import heapq
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from operator import itemgetter
from typing import Any

import numpy as np
from scipy.special import softmax

from ..core.batching import Work, run_together, together
from ..core.chains import estimate
from ..core.lookahead import Lookahead
from ..core.particle_count import Tuning
from ..core.protocols import Array, Map, Target
from ..core.smooth import forgiving
from ..moves.sieve import Sieve
from ..proposals import tails
from ..proposals.importance import Importance
from . import orthogonal_kernel as moves
from .base import Population, SamplerState, StagedSampler, Stats
from .orthogonal_kernel import OrthogonalKernel, Schedule

# Warm-up's bounds, in evaluations a population.
LEAST_A_DIMENSION = 140
MOST_A_DIMENSION = 1400
HEAVY_EXTRA = 1500  # more at least, beside the least a dimension, for a heavy proposal
HEAVY_MOST = 8000  # in all, beside twice the most a dimension
MOST_EMULATED_A_DIMENSION = 1000
POOR = 0.2  # a proposal's efficiency
SHARE_POWER = 0.75  # of a mode's mass, for its share of the proposal: the light ones get more than their due


class Orthogonal(StagedSampler):
    moves = moves.MOVES

    def __init__(self, target: Target, seed: int, schedule: Schedule, chains: int, warmup: int | None) -> None:
        sizes = [len(part) for part in np.array_split(range(chains), schedule.populations)]
        super().__init__(target, seed, sizes, warmup)
        self.schedule, self.jumps = schedule, schedule.fitted
        self._lookahead = Lookahead()

    def tuning(self, state: SamplerState) -> dict[str, Any]:
        chosen = super().tuning(state)
        if chosen:
            kernels = [kernel_of(stage) for stage in state.stages if isinstance(stage, Population)]
            chosen["horizontal_share"] = [kernel.horizontal_share for kernel in kernels]
            chosen["crank_nicolson_share"] = [kernel.crank_nicolson_share for kernel in kernels]
            chosen["emulated_share"] = [kernel.emulated_share for kernel in kernels]
        return chosen

    def first_kernel(self, tuned: Tuning, size: int, spike: bool) -> OrthogonalKernel:
        kernel = OrthogonalKernel.start(self.schedule, tuned.centre, tuned.factor, size)
        return self._made_heavy(kernel, 0) if spike else kernel

    def move(self, populations: list[Population], iteration: int, map: Map) -> tuple[list[Population], Stats, int]:
        works = []
        for index, each in enumerate(populations):
            rng, estimator = self.rng(index, "move", iteration), self.estimator(index, each.tuning)
            works.append(moves.step(rng, each.chains, kernel_of(each), estimator, self.schedule, iteration))
        coming = heapq.merge(*(self._coming(*each, iteration) for each in enumerate(populations)), key=itemgetter(0))
        results, evaluations = run_together(works, self._lookahead.filling(map, (job for _, job in coming)))
        moved = [Population(old.tuning, new[0], new[1]) for old, new in zip(populations, results, strict=True)]
        outcomes = (np.concatenate(each) for each in zip(*(new[2] for new in results), strict=True))
        stats = dict(zip(moves.Outcome._fields, outcomes, strict=True))
        if not self.schedule.fitted:  # the paper's proposal is no more than an aid to its random walks
            del stats["log_weight"]
        return moved, stats, evaluations

    def _coming(self, index: int, population: Population, first: int) -> Iterator[tuple[int, Callable[[], float]]]:
        """The estimates that horizontal moves will need, by iteration, for as long as the kernel stays as it is."""
        kernel = kernel_of(population)
        estimator = kernel.wary(self.estimator(index, population.tuning))
        iterations = count(first) if kernel.learner is None else iter(range(first, self.round_end(first) + 1))
        for iteration, positions in kernel.stocked(len(population.chains), iterations):
            for job in next(estimate(self.rng(index, "move", iteration), estimator, positions)):
                yield iteration, job

    def review(self, index: int, population: Population, iteration: int) -> Work[Population]:
        population = yield from super().review(index, population, iteration)
        kernel = kernel_of(population)
        if not (isinstance(kernel.learner, Importance) and kernel.learner.heavy):
            return population
        proposal, learner = yield from tails.with_spine(self.target, kernel.proposal, kernel.learner)
        return replace(population, kernel=replace(kernel.proposing(proposal), learner=learner))

    def confer(self, populations: list[Population], iteration: int) -> list[Population]:
        """If a proposal has had its chance and is poor, all get an emulator, while there is time for it to learn.

        One emulator cannot serve several modes.
        """
        kernels = [kernel_of(each) for each in populations]
        a_dimension = iteration * min(self.sizes) / self.target.dimension
        early = 2 * a_dimension <= MOST_EMULATED_A_DIMENSION if self.warmup is None else 2 * iteration <= self.warmup
        able = len(populations) == len(self.sizes) and all(each.tried and not each.emulation for each in kernels)
        if not (able and early and a_dimension >= LEAST_A_DIMENSION and 0 < min(map(_efficiency, kernels)) < POOR):
            return populations
        return [
            replace(each, kernel=moves.emulating(self.rng(index, "emulate", iteration), kernel))
            for index, (each, kernel) in enumerate(zip(populations, kernels, strict=True))
        ]

    def refit(self, rng: np.random.Generator, population: Population) -> Population:
        return replace(population, kernel=moves.refit(rng, kernel_of(population)))

    def check_warmup(self, populations: list[Population], iteration: int) -> Work[list[Population]]:
        """If a proposal misses a tail, all of that mode become heavy, and learn on, within a budget."""
        spent = iteration * min(self.sizes) >= HEAVY_MOST + 2 * MOST_A_DIMENSION * self.target.dimension
        if self.warmup is not None or spent:
            return populations
        probed = yield from together([self._probed(index, each, iteration) for index, each in enumerate(populations)])
        unsafe = {index // len(self.sizes) for index, (safe, _) in enumerate(probed) if not safe}
        return [
            replace(each, kernel=self._made_heavy(kernel, iteration)) if index // len(self.sizes) in unsafe else each
            for index, (each, (_, kernel)) in enumerate(zip(populations, probed, strict=True))
        ]

    def _probed(self, index: int, population: Population, iteration: int) -> Work[tuple[bool, OrthogonalKernel]]:
        """Whether its tails are safe; and its kernel with any spine that was traced, which one population pays for."""
        kernel = kernel_of(population)
        if not isinstance(learner := kernel.learner, Importance) or (log_mass := learner.log_mass) is None:
            return True, kernel
        proposal = kernel.proposal
        if index % len(self.sizes) == 0:
            proposal, learner = yield from tails.with_spine(self.target, proposal, learner)
        rng, estimator = self.rng(index, "probe", iteration), self.estimator(index, population.tuning)
        # Poor candidates excuse more, since the run will be long. With an emulator it will not.
        efficiency = max(learner.efficiency, max(kernel.emulation.efficiency, POOR / 2) if kernel.emulation else 0.0)
        probes = tails.probes(rng, kernel.proposal, proposal.spines)
        valued = yield from estimate(rng, forgiving(estimator), probes.positions)
        safe = tails.is_safe(probes, valued.log_densities - log_mass, kernel.log_offered(probes.positions), efficiency)
        return safe, replace(kernel.proposing(proposal), learner=learner)

    def _made_heavy(self, kernel: OrthogonalKernel, iteration: int) -> OrthogonalKernel:
        if not isinstance(kernel.learner, Importance):
            return kernel
        if kernel.learner.heavy:
            return replace(kernel, warm_until=iteration + 1)
        more = (HEAVY_EXTRA + LEAST_A_DIMENSION * self.target.dimension) // min(self.sizes)
        return replace(kernel, learner=kernel.learner.made_heavy(), warm_until=iteration + more)

    def end_warmup(self, state: SamplerState, populations: Sequence[Population]) -> SamplerState:
        """Each population's copies, one a mode, become one whose proposal covers all the modes by their masses."""
        own, found = len(self.sizes), state.survey
        if found is None or len(populations) == own:
            return super().end_warmup(state, populations)
        learnt = [getattr(kernel_of(each).learner, "log_mass", None) for each in populations]
        log_masses = np.array(learnt, dtype=float).reshape(-1, own).T
        if np.isnan(log_masses).any():  # warm-up was too short
            log_masses[:] = [mode.log_mass for mode in found.modes[: found.weighty]]
        joined = [self._joined(index, populations[index::own], log_masses[index]) for index in range(own)]
        return super().end_warmup(replace(state, survey=found.reweighed(log_masses.mean(axis=0))), joined)

    def _joined(self, index: int, by_mode: Sequence[Population], log_masses: Array) -> Population:
        """Its local moves are those of the heaviest mode, and each chain begins in a mode drawn by mass."""
        kernels = [kernel_of(each) for each in by_mode]
        shares, sieves = softmax(SHARE_POWER * log_masses), [each.sieve for each in kernels if each.sieve]
        proposal = kernels[0].proposal.mixed_with([each.proposal for each in kernels[1:]], shares)
        sieve = Sieve.joined(sieves, shares) if len(sieves) == len(kernels) else None
        warm_until = max((each.warm_until for each in kernels if each.warm_until), default=None)
        kernel = replace(kernels[log_masses.argmax()].proposing(proposal), warm_until=warm_until, sieve=sieve)
        chains = by_mode[0].chains
        homes = self.rng(index, "start", 1).choice(len(by_mode), len(chains), p=softmax(log_masses))
        for mode, population in enumerate(by_mode):
            chains = chains.moved(homes == mode, population.chains)
        return Population(replace(by_mode[0].tuning, others=tuple(each.tuning for each in by_mode[1:])), chains, kernel)

    def freeze(self, population: Population) -> Population:
        return replace(population, kernel=moves.freeze(kernel_of(population)))

    def expected_warmup(self, populations: Sequence[Population]) -> int:
        """Unless it is fixed, warm-up goes on until it has cost about as much as the sampling it predicts."""
        if self.warmup is not None:
            return self.warmup
        kernels = [kernel_of(each) for each in populations]
        efficiency = min(map(_efficiency, kernels), default=0.0) or 0.3
        most = MOST_EMULATED_A_DIMENSION if any(each.emulation for each in kernels) else MOST_A_DIMENSION
        a_dimension = np.clip(45 / efficiency**2, LEAST_A_DIMENSION, most)
        demanded = (each.warm_until or 0 for each in kernels)
        return max([int(a_dimension * self.target.dimension / min(self.sizes)), *demanded])


def _efficiency(kernel: OrthogonalKernel) -> float:
    """Zero if it is not known. An emulator's is discounted, since more warm-up does more for it than for a proposal."""
    if kernel.emulation:
        return max(kernel.emulation.efficiency / 1.5, 0.01)
    return kernel.learner.efficiency if isinstance(kernel.learner, Importance) else 0.0


def kernel_of(population: Population) -> OrthogonalKernel:
    assert population.kernel is not None
    return population.kernel
