"""The Kalman filter with a step that is a mixture: a calm day, or one on which the factors jump.

A single normal step expects some of the jumps' variance on every day. Where jumps are rare, a sample has far more or
far less than its share, and that pulls the estimates in a way that the sample's own scores cannot show.
"""

import math
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from ...affine.dynamics import Dynamics
from ...affine.moments import Moments, conditional_moments
from ...core.jit import inline, kernel
from ...core.types import Array
from .filter import KalmanPass, predict, take_known, update

_RAREST = 1e-12  # chance of a jump


class MixedStep(NamedTuple):
    """As loadings on today's `(1, x)`."""

    calm: Moments
    added: Moments  # by the jumps, on average over all days
    jumps: Array  # their expected number

    @classmethod
    def of(cls, dynamics: Dynamics, whole: Moments, dt: float) -> Self:
        """Jumps of a fixed size, or in a factor with no diffusion, stay in the calm step, which would be too sharp."""
        law = dynamics.coefficients
        apart = law.moves.any(axis=1) & ~law.fixed & ~law.moves[:, law.volatility == 0].any(axis=1)
        kept = [jump for jump, gone in zip(dynamics.jumps, apart, strict=True) if not gone]
        calm, rate = conditional_moments(replace(dynamics, jumps=kept), dt), law.intensity[apart].sum(axis=0)
        tomorrow = rate[0] * np.eye(len(rate))[0] + rate[1:] @ whole.mean
        added = Moments(whole.mean - calm.mean, whole.covariance - calm.covariance)
        return cls(calm, added, dt * (rate + tomorrow) / 2)


@kernel
def filter_with_jumps(
    products: Array, ranks: Array, error: float, step: MixedStep, long_run: Moments, known: Array
) -> KalmanPass:
    """As `kalman_filter`. Each date's two branches are merged into one normal law."""
    dates, size = known.shape
    filtered = KalmanPass(np.empty(dates), np.empty((dates, 2, size)), np.empty((dates, 2, size, size)))
    (increments, mean, covariance), precision = filtered, 1 / error**2
    vector, matrix = np.zeros(size), np.zeros((size, size))
    jumped, jumped_covariance = np.empty((2, size)), np.empty((2, size, size))
    take_known(size, known[0], vector)
    for date in range(dates):
        state, spread = (mean[date - 1, 1], covariance[date - 1, 1]) if date else (vector, matrix)
        predict(size, step.calm if date else long_run, state, spread, mean[date, 0], covariance[date, 0])
        take_known(size, known[date], mean[date, 0])
        chance = -math.expm1(-_at(step.jumps, state)) if date else 0.0
        fit = update(size, products[date], precision, mean[date], covariance[date], vector, matrix)
        if chance > _RAREST:
            _given_jumps(step.added, state, chance, mean[date, 0], covariance[date, 0], jumped[0], jumped_covariance[0])
            other = math.log(chance) + update(
                size, products[date], precision, jumped, jumped_covariance, vector, matrix
            )
            fit = np.logaddexp(fit + math.log1p(-chance), other)
            for stage, share in enumerate((chance, math.exp(other - fit))):
                _merge(share, jumped[stage], jumped_covariance[stage], mean[date, stage], covariance[date, stage])
        increments[date] = fit - ranks[date] * math.log(error)
    return filtered


@inline
def _at(loadings: Array, state: Array) -> float:
    total = loadings[0]
    for i in range(len(state)):
        total += loadings[1 + i] * max(state[i], 0.0)
    return total


@inline
def _given_jumps(
    added: Moments, state: Array, chance: float, calm: Array, calm_covariance: Array, mean: Array, covariance: Array
) -> None:
    """Fill the branch that gives the mixture the step's exact mean and covariance."""
    for i in range(len(state)):
        mean[i] = calm[i] + _at(added.mean[i], state) / chance
    for i in range(len(state)):
        for j in range(len(state)):
            between = (1 - chance) * (mean[i] - calm[i]) * (mean[j] - calm[j])
            covariance[i, j] = calm_covariance[i, j] + _at(added.covariance[i, j], state) / chance - between


@inline
def _merge(share: float, other: Array, other_covariance: Array, mean: Array, covariance: Array) -> None:
    for i in range(len(mean)):
        for j in range(len(mean)):
            between = (1 - share) * (other[i] - mean[i]) * (other[j] - mean[j])
            covariance[i, j] += share * (other_covariance[i, j] + between - covariance[i, j])
    for i in range(len(mean)):
        mean[i] += share * (other[i] - mean[i])
