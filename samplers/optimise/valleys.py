"""Whether two points stand on one hill: the search for a path between them that crosses no valley."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.batching import Work
from ..core.protocols import Array, Smooth
from ..core.regions import Mode
from ..core.smooth import smooth_log_densities
from . import quasi_newton
from .quasi_newton import Climb

VALLEY = 2.0  # in log-density: a shallower dip does not part two modes
DETOURS = 4  # halvings of the path, for a curved ridge
RIDGE_STEPS = 8
_PLACES = np.array([[0.5], [0.1], [0.3], [0.7], [0.9]])


def on_hill(target: Smooth, position: Array, log_density: float, mode: Mode, detours: int = DETOURS) -> Work[bool]:
    """Whether a path leads to the mode without falling far below the lower of its two ends."""
    floor = min(log_density, mode.log_density) - VALLEY

    def joined(here: Array, there: Array, ends: tuple[float, float], detours: int) -> Work[bool]:
        line = here + _PLACES * (there - here)
        heights = yield from smooth_log_densities(target, line)
        if heights.min() > floor:
            return True
        if not detours or not np.isfinite(heights[0]):
            return False
        middle, height = yield from _ridge_beside(target, line[0], float(heights[0]), there - here, mode, sum(ends) / 2)
        return (
            height > floor
            and (yield from joined(here, middle, (ends[0], height), detours - 1))
            and (yield from joined(middle, there, (height, ends[1]), detours - 1))
        )

    return (yield from joined(position, mode.position, (log_density, mode.log_density), detours))


def _ridge_beside(
    target: Smooth, middle: Array, height: float, direction: Array, mode: Mode, enough: float
) -> Work[tuple[Array, float]]:
    """A few steps uphill, across the `direction` of a line."""
    if len(middle) == 1:
        return middle, height
    along = np.linalg.solve(mode.factor, direction)
    across = np.linalg.svd([along]).Vh[1:] @ mode.factor.T
    plane, spread = _Plane(target, middle, across), np.full(len(across), max(np.linalg.norm(along) / 2, 1.0))
    climb = replace(Climb.at(np.zeros(len(across)), height, spread), metric=np.eye(len(across)))
    while climb.steps < RIDGE_STEPS and not climb.finished and climb.log_density < enough:
        climb = yield from quasi_newton.careful_step(plane, climb, spread)
    return middle + climb.position @ across, climb.log_density


@dataclass(frozen=True)
class _Plane:
    """A smooth density on a plane."""

    target: Smooth
    origin: Array
    axes: Array

    def smooth_terms(self, position: Array) -> Array:
        return self.target.smooth_terms(self.origin + position @ self.axes)
