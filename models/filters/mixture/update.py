"""A day's update: a Kalman update for each number of jumps in each market, collapsed to one normal law.

Jumps only shift the mean of the states, so one update on the quotes serves every number. They also widen the returns,
which are therefore taken last, and only for the numbers that the quotes leave possible.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit import allocating, inline
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, exp, log
from ..algebra import copy, fill
from ..multi_factor.branches import half_normal
from .prediction import Predicted

_RIDGE = 1 + 1e-12  # yesterday's slopes and today's can be all but the same
_NEGLIGIBLE = 28.0  # in log weight
_CLEAR = 6.5  # sds above zero


class Conditional(NamedTuple):
    """The law given the quotes, as a function of n: 1, followed by the markets' numbers of jumps."""

    shifts: Array  # `n @ shifts` is its mean less the prior's
    covariance: Array
    squares: Array  # `n @ squares @ n` is the sum of squared, standardised surprises
    root: Array  # room to work in, as is the rest
    column: Array
    surprises: Array
    branch_mean: Array
    branch_covariance: Array


class Filtered(NamedTuple):
    mean: Array
    covariance: Array
    jumps: Array  # their expected number in each market


@allocating
def conditional(size: int) -> Conditional:
    whole, branch = 5 * size, 3 * size
    return Conditional(
        np.empty((size + 1, whole)),
        np.empty((whole, whole)),
        np.empty((size + 1, size + 1)),
        np.empty(whole),
        np.empty(whole),
        np.empty(size + 1),
        np.empty(branch),
        np.empty((branch, branch)),
    )


@inline
def condition(size: int, prior: Predicted, effect: Array, products: Array, law: Conditional) -> float:
    """Fill `law`, and return the part of the log-density that is the same for all numbers of jumps.

    Cholesky's method turns the `products` into as many independent measurements as there are states.
    """
    copy(law.covariance, prior.covariance)
    fill(law.shifts, 0.0)
    fill(law.squares, 0.0)
    for market in range(size):
        for i in range(3 * size):
            law.shifts[1 + market, 2 * size + i] = effect[market, i]
    last, root, determinant = 4 * size, law.root, 1.0
    for k in range(last):
        products[k, k] *= _RIDGE
    for k in range(last):
        scale = 1 / math.sqrt(products[k, k]) if products[k, k] > 1e-300 else 0.0
        for i in range(k, last + 1):
            root[i] = scale * products[k, i]
        for i in range(k + 1, last + 1):
            for j in range(i, last + 1):
                products[i, j] -= root[i] * root[j]
        determinant *= _measure(size, k, law)
    return -(math.log(determinant) + products[last, last]) / 2


@inline
def _measure(size: int, first: int, law: Conditional) -> float:
    """Take one measurement with unit noise, whose slopes begin at `first`. Returns the variance of its surprise."""
    shifts, covariance, squares, root, column, surprises, _, _ = law
    last, whole, needed, variance = 4 * size, 5 * size, min(first, 2 * size), 1.0
    for i in range(needed, whole):
        total = 0.0
        for j in range(first, last):
            total += covariance[i, j] * root[j]
        column[i] = total
    for j in range(first, last):
        variance += root[j] * column[j]
    precision = 1 / variance
    for a in range(size + 1):
        total = 0.0 if a else root[last]
        for j in range(first, last):
            total -= root[j] * shifts[a, j]
        surprises[a] = total
    for a in range(size + 1):
        pull = surprises[a] * precision
        for b in range(size + 1):
            squares[a, b] += pull * surprises[b]
        for i in range(needed, whole):
            shifts[a, i] += pull * column[i]
    for i in range(needed, whole):
        gain = column[i] * precision
        for j in range(needed, whole):
            covariance[i, j] -= gain * column[j]
    return variance


