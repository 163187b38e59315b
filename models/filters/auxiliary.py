"""The default filter: an auxiliary particle filter, with unbiased likelihood estimates of low variance.

Each day the particles are sorted and weighted by the next return and the guide's look-ahead. The branches with and
without a jump are resampled as two strata, with stretched tails. Children take their noise from a randomly shifted
lattice, through a logistic proposal that the guide centres and scales.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import inline, kernel, routine
from ..market import DT, Array
from ..pricing.panel import OptionTerm, argument, log_density
from ..vector_math import LOG_SQRT_2PI, exp, largest, log, uniform
from .guide import CALM_LOOK, CALM_SHIFT, CALM_SPREAD, JUMP_LOOK, JUMP_SHIFT, JUMP_SPREAD, Guide
from .nodes import LANES, position
from .resampling import BINS_PER_PARTICLE, Indices, resample_stretched, sort_order, stretch_weight
from .result import COLUMNS, ESS, INCREMENT, JUMP_PROBABILITY, VARIANCE, History, vanish
from .transition import Transition, calm_step, jump_density, jump_kernel, log_initial_density, stationary_gamma

import os

_LOGISTIC_SCALE = float(
    os.environ.get("LS", 0.65)
)  # per sd; 0.55 would match the variance, and more makes the weights smooth at the lattice's ends


class Plan(NamedTuple):
    """A guide with the sizes of the two strata, and the lattice generator for each size."""

    guide: Guide
    particles: int
    generator: int
    jumpers: NDArray[np.int64]
    jump_generators: NDArray[np.int64]


class _Cloud(NamedTuple):
    """A particle's weight is `factor * exp(exponent)`, which saves most logarithms."""

    variance: Array
    exponent: Array
    factor: Array


class _Branch(NamedTuple):
    """One stratum's resampling weights, and by child what it inherits."""

    look: Array
    weight: Array
    parent_variance: Array
    parent_look: Array
    shift: Array
    spread: Array


class _Scratch(NamedTuple):
    volatility: Array
    between: Array  # a particle lies this far from its node to the next
    sums: Array
    node: Indices
    bins: Indices
    counts: Indices
    order: Indices
    chosen: Indices


def make_plan(guide: Guide, particles: int) -> Plan:
    """`particles` follow the calm branch; as many again follow the jump branch on a day when it is likely."""
    share = np.minimum(2 * np.sqrt(guide.jump_probability), 1)
    jumpers = LANES * np.ceil(np.maximum(share * particles, 1) / LANES).astype(np.int64)
    sizes, size_of = np.unique(jumpers, return_inverse=True)
    generators = np.array([lattice_generator(size) for size in sizes.tolist()], dtype=np.int64)
    return Plan(guide, particles, lattice_generator(particles), jumpers, generators[size_of])


