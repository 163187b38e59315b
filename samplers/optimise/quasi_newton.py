"""One climb towards a mode of the smooth density, by a quasi-Newton method.

The metric starts afresh at each point from the outer product of the terms' scores (Berndt, Hall, Hall and Hausman,
1974), which the gradient's differences give for free. BFGS updates from the latest steps then correct it. On a
ridge that narrows as it rises, old steps mislead; so for a frugal target the climb also tries the step without them.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..core.batching import Work, together
from ..core.protocols import Array, Smooth
from ..core.smooth import smooth_log_densities

DIFFERENCE = 2e-3  # in conditional sds: balances the bias of a forward difference against a roughness of 1e-6
TANGENT_SHARE = 0.01  # of that, for a tangent's terms: they are not rough, and may bend far more
LONGEST_STEP = 2.0  # in spreads of the starts
TOLERANCE = 0.01  # in log-density
_MOST_STEPS = 60  # of a climb that starts near its mode


@dataclass(frozen=True)
class Climb:
    position: Array
    log_density: float
    metric: Array
    """An estimate of minus the Hessian, positive definite."""
    trail: Array
    """The latest positions and the gradients there, (step, 2, dimension), oldest first."""
    pace: float
    """The recent gain in log-density a step."""
    steps: int = 0
    finished: bool = False

    @classmethod
    def at(cls, position: Array, log_density: float, spread: Array) -> "Climb":
        return cls(position, log_density, np.diag(100 / spread**2), np.empty((0, 2, len(position))), 0.0)


def step(target: Smooth, climb: Climb, spread: Array) -> Work[Climb]:
    """Go uphill once. `spread` is the scale of each coordinate before anything is known."""
    scores = yield from _scores(target, climb.position, DIFFERENCE / np.sqrt(np.diag(climb.metric)))
    gradient = scores.sum(axis=1)
    trail = np.concatenate([climb.trail[-len(spread) - 2 :], [[climb.position, gradient]]])
    memories = [trail, trail[-1:]] if getattr(target, "frugal", False) and len(trail) > 1 else [trail]
    moves = yield from together([_move(target, climb, scores, memory, spread) for memory in memories])
    position, top, promise, metric, trail = max(moves, key=lambda move: move.top)
    gain = top - climb.log_density
    pace = max(gain, (gain + climb.pace) / 2)
    finished = max(gain, promise) < TOLERANCE or pace < TOLERANCE or (gain == 0 and len(trail) == 1)
    # When the direction fails, the old steps are what misled it.
    return Climb(position, top, metric, trail if gain > 0 else trail[:0], pace, climb.steps + 1, bool(finished))


def bold_step(target: Smooth, climb: Climb, spread: Array) -> Work[Climb | None]:
    """The same, for a climb that may be so far out that its gradient overflows. It then ends as None."""
    try:
        return (yield from step(target, climb, spread))
    except np.linalg.LinAlgError:
        return None


def careful_step(target: Smooth, climb: Climb, spread: Array) -> Work[Climb]:
    """The same, but such a climb ends where it stands."""
    return (yield from bold_step(target, climb, spread)) or replace(climb, finished=True)


def climb_from(target: Smooth, start: Array, least_pace: float = 0.0) -> Work[tuple[Climb, float]]:
    """The nearest mode, and how far it is above the start. It gives up once its steps gain less than `least_pace`."""
    (first,), spread = (yield from smooth_log_densities(target, [start])), np.ones(len(start))
    climb = Climb.at(start, first, spread)
    while not (climb.finished or climb.steps == _MOST_STEPS or (climb.steps > 2 and climb.pace < least_pace)):
        climb = yield from careful_step(target, climb, spread)
    return climb, climb.log_density - first


class _Move(NamedTuple):
    position: Array
    top: float
    promise: float
    metric: Array
    trail: Array


def _move(target: Smooth, climb: Climb, scores: Array, trail: Array, spread: Array) -> Work[_Move]:
    """By the metric that this trail gives."""
    gradient, metric = scores.sum(axis=1), _metric(scores, trail, spread)
    direction = _direction(metric, gradient, spread)
    promise = gradient @ direction / 2
    position, top, blocked = yield from _line_search(target, climb, direction, gradient, spread)
    if blocked:
        # Against a wall of zero density, slide along it: hold the coordinates that run into it.
        free = np.isfinite((yield from smooth_log_densities(target, climb.position + np.diag(direction))))
        if free.any() and not free.all():
            direction = np.zeros_like(direction)
            direction[free] = _direction(metric[np.ix_(free, free)], gradient[free], spread[free])
            along, along_top, _ = yield from _line_search(target, climb, direction, gradient, spread)
            if along_top > top:
                position, top = along, along_top
    return _Move(position, top, promise, metric, trail)


def _scores(target: Any, position: Array, widths: Array) -> Work[Array]:
    """The derivative of each term, (dimension, term): forwards, else backwards, else zero."""
    terms_at = target.smooth_terms
    if getattr(target, "has_tangent", False) and (tangent := (yield [partial(target.tangent, position)])[0]):
        terms_at, widths = partial(target.tangent_terms, tangent), TANGENT_SHARE * widths
    shifts = np.diag(widths)
    here, *ahead = yield [partial(terms_at, point) for point in (position, *(position + shifts))]
    scores = np.zeros((len(position), len(here)))
    for axis, terms in enumerate(ahead):
        width = widths[axis]
        if not np.isfinite(terms).all():
            (terms,) = yield [partial(terms_at, position - shifts[axis])]
            width = -width
        if np.isfinite(terms).all():
            scores[axis] = (terms - here) / width
    return scores


def _metric(scores: Array, trail: Array, spread: Array) -> Array:
    # Far from the mode the scores share a large mean, which says nothing about curvature.
    centred = scores - scores.mean(axis=1, keepdims=True)
    metric = _definite(centred @ centred.T + np.diag(spread**-2.0))
    secants = [(move, -turn) for move, turn in np.diff(trail, axis=0) if move @ turn < 0]
    if secants:
        move, turn = secants[-1]
        metric *= np.sqrt((turn @ np.linalg.solve(metric, turn)) / (move @ metric @ move))
    for move, turn in secants:
        pushed = metric @ move
        expected, found = move @ pushed, move @ turn
        if expected > 0 and found > 1e-6 * expected:
            metric += np.outer(turn, turn) / found - np.outer(pushed, pushed) / expected
    return _definite(metric + np.diag(1e-3 / spread**2))


def _definite(matrix: Array) -> Array:
    """A matrix that is positive definite in exact arithmetic, made safely so in floating point."""
    scale = np.sqrt(np.abs(np.diag(matrix)))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 1e-10))
    return root @ root.T


def _direction(metric: Array, gradient: Array, spread: Array) -> Array:
    """Newton's step, damped after Levenberg until it is short enough to trust."""
    values, vectors = np.linalg.eigh(metric * np.outer(spread, spread))
    pull = vectors.T @ (gradient * spread)
    damping = max(1e-14 * values[-1], 1e-6)
    while np.abs(direction := vectors @ (pull / (np.abs(values) + damping))).max() > LONGEST_STEP:
        damping *= 2
    return direction * spread


def _line_search(
    target: Smooth, climb: Climb, direction: Array, gradient: Array, spread: Array
) -> Work[tuple[Array, float, bool]]:
    """The best point found along `direction`, its log-density, and whether the full step had zero density."""
    slope, reach = gradient @ direction, np.abs(direction / spread).max()
    best, top, length, blocked = climb.position, climb.log_density, 1.0, False
    for _ in range(8 if slope > 0 else 0):
        position = climb.position + length * direction
        (value,) = yield from smooth_log_densities(target, [position])
        blocked |= length == 1 and value == -np.inf
        share = (value - climb.log_density) / (slope * length)  # of the linear gain: a half at a parabola's top
        if value > top:
            best, top = position, float(value)
            if share < 0.7 or length < 1 or 2 * length * reach > LONGEST_STEP:
                break
            length *= min(0.5 / max(1 - share, 0.125), LONGEST_STEP / (length * reach))
        elif top > climb.log_density:
            break
        else:
            length *= max(0.5 / (1 - share), 0.2)
    return best, top, blocked
