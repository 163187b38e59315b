"""The tempered particle filter of Dufays, Jacobs, Liu and Rombouts (appendix C).

Each date's quotes, then the next return, enter in steps that keep the effective sample size at half the particles.
Since the steps depend on the particles, the likelihood estimate has a bias of order 1/N.
"""

import math

import numpy as np

from ...affine.transition import (
    Transition,
    calm_step,
    jump_size_law,
    jump_step,
    log_calm_return,
    log_jump_return,
    stationary_gamma,
)
from ...core.jit import allocating, inline, kernel
from ...core.types import Array
from ...core.vector_math import exp, largest
from ...pricing.panel import OptionTerm, QuoteErrors
from ..result import COLUMNS, ESS, INCREMENT, JUMP_PROBABILITY, VARIANCE, History, vanish
from .multilevel import rejuvenate_multilevel
from .quantile_method import quantile_log_densities
from .rejuvenation import MEMORY, Bridge, Paths, add_quotes, add_return, branch_densities, rejuvenate
from .resampling import resample_stratified

_ESS_TARGET = 0.5
_SHALLOW_STAGES = 1  # later stages move the particles' past too
_CRASH_SDS = 5.0
_MOST_STAGES = 500


def tempered_filter(
    law: Transition, history: History, options: OptionTerm, errors: QuoteErrors, particles: int, seed: int
) -> Array:
    return _run(law, history.excess, options, errors, particles, np.random.default_rng(seed))


@kernel
def _run(
    law: Transition, excess: Array, options: OptionTerm, errors: QuoteErrors, count: int, rng: np.random.Generator
) -> Array:
    days = len(excess)
    table = np.zeros((days + 1, len(COLUMNS)))
    paths = Paths(np.zeros((MEMORY, count)), np.zeros((MEMORY, count), dtype=np.uint32))
    weights, density = np.full(count, 1 / count), np.zeros(count)
    mean, shape = stationary_gamma(law)
    for i in range(count):
        paths.variance[0, i] = max(rng.gamma(shape, mean / shape), 1e-200)
    for date in range(days + 1):
        variance = paths.variance[date % MEMORY]
        table[date, ESS] = 1 / (weights * weights).sum()
        if options.quoted[date] and table[date, INCREMENT] > -np.inf:
            quantile_log_densities(options, errors, date, variance, density)
            increment, table[date, ESS] = _absorb(law, excess, options, date, True, paths, weights, density, rng)
            table[date, INCREMENT] += increment
        if not table[date, INCREMENT] > -np.inf:
            vanish(table, date)
            break
        table[date, VARIANCE] = (weights * variance).sum()
        if date > 0 and law.intensity > 0:
            table[date, JUMP_PROBABILITY] = _jump_probability(law, excess[date - 1], paths, date, weights)
        if date < days:
            density[:] = 0.0
            add_return(law, excess[date], 1.0, variance, density)
            increment, ess = _absorb(law, excess, options, date, False, paths, weights, density, rng)
            table[date, ESS] = min(table[date, ESS], ess)
            table[date + 1, INCREMENT] = increment + _advance(law, excess[date], paths, date, weights, rng)
    return table


@allocating
def _absorb(
    law: Transition,
    excess: Array,
    options: OptionTerm,
    date: int,
    quotes: bool,
    paths: Paths,
    weights: Array,
    density: Array,
    rng: np.random.Generator,
) -> tuple[float, float]:
    """Weight by an observation's log `density`. Returns its log-likelihood, and the ESS that one step would leave."""
    count, variance = len(weights), paths.variance[date % MEMORY]
    log_likelihood, power, trial = 0.0, 0.0, np.empty(len(weights))
    untempered, crash = 0.0, False
    for stage in range(_MOST_STAGES):
        step = 1 - power
        increment, ess = _reweigh(weights, density, step, trial)
        untempered = ess if stage == 0 else untempered
        finished = not ess < _ESS_TARGET * count or stage == _MOST_STAGES - 1
        if not finished:
            step = _largest_step(weights, density, step, trial)
            increment, _ = _reweigh(weights, density, step, trial)
        log_likelihood, power = log_likelihood + increment, power + step
        if finished:
            for i in range(count):
                weights[i] = trial[i]
            break
        if stage == 0 and not quotes:  # judged at once, since later moves cannot mend the weights of earlier stages
            crash = _is_crash(law, excess[date], (weights * variance).sum())
        chosen = np.empty(count, dtype=np.uint32)
        resample_stratified(trial, rng.random(count), chosen)
        kept_variance, kept_parent = variance[chosen], paths.parent[date % MEMORY][chosen]
        for i in range(count):
            variance[i], paths.parent[date % MEMORY, i] = kept_variance[i], kept_parent[i]
        bridge = Bridge(date, power, 0.0) if quotes else Bridge(date, 1.0, power)
        if crash:
            rejuvenate_multilevel(law, excess, options, bridge, paths, rng)
        else:
            rejuvenate(law, excess, options, bridge, paths, stage >= _SHALLOW_STAGES, rng)
        weights[:], density[:] = 1 / count, 0.0
        if quotes:  # the particles have left the range of the quantiles' cubics
            add_quotes(options, date, 1.0, variance, density)
        else:
            add_return(law, excess[date], 1.0, variance, density)
    return log_likelihood, untempered


