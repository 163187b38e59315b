"""What the particle filter knows in advance: a normal look-ahead."""

from typing import NamedTuple

import numpy as np

from ...affine.dynamics import Coefficients
from ...affine.positive_step import LEAST_VARIANCE, stand_in
from ...core.jit import inline, kernel
from ...core.types import Array
from ..algebra import add_multiple, add_outer, affine, copy, dot, fill, multiply, take_root
from .track import Track

# The first stage takes a factor at rest for a normal one, and so gives its diffusion moves that only a jump can make.
_JUMP_SHARE = 0.9  # of the Gaussian filter's chance of a jump, which knows better


class NormalGuide(NamedTuple):
    """By date, log weights `linear @ x - x @ information @ x / 2` that stand for the data from that date on."""

    information: Array
    linear: Array
    blurred_information: Array  # the same, on the mean of a state that has yet to receive its own noise
    blurred_linear: Array
    leverage: Array
    jump_share: Array  # the least share of the particles that should jump


@kernel
def make_guide(law: Coefficients, track: Track, foresight: float, slopes: Array, offsets: Array) -> NormalGuide:
    """A backward information filter through the Gaussian filter's picture of each day.

    Later dates count with the power `foresight`: zero for a filter that sees only the data so far. The `slopes`
    of a further log weight, by date and factor, count in full. The `offsets` are of the particles from that filter's
    means, and change the leverage and the noise of the next day's positive step.
    """
    dates, n = track.leverage.shape
    squares, vectors = np.zeros((2, dates, n, n)), np.zeros((2, dates, n))
    jump_share = _JUMP_SHARE * law.positive_step * track.jump_probability
    guide = NormalGuide(squares[0], vectors[0], squares[1], vectors[1], track.leverage.copy(), jump_share)
    later, later_linear, noise, work = np.zeros((n, n)), np.zeros(n), np.zeros((n, n)), np.zeros((3, 2 * n))
    pair, pair_linear, step = np.zeros((2 * n, 2 * n)), np.zeros(2 * n), np.zeros((n + 1, 2 * n))
    for factor in range(n):  # the pair as a function of (1, yesterday's state)
        step[factor + 1, factor] = step[factor + 1, n + factor] = 1.0
        for moved in range(n):
            step[factor + 1, n + moved] += law.drift[moved, factor + 1] * law.dt
    for date in range(dates - 1, -1, -1):
        copy(pair, track.information[date])
        copy(pair_linear, track.linear[date])
        for row in range(n):
            yesterday = dot(track.means[date, :n], pair[n + row])
            guide.linear[date, row] = pair_linear[n + row] - yesterday + foresight * later_linear[row]
            pair_linear[n + row] += later_linear[row]
            for column in range(n):
                guide.information[date, row, column] = pair[n + row, n + column] + foresight * later[row, column]
                pair[n + row, n + column] += later[row, column]
        add_multiple(guide.linear[date], 1.0, slopes[date])
        copy(guide.blurred_information[date], guide.information[date])
        copy(guide.blurred_linear[date], guide.linear[date])
        copy(noise, track.calm_noise[date])
        if law.positive_step and date:
            start = work[2, :n]
            copy(start, track.means[date, :n])
            add_multiple(start, 1.0, offsets[date - 1])
            stand_in_move(law, start, guide.leverage[date], noise)
        _blur(guide.blurred_information[date], guide.blurred_linear[date], noise, work)
        copy(noise, track.noise[date])
        _blur(pair, pair_linear, noise, work)
        for factor in range(n):
            step[0, n + factor] = law.drift[factor, 0] * law.dt + track.shift[date, factor]
        for row in range(n):
            multiply(work[0], pair, step[row + 1])
            later_linear[row] = dot(pair_linear, step[row + 1]) - dot(work[0], step[0])
            multiply(later[row], step[1:], work[0])
    return guide


@inline
def stand_in_move(law: Coefficients, state: Array, leverage: Array, noise: Array) -> None:
    """Fill in the slopes on the return, and the other noise, of the particles' own stand-in for the positive step."""
    fill(noise, 0.0)
    variance = (law.variance[0] + LEAST_VARIANCE) * law.dt
    for factor in range(len(state)):
        start = max(state[factor], 0.0)
        normal, exposure, added = stand_in(law, factor, start, start + affine(law.drift[factor], state) * law.dt)
        leverage[factor], noise[factor, factor] = law.covariance[factor] * law.dt * exposure, normal.sd**2 * (1 + 1e-9)
        variance += added
    add_outer(noise, -1 / variance, leverage, leverage)
    for factor in range(len(state)):
        leverage[factor] /= variance


@inline
def _blur(information: Array, linear: Array, noise: Array, work: Array) -> None:
    """Average a quadratic weight over normal `noise` in its last coordinates. `noise` is used up."""
    width = len(linear)
    direction, pushed = work[0, :width], work[1, :width]
    fill(direction, 0.0)
    for pivot in range(len(noise)):
        take_root(noise, pivot, direction[width - len(noise) :])
        multiply(pushed, information, direction)
        share = 1 / (1 + dot(pushed, direction))
        add_multiple(linear, -share * dot(linear, direction), pushed)
        add_outer(information, -share, pushed, pushed)
