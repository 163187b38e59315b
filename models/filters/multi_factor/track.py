"""What the Gaussian filter keeps of every date, and what it works with on one."""

from typing import NamedTuple

import numpy as np

from ...core.jit import allocating, inline
from ...core.types import Array
from ..algebra import add_multiple, add_outer


class Track(NamedTuple):
    """By date. The pair is yesterday's state followed by today's."""

    increments: Array
    jump_probability: Array
    means: Array  # (pair), given the data so far
    covariances: Array  # (pair, pair)
    information: Array  # (pair, pair): with `linear`, the date's data as a quadratic log weight on the pair
    linear: Array  # (pair)
    leverage: Array  # (factor): the state's move for each unit of the return's diffusive part
    calm_noise: Array  # (factor, factor): the covariance of the rest of a move without a jump
    shift: Array  # (factor): with `noise`, a normal law that stands for the whole move, less its drift
    noise: Array  # (factor, factor)


class Day(NamedTuple):
    """The pair is normal given the sizes `(1, e, s of each kind of jump)`, with the mean `sizes @ columns`."""

    columns: Array  # (size, pair)
    covariance: Array  # (pair, pair)
    gram: Array  # the measurements' log weight is `-sizes @ gram @ sizes / 2`
    sizes: Array  # (size, size): their second moments given the data
    chances: Array  # of each branch, before the day
    several: Array  # (1): how many jumps a branch's one stands for
    found: Array  # (6, branch): the log weight; the mean and variance of `s`; and those of `e`, with its gain between
    means: Array  # (branch, the pair then `s`), as are both last axes of `covariances`
    covariances: Array
    scratch: Array


@allocating
def new_track(dates: int, n: int) -> Track:
    pairs, factors = np.zeros((2, dates, 2 * n)), np.zeros((2, dates, n))
    wide, narrow = np.zeros((2, dates, 2 * n, 2 * n)), np.zeros((2, dates, n, n))
    return Track(
        np.zeros(dates),
        np.zeros(dates),
        pairs[0],
        wide[0],
        wide[1],
        pairs[1],
        factors[0],
        narrow[0],
        factors[1],
        narrow[1],
    )


@allocating
def new_day(n: int, jumps: int) -> Day:
    squares, scratch = np.zeros((2, jumps + 2, jumps + 2)), np.zeros((8, 2 * n + jumps + 2))
    return Day(
        np.zeros((jumps + 2, 2 * n)),
        np.zeros((2 * n, 2 * n)),
        squares[0],
        squares[1],
        np.zeros(jumps + 1),
        np.ones(1),
        np.zeros((6, jumps + 1)),
        np.zeros((jumps + 1, 2 * n + 1)),
        np.zeros((jumps + 1, 2 * n + 1, 2 * n + 1)),
        scratch,
    )


@inline
def add_site(track: Track, date: int, loading: Array, precision: float, linear: float) -> None:
    """Note the log weight `linear y - precision y^2 / 2` on `y = loading @ pair`."""
    if linear != 0:
        add_outer(track.information[date], precision, loading, loading)
        add_multiple(track.linear[date], linear, loading)