@allocating
def _is_crash(law: Transition, excess: float, variance: float) -> bool:
    """Whether a return of either sign is, jumps allowed for, as unlikely as a normal one of `_CRASH_SDS` sds.

    It is judged at `variance` or the long-run mean, whichever is lower, so that a run of crashes counts to its end.
    """
    fall, level = np.zeros(1), np.full(1, min(variance, stationary_gamma(law)[0]))
    add_return(law, 0.0, 1.0, level, fall)
    add_return(law, excess, -1.0, level, fall)
    return bool(fall[0] > 0.5 * _CRASH_SDS**2)


@inline
def _reweigh(weights: Array, density: Array, power: float, result: Array) -> tuple[float, float]:
    """New normalised weights; returns the log of their sum before normalising, and their ESS."""
    for i in range(len(weights)):
        result[i] = power * density[i] if weights[i] > 0 else -np.inf
    peak, total, squares = largest(result), 0.0, 0.0
    for i in range(len(weights)):
        result[i] = weights[i] * exp(result[i] - peak)
        total += result[i]
        squares += result[i] * result[i]
    for i in range(len(weights)):
        result[i] /= total
    return peak + math.log(total), total * total / squares


@inline
def _largest_step(weights: Array, density: Array, most: float, scratch: Array) -> float:
    """The power that brings the ESS to its target, by bisection of its logarithm."""
    low, high = 1e-12 * most, most
    for _ in range(10):
        middle = math.sqrt(low * high)
        if _reweigh(weights, density, middle, scratch)[1] < _ESS_TARGET * len(weights):
            high = middle
        else:
            low = middle
    return low


@allocating
def _advance(
    law: Transition, excess: float, paths: Paths, date: int, weights: Array, rng: np.random.Generator
) -> float:
    """Resample, then draw the jumps and the next variance given the return. Returns the log of the share with V > 0."""
    count, parents, variance = len(weights), paths.parent[(date + 1) % MEMORY], paths.variance[(date + 1) % MEMORY]
    resample_stratified(weights, rng.random(count), parents)
    before, chance = paths.variance[date % MEMORY][parents], np.zeros(count)
    if law.intensity > 0:
        for i in range(count):
            odds = log_calm_return(law, before[i], excess) - log_jump_return(law, before[i], excess)
            chance[i] = 1 / (1 + exp(min(odds, 700.0)))
    alive = 0
    for i in range(count):
        step = calm_step(law, before[i], excess)
        if law.intensity > 0 and rng.random() < chance[i]:
            step = jump_step(law, before[i], excess, 0.0)
            if law.variance_jump > 0:
                slope, precision = jump_size_law(law, step)
                step = jump_step(law, before[i], excess, draw_jump_size(slope, precision, rng))
        after = step.mean + math.sqrt(step.variance) * rng.standard_normal()
        variance[i], weights[i] = (after, 1.0) if after > 1e-200 else (before[i], 0.0)
        alive += after > 1e-200
    weights /= alive
    return math.log(alive / count)


@allocating
def draw_jump_size(slope: float, precision: float, rng: np.random.Generator) -> float:
    """From `exp(slope x - precision x^2 / 2)` on x > 0, by rejection (Robert 1995). The precision may vanish."""
    while slope > 0:
        size = (slope + math.sqrt(precision) * rng.standard_normal()) / precision
        if size > 0:
            return size
    rate = (math.sqrt(slope * slope + 4 * precision) - slope) / 2
    while True:
        size = rng.standard_exponential() / rate
        if rng.random() < math.exp(-0.5 * precision * (size - 1 / rate) ** 2):
            return size


@allocating
def _jump_probability(law: Transition, excess: float, paths: Paths, date: int, weights: Array) -> float:
    calm, jump = np.empty(len(weights)), np.empty(len(weights))
    before = paths.variance[(date - 1) % MEMORY][paths.parent[date % MEMORY]]
    branch_densities(law, excess, before, paths.variance[date % MEMORY], calm, jump)
    probability = 0.0
    for i in range(len(weights)):
        probability += weights[i] / (1 + exp(min(calm[i] - jump[i], 700.0))) if jump[i] > -np.inf else 0.0
    return probability
