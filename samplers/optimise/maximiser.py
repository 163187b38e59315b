"""The maximum of a target, found step by step as a sampler's draws are, so that one loop runs and resumes both."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core import packing, particle_count
from ..core.batching import Work, run_together
from ..core.errors import SamplerError
from ..core.particle_count import Tuning
from ..core.protocols import Array, Map, Phase, Step, Target
from . import multistart, newton, stochastic_newton
from .multistart import Search
from .newton import Newton
from .sandwich import Expansion
from .stochastic_newton import StochasticNewton


@dataclass(frozen=True)
class Maximum:
    position: Array
    log_density: float
    error: float
    """The Monte Carlo standard error of `log_density`."""
    settled: bool
    expansion: Expansion | None
    """Of the smooth density along the free coordinates, for standard errors."""
    shift: float = 0.0
    """The distance in sds from the smooth density's maximum."""


@dataclass(frozen=True)
class MaximiserState:
    """Each field is filled once the one before it has finished."""

    stages: tuple[Search, ...]
    refinement: Newton | None = None
    tuning: Tuning | None = None
    correction: StochasticNewton | None = None
    maximum: Maximum | None = None
    steps: int = 0


class Maximiser:
    """Searches the smooth density, refines its mode, and corrects that with the estimator if the two differ."""

    moves: Sequence[str] = ()

    def __init__(self, target: Target, seed: int, brief: bool = False) -> None:
        """A `brief` search makes fewer climbs, leaves more of the way to Newton's method, and takes fewer estimates."""
        self.target, self._brief = target, brief
        self._stream = np.random.SeedSequence(seed)

    @property
    def settings(self) -> dict[str, Any]:
        return {}

    def start(self) -> MaximiserState:
        return MaximiserState((Search.start(self._rng(0), self.target, self._brief),))

    def step(self, state: MaximiserState, map: Map) -> tuple[MaximiserState, Step]:
        state, size = replace(state, steps=state.steps + 1), self.target.dimension
        (state,), evaluations = run_together([self._advance(self._rng(state.steps), state)], map)
        phase: Phase = "search" if state.tuning is None else "tune"
        left = state.stages[0].evaluations_left + 3 * size * (size + 3) if state.refinement is None else evaluations
        return state, Step(phase, evaluations, 0 if state.maximum else left)

    def pack(self, state: MaximiserState) -> dict[str, NDArray[Any]]:
        return packing.pack(state)

    def unpack(self, arrays: Mapping[str, NDArray[Any]]) -> MaximiserState:
        state = packing.unpack(MaximiserState, arrays)
        if [len(stage.spread) for stage in state.stages] != [self.target.dimension]:
            raise SamplerError("the saved state belongs to a sampler or to another target")
        return state

    def tuning(self, state: MaximiserState) -> dict[str, Any]:
        chosen = {} if state.tuning is None else {"effort": [state.tuning.particles], "noise": [state.tuning.noise]}
        return chosen if state.maximum is None else chosen | {"settled": state.maximum.settled}

    def _rng(self, when: int) -> np.random.Generator:
        return np.random.Generator(np.random.Philox(self._stream, counter=np.array([0, 0, when, 0], dtype=np.uint64)))

    def _advance(self, rng: np.random.Generator, state: MaximiserState) -> Work[MaximiserState]:
        target, (searched,) = self.target, state.stages
        if not searched.finished:
            return replace(state, stages=((yield from multistart.step(rng, target, searched)),))
        found = state.refinement or Newton.near(searched.best, searched.spread)
        rough = self._brief and tuple(target.efforts) != (1,)  # the estimator will move the maximum anyway
        if not (found.finished or (rough and found.settled)):
            return replace(state, refinement=(yield from newton.step(target, found)))
        if state.tuning is None:
            return (yield from self._compare(rng, state, found))
        tuned, moved = state.tuning, state.correction
        estimator = target.estimator(tuned.centre if moved is None else moved.position, tuned.particles)
        if not tuned.finished:
            wanted = stochastic_newton.BRIEF_NOISE if self._brief else particle_count.WANTED_NOISE
            return replace(state, tuning=(yield from particle_count.step(rng, target, estimator, tuned, wanted)))
        if moved is None and found.expansion is not None:
            moved = StochasticNewton.around(found.expansion)
        if moved and not moved.finished:
            moved = yield from stochastic_newton.step(rng, target, estimator, moved, tuned.noise > 0, self._brief)
            return replace(state, correction=moved)
        position = moved.position if moved else found.top.position
        measured = yield from stochastic_newton.measure(rng, estimator, position, tuned.noise > 0)
        if moved is None or found.expansion is None:
            return replace(state, maximum=Maximum(position, *measured, found.settled, None))
        shift = np.linalg.lstsq(found.expansion.axes.T, position - found.top.position)[0]
        distance = float(np.sqrt(abs(shift @ found.expansion.curvature @ shift)))
        expansion = moved.best if found.expansion.definite and moved.best.definite else found.expansion
        return replace(state, maximum=Maximum(position, *measured, moved.settled, expansion, distance))

    def _compare(self, rng: np.random.Generator, state: MaximiserState, found: Newton) -> Work[MaximiserState]:
        """Finish if the smooth density is the true one. Otherwise prepare to choose the particle count."""
        target, top = self.target, found.top
        if tuple(target.efforts) == (1,):
            log_density, error = yield from stochastic_newton.measure(
                rng, target.estimator(top.position, 1), top.position, noisy=False
            )
            if error == 0 and np.isclose(log_density, top.log_density, rtol=1e-12, atol=1e-6):
                return replace(state, maximum=Maximum(top.position, log_density, 0.0, found.settled, found.expansion))
        factor = np.zeros((target.dimension, target.dimension))
        if found.expansion is not None:
            factor[:, : len(found.expansion.axes)] = found.expansion.axes.T / 2
        return replace(state, tuning=Tuning.start(target, top.position, factor))
