"""From near a maximum of the smooth density to the maximum itself, by Newton's method.

A maximum on a bound lies at infinity in unconstrained coordinates. Such a coordinate is moved out until the density
levels off, and held there while the others are found.
"""

from dataclasses import dataclass, replace
from enum import IntEnum
from typing import cast

import numpy as np
from numpy.typing import NDArray

from ..core.batching import Work
from ..core.protocols import Array, Target
from ..core.smooth import smooth_log_densities
from . import laplace
from .laplace import Laplace
from .quasi_newton import Climb
from .sandwich import LEAST_CURVATURE, Expansion, expand

MOST_ROUNDS = 20
LONGEST_STEP = 3.0  # in sds
STRIDE = 2.0  # of a walk to a bound, which takes seven eighths off the remaining distance

# In log-density:
AT_REST = 0.1
SMALL_GAIN = 2e-3
NO_GAIN = 1e-6
SHALLOW = 0.02
LEVEL = 1e-4


class Status(IntEnum):
    """Of one coordinate."""

    FREE = 0
    BOUND = 1
    FLAT = 2
    WALL = 3
    """Zero density begins right beside it."""


@dataclass(frozen=True)
class Newton:
    top: Climb
    spread: Array
    status: NDArray[np.int64]
    expansion: Expansion | None = None
    """Along the free coordinates, at `top` or within a negligible step of it."""
    rounds: int = 0
    close: bool = False
    """Whether the last step gained little."""
    settled: bool = False
    finished: bool = False

    @classmethod
    def near(cls, top: Climb, spread: Array) -> "Newton":
        return cls(top, spread, np.zeros(len(spread), dtype=np.int64))


def step(target: Target, newton: Newton) -> Work[Newton]:
    """Decide which coordinates are free, and take one Newton step in those."""
    top, status = yield from _classify(target, newton.top, newton.spread)
    if not (status == Status.FREE).any():
        return Newton(top, newton.spread, status, None, newton.rounds + 1, settled=True, finished=True)
    if newton.expansion is not None and np.array_equal(status, newton.status):
        axes = _rescaled(newton.expansion)
    else:
        axes = yield from _axes(target, top, newton.spread, status == Status.FREE)
    expansion = yield from expand(target, top.position, axes)
    if expansion is None:
        return Newton(top, newton.spread, status, None, newton.rounds + 1, finished=True)
    move = newton_step(expansion.curvature, expansion.gradient, LONGEST_STEP)
    promise = expansion.gradient @ move / 2
    candidates = top.position + np.outer([1, 0.5, 0.2, 0.05], move @ axes)
    values = yield from smooth_log_densities(target, candidates)
    if values.max() > top.log_density:
        top = replace(top, position=candidates[values.argmax()], log_density=float(values.max()))
    # In curved coordinates the Hessian is right only where the gradient vanishes, so a small step earns one more round.
    small = promise < SMALL_GAIN or top.log_density - newton.top.log_density < SMALL_GAIN / 4
    enough = AT_REST if getattr(target, "frugal", False) else NO_GAIN
    finished = promise < enough or (small and newton.close) or newton.rounds + 1 == MOST_ROUNDS
    # A surface with a little roughness stalls the steps before they vanish, a fraction of an sd from the top.
    return Newton(
        top, newton.spread, status, expansion, newton.rounds + 1, bool(small), bool(promise < AT_REST), bool(finished)
    )


def newton_step(bends: Array, gradient: Array, longest: float) -> Array:
    """Uphill whatever the signs of the curvature `bends`, and no more than `longest` along any principal axis."""
    values, vectors = np.linalg.eigh(bends)
    return vectors @ np.clip(vectors.T @ gradient / np.maximum(np.abs(values), LEAST_CURVATURE), -longest, longest)


@dataclass(frozen=True)
class _FreeSection:
    """The smooth density as a function of the free coordinates alone."""

    target: Target
    base: Array
    free: NDArray[np.bool_]

    def smooth_terms(self, position: Array) -> Array:
        whole = self.base.copy()
        whole[self.free] = position
        return self.target.smooth_terms(whole)


def _axes(target: Target, top: Climb, spread: Array, free: NDArray[np.bool_]) -> Work[Array]:
    section = cast(Target, _FreeSection(target, top.position, free))
    stage = Laplace.at(replace(top, position=top.position[free], metric=top.metric[np.ix_(free, free)]), spread[free])
    while not (stage.finished or getattr(target, "frugal", False)):
        stage = yield from laplace.step(section, stage)
    return stage.axes @ np.eye(len(free))[free]


def _rescaled(expansion: Expansion) -> Array:
    """Axes of one sd by the latest curvature. A flat one keeps its length."""
    values, vectors = np.linalg.eigh(expansion.curvature)
    return (vectors / np.sqrt(np.where(values > LEAST_CURVATURE, values, 1))).T @ expansion.axes


def _classify(target: Target, top: Climb, spread: Array) -> Work[tuple[Climb, NDArray[np.int64]]]:
    near = np.minimum(0.03 / np.sqrt(np.diag(top.metric)), 0.03 * spread)
    shifts = np.vstack([np.diag(each) for each in (near, -near, spread, -spread)])
    beside, beyond = (yield from smooth_log_densities(target, top.position + shifts)).reshape(2, 2, -1)
    status = np.where(np.isfinite(beside).all(axis=0), Status.FREE, Status.WALL).astype(np.int64)
    for axis in np.flatnonzero((beyond.max(axis=0) > top.log_density - SHALLOW) & (status == Status.FREE)).tolist():
        top, status[axis] = yield from _survey(target, top, axis)
    return top, status


def _survey(target: Target, top: Climb, axis: int) -> Work[tuple[Climb, Status]]:
    """Walk both ways along a coordinate in which the density is shallow, and move to the best place on the way."""
    stride = STRIDE * np.eye(len(top.position))[axis]
    walks = [(yield from _walk(target, top, -stride)), (yield from _walk(target, top, stride))]
    best = max(max(values) for values, _ in walks)
    ends = [levelled and values[-1] > best - LEVEL for values, levelled in walks]
    if all(levelled for _, levelled in walks) and best - min(min(values) for values, _ in walks) < SHALLOW:
        return top, Status.FLAT
    side = int(np.argmax(ends) if any(ends) else np.argmax([max(values) for values, _ in walks]))
    values = walks[side][0]
    strides = int(np.argmax(np.array(values) > best - LEVEL))
    top = replace(top, position=top.position + (2 * side - 1) * strides * stride, log_density=values[strides])
    return top, Status.BOUND if any(ends) else Status.FREE


def _walk(target: Target, top: Climb, stride: Array) -> Work[tuple[list[float], bool]]:
    """The log-densities at every stride from `top` until they drop or level off, and whether they levelled off."""
    values = [top.log_density]
    for count in range(1, 25):
        position = top.position + count * stride
        (value,) = yield from smooth_log_densities(target, [position])
        if value < top.log_density - 1:
            break
        values.append(float(value))
        # Far out it is level both ways, so only a walk away from the origin has reached its end.
        if abs(values[-1] - values[-2]) < LEVEL and position @ stride > 0:
            return values, True
    return values, False