@inline
def collapse(
    size: int, prior: Predicted, law: Conditional, counts: Array, returns: Array, jump_variance: Array, found: Filtered
) -> float:
    """Match the moments over the rows n of `counts`, the first of which has no jumps. Returns their log weight."""
    fill(found.mean, 0.0)
    fill(found.covariance, 0.0)
    fill(found.jumps, 0.0)
    total, ceiling = -math.inf, math.inf
    for c in range(len(counts)):
        weight = 0.0
        for a in range(size + 1):
            weight += prior.log_chances[a - 1, int(counts[c, a])] if a else 0.0
            for b in range(size + 1):
                weight -= counts[c, a] * law.squares[a, b] * counts[c, b] / 2
        if weight + ceiling < total - _NEGLIGIBLE:
            continue
        peak, fall = _take_returns(size, prior, law, counts[c], returns, jump_variance)
        ceiling, weight = ceiling if c else peak, weight + peak - fall  # jumps can only flatten the returns' density
        top = max(total, weight)
        total = top + log(exp(total - top) + exp(weight - top))
        _merge(size, exp(weight - total) if c else 1.0, law, counts[c], found)
    return total


@inline
def _take_returns(
    size: int, prior: Predicted, law: Conditional, n: Array, returns: Array, jump_variance: Array
) -> tuple[float, float]:
    """Fill the branch. Returns the peak of the returns' log-density, and how far below it they lie."""
    mean, covariance, column, past = law.branch_mean, law.branch_covariance, law.column, 2 * size
    for i in range(3 * size):
        mean[i] = prior.mean[past + i]
        for a in range(size + 1):
            mean[i] += n[a] * law.shifts[a, past + i]
        for j in range(3 * size):
            covariance[i, j] = law.covariance[past + i, past + j]
    peak, fall = 0.0, 0.0
    for market in range(size):
        if math.isnan(returns[market]):
            continue
        at = past + market
        precision, surprise = (
            1 / (covariance[at, at] + n[1 + market] * jump_variance[market]),
            returns[market] - mean[at],
        )
        peak, fall = peak + log(precision) / 2 - LOG_SQRT_2PI, fall + surprise * surprise * precision / 2
        for i in range(3 * size):
            column[i] = covariance[at, i]
        for i in range(3 * size):
            gain = column[i] * precision
            mean[i] += gain * surprise
            for j in range(3 * size):
                covariance[i, j] -= gain * column[j]
    return peak, fall


@inline
def _merge(size: int, share: float, law: Conditional, n: Array, found: Filtered) -> None:
    gap = law.column
    for i in range(2 * size):
        gap[i] = law.branch_mean[i] - found.mean[i]
        found.mean[i] += share * gap[i]
    for i in range(2 * size):
        for j in range(2 * size):
            own = law.branch_covariance[i, j] + (1 - share) * gap[i] * gap[j]
            found.covariance[i, j] += share * (own - found.covariance[i, j])
    for market in range(size):
        found.jumps[market] += share * (n[1 + market] - found.jumps[market])


@inline
def truncate(size: int, prior: Predicted, found: Filtered, column: Array) -> float:
    """Keep each state above zero, in the prior and the posterior. Returns what that adds to the log-density."""
    mean, covariance, _ = found
    total = 0.0
    for i in range(2 * size):
        total -= _above_zero(prior.mean[2 * size + i], prior.covariance[2 * size + i, 2 * size + i])[0]
        before, variance = mean[i], covariance[i, i]
        log_mass, after, left = _above_zero(before, variance)
        if log_mass != 0:
            total += log_mass
            for j in range(2 * size):
                column[j] = covariance[i, j] / variance
            for j in range(2 * size):
                mean[j] += column[j] * (after - before)
                for k in range(2 * size):
                    covariance[j, k] += column[j] * column[k] * (left - variance)
    return total


@inline
def _above_zero(mean: float, variance: float) -> tuple[float, float, float]:
    """The log of a normal law's mass there, and the mean and variance of that part."""
    if not variance > 0 or (mean > 0 and mean * mean > _CLEAR**2 * variance):
        return 0.0, mean, variance
    log_integral, after, left = half_normal(mean / variance, 1 / variance)
    return log_integral - (mean * mean / variance + log(variance)) / 2 - LOG_SQRT_2PI, after, left
