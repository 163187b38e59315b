"""Where to look for a further mode. Trying a start costs far less than climbing from it, so many are tried."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.ndimage import median_filter

from ..core.batching import Work
from ..core.protocols import Array, Smooth
from ..core.regions import Mode, is_unexplained
from ..core.smooth import smooth_log_densities

TRIES = 16  # for one start
FARTHEST = 12  # of a wave's starts


def choose(
    draw_starts: Callable[[int], Array],
    target: Smooth,
    modes: Sequence[Mode],
    centre: Array,
    spread: Array,
    reaches: Sequence[float],
) -> Work[list[tuple[Array, float, float]]]:
    """A position, its log-density and its reach, for each reach with a try that the known modes do not explain.

    The first reaches take the try that is farthest from those modes, and the others the most surprising one. Without
    modes, each takes its first.
    """
    tries = centre + np.repeat(reaches, TRIES)[:, None] * (draw_starts(TRIES * len(reaches)) - centre)
    log_densities = yield from smooth_log_densities(target, tries)
    scores = _scores(modes, spread, tries, log_densities) if modes else np.where(log_densities > -np.inf, 0, -np.inf)
    best = scores.reshape(-1, TRIES).argmax(axis=1) + TRIES * np.arange(len(reaches))
    return [(tries[at], float(log_densities[at]), reaches[at // TRIES]) for at in best if scores[at] > -np.inf]


def _scores(modes: Sequence[Mode], spread: Array, tries: Array, log_densities: Array) -> Array:
    distances = np.min([np.linalg.norm((tries - mode.position) / spread, axis=1) for mode in modes], axis=0)
    scores = np.append(distances[: FARTHEST * TRIES], _surprises(modes, tries, log_densities)[FARTHEST * TRIES :])
    return np.where(is_unexplained(modes, tries, log_densities), scores, -np.inf)


def _surprises(modes: Sequence[Mode], tries: Array, log_densities: Array) -> Array:
    """How much higher each is than others as far from the modes. Under a long tail, no try is explained."""
    order = np.min([mode.squared_distances(tries) for mode in modes], axis=0).argsort()
    heights, surprises = np.maximum(log_densities[order], -1e300), np.empty(len(tries))
    surprises[order] = heights - median_filter(heights, TRIES + 1, mode="nearest")
    return surprises
