"""Sandwich covariances (White, 1982) that allow for persistent scores, and the open-faced adjustment of draws.

The first of a target's terms is taken to be its log prior, and the others to be observations in the order of time.
"""

from dataclasses import dataclass
from functools import partial

import numpy as np

from .protocols import Array, Target
from .work import Work

DIFFERENCE = 0.1  # in lengths of the axes
LEAST_CURVATURE = 0.02  # along an axis of about one sd: less is flat


@dataclass(frozen=True)
class Expansion:
    """The smooth density to second order around a point, in units of the `axes`."""

    position: Array
    height: float
    axes: Array
    """One a row, each about one sd long. They need not span the space."""
    scores: Array
    """The derivative of each term, (axis, term)."""
    curvature: Array
    """Minus the Hessian."""
    prior_curvature: Array
    """The first term's part of that."""

    @property
    def gradient(self) -> Array:
        return self.scores.sum(axis=1)

    @property
    def definite(self) -> bool:
        return bool(np.all(np.linalg.eigvalsh(self.curvature) > LEAST_CURVATURE))

    @property
    def enough_terms(self) -> bool:
        """The scores' covariance is singular with fewer observations than axes, and worthless with barely more."""
        return np.count_nonzero(self.scores[:, 1:].any(axis=0)) > 2 * len(self.axes)


def expand(target: Target, position: Array, axes: Array) -> Work[Expansion | None]:
    """By central differences, made shorter if they meet zero density. None if even the shortest do."""
    size = len(axes)
    rows, columns = np.tril_indices(size, -1)
    shifts = np.vstack([axes, axes[rows] + axes[columns]])
    for width in DIFFERENCE / np.array([1, 4, 16]):
        points = position + width * np.vstack([np.zeros_like(position), shifts, -shifts])
        terms = np.array((yield [partial(target.smooth_terms, point) for point in points]))
        if not np.isfinite(terms).all():
            continue
        ahead, behind = np.split(terms[1:] - terms[0], 2)
        bends = -(ahead + behind) / width**2
        scores = (ahead - behind)[:size].T / (2 * width)
        curvatures = _matrix(bends.sum(axis=1), size), _matrix(bends[:, 0], size)
        return Expansion(position, float(terms[0].sum()), axes, np.ascontiguousarray(scores.T), *curvatures)
    return None


def long_run_covariance(scores: Array) -> tuple[Array, int]:
    """The covariance of the sum of `scores`, (axis, time), after Newey and West (1987), and the lags that it used.

    The bandwidth is Andrews's (1991, equations 6.2 and 6.4), from an AR(1) fitted to each score.
    """
    centred = scores - scores.mean(axis=1, keepdims=True)
    count, squares = centred.shape[1], (centred**2).sum(axis=1) + 1e-300
    rho = np.clip((centred[:, 1:] * centred[:, :-1]).sum(axis=1) / squares, -0.97, 0.97)
    weights = (squares / squares.max() * (1 + rho) / (1 - rho)) ** 2
    alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=weights)
    bandwidth = float(np.clip(1.1447 * (alpha * count) ** (1 / 3), 1, max(count / 4, 1)))
    covariance, lags = centred @ centred.T, int(np.ceil(bandwidth)) - 1
    for lag in range(1, lags + 1):
        cross = centred[:, lag:] @ centred[:, :-lag].T
        covariance += (1 - lag / bandwidth) * (cross + cross.T)
    # Centring takes about a bandwidth's worth of observations out of the sum.
    return covariance * count / (count - bandwidth), lags


def covariances(expansion: Expansion, jacobian: Array) -> tuple[Array, int]:
    """The sandwich covariance of quantities with derivatives `jacobian`, (quantity, axis), and its lags.

    It is NaN for a quantity that moves along a direction in which the density is flat or bends upwards.
    """
    values, vectors = np.linalg.eigh(expansion.curvature)
    flat = values <= LEAST_CURVATURE
    loadings, bends = jacobian @ vectors, np.maximum(values, LEAST_CURVATURE)
    variances = loadings**2 / bends
    bread = (loadings / bends)[:, ~flat] @ vectors[:, ~flat].T
    bread[variances[:, flat].sum(axis=1) > 0.5 * variances.sum(axis=1)] = np.nan
    meat, lags = long_run_covariance(expansion.scores[:, 1:])
    return bread @ meat @ bread.T, lags


def open_faced(target: Target, draws: Array) -> Work[Array | None]:
    """Stretch `draws[..., dimension]` about their mean to the sandwich covariance (Shaby, 2014); None if it has none.

    The prior's curvature joins the scores' covariance, so a direction that only the prior holds stays as it is. No
    direction is narrowed: beside a bound the scores vanish in these coordinates, which would feign precision.
    """
    flat = draws.reshape(-1, draws.shape[-1])
    centre = flat.mean(axis=0)
    _, sizes, directions = np.linalg.svd(flat - centre, full_matrices=False)
    if len(sizes) < len(centre) or sizes[-1] <= 1e-12 * sizes[0]:
        return None
    axes = directions * sizes[:, None] / np.sqrt(len(flat))
    expansion = yield from expand(target, centre, axes)
    if expansion is None or not expansion.enough_terms:
        return None
    # The Hessian is free of Monte Carlo error. Where it is useless, the draws' own covariance stands in.
    values, vectors = np.linalg.eigh(expansion.curvature if expansion.definite else np.eye(len(axes)))
    whitener = vectors.T / np.sqrt(values)[:, None]
    meat = long_run_covariance(expansion.scores[:, 1:])[0] + expansion.prior_curvature
    ratios, turns = np.linalg.eigh(whitener @ meat @ whitener.T)
    basis = turns.T @ whitener @ axes
    return centre + (draws - centre) @ np.linalg.solve(basis, np.sqrt(np.maximum(ratios, 1))[:, None] * basis)


def _matrix(bends: Array, size: int) -> Array:
    """From second differences along each axis, and then along the sum of each pair."""
    rows, columns = np.tril_indices(size, -1)
    matrix = np.diag(bends[:size])
    matrix[rows, columns] = matrix[columns, rows] = (bends[size:] - bends[rows] - bends[columns]) / 2
    return matrix
