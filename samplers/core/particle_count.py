"""The choice of the particle count: the smallest whose log-density is quiet enough at typical points."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from .batching import Work
from .chains import estimate
from .protocols import Array, Estimator, Target
from .regions import Region, estimate_by_region

WANTED_NOISE = 0.45
LOUDEST = 3.0  # stands for the noise at a point where only some estimates are zero
DECAY = 0.75  # noise is taken to fall as particles ** -DECAY, between plain and quasi-Monte Carlo
REPLICATES = 20
MOST_ROUNDS = 6


@dataclass(frozen=True)
class Tuning:
    centre: Array
    factor: Array
    """The Cholesky factor of the Gaussian fitted at `centre`."""
    particles: int
    noise: float = 0.0
    """The sd of the estimated log-density with that many `particles`."""
    rounds: int = 0
    finished: bool = False
    region: Region | None = None
    """Where it holds, if there are several modes."""
    others: tuple["Tuning", ...] = ()
    """Those of the other regions. Until they are joined to it, the density there counts as zero."""

    @classmethod
    def start(cls, target: Target, centre: Array, factor: Array, region: Region | None = None) -> "Tuning":
        return cls(centre, factor, int(target.efforts[len(target.efforts) // 4]), region=region)

    def estimator(self, target: Target) -> Estimator:
        if self.region is None:
            return target.estimator(self.centre, self.particles)
        tunings = enumerate((self, *self.others), self.region.index)
        estimators = {index: target.estimator(each.centre, each.particles) for index, each in tunings}
        return partial(estimate_by_region, self.region.modes, estimators)


def step(
    rng: np.random.Generator, target: Target, estimator: Estimator, tuning: Tuning, wanted: float | Array = WANTED_NOISE
) -> Work[Tuning]:
    """One round before there are chains, at points drawn from the Gaussian."""
    points = tuning.centre + rng.standard_normal((REPLICATES // 2, len(tuning.centre))) @ tuning.factor.T
    revised = yield from review(rng, target, estimator, tuning, points, wanted)
    settled = tuning.rounds > 0 and 2 / 3 <= revised.particles / tuning.particles <= 3 / 2
    return replace(revised, finished=settled or revised.rounds >= MOST_ROUNDS)


def review(
    rng: np.random.Generator,
    target: Target,
    estimator: Estimator,
    tuning: Tuning,
    points: Array,
    wanted: float | Array = WANTED_NOISE,
) -> Work[Tuning]:
    """Measure the noise at `points`, pool it with what was known, and choose the count again.

    The `wanted` noise may differ by count.
    """
    points = points[: REPLICATES // 2]
    replicates = yield from estimate(rng, estimator, np.repeat(points, REPLICATES // len(points), axis=0))
    noise = _noise(replicates.log_densities.reshape(len(points), -1))
    trust = 0.6 if tuning.finished else 0.4 if tuning.rounds else 0.0
    noise = np.sqrt((1 - trust) * noise**2 + trust * tuning.noise**2)
    counts = np.array(target.efforts)
    expected = noise * (tuning.particles / counts) ** DECAY
    # The law is rough, so go down by a factor of four at most.
    suitable = (expected <= wanted) & (4 * counts >= tuning.particles)
    choice = suitable.argmax() if suitable.any() else -1
    return replace(tuning, particles=int(counts[choice]), noise=float(expected[choice]), rounds=tuning.rounds + 1)


def _noise(replicates: Array) -> float:
    """The root mean variance within rows. A row of zero densities lies outside the support and tells nothing."""
    variances = [
        min(np.var(row - row[0], ddof=1), LOUDEST**2) if finite.all() else LOUDEST**2
        for row, finite in zip(replicates, np.isfinite(replicates), strict=True)
        if finite.any()
    ]
    return float(np.sqrt(np.mean(variances))) if variances else LOUDEST
