"""A proposal for a funnel or a bent ridge: Laplace's approximation, given the one coordinate that shapes the others.

Draws cannot teach the neck of a funnel, since none lands in it until its place and width are known. So the spine is
traced on the smooth density, knot by knot, as in Tierney and Kadane's (1986) marginal densities.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from ..core.batching import Work, together
from ..core.protocols import Array, Smooth
from ..core.smooth import smooth_log_densities
from .student import StudentT, cholesky

FREEDOM = 15.0  # of the other coordinates
FLATTENING = 0.8  # the power of the marginal density
CELLS = 200
DEPTH = 8.0  # in log-density: where the marginal ends
MOST_FITS = 16  # on each side
DIFFERENCE = 0.3  # in sds
GOOD_GUESS, BAD_GUESS = 1.0, 6.0  # what Newton's first step promises, in log-density


@dataclass(frozen=True)
class Spine:
    axis: int
    places: Array
    """Of the knots along the axis, ascending."""
    log_marginals: Array
    shapes: Array
    """By knot, the others' Gaussian in a form that is nearly linear in the place; see `_shape`."""

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        edges, masses = self._cells
        places = np.interp(rng.random(count), np.append(0.0, masses.cumsum()), edges)
        means, whiteners = self._gaussians_at(places)
        shocks = self._shocks.draw(rng, count)
        return np.insert(means + np.linalg.solve(whiteners, shocks[..., None])[..., 0], self.axis, places, axis=1)

    def log_density(self, positions: Array) -> Array:
        (edges, masses), places = self._cells, np.clip(positions[:, self.axis], self.places[0], self.places[-1])
        means, whiteners = self._gaussians_at(places)
        shocks = (whiteners @ (np.delete(positions, self.axis, axis=1) - means)[..., None])[..., 0]
        marginal = masses[edges[1:-1].searchsorted(places)] / (edges[1] - edges[0])
        found = self._shocks.log_density(shocks) + np.log(np.diagonal(whiteners, 0, 1, 2)).sum(axis=1)
        return np.where(places == positions[:, self.axis], found + np.log(marginal), -np.inf)

    def _gaussians_at(self, places: Array) -> tuple[Array, Array]:
        """Between very uneven knots a spline swings widely enough to overflow."""
        low, high = self.shapes.min(axis=0), self.shapes.max(axis=0)
        return _gaussians(np.clip(self._spline(places), 2 * low - high, 2 * high - low))

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        edges = np.linspace(self.places[0], self.places[-1], CELLS + 1)
        logs = np.interp((edges[1:] + edges[:-1]) / 2, self.places, self.log_marginals)
        masses = np.exp(FLATTENING * np.maximum(logs - logs.max(), -2 * DEPTH))
        return edges, masses / masses.sum()

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(self.places, self.shapes)

    @cached_property
    def _shocks(self) -> StudentT:
        size = _size(self.shapes)
        return StudentT(np.zeros(size), np.eye(size), FREEDOM)


class _Knot(NamedTuple):
    place: float
    shape: Array
    log_marginal: float = 0.0
    promise: float = 0.0
    """How far the guess that it was fitted from fell short."""


def trace(target: Smooth, axis: int, around: StudentT) -> Work[Spine | None]:
    """Outwards from the centre of a rough fit to the density. None if Laplace's approximation fails there."""
    precision = np.delete(np.delete(np.linalg.inv(around.factor @ around.factor.T), axis, 0), axis, 1)
    first = _Knot(around.centre[axis], _shape(np.delete(around.centre, axis), np.linalg.inv(precision)))
    for _ in range(3):
        if (better := (yield from _fitted(target, axis, first))) is None:
            return None
        first = better
    stride = 0.5 * float(np.linalg.norm(around.factor[axis]))
    below, above = yield from together([_side(target, axis, first, side * stride) for side in (-1, 1)])
    if len(knots := [*below[::-1], first, *above]) < 4:
        return None
    places, shapes, log_marginals, _ = map(np.array, zip(*knots, strict=True))
    return Spine(axis, places, log_marginals, shapes)


def _side(target: Smooth, axis: int, first: _Knot, stride: float) -> Work[list[_Knot]]:
    """Each knot is guessed from the last two. The stride grows while such guesses are good."""
    knots = [first]
    for _ in range(MOST_FITS):
        last, before = knots[-1], knots[max(len(knots) - 2, 0)]
        slope = 0.0 if last is before else (last.shape - before.shape) / (last.place - before.place)
        knot = yield from _fitted(target, axis, _Knot(last.place + stride, last.shape + stride * slope))
        if knot is None or knot.promise > BAD_GUESS:
            stride /= 2
            continue
        knots.append(knot)
        if knot.log_marginal < max(each.log_marginal for each in knots) - DEPTH:
            break
        if knot.promise < GOOD_GUESS and abs(knot.log_marginal - last.log_marginal) < 1:
            stride *= 1.5
    return knots[1:]


def _fitted(target: Smooth, axis: int, guess: _Knot) -> Work[_Knot | None]:
    """One step of Newton's method in the guess's own sds, which also measures the curvature."""
    mean, whitener = _gaussians(guess.shape)
    factor, size = np.linalg.inv(whitener), len(mean)
    units, (rows, columns) = DIFFERENCE * np.eye(size), np.tril_indices(size, -1)

    def at(white: Array) -> Work[Array]:
        return (yield from smooth_log_densities(target, np.insert(mean + white @ factor.T, axis, guess.place, axis=1)))

    values = yield from at(np.vstack([np.zeros(size), units, -units, units[rows] + units[columns]]))
    if not np.isfinite(values).all():
        return None
    ahead, behind, across = np.split(values[1:] - values[0], [size, 2 * size])
    bends = np.diag(ahead + behind)
    bends[rows, columns] = across - ahead[rows] - ahead[columns]
    curvatures, axes = np.linalg.eigh(-bends / DIFFERENCE**2)
    root = axes / np.sqrt(np.clip(np.abs(curvatures), 0.1, 1e4))
    gradient = (ahead - behind) / (2 * DIFFERENCE)
    move = root @ root.T @ gradient
    shares = np.array([1.0, 0.5, 0.0])
    heights = np.append((yield from at(np.outer(shares[:-1], move))), values[0])
    try:
        shape = _shape(mean + factor @ move * shares[heights.argmax()], factor @ root @ (factor @ root).T)
    except np.linalg.LinAlgError:  # the neck is narrower than rounding
        return None
    return _Knot(guess.place, shape, heights.max() + shape[size : 2 * size].sum(), gradient @ move / 2)


def _shape(mean: Array, covariance: Array) -> Array:
    """The mean, the log sd of each coordinate given the earlier ones, and minus its slopes on them."""
    factor = cholesky(covariance)
    return np.concatenate([mean, np.log(np.diag(factor)), np.linalg.inv(factor / np.diag(factor)).ravel()])


def _gaussians(shapes: Array) -> tuple[Array, Array]:
    """The means, and the triangular matrices that make a deviation from them standard."""
    size = _size(shapes)
    means, log_sds, slopes = np.split(shapes, [size, 2 * size], axis=-1)
    return means, np.tril(slopes.reshape(*means.shape, size)) * np.exp(-log_sds)[..., None]


def _size(shapes: Array) -> int:
    return round((shapes.shape[-1] + 1) ** 0.5) - 1
