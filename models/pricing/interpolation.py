"""Polynomial interpolation: global on Chebyshev nodes, and local on an even grid."""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..core.types import Array


def chebyshev_weights(points: Array, nodes: Array) -> Array:
    """(point, node): times values on the nodes, the interpolant at the points. Both lie in [-1, 1]."""
    degree = len(nodes) - 1
    return chebyshev.chebvander(points, degree) @ np.linalg.inv(chebyshev.chebvander(nodes, degree))


def maturity_lattice(distinct: Array, least: float, density: float) -> tuple[Array, Array]:
    """Nodes in log maturity, `density` more for each factor of e, and their weights at the `distinct` maturities."""
    low, high = np.log(distinct[[0, -1]])
    count = math.ceil(least + density * (high - low))
    if len(distinct) <= count:
        return distinct, np.eye(len(distinct))
    nodes = chebyshev.chebpts1(count)
    weights = chebyshev_weights(2 * (np.log(distinct) - low) / (high - low) - 1, nodes)
    return np.exp(low + (high - low) * (nodes + 1) / 2), weights


def power_coefficients(values: Array) -> Array:
    """The polynomial through `values[..., node]` on Chebyshev's extreme points, highest power first."""
    count = values.shape[-1]
    return (values.reshape(-1, count) @ _to_powers(count)).reshape(values.shape)


@cache
def _to_powers(count: int) -> Array:
    return np.linalg.inv(np.vander(chebyshev.chebpts2(count))).T.astype(float, order="C")


def lagrange_stencils(positions: Array, width: int) -> tuple[NDArray[np.int64], Array]:
    """For each position, the first of the `width` integers around it, and their weights."""
    first = np.floor(positions).astype(np.int64) - (width // 2 - 1)
    offset = positions - first
    weights = np.ones((width, len(positions)))
    for node in range(width):
        for other in set(range(width)) - {node}:
            weights[node] *= (offset - other) / (node - other)
    return first, np.ascontiguousarray(weights.T)
