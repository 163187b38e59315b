"""The search for the highest mode: several climbs go up side by side, and those that cannot win are dropped."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.batching import Work, together
from ..core.errors import NoFiniteStart
from ..core.protocols import Array, Target, draw_starts
from ..core.smooth import smooth_log_densities
from . import quasi_newton
from .quasi_newton import Climb

STARTS_A_BATCH = 12
MOST_BATCHES = 20
MOST_ATTEMPTS = 5  # batches, for a population that keeps ending below another
LOWER_MODE = 3.0  # in log-density
BRIEF_CLIMBS = 3
BRIEF_PACE = 0.05  # in log-density a step


@dataclass(frozen=True)
class Search:
    spread: Array
    """The sd of the target's starts: the only scale known beforehand."""
    climbs: tuple[Climb, ...] = ()
    batches: int = 0
    brief: bool | None = None
    """Whether to make do with few climbs and a point near the top. None, for no, is not saved."""
    quota: int | None = None
    """The number of climbs, if it is not to follow from the dimension."""

    @classmethod
    def start(cls, rng: np.random.Generator, target: Target, brief: bool = False) -> "Search":
        spread = np.std(draw_starts(target, rng, 32), axis=0)
        return cls(np.where(spread > 1e-12, spread, 1.0), brief=brief or None)

    @property
    def best(self) -> Climb:
        return max(self.climbs, key=lambda each: each.log_density)

    @property
    def finished(self) -> bool:
        return not self.recruiting and all(each.finished for each in self.climbs)

    @property
    def wanted(self) -> int:
        thorough = 2 + len(self.spread) // 3
        return self.quota or (min(thorough, BRIEF_CLIMBS) if self.brief else thorough)

    @property
    def recruiting(self) -> bool:
        return len(self.climbs) < self.wanted and self.batches < MOST_BATCHES

    @property
    def evaluations_left(self) -> int:
        """A guess."""
        dimension = len(self.spread)
        steps = [max(8 + dimension - each.steps, 2) for each in self.climbs if not each.finished]
        return (dimension + 3) * (self.wanted * (8 + dimension) if self.recruiting else sum(steps))


def step(rng: np.random.Generator, target: Target, search: Search) -> Work[Search]:
    """Try a batch of starts, or move every climb once."""
    if search.recruiting:
        return (yield from _recruit(rng, target, search))
    moved = yield from together(
        [quasi_newton.careful_step(target, each, search.spread) for each in search.climbs if not each.finished]
    )
    search = replace(search, climbs=(*(each for each in search.climbs if each.finished), *moved))
    climbs = (replace(each, finished=True) if _is_futile(each, search) else each for each in search.climbs)
    search = replace(search, climbs=tuple(climbs))
    return (yield from _challenge(target, search)) if search.finished else search


def reopen_laggards(searches: Sequence[Search]) -> list[Search]:
    """Have each search that ended on a lower mode try fresh starts. It is told that a higher one exists, not where."""
    top = max(each.best.log_density for each in searches)
    return [
        replace(each, climbs=(each.best,))
        if each.best.log_density < top - LOWER_MODE and each.batches < MOST_ATTEMPTS
        else each
        for each in searches
    ]


def _recruit(rng: np.random.Generator, target: Target, search: Search) -> Work[Search]:
    starts = draw_starts(target, rng, STARTS_A_BATCH)
    log_densities = yield from smooth_log_densities(target, starts)
    highest = np.argsort(-log_densities, kind="stable")[: search.wanted - len(search.climbs)]
    new = [
        Climb.at(starts[i], float(log_densities[i]), search.spread) for i in highest if np.isfinite(log_densities[i])
    ]
    search = replace(search, climbs=(*search.climbs, *new), batches=search.batches + 1)
    if not search.climbs and not search.recruiting:
        raise NoFiniteStart(starts[0])
    return search


def _challenge(target: Target, search: Search) -> Work[Search]:
    """Add one climb if the target doubts the best peak, unless every start was given."""
    if not (hasattr(target, "rival") and search.batches and len(search.climbs) <= search.wanted):
        return search
    if (start := target.rival(search.best.position)) is None:
        return search
    (height,) = yield from smooth_log_densities(target, [start])
    rival = Climb.at(start, float(height), search.spread)
    return replace(search, climbs=(*search.climbs, rival)) if np.isfinite(height) else search


def _is_futile(follower: Climb, search: Search) -> bool:
    """Whether a climb is out of steps, too slow to catch the leader, or on the leader's own hill."""
    dimension, leader = len(follower.position), search.best
    steps_left = 40 + (2 if search.brief else 10) * dimension - follower.steps
    gap = leader.log_density - follower.log_density
    if steps_left <= 0 or (search.brief and follower.steps > 3 and follower.pace < BRIEF_PACE):
        return True
    if gap <= 0 or follower.steps < 3:
        return False
    apart = follower.position - leader.position
    return bool(gap > follower.pace * steps_left or apart @ leader.metric @ apart < dimension)
