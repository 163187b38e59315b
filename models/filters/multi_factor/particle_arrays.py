"""The particles' arrays, a particle a column, and arithmetic along their rows in vector instructions."""

from typing import NamedTuple

import numpy as np

from ...core.jit import allocating, inline
from ...core.types import Array
from ..algebra import add_multiple, fill
from .branches import Pull

# The rows of a date's record, before those of the factors, and then those of their jumps.
WEIGHT, PARENT, JUMP, RETURN_JUMP, VARIANCE_JUMP, FACTORS = range(6)


class Parents(NamedTuple):
    """What a particle's move depends on: views of the rows of `table`, which resampling copies whole."""

    table: Array
    positive: Array  # (factor): the state, with negative values taken as zero
    drifted: Array  # (factor): the state plus its drift
    exposure: Array  # (factor): the variance of its shock, over its volatility squared and the day's length
    height: Array  # (factor): with `sag`, how a positive step is cut at zero; see `Latent`
    sag: Array
    variance: Array  # of the return's diffusive part
    surprise: Array  # the return less its drift
    look_ahead: Array  # the guide's log weight at `drifted`
    forces: Array  # (e, then s of each kind of jump): the guide's slope there
    realized_error: Array


@allocating
def new_rows(count: int, size: int) -> Array:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    room = np.zeros(count * size + 8)
    return room[-np.int64(room.ctypes.data) % 64 // 8 :][: count * size].reshape(count, size)


@allocating
def new_parents(n: int, branches: int, size: int) -> Parents:
    table = new_rows(5 * n + 4 + branches, size)
    each, rest = table[: 5 * n].reshape(5, n, size), table[5 * n :]
    return Parents(table, each[0], each[1], each[2], each[3], each[4], rest[0], rest[1], rest[2], rest[4:], rest[3])


@inline
def pull_on(parents: Parents, curvature: Array, branch: int, i: int) -> Pull:
    jumps = 1.0 if branch else 0.0
    on_s, es, ss = parents.forces[branch, i], curvature[0, branch], curvature[branch, branch]
    return Pull(parents.forces[0, i], jumps * on_s, curvature[0, 0], jumps * es, jumps * ss)


@inline
def fill_affine(target: Array, number: float, loadings: Array, states: Array) -> None:
    """`number * loadings @ (1, state)` for each particle."""
    fill(target, number * loadings[0])
    for factor in range(len(states)):
        add_multiple(target, number * loadings[factor + 1], states[factor])


@inline
def add_product(target: Array, number: float, first: Array, second: Array) -> None:
    for i in range(len(target)):
        target[i] += number * first[i] * second[i]
