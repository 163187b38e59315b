"""From the maximum of the smooth density to that of the true one, which is known only through noisy estimates.

The estimates' excess over the smooth density varies slowly. Each round regresses it on the position, over a cloud of
opposite pairs of points, and takes a Newton step on the sum of the two.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from ..core.batching import Work
from ..core.chains import estimate
from ..core.protocols import Array, Estimator, Target
from .newton import newton_step
from .quasi_newton import heights
from .sandwich import LEAST_CURVATURE, Expansion, expand

REPLICATES = 32
MOST_ROUNDS = 15
LONGEST_STEP = 2.0  # in sds, at first
NEGLIGIBLE = 0.1  # in sds: the root mean square of a step
TYPICAL_BEND = 0.3  # of the excess, against the smooth density's 1: the scale of a ridge penalty


@dataclass(frozen=True)
class Cloud:
    position: Array
    """Where the next round looks."""
    best: Expansion
    """Of the smooth density, at the last position that was as high as any before it, for all that noise can tell."""
    height: float = -np.inf
    """The highest estimate of the log-density so far."""
    error: float = 0.0
    promise: float = 0.0
    """The gain expected at `position`."""
    longest: float = LONGEST_STEP
    rounds: int = 0
    settled: bool = False
    finished: bool = False

    @classmethod
    def around(cls, peak: Expansion) -> "Cloud":
        """It leaves out the flat directions, which have no scale."""
        values, vectors = np.linalg.eigh(peak.curvature)
        turn = (vectors / np.sqrt(np.maximum(values, LEAST_CURVATURE))).T[values > LEAST_CURVATURE]
        curved = Expansion(peak.position, turn @ peak.axes, turn @ peak.scores, np.eye(len(turn)))
        return cls(peak.position, curved, settled=not len(turn), finished=not len(turn))


def measure(rng: np.random.Generator, estimator: Estimator, position: Array, noisy: bool) -> Work[tuple[float, float]]:
    """The log of the mean of several estimates of the density, and its standard error."""
    values = (yield from estimate(rng, estimator, np.tile(position, (REPLICATES if noisy else 2, 1)))).log_densities
    if not np.isfinite(values).any():
        return -np.inf, 0.0
    height = float(logsumexp(values) - np.log(len(values)))
    return height, float(np.exp(values - height).std(ddof=1) / np.sqrt(len(values)))


def step(rng: np.random.Generator, target: Target, estimator: Estimator, cloud: Cloud, noisy: bool) -> Work[Cloud]:
    cloud = replace(cloud, rounds=cloud.rounds + 1)
    height, error = yield from measure(rng, estimator, cloud.position, noisy)
    here: Expansion | None = replace(cloud.best, position=cloud.position)
    if cloud.rounds > 1:
        overshot = height < cloud.height - 2 * np.hypot(error, cloud.error)
        here = None if overshot else (yield from expand(target, cloud.position, cloud.best.axes))
    if here is None:
        return _retreated(cloud)
    fitted = yield from _excess(rng, target, estimator, here, REPLICATES * error**2)
    if fitted is None:
        return replace(cloud, finished=True)
    slopes, bends, blur = fitted
    values, vectors = np.linalg.eigh(here.curvature + bends)
    # A direction that seems flat is more likely to be noise than a reason for a long step.
    values = np.maximum(np.abs(values), 0.3)
    move = newton_step((vectors * values) @ vectors.T, here.gradient + slopes, cloud.longest)
    promise, curbed = float((here.gradient + slopes) @ move / 2), np.abs(move @ vectors).max() > 0.99 * cloud.longest
    settled = bool(promise < min(np.sum(NEGLIGIBLE**2 + 4 * blur**2 / values) / 2, 0.02 * len(move)))
    height, error = max((height, error), (cloud.height, cloud.error))
    position, longest = cloud.position + move @ here.axes, cloud.longest * (2 if curbed else 1)
    return _unless_last(Cloud(position, here, height, error, promise, longest, cloud.rounds, settled, settled))


def _retreated(cloud: Cloud) -> Cloud:
    """After a step that went down: try a third of it, unless that could gain nothing worth having."""
    origin = cloud.best.position
    if cloud.promise / 3 < max(cloud.error, 0.02):
        return replace(cloud, position=origin, settled=True, finished=True)
    position = origin + (cloud.position - origin) / 3
    return _unless_last(replace(cloud, position=position, promise=cloud.promise / 3, longest=cloud.longest / 3))


def _unless_last(cloud: Cloud) -> Cloud:
    """Out of rounds, a step that nothing will check is not taken."""
    if cloud.rounds < MOST_ROUNDS or cloud.settled:
        return cloud
    return replace(cloud, position=cloud.best.position, finished=True)


def _excess(
    rng: np.random.Generator, target: Target, estimator: Estimator, here: Expansion, noise: float
) -> Work[tuple[Array, Array, float] | None]:
    """Its gradient, minus its Hessian and the gradient's typical standard error. `noise` is an estimate's variance."""
    size = len(here.axes)
    offsets = min(1, 2 / np.sqrt(size)) * rng.standard_normal((24 + 8 * size, size))
    # Where the density is far from Gaussian, a pair is drawn in until both its ends are plausible.
    (top,), smooth = (yield from heights(target, [here.position])), np.empty((2, len(offsets)))
    astray = np.ones(len(offsets), dtype=bool)
    for attempt in range(5):
        offsets[astray] *= 0.5 if attempt else 1
        ends = here.position + np.vstack([offsets[astray], -offsets[astray]]) @ here.axes
        smooth[:, astray] = (yield from heights(target, ends)).reshape(2, -1)
        astray = ~(top - smooth.mean(axis=0) < 0.5 + (offsets**2).sum(axis=1))
    points = here.position + np.vstack([offsets, -offsets]) @ here.axes
    seeds = 2 * (rng.bit_generator.random_raw(len(offsets)) >> 1).tolist()  # a pair shares its random numbers
    estimates = np.array((yield [partial(estimator, point, seed) for point, seed in zip(points, seeds, strict=True)]))
    usable = (np.isfinite(estimates) & np.isfinite(smooth.ravel())).reshape(2, -1).all(axis=0)
    if usable.sum() < 2 * size + 4:
        return None
    offsets, (ahead, behind) = offsets[usable], estimates.reshape(2, -1)[:, usable] - smooth[:, usable]
    odd, even = (ahead - behind) / 2, (ahead + behind) / 2
    weights = np.ones(len(odd))
    for _ in range(8):  # Huber's: the filter can be far noisier at a few points
        inverse = np.linalg.inv(offsets.T * weights @ offsets)
        slopes = inverse @ offsets.T @ (weights * odd)
        misses = np.abs(odd - offsets @ slopes) + 1e-12
        weights = np.minimum(2.5 * np.median(misses) / misses, 1)
    scatter = np.sum((weights * misses) ** 2) / (len(odd) - size)
    squares = np.einsum("pi,pj->pij", offsets, offsets).reshape(len(odd), -1) / 2
    squares -= squares.mean(axis=0)
    gram = squares @ squares.T + np.diag((noise + scatter + 1e-12) / (weights * TYPICAL_BEND) ** 2)
    bends = -(squares.T @ np.linalg.solve(gram, even - even.mean())).reshape(size, size)
    return slopes, bends, float(np.sqrt(scatter * np.trace(inverse) / size))
