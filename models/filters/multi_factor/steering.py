"""What pilot runs add to the guide, as in the iterated auxiliary filter of Guarniero, Johansen and Lee (2017).

The guide is linear and normal, so it misses what the size of a move says of a factor's level. For weeks on end the
particles may then gather away from the paths that later data favour. A log weight that is linear in the state moves
them there, and serves for all the parameters around the pilot's.
"""

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ...core.types import Array
from .particle_arrays import FACTORS, PARENT, WEIGHT

_HINDSIGHT = 50  # dates, on average; ancestries merge, so looking further back leaves too few particles
_PERSISTENCE = 7  # dates; a shorter gap is a jump's doing, and no line mends it
_SMALL_GAP = 0.1  # in squared sds


def missing_slopes(history: NDArray[np.float32], covariances: Array) -> Array:
    """By date and factor, what would move a pilot's particles to where their surviving descendants came from.

    `covariances` are the Gaussian filter's. They keep a slope moderate where the particles sit at zero.
    """
    (dates, n, _), size = covariances.shape, history.shape[2]
    gaps, spreads = np.empty((dates, n)), covariances / 10
    weights = history[-1, WEIGHT] / history[-1, WEIGHT].sum(dtype=float)
    for date in range(dates - 1, -1, -1):
        states = history[date, FACTORS : FACTORS + n].astype(float)
        states -= (mean := states.mean(axis=1, keepdims=True))
        gaps[date] = states @ weights
        spreads[date] += states * (weights + 1 / size) / 2 @ states.T + np.eye(n) * (1e-10 * mean**2 + 1e-20)
        weights = np.bincount(history[date, PARENT].astype(int), weights + (1 / size - weights) / _HINDSIGHT, size)
    slopes = np.linalg.solve(spreads, gaps[..., None])[..., 0]
    lasting = median_filter(np.vecdot(slopes, gaps), _PERSISTENCE)
    return slopes * (lasting / (lasting + _SMALL_GAP))[:, None]
