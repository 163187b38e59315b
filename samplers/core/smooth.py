"""The value of a target's smooth log-density: its terms summed, and -inf wherever that is not finite."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial

import numpy as np

from .batching import Work
from .protocols import Array, Estimator, Smooth


def smooth_log_density(target: Smooth, position: Array) -> float:
    total = float(np.sum(target.smooth_terms(position)))
    return total if np.isfinite(total) else -np.inf


def smooth_log_densities(target: Smooth, positions: Iterable[Array]) -> Work[Array]:
    return np.array((yield [partial(smooth_log_density, target, position) for position in positions]))


@dataclass(frozen=True)
class Forgiving:
    """A smooth density for use far from its mass, where a formula that overflows or fails means zero density."""

    target: Smooth

    def smooth_terms(self, position: Array) -> Array:
        try:
            with np.errstate(all="ignore"):
                return self.target.smooth_terms(position)
        except (ArithmeticError, ValueError):
            return np.array([-np.inf])


def forgiving(estimator: Estimator) -> Estimator:
    """The same for an estimator."""
    return partial(_forgiven, estimator)


def _forgiven(estimator: Estimator, position: Array, seed: int) -> float:
    try:
        with np.errstate(all="ignore"):
            return estimator(position, seed)
    except (ArithmeticError, ValueError):
        return -np.inf