@cache
def lattice_generator(size: int) -> int:
    """The multiplier that spreads `(i, i * g mod size)` most evenly, as consecutive Fibonacci numbers do."""

    def unevenness(generator: int) -> float:
        numerator, denominator, quotients = size, generator, 0
        while denominator:
            quotients += (numerator // denominator) ** 2
            numerator, denominator = denominator, numerator % denominator
        return quotients if numerator == 1 else math.inf

    golden = round(0.382 * size)
    return min(range(max(golden - 200, 1), min(golden + 200, size // 2) + 2), key=unevenness)


def auxiliary_filter(
    law: Transition, history: History, options: OptionTerm, plan: Plan, seed: int, report: bool = True
) -> Array:
    """Without `report`, only the sum of the increments is meaningful."""
    return _run(law, history.excess, options, plan, seed, report)


@kernel
def _run(law: Transition, excess: Array, options: OptionTerm, plan: Plan, seed: int, report: bool) -> Array:
    days, calm_count, guide = len(excess), plan.particles, plan.guide
    room = 2 * calm_count + LANES + 1
    table = np.zeros((days + 1, len(COLUMNS)))
    reals, integers = np.empty((18, room)), np.empty((4, room), dtype=np.uint32)
    cloud = _Cloud(reals[0], reals[1], reals[2])
    calm = _Branch(reals[3], reals[4], reals[5], reals[6], reals[7], reals[8])
    jump = _Branch(reals[9], reals[10], reals[11], reals[12], reals[13], reals[14])
    counts = np.empty(BINS_PER_PARTICLE * room, dtype=np.uint32)
    scratch = _Scratch(reals[15], reals[16], reals[17], integers[0], integers[1], counts, integers[2], integers[3])
    stream = np.int64(uniform(seed, 0) * 2.0**52) + seed  # neighbouring seeds get unrelated streams
    _start(law, guide, uniform(stream, 0), calm_count, cloud)
    count, log_scale = calm_count, 0.0
    for date in range(days + 1):
        _observe_quotes(options, date, count, cloud, scratch.volatility)
        if report or date == days:
            log_scale = -_report(cloud, calm_count, count, log_scale, table[date])
            if not log_scale < np.inf:
                vanish(table, date)
                break
        if date == days:
            break
        advice = guide.advice[guide.starts[date] : guide.starts[date + 1]]
        _locate(guide.step, guide.low[date], len(advice), count, scratch)
        peak, ess = _weigh_branches(law, excess[date], advice, count, cloud, calm, jump, scratch)
        if not ess > 0:
            vanish(table, date)
            break
        table[date, ESS] = ess
        log_scale += peak
        sort_order(scratch.volatility[:count], scratch.bins, scratch.counts, scratch.order)
        jumpers = plan.jumpers[date] if law.intensity > 0 else 0
        shifts = (uniform(stream, 4 * date + 1), uniform(stream, 4 * date + 2))
        jump_shifts = (uniform(stream, 4 * date + 3), uniform(stream, 4 * date + 4))
        calm_total = _inherit(calm, advice, CALM_SHIFT, CALM_SPREAD, shifts[0], count, calm_count, cloud, scratch)
        if jumpers:
            total = _inherit(jump, advice, JUMP_SHIFT, JUMP_SPREAD, jump_shifts[0], count, jumpers, cloud, scratch)
            born = slice(calm_count, calm_count + jumpers)
            children = _Cloud(cloud.variance[born], cloud.exponent[born], cloud.factor[born])
            _move_jumpers(law, excess[date], jump, total, jump_shifts, plan.jump_generators[date], children)
        children = _Cloud(cloud.variance[:calm_count], cloud.exponent[:calm_count], cloud.factor[:calm_count])
        _move_calm(law, excess[date], calm, calm_total, shifts, plan.generator, children)
        count = calm_count + jumpers
    return table


@inline
def _logistic(u: float) -> tuple[float, float]:
    """A draw with about unit sd, and one over its density."""
    u = min(max(u, 1e-300), 1 - 1e-16)
    inverse = 1 / (u * (1 - u))
    return _LOGISTIC_SCALE * log(u * u * inverse), _LOGISTIC_SCALE * inverse


@inline
def _lattice_point(child: int, count: int, generator: int, shifts: tuple[float, float]) -> tuple[float, float]:
    """A child's noise, and its share of the stratum over the noise's density."""
    rank = float(np.int32(child))
    turn = rank * (generator / count) + shifts[1]
    noise, inverse_density = _logistic(turn - np.floor(turn))
    return noise, inverse_density * stretch_weight((rank + shifts[0]) / count) / count


@routine
def _start(law: Transition, guide: Guide, shift: float, count: int, cloud: _Cloud) -> None:
    """Propose log V near the guide's law, or near the gamma itself when that is the narrower."""
    level, shape = stationary_gamma(law)
    mean, variance = math.log(level) - 0.5 / shape, 1 / shape + 0.5 / shape**2
    if guide.first_variance < 2 * variance:
        mean, variance = guide.first_mean, guide.first_variance
    sd = 1.2 * math.sqrt(min(variance, 25.0))
    for i in range(count):
        noise, inverse_density = _logistic((i + shift) / count)
        log_variance = min(max(max(mean, math.log(level) - 10) + sd * noise, -200.0), 50.0)
        cloud.variance[i], cloud.exponent[i] = math.exp(log_variance), log_initial_density(law, log_variance)
        cloud.factor[i] = sd * inverse_density / count


@routine
def _observe_quotes(options: OptionTerm, date: int, count: int, cloud: _Cloud, volatility: Array) -> None:
    variance, exponent = cloud.variance, cloud.exponent
    for i in range(count):
        volatility[i] = math.sqrt(variance[i])
    if options.quoted[date]:
        coefficients = options.coefficients[date]
        for i in range(count):
            exponent[i] += log_density(coefficients, argument(options, volatility[i]))


@routine
def _report(cloud: _Cloud, calm_count: int, count: int, log_scale: float, row: Array) -> float:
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


@routine
def _locate(step: float, low: int, nodes: int, count: int, scratch: _Scratch) -> None:
    volatility, node, between = scratch.volatility, scratch.node, scratch.between
    for i in range(count):
        place = min(max(position(volatility[i], step) - low, 0.0), nodes - 1.000001)
        node[i], between[i] = np.int32(place), place - np.floor(place)


@inline
def _advised(advice: NDArray[np.float32], column: int, node: int, between: float) -> float:
    below = advice[node, column]
    return below + between * (advice[node + np.uint32(1), column] - below)


@routine
def _weigh_branches(
    law: Transition,
    excess: float,
    advice: NDArray[np.float32],
    count: int,
    cloud: _Cloud,
    calm: _Branch,
    jump: _Branch,
    scratch: _Scratch,
) -> tuple[float, float]:
    """First-stage weights of both strata; returns the log that they are relative to, and their ESS."""
    variance, exponent, factor = cloud
    volatility, node, between = scratch.volatility, scratch.node, scratch.between
    calm_look, calm_weight, jump_look, jump_weight = calm.look, calm.weight, jump.look, jump.weight
    for i in range(count):
        calm_look[i] = _advised(advice, CALM_LOOK, node[i], between[i])
    constant = math.log(1 - law.intensity * DT) - 0.5 * math.log(DT) - LOG_SQRT_2PI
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
    weights = squares = 0.0
    for i in range(count):
        calm_weight[i] = factor[i] * exp(calm_weight[i] - peak) / volatility[i]
        weight = calm_weight[i] + (jump_weight[i] if law.intensity > 0 else 0.0)
        weights += weight
        squares += weight * weight
    return peak, weights * weights / squares


@routine
def _inherit(
    branch: _Branch,
    advice: NDArray[np.float32],
    shift_column: int,
    spread_column: int,
    shift: float,
    parents: int,
    children: int,
    cloud: _Cloud,
    scratch: _Scratch,
) -> float:
    """Resample one stratum; returns the log of its total weight."""
    chosen = scratch.chosen[:children]
    total = resample_stretched(branch.weight, scratch.order[:parents], shift, scratch.sums, scratch.counts, chosen)
    for child in range(children):
        parent = chosen[child]
        node, between = scratch.node[parent], scratch.between[parent]
        branch.parent_variance[child], branch.parent_look[child] = cloud.variance[parent], branch.look[parent]
        branch.shift[child] = _advised(advice, shift_column, node, between)
        branch.spread[child] = _advised(advice, spread_column, node, between)
    return log(total)


@inline
def _place(children: _Cloud, child: int, variance: float, parent: float, exponent: float, factor: float) -> None:
    """A path that leaves V > 0 has weight zero; it keeps a harmless variance."""
    alive = (variance > 1e-200) & (exponent > -np.inf)
    children.variance[child] = variance if alive else parent
    children.exponent[child] = exponent if alive else -np.inf
    children.factor[child] = factor


@routine
def _move_calm(
    law: Transition,
    excess: float,
    branch: _Branch,
    total: float,
    shifts: tuple[float, float],
    generator: int,
    children: _Cloud,
) -> None:
    count = len(children.variance)
    for child in range(count):
        noise, share = _lattice_point(child, count, generator, shifts)
        parent, spread = branch.parent_variance[child], branch.spread[child]
        step, z = calm_step(law, parent, excess), branch.shift[child] + spread * noise
        exponent = total - branch.parent_look[child] - 0.5 * z * z - LOG_SQRT_2PI
        _place(children, child, step.mean + math.sqrt(step.variance) * z, parent, exponent, share * spread)


@routine
def _move_jumpers(
    law: Transition,
    excess: float,
    branch: _Branch,
    total: float,
    shifts: tuple[float, float],
    generator: int,
    children: _Cloud,
) -> None:
    count = len(children.variance)
    for child in range(count):
        noise, share = _lattice_point(child, count, generator, shifts)
        parent, spread = branch.parent_variance[child], branch.spread[child]
        jump = jump_kernel(law, parent, excess)
        variance = jump.mean + branch.shift[child] + spread * noise
        exponent, factor = jump_density(jump, variance)
        _place(
            children,
            child,
            variance,
            parent,
            total - branch.parent_look[child] + exponent + log(factor),
            share * spread,
        )
