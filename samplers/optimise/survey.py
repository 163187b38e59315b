"""The survey: after the search for the highest mode, find the others and weigh them all.

The climbs that the search gave up go on, and waves of fresh ones follow. A climb ends when it is on the hill of a known
mode. One that comes to rest across a valley from them all has found a new mode.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.batching import Work, together
from ..core.protocols import Array, Smooth, Target, draw_starts
from ..core.regions import Mode, nearest
from ..core.smooth import Forgiving, smooth_log_densities
from . import fresh_starts, laplace, masses, quasi_newton
from .laplace import Laplace
from .masses import NEGLIGIBLE, SPIKE
from .multistart import LOWER_MODE, MOST_BATCHES, Search
from .quasi_newton import Climb
from .valleys import DETOURS, on_hill

REACHES = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0) * 8  # of a wave's starts, as multiples of the target's own dispersion
MOST_WAVES = 3
MOST_MOVES = 2000  # of all climbs together
MOST_MODES = 16
MOST_WEIGHTY = 8
SLOW, AT_REST = 0.5, 0.05  # in log-density a step


@dataclass(frozen=True)
class Scout:
    climb: Climb
    spread: Array

    @classmethod
    def at(cls, position: Array, log_density: float, spread: Array, steps: int = 0) -> "Scout":
        return cls(replace(Climb.at(position, log_density, spread), steps=steps), spread)


@dataclass(frozen=True)
class Survey:
    centre: Array
    spread: Array
    """The mean of the target's starts, from the first step on; and their sd."""
    tops: tuple[Climb, ...]
    """Where each population's search ended."""
    scouts: tuple[Scout, ...]
    waves: int
    """Of fresh starts. Another follows as long as the last found a mode."""
    known: int = 0
    """How many modes there were when the last wave began."""
    modes: tuple[Mode, ...] = ()
    """The heaviest first."""
    moves: int = 0
    steps: int = 0
    weighty: int = 0
    """How many of the modes are worth sampling; none until the survey is over."""
    spike: bool = False
    """Whether the highest top holds none of the mass, as in a funnel. The starts' Gaussian then ends as a mode."""

    @classmethod
    def after(cls, searches: Sequence[Search]) -> "Survey":
        lower = [
            Scout(replace(climb, finished=False), search.spread)
            for search in searches
            for climb in search.climbs
            if climb is not search.best
        ]
        waves = MOST_WAVES if searches[0].batches >= MOST_BATCHES else 0  # a warm start wants no other
        tops = tuple(search.best for search in searches)
        return cls(tops[0].position, searches[0].spread, tops, tuple(lower), waves)

    @property
    def finished(self) -> bool:
        return self.weighty > 0

    @property
    def evaluations_left(self) -> int:
        """A guess."""
        return 0 if self.finished else (len(self.spread) + 3) * 10 * (1 + len(self.scouts))

    def with_mode(self, mode: Mode) -> "Survey":
        return replace(self, modes=tuple(sorted((*self.modes, mode), key=lambda each: -each.log_mass)))

    def reweighed(self, log_masses: Array) -> "Survey":
        """With better estimates for the first modes. They keep their order."""
        better = [replace(mode, log_mass=float(mass)) for mode, mass in zip(self.modes, log_masses, strict=False)]
        return replace(self, modes=(*better, *self.modes[len(better) :]))

    def is_heaviest(self, top: Climb) -> bool:
        """Whether a climb ended about at the top of the heaviest mode."""
        high = top.log_density > self.modes[0].log_density - LOWER_MODE
        return bool(high and not self.spike and nearest(self.modes, top.position) == 0)

    @property
    def significant(self) -> tuple[Mode, ...]:
        """The modes that are sampled, and any beyond the budget that should have been."""
        least = max(mode.log_mass for mode in self.modes) - NEGLIGIBLE
        return (*self.modes[: self.weighty], *(mode for mode in self.modes[self.weighty :] if mode.log_mass >= least))


def reaches_of(target: Target) -> Sequence[float] | None:
    return getattr(target, "reaches", REACHES)


def step(rng: np.random.Generator, target: Target, survey: Survey, factors: Sequence[Array]) -> Work[Survey]:
    """Begin, move every climb once, start a wave, or end. The `factors` are of the Gaussians that fit the `tops`."""
    reaches, draw, density = reaches_of(target), partial(draw_starts, target, rng), Forgiving(target)
    within_budget = survey.moves < MOST_MOVES and len(survey.modes) < MOST_MODES
    if not survey.steps:
        survey = yield from _begun(rng, target, survey, factors)
    elif within_budget and survey.scouts:
        survey = yield from _advanced(rng, density, survey)
    elif within_budget and reaches and survey.waves < MOST_WAVES and survey.known < len(survey.modes):
        survey = yield from _with_fresh_scouts(draw, density, survey, reaches)
    else:
        survey = yield from _concluded(rng, density, survey)
    return replace(survey, steps=survey.steps + 1)


def _begun(rng: np.random.Generator, given: Target, survey: Survey, factors: Sequence[Array]) -> Work[Survey]:
    target = Forgiving(given)
    for top, factor in sorted(zip(survey.tops, factors, strict=True), key=lambda pair: -pair[0].log_density):
        if not (yield from _is_known(target, survey, top)):
            survey = survey.with_mode((yield from masses.weighed(rng, target, top.position, top.log_density, factor)))
    if (origin := getattr(given, "origin", None)) is not None:
        (log_density,) = yield from smooth_log_densities(target, [origin])
        survey = replace(survey, scouts=(*survey.scouts, Scout.at(origin, float(log_density), survey.spread)))
    survey = replace(survey, centre=np.mean(draw_starts(given, rng, 256), axis=0))
    bulk = yield from masses.bulk(rng, target, survey.modes, survey.centre, survey.spread)
    return replace(survey, spike=bulk is not None)


