"""A long run of delayed acceptance fits its correction and emulator again, to the places that all its chains visited.

Warm-up sees a few hundred places, and can miss a side lobe of the posterior. Only a run that is slow to converge comes
this far. Each lesson waits twice as long as the last, so the draws converge as under a fixed kernel (Chimisov,
Łatuszyński and Roberts, 2018).
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..core.batching import Work
from ..core.chains import Chains
from ..core.protocols import Target
from ..surrogate.correction import Correction
from ..surrogate.features import Points
from . import delayed_kernel
from .delayed_kernel import DelayedKernel

FIRST_LESSON = 3000  # places; a fit usually converges on half as many
PROPOSALS_A_DIMENSION = 60  # in each round
ROUNDS = 2  # the second corrects what the first emulator made up


def is_due(before: int, now: int) -> bool:
    """Whether the count of places has passed a doubling of the first lesson's."""
    return (now // FIRST_LESSON).bit_length() > (before // FIRST_LESSON).bit_length()


def relearn(
    rng: np.random.Generator, target: Target, kernel: DelayedKernel, visits: Sequence[Chains]
) -> Work[DelayedKernel]:
    positions, estimates = (
        np.concatenate(each) for each in zip(*(vars(each).values() for each in visits), strict=True)
    )
    chosen = rng.permutation(len(estimates))[:FIRST_LESSON]
    tried = ends = yield from kernel.feature_map.evaluate(target, positions[chosen])
    excesses = estimates[chosen] - ends.log_densities
    kernel = replace(kernel, correction=Correction.fit(ends, excesses))
    for _ in range(ROUNDS):
        starts = ends.positions[rng.integers(len(ends), size=PROPOSALS_A_DIMENSION * target.dimension)]
        proposed = yield from kernel.feature_map.evaluate(target, delayed_kernel.proposals(rng, kernel, starts))
        tried = Points.joined([tried, proposed[np.isfinite(proposed.log_densities)]])
        kernel = delayed_kernel.with_emulator(rng, kernel, ends, tried)
    return delayed_kernel.with_guard(kernel, ends, excesses)
