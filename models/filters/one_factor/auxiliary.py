"""The default filter: an auxiliary particle filter, with unbiased likelihood estimates of low variance.

Each day the particles are sorted and weighted by the next return and the guide's look-ahead. The branches with and
without a jump are resampled as two strata, with stretched tails. Children take their noise from a randomly shifted
lattice, through a heavy-tailed proposal that the guide centres and scales.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...affine.transition import (
    Transition,
    calm_step,
    floor_of,
    jump_density,
    jump_kernel,
    log_initial_density,
    stationary_gamma,
)
from ...core.jit import inline, kernel
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, clamp, exp, largest, log, uniform
from ...pricing.panel import OptionTerm, evaluate
from ..result import COLUMNS, ESS, INCREMENT, JUMP_PROBABILITY, VARIANCE, History, vanish
from .guide import CALM_LOOK, CALM_SHIFT, JUMP_LOOK, JUMP_SHIFT, Guide
from .lattice import Lattice, lattice_generator, propose, wide_noise
from .nodes import LANES, position
from .resampling import BINS_PER_PARTICLE, Indices, resample_stretched, sort_order

Advice = NDArray[np.float32]


class Plan(NamedTuple):
    """A guide with the sizes of the two strata, and the lattice generator for each size."""

    guide: Guide
    particles: int
    generator: int
    jumpers: NDArray[np.int64]
    jump_generators: NDArray[np.int64]


class ParticleCloud(NamedTuple):
    """A particle's weight is `factor * exp(exponent)`, which saves the logarithms."""

    variance: Array
    exponent: Array
    factor: Array


class Scratch(NamedTuple):
    volatility: Array
    between: Array  # a particle lies this far from its node of the guide to the next
    calm_look: Array
    calm_weight: Array
    jump_look: Array
    jump_weight: Array
    spare: Array
    node: Indices
    bins: Indices
    order: Indices
    chosen: Indices
    counts: Indices


def make_plan(guide: Guide, particles: int) -> Plan:
    """`particles` follow the calm branch; as many again follow the jump branch on a day when it is likely."""
    share = np.fmin(2 * np.sqrt(guide.jump_probability), 1)  # at wild parameters the probability can be NaN
    jumpers = LANES * np.ceil(np.maximum(share * particles, 1) / LANES).astype(np.int64)
    sizes, size_of = np.unique(jumpers, return_inverse=True)
    generators = np.array([lattice_generator(size) for size in sizes.tolist()], dtype=np.int64)
    return Plan(guide, particles, lattice_generator(particles), jumpers, generators[size_of])


def auxiliary_filter(
    law: Transition, history: History, options: OptionTerm, plan: Plan, seed: int, report: bool = True
) -> Array:
    """Without `report`, only the sum of the increments is meaningful."""
    # With rho = -1 or 1 the next variance has no density. This much noise changes no digit that matters.
    law = law._replace(own_volatility=max(law.own_volatility, 1e-6))
    return _run(law, history.excess, options, plan, seed, report)


@kernel
def _run(law: Transition, excess: Array, options: OptionTerm, plan: Plan, seed: int, report: bool) -> Array:
    table, room = np.zeros((len(excess) + 1, len(COLUMNS))), 2 * plan.particles + 2 * LANES
    reals, integers = np.empty((13, room)), np.empty((5, BINS_PER_PARTICLE * room), dtype=np.uint32)
    cloud, children = ParticleCloud(reals[0], reals[1], reals[2]), ParticleCloud(reals[3], reals[4], reals[5])
    scratch = Scratch(
        *(reals[6], reals[7], reals[8], reals[9], reals[10], reals[11], reals[12]),
        *(integers[0], integers[1], integers[2], integers[3], integers[4]),
    )
    _filter(law, excess, options, plan, seed, report, cloud, children, scratch, table)
    return table


