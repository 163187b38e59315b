"""Polynomial interpolation: global on Chebyshev nodes, and local on an even grid."""

from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from ..market import Array


def chebyshev_nodes(count: int) -> Array:
    """Ascending, inside (-1, 1)."""
    return chebyshev.chebpts1(count)


@cache
def _to_chebyshev(count: int) -> Array:
    return np.linalg.inv(chebyshev.chebvander(chebyshev_nodes(count), count - 1))


@cache
def _to_powers(count: int) -> Array:
    rows = [np.pad(chebyshev.cheb2poly(np.eye(n + 1)[n]), (0, count - n - 1)) for n in range(count)]
    return np.array(rows)[:, ::-1].copy()


def chebyshev_weights(points: Array, count: int) -> Array:
    """(point, node): times values on the nodes, the interpolant at the points."""
    return chebyshev.chebvander(points, count - 1) @ _to_chebyshev(count)


def power_coefficients(values: Array) -> Array:
    """The polynomial through each row of values on the nodes, highest power first."""
    count = values.shape[-1]
    # In two steps, so that the large entries of the second matrix meet only small coefficients.
    return (values @ _to_chebyshev(count).T) @ _to_powers(count)


def lagrange_stencils(positions: Array, width: int) -> tuple[NDArray[np.int64], Array]:
    """For each position, the first of the `width` integers around it, and their weights."""
    first = np.floor(positions).astype(np.int64) - (width // 2 - 1)
    offset = positions - first
    weights = np.ones((width, len(positions)))
    for node in range(width):
        for other in set(range(width)) - {node}:
            weights[node] *= (offset - other) / (node - other)
    return first, np.ascontiguousarray(weights.T)
