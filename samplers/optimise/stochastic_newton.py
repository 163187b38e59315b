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
from ..core.smooth import smooth_log_densities
from .newton import newton_step
from .sandwich import LEAST_CURVATURE, Expansion, expand

REPLICATES = 32
BRIEF_NOISE, BRIEF_PAIRS, BRIEF_RADIUS = 0.7, 48, 3.0
MOST_ROUNDS = 15
LONGEST_STEP = 2.0  # in sds, at first
NEGLIGIBLE = 0.1  # in sds: the root mean square of a step
TYPICAL_BEND = 0.3  # of the excess, against the smooth density's 1: the scale of a ridge penalty


@dataclass(frozen=True)
class StochasticNewton:
    position: Array
    """Where the next round looks."""
    best: Expansion
    """Of the smooth density, at the last position that was as high as any before it, for all that noise can tell."""
    log_density: float = -np.inf
    """The highest estimate of the log-density so far."""
    error: float = 0.0
    promise: float = 0.0
    """The gain expected at `position`."""
    longest: float = LONGEST_STEP
    rounds: int = 0
    settled: bool = False
    finished: bool = False

    @classmethod
    def around(cls, expansion: Expansion) -> "StochasticNewton":
        """It leaves out the flat directions, which have no scale."""
        values, vectors = np.linalg.eigh(expansion.curvature)
        turn = (vectors / np.sqrt(np.maximum(values, LEAST_CURVATURE))).T[values > LEAST_CURVATURE]
        curved = Expansion(expansion.position, turn @ expansion.axes, turn @ expansion.scores, np.eye(len(turn)))
        return cls(expansion.position, curved, settled=not len(turn), finished=not len(turn))


def measure(
    rng: np.random.Generator, estimator: Estimator, position: Array, noisy: bool, count: int = REPLICATES
) -> Work[tuple[float, float]]:
    """The log of the mean of several estimates of the density, and its standard error."""
    values = (yield from estimate(rng, estimator, np.tile(position, (count if noisy else 2, 1)))).log_densities
    if not np.isfinite(values).any():
        return -np.inf, 0.0
    log_density = float(logsumexp(values) - np.log(len(values)))
    return log_density, float(np.exp(values - log_density).std(ddof=1) / np.sqrt(len(values)))


def step(
    rng: np.random.Generator, target: Target, estimator: Estimator, search: StochasticNewton, noisy: bool, brief: bool
) -> Work[StochasticNewton]:
    """A `brief` round takes far fewer estimates in many dimensions, and settles for about half the precision."""
    search, count = replace(search, rounds=search.rounds + 1), REPLICATES // (2 if brief else 1)
    log_density, error = yield from measure(rng, estimator, search.position, noisy, count)
    here: Expansion | None = replace(search.best, position=search.position)
    if search.rounds > 1:
        overshot = log_density < search.log_density - 2 * np.hypot(error, search.error)
        here = None if overshot else (yield from expand(target, search.position, search.best.axes))
    if here is None:
        return _retreated(search)
    fitted = yield from _excess(rng, target, estimator, here, _cloud(rng, len(here.axes), brief), count * error**2)
    if fitted is None:
        return replace(search, finished=True)
    slopes, bends, blur = fitted
    values, vectors = np.linalg.eigh(here.curvature + bends)
    # A direction that seems flat is more likely to be noise than a reason for a long step.
    values = np.maximum(np.abs(values), 0.3)
    move = newton_step((vectors * values) @ vectors.T, here.gradient + slopes, search.longest)
    promise, curbed = float((here.gradient + slopes) @ move / 2), np.abs(move @ vectors).max() > 0.99 * search.longest
    by_chance = np.sum(NEGLIGIBLE**2 + 4 * blur**2 / values) / 2
    settled = bool(promise < min(by_chance, (0.06 if brief else 0.02) * len(move)))
    log_density, error = max((log_density, error), (search.log_density, search.error))
    position, longest = search.position + move @ here.axes, search.longest * (2 if curbed else 1)
    return _unless_last(
        StochasticNewton(position, here, log_density, error, promise, longest, search.rounds, settled, settled)
    )


def _retreated(search: StochasticNewton) -> StochasticNewton:
    """After a step that went down: try a third of it, unless that could gain nothing worth having."""
    origin = search.best.position
    if search.promise / 3 < max(search.error, 0.02):
        return replace(search, position=origin, settled=True, finished=True)
    position = origin + (search.position - origin) / 3
    return _unless_last(replace(search, position=position, promise=search.promise / 3, longest=search.longest / 3))


def _unless_last(search: StochasticNewton) -> StochasticNewton:
    """Out of rounds, a step that nothing will check is not taken."""
    if search.rounds < MOST_ROUNDS or search.settled:
        return search
    return replace(search, position=search.best.position, finished=True)


def _cloud(rng: np.random.Generator, size: int, brief: bool) -> Array:
    """One end of each pair, in sds. A few pairs tell most when they are at right angles."""
    if not brief:
        return min(1, 2 / np.sqrt(size)) * rng.standard_normal((24 + 8 * size, size))
    frames = rng.standard_normal((max(round(BRIEF_PAIRS / size), 2), size, size))
    return min(np.sqrt(size), BRIEF_RADIUS) * np.linalg.qr(frames).Q.reshape(-1, size)


def _excess(
    rng: np.random.Generator, target: Target, estimator: Estimator, here: Expansion, offsets: Array, noise: float
) -> Work[tuple[Array, Array, float] | None]:
    """Its gradient, minus its Hessian and the gradient's typical standard error. `noise` is an estimate's variance."""
    size = len(here.axes)
    # Where the density is far from Gaussian, a pair is drawn in until both its ends are plausible.
    (top,), smooth = (yield from smooth_log_densities(target, [here.position])), np.empty((2, len(offsets)))
    astray = np.ones(len(offsets), dtype=bool)
    for attempt in range(5):
        offsets[astray] *= 0.5 if attempt else 1
        ends = here.position + np.vstack([offsets[astray], -offsets[astray]]) @ here.axes
        smooth[:, astray] = (yield from smooth_log_densities(target, ends)).reshape(2, -1)
        astray = ~(top - smooth.mean(axis=0) < 0.5 + (offsets**2).sum(axis=1))
    points = here.position + np.vstack([offsets, -offsets]) @ here.axes
    seeds = 2 * (rng.bit_generator.random_raw(len(offsets)) >> 1).tolist()  # a pair shares its random numbers
    estimates = np.array((yield [partial(estimator, point, seed) for point, seed in zip(points, seeds, strict=True)]))
    usable = (np.isfinite(estimates) & np.isfinite(smooth.ravel())).reshape(2, -1).all(axis=0)
    if usable.sum() < min(2 * size + 4, 0.75 * len(usable)):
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
