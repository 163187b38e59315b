"""The modes of a density, and the region of space that belongs to each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from .protocols import Array, Estimator

FREEDOM = 5.0  # of the Student-t that stands for a mode: a Gaussian would disown its curved ridges


@dataclass(frozen=True)
class Mode:
    position: Array
    factor: Array
    """The Cholesky factor of the Gaussian that fits it."""
    log_density: float
    log_mass: float

    def squared_distances(self, positions: Array) -> Array:
        """In its sds."""
        return np.asarray((((positions - self.position) @ self._whitener) ** 2).sum(axis=-1), dtype=float)

    @cached_property
    def _whitener(self) -> Array:
        return np.asarray(np.linalg.inv(self.factor).T, dtype=float)


def nearest(modes: tuple[Mode, ...], positions: Array) -> NDArray[np.int64]:
    """For each position, the mode that would give it the highest density."""
    power = (FREEDOM + positions.shape[-1]) / 2
    return np.argmax(
        [m.log_density - power * np.log1p(m.squared_distances(positions) / FREEDOM) for m in modes], axis=0
    )


def is_unexplained(modes: Sequence[Mode], positions: Array, log_densities: Array) -> NDArray[np.bool_]:
    """Whether the density is higher than the modes' Gaussians allow, were they a little wider."""
    explained = [mode.log_density - 0.45 * mode.squared_distances(positions) for mode in modes]
    return np.asarray(log_densities > np.max(explained, axis=0) + 1)


@dataclass(frozen=True)
class Region:
    """The positions that are nearest to one of some modes."""

    modes: tuple[Mode, ...]
    index: int


def estimate_by_region(
    modes: tuple[Mode, ...], estimators: Mapping[int, Estimator], position: Array, seed: int
) -> float:
    """A region without an estimator has zero density."""
    estimator = estimators.get(int(nearest(modes, position)))
    return estimator(position, seed) if estimator else -np.inf
