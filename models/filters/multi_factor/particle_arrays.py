"""The particles' arrays, a particle a column, and arithmetic along their rows in vector instructions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.jit import allocating, inline
from ...core.types import Array
from ..algebra import add_multiple, fill
from .branches import Pull
from .expansion import POWERS

# The rows of a date's record, before those of the factors, and then those of their jumps.
WEIGHT, PARENT, JUMP, RETURN_JUMP, VARIANCE_JUMP, FACTORS = range(6)

Places = NDArray[np.int32]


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


class Cloud(NamedTuple):
    """Room for a date's work on some number of particles."""

    states: Array  # (factor)
    log_weights: Array
    parents: Parents  # the particles as parents of the next date's
    stage: Array  # (branch): their first-stage weights
    order: Places  # in which they are resampled
    chosen: Places  # their own parents, with one spare place
    inherited: Parents  # copies of those
    record: Array
    work: Array


@allocating
def new_cloud(n: int, branches: int, size: int) -> Cloud:
    return Cloud(
        _new_rows(n, size),
        _new_rows(1, size)[0],
        _new_parents(n, branches, size),
        _new_rows(branches, size),
        np.arange(size).astype(np.int32),
        np.zeros(size + 1, dtype=np.int32),
        _new_parents(n, branches, size),
        _new_rows(FACTORS + 2 * n, size),
        _new_rows(n * n + 4 * n + POWERS, size),
    )


@allocating
def _new_rows(count: int, size: int) -> Array:
    """Zeros that begin on a cache line, so that no vector straddles two."""
    room = np.zeros(count * size + 8)
    return room[-np.int64(room.ctypes.data) % 64 // 8 :][: count * size].reshape(count, size)


@allocating
def _new_parents(n: int, branches: int, size: int) -> Parents:
    table = _new_rows(5 * n + 4 + branches, size)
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