def _concluded(rng: np.random.Generator, target: Smooth, survey: Survey) -> Work[Survey]:
    """Whether there is a spike is judged again, now that all the modes are known."""
    in_doubt = survey.spike or len(survey.modes) > 1
    bulk = (yield from masses.bulk(rng, target, survey.modes, survey.centre, survey.spread)) if in_doubt else None
    if bulk:
        others = tuple(mode for mode in survey.modes if mode.log_mass > bulk.log_mass - SPIKE)
        survey = replace(survey, modes=others).with_mode(bulk)
    return replace(survey, scouts=(), weighty=min(len(survey.significant), MOST_WEIGHTY), spike=bulk is not None)


def _with_fresh_scouts(
    draw: Callable[[int], Array], target: Smooth, survey: Survey, reaches: Sequence[float]
) -> Work[Survey]:
    known = () if survey.spike else survey.modes  # a spike's Gaussian says nothing of where its funnel lies
    starts = yield from fresh_starts.choose(draw, target, known, survey.centre, survey.spread, reaches)
    scouts = tuple(Scout.at(position, height, survey.spread * max(reach, 1.0)) for position, height, reach in starts)
    return replace(survey, scouts=scouts, waves=survey.waves + 1, known=len(survey.modes))


def _advanced(rng: np.random.Generator, target: Smooth, survey: Survey) -> Work[Survey]:
    moved = yield from together([_moved(target, survey, scout) for scout in survey.scouts])
    scouts = sorted(filter(None, moved), key=lambda scout: -scout.climb.log_density)
    survey = replace(survey, scouts=tuple(s for s in scouts if not s.climb.finished), moves=survey.moves + len(moved))
    for top in (scout.climb for scout in scouts if scout.climb.finished):
        if len(survey.modes) < MOST_MODES and not (yield from _is_known(target, survey, top)):
            survey = yield from _examined(rng, target, survey, top)
    return survey


def _moved(target: Smooth, survey: Survey, scout: Scout) -> Work[Scout | None]:
    """One step higher; or None once it is on a known hill, or out of steps before it came to rest."""
    climb, dimension = scout.climb, len(scout.spread)
    most_steps = 15 + dimension if survey.spike else 40 + 10 * dimension  # most climbs then only slide up the neck
    if climb.steps >= most_steps or any(_is_close(mode, climb) for mode in survey.modes):
        return None
    if climb.steps % 4 == 3 and climb.pace < SLOW and (yield from _is_known(target, survey, climb, detours=0)):
        return None
    if (higher := (yield from quasi_newton.bold_step(target, climb, scout.spread))) is None:
        return None
    if higher.steps >= most_steps:
        return Scout(replace(higher, finished=True), scout.spread) if higher.pace < AT_REST else None
    if higher.finished and (scout.spread > survey.spread).any():  # with so coarse a scale it may only have stalled
        return Scout.at(higher.position, higher.log_density, survey.spread, higher.steps)
    return Scout(higher, scout.spread)


def _is_close(mode: Mode, climb: Climb) -> bool:
    near = mode.squared_distances(climb.position) < len(mode.position)
    return bool(near and climb.log_density < mode.log_density + LOWER_MODE)


def _is_known(target: Smooth, survey: Survey, climb: Climb, detours: int = DETOURS) -> Work[bool]:
    """Whether it is on the hill of a mode that is about as high, or higher."""
    for mode in sorted(survey.modes, key=lambda mode: float(mode.squared_distances(climb.position))):
        high = mode.log_density > climb.log_density - LOWER_MODE
        if high and (yield from on_hill(target, climb.position, climb.log_density, mode, detours)):
            return True
    return False


def _examined(rng: np.random.Generator, target: Smooth, survey: Survey, top: Climb) -> Work[Survey]:
    """With the mode at `top`, in place of any that turn out to be lower points of its hill."""
    fitted = Laplace.at(top, survey.spread)
    try:
        while not fitted.finished:
            fitted = yield from laplace.step(target, fitted, whole_pass=True)
        if (higher := (yield from _higher_beside(target, fitted))) is not None:
            resumed = Scout.at(*higher, survey.spread, top.steps + len(top.position))
            return replace(survey, scouts=(*survey.scouts, resumed))
        mode = yield from masses.weighed(rng, target, top.position, top.log_density, fitted.factor)
    except np.linalg.LinAlgError:  # no Gaussian fits: it is rounding that stopped the climb
        return survey
    others = []
    for other in survey.modes:
        lower = other.log_density <= mode.log_density - LOWER_MODE
        if not (lower and (yield from on_hill(target, other.position, other.log_density, mode))):
            others.append(other)
    return replace(survey, modes=tuple(others)).with_mode(mode)


def _higher_beside(target: Smooth, fitted: Laplace) -> Work[tuple[Array, float] | None]:
    """A climb can stall on a thin, bent ridge. The slopes along the Gaussian's axes then show the way on."""
    values = yield from smooth_log_densities(target, fitted.mode + 0.02 * np.vstack([fitted.axes, -fitted.axes]))
    slopes = np.nan_to_num(np.subtract(*values.reshape(2, -1)) / 0.04, posinf=0, neginf=0)
    points = fitted.mode + np.outer([1, 0.3, 0.1], slopes @ fitted.axes / max(np.linalg.norm(slopes), 1))
    heights = yield from smooth_log_densities(target, points)
    return (points[heights.argmax()], float(heights.max())) if heights.max() > fitted.log_density + AT_REST else None
