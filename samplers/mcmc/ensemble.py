"""emcee as a sampler: one ensemble whose walkers are the chains."""

from collections.abc import Sequence

import numpy as np

from ..core.batching import run_together
from ..core.chains import estimate
from ..core.protocols import Array, Map, Target
from ..moves import ensemble
from .base import Population, StagedSampler, Stats


class Ensemble(StagedSampler):
    moves = ensemble.MOVES
    warmup: int

    def __init__(self, target: Target, seed: int, walkers: int, warmup: int) -> None:
        super().__init__(target, seed, [walkers], warmup)

    def move(self, populations: list[Population], iteration: int, map: Map) -> tuple[list[Population], Stats, int]:
        (walkers,) = populations
        rng, estimator = self.rng(0, "move", iteration), self.estimator(0, walkers.tuning)

        def evaluate(positions: Array) -> Array:
            (proposed,), _ = run_together([estimate(rng, estimator, positions)], map)
            return proposed.log_densities

        move = int(rng.random() < ensemble.STRETCH_SHARE)
        chains, accepted = ensemble.step(rng, walkers.chains, evaluate, move)
        stats: Stats = {"accepted": accepted, "move": np.full(len(chains), move, dtype=np.int8)}
        return [Population(walkers.tuning, chains)], stats, len(chains)

    def expected_warmup(self, populations: Sequence[Population]) -> int:
        return self.warmup
