"""Sandwich covariances (White, 1982) that allow for persistent scores, and the open-faced adjustment of draws.

The first of a target's terms is taken to be its log prior, and the others to be observations in the order of time.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.batching import Work
from ..core.protocols import Array, Smooth
from .long_run import by_cosines, newey_west

DIFFERENCE = 0.04  # in lengths of the axes: short for curved ridges, long against a roughness of 1e-6
LEAST_CURVATURE = 0.02  # along an axis of about one sd: less is flat


@dataclass(frozen=True)
class Expansion:
    """The smooth density to second order around a point, in units of the `axes`."""

    position: Array
    axes: Array
    """One a row, each about one sd long. They need not span the space."""
    scores: Array
    """The derivative of each term, (axis, term)."""
    curvature: Array
    """Minus the Hessian."""

    @property
    def gradient(self) -> Array:
        return self.scores.sum(axis=1)

    @property
    def definite(self) -> bool:
        return bool(np.all(np.linalg.eigvalsh(self.curvature) > LEAST_CURVATURE))


def enough_terms(scores: Array) -> bool:
    """The scores' covariance is singular with fewer observations than axes, and worthless with barely more."""
    return bool(np.count_nonzero(scores[:, 1:].any(axis=0)) > 2 * len(scores))


def expand(target: Smooth, position: Array, axes: Array) -> Work[Expansion | None]:
    """By central differences, made shorter if they meet zero density. None if even the shortest do.

    For a frugal target, the way back along a sum of two axes is inferred from their own differences.
    """
    size = len(axes)
    rows, columns = np.tril_indices(size, -1)
    shifts, frugal = np.vstack([axes, axes[rows] + axes[columns]]), getattr(target, "frugal", False)
    for width in DIFFERENCE / np.array([1, 3, 9]) / (4 if frugal else 1):
        points = position + width * np.vstack([np.zeros_like(position), shifts, -(axes if frugal else shifts)])
        terms = np.array((yield [partial(target.smooth_terms, point) for point in points]))
        if not np.isfinite(terms).all():
            continue
        ahead, behind = np.split(terms[1:] - terms[0], [len(shifts)])
        if frugal:
            odd = ahead[:size] - behind
            behind = np.vstack([behind, ahead[size:] - odd[rows] - odd[columns]])
        bends = -(ahead + behind).sum(axis=1) / width**2
        curvature = np.diag(bends[:size])
        curvature[rows, columns] = curvature[columns, rows] = (bends[size:] - bends[rows] - bends[columns]) / 2
        return Expansion(position, axes, (ahead - behind)[:size] / (2 * width), curvature)
    return None


def covariances(expansion: Expansion, jacobian: Array, persistent: bool) -> tuple[Array, str]:
    """The sandwich covariance of quantities with derivatives `jacobian`, (quantity, axis), and how it was found.

    It is NaN for a quantity that moves along a direction in which the density is flat or bends upwards.
    """
    values, vectors = np.linalg.eigh(expansion.curvature)
    flat = values <= LEAST_CURVATURE
    loadings, bends = jacobian @ vectors, np.maximum(values, LEAST_CURVATURE)
    variances = loadings**2 / bends
    bread = (loadings / bends)[:, ~flat] @ vectors[:, ~flat].T
    bread[variances[:, flat].sum(axis=1) > 0.5 * variances.sum(axis=1)] = np.nan
    if persistent:
        meat, cosines = by_cosines(expansion.scores[:, 1:])
        method = f"allowing for errors that persist, from {cosines} slow cosines"
    else:
        meat, lags = newey_west(expansion.scores[:, 1:])
        method = f"with Newey-West weights to lag {lags}"
    return bread @ meat @ bread.T, method


def principal_axes(draws: Array) -> Array:
    """Of `draws[..., dimension]`: one a row, each one sd long."""
    flat = draws.reshape(-1, draws.shape[-1])
    _, sizes, directions = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)
    return directions * sizes[:, None] / np.sqrt(len(flat))


def open_faced(target: Smooth, draws: Array) -> Work[Array | None]:
    """Stretch `draws[..., dimension]` about their mean to the sandwich covariance (Shaby, 2014); None if too few.

    The bread is the draws' covariance, and a term's score is its regression on the draws. Derivatives at one point
    would mislead where the posterior is a curved ridge, as it is beside a bound. No direction is narrowed: where the
    prior or a bound holds the draws, the scores are small although the data say little.
    """
    flat, size = draws.reshape(-1, draws.shape[-1]), draws.shape[-1]
    centre = flat.mean(axis=0)
    points = np.unique(flat[:: max(1, len(flat) // (400 + 20 * size))], axis=0)
    if len(points) < 5 * size + 5:
        return None
    terms = np.array((yield [partial(target.smooth_terms, point) for point in points]))
    axes = principal_axes(draws)
    scores = np.linalg.lstsq(points - points.mean(axis=0), terms - terms[0])[0]
    if not (np.isfinite(scores).all() and enough_terms(scores)):
        return None
    ratios, turns = np.linalg.eigh(by_cosines(axes @ scores[:, 1:])[0])
    basis = turns.T @ axes
    return centre + (draws - centre) @ np.linalg.solve(basis, np.sqrt(np.maximum(ratios, 1))[:, None] * basis)
