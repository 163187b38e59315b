"""From the maximum of the smooth density to that of the true one, which is known only through noisy estimates.

The estimates' excess over the smooth density varies slowly. Each round regresses it on the position, over a cloud of
opposite pairs of points, and takes a Newton step on the sum of the two.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from .chains import estimate
from .climb import heights
from .peak import newton_step
from .protocols import Array, Estimator, Target
from .sandwich import Expansion, expand
from .work import Work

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
    """Of the smooth density, at the last position that was no worse than the one before."""
    height: float = -np.inf
    """The estimated log-density there."""
    error: float = 0.0
    longest: float = LONGEST_STEP
    rounds: int = 0
    settled: bool = False
    finished: bool = False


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
        overshot = height < cloud.height - 0.1 - 3 * np.hypot(error, cloud.error)
        here = None if overshot else (yield from expand(target, cloud.position, cloud.best.axes))
    if here is None:
        halfway = (cloud.position + cloud.best.position) / 2
        return _unless_last(replace(cloud, position=halfway, longest=cloud.longest / 2))
    fitted = yield from _excess(rng, target, estimator, here, REPLICATES * error**2)
    if fitted is None:
        return replace(cloud, finished=True)
    slopes, bends, blur = fitted
    values, vectors = np.linalg.eigh(here.curvature + bends)
    # A direction that seems flat is more likely to be noise than a reason for a long step.
    values = np.maximum(np.abs(values), 0.3)
    move = newton_step((vectors * values) @ vectors.T, here.gradient + slopes, cloud.longest)
    settled = bool(np.mean((move @ vectors) ** 2 * values) < NEGLIGIBLE**2 + 4 * blur**2 * np.mean(1 / values))
    longest = cloud.longest * (2 if np.abs(move @ vectors).max() > 0.99 * cloud.longest else 1)
    settled &= longest == cloud.longest
    position = cloud.position + move @ here.axes
    return _unless_last(Cloud(position, here, height, error, longest, cloud.rounds, settled, settled))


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
    points = here.position + np.vstack([offsets, -offsets]) @ here.axes
    seeds = 2 * (rng.bit_generator.random_raw(len(offsets)) >> 1).tolist()  # a pair shares its random numbers
    estimates = np.array((yield [partial(estimator, point, seed) for point, seed in zip(points, seeds, strict=True)]))
    smooth = yield from heights(target, points)
    usable = (np.isfinite(estimates) & np.isfinite(smooth)).reshape(2, -1).all(axis=0)
    if usable.sum() < 2 * size + 4:
        return None
    offsets, (ahead, behind) = offsets[usable], estimates.reshape(2, -1)[:, usable] - smooth.reshape(2, -1)[:, usable]
    odd, even = (ahead - behind) / 2, (ahead + behind) / 2
    inverse = np.linalg.inv(offsets.T @ offsets)
    slopes = inverse @ offsets.T @ odd
    scatter = np.sum((odd - offsets @ slopes) ** 2) / (len(odd) - size)
    squares = np.einsum("pi,pj->pij", offsets, offsets).reshape(len(odd), -1) / 2
    squares -= squares.mean(axis=0)
    gram = squares @ squares.T + (noise + scatter + 1e-12) / TYPICAL_BEND**2 * np.eye(len(odd))
    bends = -(squares.T @ np.linalg.solve(gram, even - even.mean())).reshape(size, size)
    return slopes, bends, float(np.sqrt(scatter * np.trace(inverse) / size))
