"""The Gaussian filter's first half of a day: from yesterday's state and the return to a prior for today's."""

import math

import numpy as np

from ...affine.dynamics import Coefficients
from ...affine.positive_step import LEAST_VARIANCE
from ...core.jit import inline
from ...core.market_data import DT
from ...core.types import Array
from ...core.vector_math import exp, log
from ..algebra import add_multiple, add_outer, affine, copy, dot, fill, multiply
from .branches import given_return, jump_shares, kind_of, merged, over_sizes
from .positive import soft_positive
from .track import Day, Track, add_site


@inline
def learn_from_return(law: Coefficients, excess: float, track: Track, date: int, prior: Day) -> float:
    """Put yesterday's state, given the return, in `prior`. Three positive points stand for the variance's law."""
    n = len(law.drift)
    mean, direction, point, loading = prior.columns[0, :n], prior.scratch[0, :n], prior.scratch[1, :n], prior.scratch[2]
    copy(mean, track.means[date - 1, n:])
    for row in range(n):
        for column in range(n):
            prior.covariance[row, column] = track.covariances[date - 1, n + row, n + column]
    multiply(direction, prior.covariance, law.variance[1:])
    level, spread = affine(law.variance, mean), dot(direction, law.variance[1:]) + 1e-30
    if math.isnan(excess):
        return 0.0
    rest = 0.0  # of the variance, which the points share
    if law.positive_step:
        level, rest = level - law.variance[0], _diffusive_variance(law, mean) - level + law.variance[0]
    excess_ratio = 1.5 * min(spread / level**2, 1e4 if law.positive_step else 4.0)
    ratio = 1 + excess_ratio + math.sqrt(excess_ratio * (2 + excess_ratio))
    densities, top = prior.scratch[3], -np.inf
    for node in range(3):
        step = level * ((1.0, ratio, 1 / ratio)[node] - 1)
        for factor in range(n):
            point[factor] = max(mean[factor] + direction[factor] / spread * step, 0.0)
        _fill_chances(law, point, prior)
        surprise = excess - affine(law.return_drift, point) * DT
        densities[node] = return_density(
            law, surprise, (_diffusive_variance(law, point) if law.positive_step else level + step) * DT, prior
        )
        top = max(top, densities[node])
    middle, high, low = 2 * exp(densities[0] - top), exp(densities[1] - top), ratio * exp(densities[2] - top)
    high, low = high / (1 + ratio), low / (1 + ratio)
    total, up, down = middle + high + low, level * (ratio - 1), level * (1 / ratio - 1)
    move = (high * up + low * down) / total
    kept = min(max(((high * up * up + low * down * down) / total - move * move) / spread, 0.3), 3.0)
    add_multiple(mean, move / spread, direction)
    add_outer(prior.covariance, (kept - 1) / spread, direction, direction)
    fill(loading, 0.0)
    copy(loading[:n], law.variance[1:])
    precision = 0.5 / ((rest + level + move) ** 2 + spread)  # Fisher's: the observed curvature is as often negative
    add_site(track, date, loading[: 2 * n], precision, move / spread + precision * dot(mean, loading))
    return top + log(total / 3)


@inline
def predict(law: Coefficients, excess: float, track: Track, date: int, prior: Day) -> tuple[float, float]:
    """Complete `prior` with today's state. Returns the return's surprise and its diffusive variance."""
    n = len(law.drift)
    state, leverage, noise, joint = prior.scratch[0, :n], track.leverage[date], track.calm_noise[date], prior.covariance
    for factor in range(n):
        state[factor] = soft_positive(prior.columns[0, factor], joint[factor, factor])
    variance = _diffusive_variance(law, state)
    _fill_chances(law, state, prior)
    for factor in range(n):
        prior.columns[0, n + factor] = state[factor] + affine(law.drift[factor], state) * DT
        exposure = max(affine(law.exposure[factor], state), state[factor] / 2)
        prior.columns[1, n + factor] = leverage[factor] = law.covariance[factor] * exposure / variance
        noise[factor, factor] = law.volatility[factor] ** 2 * exposure * DT * (1 + 1e-9)
        for jump in range(len(law.mean)):
            prior.columns[2 + jump, n + factor] = law.moves[jump, factor] * prior.several[0]
    add_outer(noise, -variance * DT, leverage, leverage)
    for row in range(n):
        for column in range(n):
            joint[column, n + row] = joint[column, row] + DT * dot(law.drift[row, 1:], joint[column])
            joint[n + row, column] = joint[column, n + row]
    for row in range(n):
        for column in range(n):
            moved = joint[n + row, column] + DT * dot(law.drift[column, 1:], joint[n + row])
            joint[n + row, n + column] = moved + noise[row, column]
    return excess - affine(law.return_drift, state) * DT, variance * DT


@inline
def _diffusive_variance(law: Coefficients, state: Array) -> float:
    total = law.variance[0] + LEAST_VARIANCE * law.positive_step
    for factor in range(len(state)):
        total += law.variance[factor + 1] * max(affine(law.exposure[factor], state), state[factor] / 2)
    return total


@inline
def _fill_chances(law: Coefficients, state: Array, prior: Day) -> None:
    total, chances = 0.0, prior.chances
    for jump in range(len(law.mean)):
        chances[jump + 1] = max(affine(law.intensity[jump], state), 0.0) * DT
        total += chances[jump + 1]
    chances[0], several = jump_shares(total, law.positive_step)
    for jump in range(len(law.mean)):
        chances[jump + 1] /= several
    prior.several[0] = several if law.positive_step else 1.0


@inline
def return_density(law: Coefficients, surprise: float, variance: float, prior: Day) -> float:
    top, total, chances = -1e300, 0.0, prior.chances
    for branch in range(len(chances)):
        kind = merged(kind_of(law, branch), prior.several[0])
        value = (
            log(chances[branch]) + over_sizes(given_return(kind, surprise, variance), kind.fixed or kind.slope == 0)[0]
        )
        total = total * exp(top - value) + 1 if value > top else total + exp(value - top)
        top = max(top, value)
    return top + log(total)
