"""The Gaussian filter's first half of a day: from yesterday's state and the return to a prior for today's."""

import math

from ...affine.dynamics import Coefficients
from ...affine.positive_step import LEAST_VARIANCE
from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import exp, log
from ..algebra import add_multiple, add_outer, affine, copy, dot, fill, multiply
from .branches import given_return, jump_shares, kind_of, merged, over_sizes
from .observations import Observations
from .positive import soft_positive
from .track import Day, Track, add_site
from .vix_move import vix_move, with_move


@inline
def learn_from_return(law: Coefficients, seen: Observations, track: Track, date: int, prior: Day) -> float:
    """Put yesterday's state, given the return, in `prior`. Three positive points stand for the variance's law."""
    n, excess = len(law.drift), seen.excess[date]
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
    by_return, by_both, vix = prior.scratch[3], prior.scratch[4], vix_move(law, seen, date, mean, prior.covariance)
    for node in range(3):
        step = level * ((1.0, ratio, 1 / ratio)[node] - 1)
        for factor in range(n):
            point[factor] = max(mean[factor] + direction[factor] / spread * step, 0.0)
        _fill_chances(law, point, prior)
        surprise = excess - affine(law.return_drift, point) * law.dt
        variance = (_diffusive_variance(law, point) if law.positive_step else level + step) * law.dt
        by_return[node] = return_density(law, surprise, variance, prior)
        by_both[node] = with_move(law, vix, point, prior.chances, surprise, variance, by_return[node])
    # The guide hears only the return. With the VIX's move it grows too sure, and particles miss a factor at rest.
    move = _over_points(by_return, level, ratio)[1]
    fill(loading, 0.0)
    copy(loading[:n], law.variance[1:])
    precision = 0.5 / ((rest + level + move) ** 2 + spread)  # Fisher's: the observed curvature is as often negative
    moved = dot(mean, loading) + move / spread * dot(direction, loading)
    add_site(track, date, loading[: 2 * n], precision, move / spread + precision * moved)
    density, move, left = _over_points(by_both, level, ratio)
    add_multiple(mean, move / spread, direction)
    add_outer(prior.covariance, (min(max(left / spread, 0.3), 3.0) - 1) / spread, direction, direction)
    if math.isnan(vix.size):
        return density
    # Kalman's update will count the move again, at the new mean.
    for factor in range(n):
        point[factor] = soft_positive(mean[factor], prior.covariance[factor, factor])
    _fill_chances(law, point, prior)
    surprise, variance = excess - affine(law.return_drift, point) * law.dt, _diffusive_variance(law, point) * law.dt
    alone = return_density(law, surprise, variance, prior)
    return density + alone - with_move(law, vix, point, prior.chances, surprise, variance, alone)


@inline
def _over_points(densities: Array, level: float, ratio: float) -> tuple[float, float, float]:
    """From log-densities at, above and below `level`: their log mean, and the level's move and variance."""
    top = max(densities[0], densities[1], densities[2])
    middle, high, low = 2 * exp(densities[0] - top), exp(densities[1] - top), ratio * exp(densities[2] - top)
    high, low = high / (1 + ratio), low / (1 + ratio)
    total, up, down = middle + high + low, level * (ratio - 1), level * (1 / ratio - 1)
    move = (high * up + low * down) / total
    return top + log(total / 3), move, (high * up * up + low * down * down) / total - move * move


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
        prior.columns[0, n + factor] = state[factor] + affine(law.drift[factor], state) * law.dt
        exposure = max(affine(law.exposure[factor], state), state[factor] / 2)
        prior.columns[1, n + factor] = leverage[factor] = law.covariance[factor] * exposure / variance
        noise[factor, factor] = law.volatility[factor] ** 2 * exposure * law.dt * (1 + 1e-9)
        for jump in range(len(law.mean)):
            prior.columns[2 + jump, n + factor] = law.moves[jump, factor] * prior.several[0]
    add_outer(noise, -variance * law.dt, leverage, leverage)
    for row in range(n):
        for column in range(n):
            joint[column, n + row] = joint[column, row] + law.dt * dot(law.drift[row, 1:], joint[column])
            joint[n + row, column] = joint[column, n + row]
    for row in range(n):
        for column in range(n):
            moved = joint[n + row, column] + law.dt * dot(law.drift[column, 1:], joint[n + row])
            joint[n + row, n + column] = moved + noise[row, column]
    return excess - affine(law.return_drift, state) * law.dt, variance * law.dt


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
        chances[jump + 1] = max(affine(law.intensity[jump], state), 0.0) * law.dt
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