@inline
def _filter(
    law: Transition,
    excess: Array,
    options: OptionTerm,
    plan: Plan,
    seed: int,
    report: bool,
    cloud: ParticleCloud,
    children: ParticleCloud,
    scratch: Scratch,
    table: Array,
) -> None:
    days, size, guide = len(excess), plan.particles, plan.guide
    stream = int(uniform(seed, 0) * 2.0**52) + seed  # neighbouring seeds get unrelated streams
    _start(law, guide, uniform(stream, 0), size, cloud)
    count, log_scale = size, 0.0
    for date in range(days + 1):
        _observe_quotes(options, date, count, cloud, scratch.volatility)
        if report or date == days:
            log_scale = -_report(cloud, size, count, log_scale, table[date])
            if not log_scale < np.inf:
                return vanish(table, date)
        if date == days:
            break
        advice = guide.advice[guide.starts[date] : guide.starts[date + 1]]
        _locate(guide.steps[date], guide.low[date], len(advice), count, scratch)
        peak, table[date, ESS] = weigh_branches(law, excess[date], advice, count, cloud, scratch)
        if not table[date, ESS] > 0:
            return vanish(table, date)
        log_scale += peak
        sort_order(scratch.spare[:count], scratch.bins, scratch.counts, scratch.order)
        lattice = Lattice(size, plan.generator, uniform(stream, 4 * date + 1), uniform(stream, 4 * date + 2))
        _inherit(scratch.calm_weight, scratch.calm_look, advice, CALM_SHIFT, lattice, count, cloud, children, scratch)
        move_calm(law, excess[date], lattice, scratch.spare, children)
        jumpers = plan.jumpers[date] if law.intensity > 0 else 0
        if jumpers:
            shifts = uniform(stream, 4 * date + 3), uniform(stream, 4 * date + 4)
            lattice = Lattice(jumpers, plan.jump_generators[date], *shifts)
            rest = ParticleCloud(children.variance[size:], children.exponent[size:], children.factor[size:])
            _inherit(scratch.jump_weight, scratch.jump_look, advice, JUMP_SHIFT, lattice, count, cloud, rest, scratch)
            move_jumpers(law, excess[date], lattice, scratch.spare, rest)
        cloud, children, count = children, cloud, size + jumpers
    return None


@inline
def _start(law: Transition, guide: Guide, shift: float, count: int, cloud: ParticleCloud) -> None:
    """Propose log V near the guide's law, or near the gamma itself when that is the narrower."""
    level, shape = stationary_gamma(law)
    mean, variance = math.log(level) - min(0.5 / shape, 10.0), min(1 / shape + 0.5 / shape**2, 25.0)
    if guide.first_variance < 2 * variance:
        mean, variance = guide.first_mean, guide.first_variance
    for i in range(count):
        noise, inverse_density = wide_noise((i + shift) / count)
        log_variance = clamp(mean + math.sqrt(variance) * noise, -300.0, 50.0)
        cloud.variance[i], cloud.exponent[i] = math.exp(log_variance), log_initial_density(law, log_variance)
        if floor_of(law.floor) > 0:  # the returns do not rule out a V that small, so its weight must be right
            cloud.exponent[i] = log_initial_density(law, min(mean + math.sqrt(variance) * noise, 50.0))
        cloud.factor[i] = math.sqrt(variance) * inverse_density / count


@inline
def _observe_quotes(options: OptionTerm, date: int, count: int, cloud: ParticleCloud, volatility: Array) -> None:
    variance, exponent = cloud.variance, cloud.exponent
    for i in range(count):
        volatility[i] = math.sqrt(variance[i])
    if options.quoted[date]:
        coefficients = options.coefficients[date]
        for i in range(count):
            exponent[i] += evaluate(options, coefficients, volatility[i])


@inline
def _report(cloud: ParticleCloud, calm_count: int, count: int, log_scale: float, row: Array) -> float:
    """Fill in the date's row from the filtering weights; returns the log of their sum."""
    variance, exponent, factor = cloud
    peak = largest(exponent[:count])
    weights = squares = mean = jumps = 0.0
    for i in range(count):
        weight = factor[i] * exp(exponent[i] - peak)
        weights += weight
        squares += weight * weight
        mean += weight * variance[i]
        jumps += weight if i >= calm_count else 0.0
    row[VARIANCE], row[JUMP_PROBABILITY], row[ESS] = mean / weights, jumps / weights, weights * weights / squares
    row[INCREMENT] = log_scale + peak + math.log(weights)
    return peak + math.log(weights)


