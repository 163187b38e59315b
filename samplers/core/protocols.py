"""What a sampler needs from a log-density, and what it offers to the loop that drives it."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Phase = Literal["search", "tune", "warmup", "sample"]
State = TypeVar("State")

Estimator = Callable[[Array, int], float]
"""(position, seed) -> the log of an unbiased estimate of the density. Pure and thread-safe; -inf, never NaN."""

Map = Callable[[Callable[[Any], Any], Sequence[Any]], Iterable[Any]]
"""An order-keeping map: the built-in one, an executor's, or a `WideMap`. Results never depend on which."""


class Smooth(Protocol):
    """All that a climb needs of a target.

    With `has_tangent = True` it offers a cheaper way to a slope. `tangent(position)` gives None or any data, with which
    `tangent_terms(data, nearby)` are terms whose sum has the smooth density's slope at that position.
    """

    def smooth_terms(self, position: Array) -> Array:
        """A noise-free approximation of the log-density, as terms (one an observation) that sum to it."""


class Target(Smooth, Protocol):
    """A log-density on unconstrained coordinates, possibly known only through a noisy estimate.

    A target may also have `screens = True`, to ask for delayed acceptance. That pays when its estimate is dear or its
    dimension high. Its smooth density must then be positive wherever the true one is.

    With `piloted = True` it asks for a pilot run. Its smooth density must then be all but exact, and have many terms.

    It may have `reaches`: one number for each fresh start of the survey for further modes, which says how many times
    more widely that start is dispersed than the target's own. None forgoes the survey. The survey also climbs
    from its `origin`, if it has one.

    With `frugal = True` it asks a maximiser for as few gradients and Hessians as will do. It must then be smooth to
    about 1e-8.

    If a start is dear, it may have `many_starts(rng, count)`. If it can tell a lesser peak by its looks, it may have
    `rival(position)`: a start from which to reach a higher one, or None.
    """

    @property
    def dimension(self) -> int: ...

    @property
    def efforts(self) -> Sequence[int]:
        """The efforts (particle counts) to choose from, ascending. Cost is about proportional to effort."""

    def start(self, rng: np.random.Generator) -> Array:
        """A plausible position, dispersed more widely than the density."""

    def estimator(self, centre: Array, effort: int) -> Estimator:
        """An estimator that is valid everywhere and least noisy near `centre`. Costs a few evaluations to make."""


def draw_starts(target: Target, rng: np.random.Generator, count: int) -> Array:
    several = getattr(target, "many_starts", None)
    return np.array(several(rng, count) if several else [target.start(rng) for _ in range(count)])


@dataclass(frozen=True)
class Step:
    """What one call of `Sampler.step` did."""

    phase: Phase
    evaluations: int
    evaluations_left: int
    """A guess at the evaluations still needed before the first kept draw."""
    positions: Array | None = None
    """One draw a chain, (chain, dimension), in the phases "warmup" and "sample"."""
    stats: Mapping[str, NDArray[Any]] | None = None
    """By chain, with `positions`: at least `lp` (float), `accepted` (bool) and `move` (index into `Sampler.moves`)."""


class Sampler(Protocol[State]):
    """A sampler bound to one target and seed. All its progress is in the state, so saving that is resuming."""

    @property
    def moves(self) -> Sequence[str]: ...

    @property
    def settings(self) -> dict[str, Any]:
        """The keywords with which `make_sampler` makes this sampler again. A `warmup` of None finds its own length."""

    def start(self) -> State:
        """The state before any work."""

    def step(self, state: State, map: Map) -> tuple[State, Step]:
        """One iteration, or one step of the search. `state` is left as it was, so an abandoned step loses nothing."""

    def pack(self, state: State) -> dict[str, NDArray[Any]]:
        """The state as named numeric arrays."""

    def unpack(self, arrays: Mapping[str, NDArray[Any]]) -> State: ...

    def tuning(self, state: State) -> dict[str, Any]:
        """What warm-up chose, as plain numbers and lists: `effort` and `noise` by population, and so on."""
