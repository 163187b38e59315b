"""What pilot runs teach the particle filter. It serves for all the parameters around theirs.

The guide is linear and normal, so it misses what the size of a move says of a factor's level. For weeks on end the
particles may then gather away from the paths that later data favour. A log weight that is linear in the state moves
them there, as in the iterated auxiliary filter of Guarniero, Johansen and Lee (2017).

Where the Gaussian filter misplaces a factor, it also misjudges that factor's noise. Jumps would then be drawn from too
narrow a law, and a rare particle would get a huge weight. So the guide takes the noise where the pilots went.

Most of the noise that is left comes from a few dates, such as those on which a factor leaves zero. They get more
particles.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from ...core.types import Array
from ...pricing.book import Integers
from .particle_arrays import FACTORS, PARENT, WEIGHT
from .particles import Formation

_HINDSIGHT = 50  # dates, on average; ancestries merge, so looking further back leaves too few particles
_PERSISTENCE = 7  # dates; a shorter gap is a jump's doing, and no line mends it
_SMALL_GAP = 0.1  # in squared sds
_MOST_DOUBLINGS = 5
_EASY_SHARE = 0.3  # of the dates, which get the fewest particles
_INHERITED = 0.5  # the share of a date's noise that comes from having too few parents
_LANES = 16  # counts are multiples of it, to fill whole vectors


class Steering(NamedTuple):
    slopes: Array | float = 0.0
    """By date and factor, for each of the Gaussian filter's sds, so as to hold for parameters that rescale a factor."""
    doublings: Integers | None = None
    """Of the particle count, by date."""
    offsets: Array | float = 0.0
    """Of the particles from the Gaussian filter's means, in the same sds."""
    sds: Array | None = None
    """Those at which the slopes were learnt."""

    def slopes_at(self, sds: Array) -> Array:
        """Far from the pilots' parameters a date's sd may collapse, though the particles' spread does not.

        So no slope grows steeper than its factor's usual rescaling makes it.
        """
        return self.slopes / (
            sds if self.sds is None else np.maximum(sds, np.median(sds / self.sds, axis=0) * self.sds)
        )

    def formation(self, particles: int, dates: int) -> Formation:
        """With about that many `particles` on average."""
        if self.doublings is None:
            size = 4 * math.ceil(particles / 4)  # normals come four at a time
            return Formation(np.array([size]), np.zeros(dates, dtype=np.int64), lined_up=False)
        shares = 2.0 ** np.arange(self.doublings.max() + 1) / np.mean(2.0**self.doublings)
        sizes = _LANES * np.maximum(np.rint(particles * shares / _LANES), 1).astype(np.int64)
        return Formation(sizes, self.doublings, lined_up=True)


UNSTEERED = Steering()


def hindsight(history: NDArray[np.float32], covariances: Array) -> tuple[Array, Array]:
    """By date and factor: where a pilot's surviving particles came from, and the slopes that would move all there.

    `covariances` are the Gaussian filter's. They keep a slope moderate where the particles sit at zero.
    """
    (dates, n, _), size = covariances.shape, history.shape[2]
    (means, gaps), spreads = np.empty((2, dates, n)), covariances / 10
    weights = history[-1, WEIGHT] / history[-1, WEIGHT].sum(dtype=float)
    for date in range(dates - 1, -1, -1):
        states = history[date, FACTORS : FACTORS + n].astype(float)
        states -= (mean := states.mean(axis=1, keepdims=True))
        means[date], gaps[date] = mean[:, 0], states @ weights
        spreads[date] += states * (weights + 1 / size) / 2 @ states.T + np.eye(n) * (1e-10 * mean**2 + 1e-20)
        weights = np.bincount(history[date, PARENT].astype(int), weights + (1 / size - weights) / _HINDSIGHT, size)
    slopes = np.linalg.solve(spreads, gaps[..., None])[..., 0]
    lasting = median_filter(np.vecdot(slopes, gaps), _PERSISTENCE)
    return means + gaps, slopes * (lasting / (lasting + _SMALL_GAP))[:, None]


def wanted_doublings(unevenness: Array) -> Integers:
    """A date adds about its `unevenness` over its count to the variance, so counts should go with its square root."""
    blame = np.maximum(unevenness, max(np.quantile(unevenness, _EASY_SHARE), 1e-3))
    for date in range(len(blame) - 2, -1, -1):
        blame[date] = max(blame[date], _INHERITED * blame[date + 1])
    return np.minimum(np.rint(np.log2(blame / blame.min()) / 2), _MOST_DOUBLINGS).astype(np.int64)
