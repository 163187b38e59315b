"""A posterior that a sampler's jobs can carry to other processes."""

from collections.abc import Callable
from functools import lru_cache, partial
from threading import Lock
from typing import Any

import numpy as np

from ..models.core.types import Array
from ..models.objectives.density import LogDensity
from ..samplers.core.protocols import Estimator


class PortableTarget:
    """Pickles as the arguments of its posterior. Its estimators are descriptions, which a worker builds and keeps."""

    def __init__(self, posterior: LogDensity) -> None:
        self._posterior: Any = posterior
        self._built = lru_cache(8)(lambda centre, effort: self._posterior.estimator(np.array(centre), effort))
        self._building = Lock()  # or each of a worker's threads would make the same pilot runs at once

    def __reduce__(self) -> tuple[Any, ...]:
        return _rebuilt, (type(self._posterior), self._posterior.arguments)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._posterior, name)

    def smooth_terms(self, position: Array) -> Array:
        return self._posterior.smooth_terms(position)

    def tangent(self, position: Array) -> object:
        return self._posterior.tangent(position)

    def tangent_terms(self, tangent: object, position: Array) -> Array:
        return self._posterior.tangent_terms(tangent, position)

    def estimator(self, centre: Array, effort: int) -> Estimator:
        return partial(self._estimate, tuple(centre.tolist()), effort)

    def _estimate(self, centre: tuple[float, ...], effort: int, position: Array, seed: int) -> float:
        with self._building:
            estimator = self._built(centre, effort)
        return estimator(position, seed)


def _rebuilt(kind: Callable[..., LogDensity], arguments: tuple[Any, ...]) -> PortableTarget:
    return PortableTarget(kind(*arguments))
