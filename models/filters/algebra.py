"""Linear algebra on a few factors, where a call to LAPACK would cost more than the arithmetic."""

import math

import numpy as np

from ..core.jit import inline
from ..core.types import Array


@inline
def dot(first: Array, second: Array) -> float:
    total = 0.0
    for i in range(len(first)):
        total += first[i] * second[i]
    return total


@inline
def affine(loadings: Array, state: Array) -> float:
    """`loadings @ (1, state)`."""
    return loadings[0] + dot(loadings[1:], state)


@inline
def fill(target: np.ndarray, value: float) -> None:
    for i in range(target.size):
        target.flat[i] = value


@inline
def copy(target: np.ndarray, source: np.ndarray) -> None:
    for i in range(target.size):
        target.flat[i] = source.flat[i]


@inline
def add_multiple(target: Array, number: float, source: Array) -> None:
    if number != 0:
        for i in range(len(target)):
            target[i] += number * source[i]


@inline
def add_outer(matrix: Array, number: float, first: Array, second: Array) -> None:
    for row in range(len(first)):
        scaled = number * first[row]
        for column in range(len(second)):
            matrix[row, column] += scaled * second[column]


@inline
def multiply(target: Array, matrix: Array, vector: Array) -> None:
    for row in range(len(target)):
        total = 0.0
        for column in range(len(vector)):
            total += matrix[row, column] * vector[column]
        target[row] = total


@inline
def take_root(matrix: Array, pivot: int, root: Array) -> None:
    """One step of Cholesky's method: move a row of the root out of a positive semi-definite matrix."""
    scale = 1 / math.sqrt(matrix[pivot, pivot]) if matrix[pivot, pivot] > 1e-300 else 0.0
    for i in range(len(root)):
        root[i] = scale * matrix[pivot, i]
    add_outer(matrix, -1.0, root, root)
