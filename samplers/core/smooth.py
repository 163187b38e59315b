"""The value of a target's smooth log-density: its terms summed, and -inf wherever that is not finite."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from .batching import Result, Work
from .protocols import Array, Estimator, Smooth


def smooth_log_density(target: Smooth, position: Array) -> float:
    total = float(np.sum(target.smooth_terms(position)))
    return total if np.isfinite(total) else -np.inf


def smooth_log_densities(target: Smooth, positions: Iterable[Array]) -> Work[Array]:
    return np.array((yield [partial(smooth_log_density, target, position) for position in positions]))


@dataclass(frozen=True)
class Forgiving:
    """A smooth density for use far from its mass, where a formula that overflows or fails means zero density."""

    target: Any

    @property
    def has_tangent(self) -> bool:
        return getattr(self.target, "has_tangent", False)

    @property
    def frugal(self) -> bool:
        return getattr(self.target, "frugal", False)

    def smooth_terms(self, position: Array) -> Array:
        return _forgiven(np.array([-np.inf]), self.target.smooth_terms, position)

    def tangent(self, position: Array) -> object:
        return _forgiven(None, self.target.tangent, position)

    def tangent_terms(self, tangent: object, position: Array) -> Array:
        return _forgiven(np.array([-np.inf]), self.target.tangent_terms, tangent, position)


def forgiving(estimator: Estimator) -> Estimator:
    """The same for an estimator."""
    return partial(_forgiven, -np.inf, estimator)


def _forgiven(otherwise: Result, function: Callable[..., Result], *arguments: object) -> Result:
    try:
        with np.errstate(all="ignore"):
            return function(*arguments)
    except (ArithmeticError, ValueError):
        return otherwise
