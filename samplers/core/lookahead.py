"""Work for the workers that an iteration leaves idle: the estimates that later iterations will ask for."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

from .protocols import Map

HORIZON = 2  # in jobs a worker


@dataclass(frozen=True)
class WideMap:
    """A map that tells how many jobs it runs at once. On a cluster that can change."""

    map: Map
    width: Callable[[], int]

    def __call__(self, function: Callable[[Any], Any], items: Sequence[Any]) -> Iterable[Any]:
        return self.map(function, items)


def width_of(map: Map) -> int:
    return map.width() if isinstance(map, WideMap) else 1


class Lookahead:
    """An estimate is decided by its position and its seed, so making it early changes no draw."""

    def __init__(self) -> None:
        self._made: dict[tuple[bytes, int], float] = {}

    def filling(self, map: Map, coming: Iterable[Any]) -> Map:
        """A map for the jobs of `chains.estimate`. It fills its last batch with the first of those `coming`."""

        def filled(function: Callable[[Any], Any], jobs: Sequence[Any]) -> list[float]:
            width, made = width_of(map), self._made
            batch = {key: job for job in jobs if (key := _key(job)) not in made}
            if idle := -len(batch) % width:
                near = ((_key(job), job) for job in islice(coming, len(jobs) + HORIZON * width))
                batch.update(list(islice(((k, job) for k, job in near if k not in made and k not in batch), idle)))
            if batch:
                made.update(zip(batch, map(function, list(batch.values())), strict=True))
            return [made.pop(_key(job)) for job in jobs]

        return filled if width_of(map) > 1 else map


def _key(job: Any) -> tuple[bytes, int]:
    position, seed = job.args[-2:]
    return position.tobytes(), seed