@inline
def _locate(step: float, low: int, nodes: int, count: int, scratch: Scratch) -> None:
    """Each particle's place among the guide's nodes. Left in `spare`, it is a sort key without outliers."""
    volatility, node, between, place = scratch.volatility, scratch.node, scratch.between, scratch.spare
    for i in range(count):
        place[i] = clamp(position(volatility[i], step) - low, 0.0, nodes - 1.000001)
    for i in range(count):
        node[i], between[i] = np.int32(place[i]), place[i] - np.floor(place[i])


@inline
def _advised(advice: Advice, column: int, node: int, between: float) -> float:
    below = advice[node, np.uint64(column)]
    return below + between * (advice[node + np.uint32(1), np.uint64(column)] - below)


@inline
def weigh_branches(
    law: Transition, excess: float, advice: Advice, count: int, cloud: ParticleCloud, scratch: Scratch
) -> tuple[float, float]:
    """First-stage weights of both strata; returns the log that they are relative to, and their ESS."""
    variance, exponent, factor = cloud
    volatility, between, calm_look, calm_weight, jump_look, jump_weight, _, node = scratch[:8]
    for i in range(count):
        calm_look[i] = _advised(advice, CALM_LOOK, node[i], between[i])
    constant = math.log(1 - law.intensity * law.dt) - 0.5 * math.log(law.dt) - LOG_SQRT_2PI
    for i in range(count):
        step = calm_step(law, variance[i], excess)
        calm_weight[i] = exponent[i] + calm_look[i] + constant - 0.5 * step.surprise**2 / step.return_variance
    peak = largest(calm_weight[:count])
    if law.intensity > 0:
        for i in range(count):
            jump_look[i] = _advised(advice, JUMP_LOOK, node[i], between[i])
            jump_weight[i] = exponent[i] + jump_look[i]
        peak = max(peak, largest(jump_weight[:count]))
        for i in range(count):
            jump_weight[i] = factor[i] * exp(jump_weight[i] - peak)
    if floor_of(law.floor) > 0:  # from here on it is the return's
        for i in range(count):
            volatility[i] = math.sqrt(variance[i] + floor_of(law.floor))
    weights = squares = 0.0
    for i in range(count):
        calm_weight[i] = factor[i] * exp(calm_weight[i] - peak) / volatility[i]
        weight = calm_weight[i] + (jump_weight[i] if law.intensity > 0 else 0.0)
        weights += weight
        squares += weight * weight
    return peak, weights * weights / squares


@inline
def _inherit(
    weight: Array,
    look: Array,
    advice: Advice,
    column: int,
    lattice: Lattice,
    count: int,
    parents: ParticleCloud,
    children: ParticleCloud,
    scratch: Scratch,
) -> None:
    """Resample a stratum. Until it moves, a child has its parent's variance, and its spread in place of a factor."""
    chosen, shift = scratch.chosen[: lattice.size], scratch.spare
    total = log(resample_stretched(weight, scratch.order[:count], lattice.rank_shift, shift, scratch.counts, chosen))
    for child in range(lattice.size):
        parent = chosen[child]
        node, between = scratch.node[parent], scratch.between[parent]
        children.variance[child], children.exponent[child] = parents.variance[parent], total - look[parent]
        shift[child] = _advised(advice, column, node, between)
        children.factor[child] = _advised(advice, column + 1, node, between)


@inline
def move_calm(law: Transition, excess: float, lattice: Lattice, shift: Array, children: ParticleCloud) -> None:
    variance, exponent, factor = children
    for child in range(lattice.size):
        step = calm_step(law, variance[child], excess)
        sd = math.sqrt(step.variance)
        after, share = propose(lattice, child, step.mean + sd * shift[child], sd * factor[child])
        inverse_sd = 1 / sd
        exponent[child] -= 0.5 * ((after - step.mean) * inverse_sd) ** 2 + LOG_SQRT_2PI
        variance[child], factor[child] = after, share * inverse_sd


@inline
def move_jumpers(law: Transition, excess: float, lattice: Lattice, shift: Array, children: ParticleCloud) -> None:
    variance, exponent, factor = children
    for child in range(lattice.size):
        jump = jump_kernel(law, variance[child], excess)
        after, share = propose(lattice, child, jump.mean + shift[child], factor[child])
        log_kernel, kernel_factor = jump_density(jump, after)
        exponent[child] += log_kernel + log(kernel_factor * share)
        variance[child], factor[child] = after, 1.0
