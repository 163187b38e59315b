"""The normal law of a day before its data, given that no market jumps.

Its vector has, for each market, yesterday's variance and intensity, today's, and the return: five blocks in that order.
"""

import math
from typing import NamedTuple

from ...core.jit import inline
from ...core.types import Array

MOST_JUMPS = 2  # in a market on a day; that count stands for all higher ones


class Transitions(NamedTuple):
    """From one day to the next. An axis marked + has the constant first, then yesterday's state.

    The outcomes are today's variances and intensities, and the returns. All arrays but the last two begin with an axis
    over the lengths of step that the data have.
    """

    mean: Array  # (outcome, +)
    variance: Array  # (outcome, +): of its shock
    rate: Array  # (market, +): the expected number of jumps
    effect: Array  # (market, outcome): the mean effect of one of its jumps
    timing: Array  # (market, intensity, intensity): the covariance that a jump's unknown time adds
    correlation: Array  # (outcome, outcome): of the shocks
    jump_variance: Array  # (market)


class Predicted(NamedTuple):
    mean: Array
    covariance: Array
    log_chances: Array  # (market, number of jumps)


@inline
def predict(
    size: int, step: Transitions, kind: int, is_gap: bool, state: Array, spread: Array, prior: Predicted, sds: Array
) -> None:
    """From yesterday's mean `state` and covariance `spread`. `sds` is room to work in."""
    (mean, covariance, log_chances), slopes, past = prior, step.mean[kind], 2 * size
    for i in range(past):
        mean[i] = state[i]
        for j in range(past):
            covariance[i, j] = spread[i, j]
    for i in range(3 * size):
        mean[past + i] = _at(size, slopes, i, state)
        sds[i] = math.sqrt(_at(size, step.variance[kind], i, state))
        for j in range(past):
            covariance[past + i, j] = covariance[j, past + i] = _along(size, slopes, i, spread[j])
        for j in range(i + 1):
            carried = _along(size, slopes, j, covariance[past + i])
            total = carried + sds[i] * sds[j] * step.correlation[i, j]
            covariance[past + i, past + j] = covariance[past + j, past + i] = total
    for market in range(size):
        rate = _at(size, step.rate[kind], market, state)
        log_chances[market, 0], log_chances[market, 1] = -rate, math.log(rate) - rate
        log_chances[market, 2] = math.log(max(-math.expm1(-rate) - rate * math.exp(-rate), 0.0))
        if is_gap:  # a long step's jumps fade by so uncertain an amount that the day's own quotes must allow for it
            add_timing(size, step.timing[kind, market], 1 + rate, covariance, 3 * size)


@inline
def add_timing(size: int, timing: Array, jumps: float, covariance: Array, first: int) -> None:
    """To the covariance of the intensities, whose block begins at `first`."""
    for i in range(size):
        for j in range(size):
            covariance[first + i, first + j] += jumps * timing[i, j]


@inline
def _at(size: int, loadings: Array, row: int, state: Array) -> float:
    return loadings[row, 0] + _along(size, loadings, row, state)


@inline
def _along(size: int, loadings: Array, row: int, state: Array) -> float:
    total = 0.0
    for j in range(2 * size):
        total += loadings[row, 1 + j] * state[j]
    return total
