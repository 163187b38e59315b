"""The value of a target's smooth log-density: its terms summed, and -inf wherever that is not finite."""

from collections.abc import Iterable
from functools import partial

import numpy as np

from .batching import Work
from .protocols import Array, Target


def smooth_log_density(target: Target, position: Array) -> float:
    total = float(np.sum(target.smooth_terms(position)))
    return total if np.isfinite(total) else -np.inf


def smooth_log_densities(target: Target, positions: Iterable[Array]) -> Work[Array]:
    return np.array((yield [partial(smooth_log_density, target, position) for position in positions]))
