"""Orthogonal MCMC whose proposal comes from a pilot run, so that warm-up only has to test it."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..core.batching import Work
from ..core.chains import Chains, estimate, stranded_gap
from ..core.particle_count import WANTED_NOISE, Tuning
from ..core.protocols import Array
from ..core.smooth import forgiving
from ..moves.sieve import Sieve
from ..proposals.importance import Importance
from ..proposals.mixture import Proposal
from . import pilot
from .audit import FAIR, audit
from .base import Population, SamplerState, Stage
from .orthogonal import Orthogonal, kernel_of
from .orthogonal_kernel import OrthogonalKernel
from .pilot import Pilot

TEST_A_DIMENSION, LEAST_TEST = 12, 50  # evaluations in the first round of warm-up: the sum of both
FEWEST_PARTICLES = 32  # fewer save little, and with so good a proposal their lucky estimates are what holds a chain


class Piloted(Orthogonal):
    """Where a pilot fails, or its sieve fails a test, warm-up goes on as it does without one."""

    @property
    def wanted_noise(self) -> Array:
        return np.where(np.array(self.target.efforts) < FEWEST_PARTICLES, 0, WANTED_NOISE)

    def prepare_stage(self, index: int, stage: Stage, state: SamplerState) -> Work[Stage]:
        spike = state.survey and state.survey.spike
        if isinstance(stage, Pilot) or (isinstance(stage, Tuning) and stage.finished and not spike):
            with suppress(np.linalg.LinAlgError):  # the walkers are flat to within rounding
                if later := (yield from self._piloted(self.rng(index, "prepare", state.preparations), index, stage)):
                    return later
        return (yield from super().prepare_stage(index, stage.tuning if isinstance(stage, Pilot) else stage, state))

    def _piloted(self, rng: np.random.Generator, index: int, stage: Tuning | Pilot) -> Work[Stage | None]:
        """One step of the pilot run; None if it has failed."""
        if isinstance(stage, Tuning):
            return (yield from pilot.start(rng, self.target, stage))
        if not stage.promising:
            return None if stage.spent else (yield from pilot.step(rng, self.target, stage))
        found = yield from audit(rng, self.target, self.estimator(index, stage.tuning), stage)
        return found if isinstance(found, Pilot) else (yield from self._launched(rng, index, stage, *found))

    def _launched(
        self, rng: np.random.Generator, index: int, run: Pilot, proposal: Proposal, sieve: Sieve
    ) -> Work[Population | None]:
        """The chains start at candidates. None if the estimate vanishes at most of them."""
        size, student = self.sizes[index % len(self.sizes)], proposal.student
        starts = sieve.draw(rng, proposal, 3 * size + 5).positions
        offered = yield from estimate(rng, forgiving(self.estimator(index, run.tuning)), starts)
        chains = offered[offered.log_densities > offered.log_densities.max() - stranded_gap(starts.shape[1])][:size]
        if len(chains) < size:
            return None
        kernel = OrthogonalKernel.start(self.schedule, student.centre, student.factor, size)
        tried = None if kernel.tried is None else Chains(run.tried.positions, run.tried.log_densities)
        return Population(run.tuning, chains, replace(kernel, proposal=proposal, sieve=sieve, tried=tried))

    def round_end(self, iteration: int) -> int:
        test = max(math.ceil((LEAST_TEST + TEST_A_DIMENSION * self.target.dimension) / min(self.sizes)), 3)
        return test if iteration <= test else test + super().round_end(iteration - test)

    def confer(self, populations: list[Population], iteration: int) -> list[Population]:
        if all(_passes(kernel_of(each)) for each in populations):
            return populations
        return super().confer([replace(each, kernel=kernel_of(each).unsifted) for each in populations], iteration)

    def check_warmup(self, populations: list[Population], iteration: int) -> Work[list[Population]]:
        """The audit has probed a sieve's tails."""
        return populations if _sifted(populations) else (yield from super().check_warmup(populations, iteration))

    def expected_warmup(self, populations: Sequence[Population]) -> int:
        return 1 if _sifted(populations) else super().expected_warmup(populations)


def _sifted(populations: Sequence[Population]) -> bool:
    return all(kernel_of(each).sieve for each in populations)


def _passes(kernel: OrthogonalKernel) -> bool:
    return bool(kernel.sieve) and isinstance(kernel.learner, Importance) and kernel.learner.efficiency > FAIR
