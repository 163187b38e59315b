"""A grid in sqrt(V) that follows the parameters and the data, and one day's transition on it."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ...affine.transition import (
    JumpKernel,
    Transition,
    calm_step,
    far_exponent,
    floor_of,
    jump_density,
    jump_kernel,
    log_calm_return,
    log_jump_return,
)
from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, clamp, exp, largest, log
from ...pricing.panel import OptionTerm
from ..result import History

LANES = 8  # bands are padded to whole vectors
_QUARTER = 91  # dates
_BEND = 10.0  # nodes thicken within about this many steps of zero, where the densities are singular


class Resolution(NamedTuple):
    spacing: float  # in sds of the narrowest density
    depth: float  # masses below exp(-depth) of the largest are dropped
    headroom: float  # multiplies the highest variance
    deepening: float = 1.0  # the most by which turbulent months multiply the depth


class Nodes(NamedTuple):
    step: float
    volatility: Array
    variance: Array
    width: Array  # the quadrature weight in V


class Sources(NamedTuple):
    """By node, what it sends to the next day. Log masses are relative to the day's largest."""

    log_return: Array  # the return's density and the chance of no jump, not relative
    calm: Array
    jump: Array
    mean: Array
    sd: Array
    kernels: Array  # (field of its `JumpKernel`, node)
    first: NDArray[np.int64]  # the band that the branch in hand reaches
    last: NDArray[np.int64]


def ceilings(law: Transition, history: History, options: OptionTerm, headroom: float) -> Array:
    """By date, the highest variance that a jump may reach. The grid ends at the highest of them."""
    return headroom * np.maximum(history.ceilings, max(2 * pull(law), (options.top / 2) ** 2))


def pull(law: Transition) -> float:
    """About the variance that the law heads for within a year."""
    return (law.inflow + law.intensity * law.variance_jump) / max(law.reversion, 1.0)


def depths(history: History, resolution: Resolution) -> Array:
    """By date. In a crisis, week after week of data pull the variance into the tail of what was predicted."""
    squares = np.append(history.excess, 0) ** 2
    turbulence = ndimage.uniform_filter1d(squares, _QUARTER) / max(squares.mean(), 1e-300)
    return float(resolution.depth) * np.clip(turbulence, 1, resolution.deepening)


def natural_step(law: Transition, options: OptionTerm) -> float:
    """The sd in sqrt(V) of the transition and the quotes together. At that spacing the trapezoid rule errs by 1e-8."""
    return 1 / math.hypot(2 / (max(law.own_volatility, 1e-100) * math.sqrt(law.dt)), 1 / options.width)


def make_nodes(step: float, top: float) -> Nodes:
    even = np.arange(math.ceil(position(top, step)) + 2 * LANES) + 0.5
    radius = np.hypot(even, _BEND)
    volatility = step * even**2 / (radius + _BEND)
    return Nodes(step, volatility, volatility**2, 2 * step * volatility * even / radius)


@inline
def position(volatility: float, step: float) -> float:
    """The fractional index of a volatility."""
    steps = volatility / step
    return math.sqrt(steps * (steps + 2 * _BEND)) - 0.5


@inline
def least_sd(nodes: Nodes, variance: float) -> float:
    """Half the nodes' spacing. From V near zero a step is narrower where it lands, and would fall between them."""
    steps = math.sqrt(max(variance, 0.0)) / nodes.step
    return nodes.step**2 * steps * math.sqrt(steps * (steps + 2 * _BEND)) / (steps + _BEND)


@inline
def usable(nodes: Nodes) -> int:
    return len(nodes.variance) - LANES


@inline
def index_above(nodes: Nodes, variance: float) -> int:
    return int(clamp(position(math.sqrt(max(variance, 0.0)), nodes.step) + 1, 0.0, float(usable(nodes))))


@inline
def padded(first: int, last: int) -> slice:
    return slice(first, first + (last - first + LANES - 1) // LANES * LANES)


@inline
def weigh_sources(
    law: Transition, nodes: Nodes, log_mass: Array, window: slice, excess: float, sources: Sources
) -> float:
    """Fill in the masses and laws of the nodes in `window`; returns the log mass that they are relative to."""
    variance, volatility = nodes.variance[window], nodes.volatility[window]
    log_return, calm, jump = sources.log_return[window], sources.calm[window], sources.jump[window]
    mean, sd = sources.mean[window], sources.sd[window]
    constant = math.log(1 - law.intensity * law.dt) - 0.5 * math.log(law.dt) - LOG_SQRT_2PI
    for i in range(len(variance)):
        step = calm_step(law, variance[i], excess)
        log_return[i] = constant - 0.5 * step.surprise**2 / step.return_variance - log(volatility[i])
        mean[i] = step.mean
    for i in range(len(variance)):
        sd[i] = max(law.own_volatility * math.sqrt(law.dt) * volatility[i], least_sd(nodes, mean[i]))
    if floor_of(law.floor) > 0:  # the lines above spare a root and a log, which only a floor needs
        for i in range(len(variance)):
            log_return[i] = log_calm_return(law, variance[i], excess)
            sd[i] = max(sd[i], math.sqrt(calm_step(law, variance[i], excess).variance))
    for i in range(len(variance)):
        calm[i] = log_mass[i] + log_return[i]
        # Rank nodes by what survives the step: the heaviest may be about to cross zero.
        jump[i] = calm[i] - 0.5 * (min(mean[i], 0.0) / sd[i]) ** 2
    reference = largest(jump)
    if law.intensity > 0:
        for i in range(len(variance)):
            jump[i] = log_mass[i] + log_jump_return(law, variance[i], excess)
        reference = max(reference, largest(jump))
    for i in range(len(variance)):
        calm[i] -= reference
        jump[i] = jump[i] - reference if law.intensity > 0 else -np.inf
    return reference


@inline
def place_bands(nodes: Nodes, window: slice, depth: float, taper: float, within: slice, sources: Sources) -> None:
    """The nodes of `within` that each calm step reaches. With `taper` 1, every band ends at the common depth."""
    calm, mean, sd = sources.calm[window], sources.mean[window], sources.sd[window]
    first, last = sources.first[window], sources.last[window]
    for i in range(len(calm)):
        reach = sd[i] * math.sqrt(2 * max(depth + taper * calm[i], 0.0))
        first[i] = max(index_above(nodes, mean[i] - reach), within.start)
        last[i] = min(index_above(nodes, mean[i] + reach), within.stop) if calm[i] > -depth else 0


@inline
def place_jumps(
    law: Transition,
    nodes: Nodes,
    window: slice,
    excess: float,
    depth: float,
    taper: float,
    within: slice,
    sources: Sources,
) -> None:
    """As `place_bands`, for the jumps."""
    variance, heights, stored = nodes.variance[window], sources.jump[window], sources.kernels[:, window]
    first, last = sources.first[window], sources.last[window]
    for i in range(len(variance)):
        jump = jump_kernel(law, variance[i], excess)
        stored[0, i], stored[1, i], stored[2, i], stored[3, i], stored[4, i], stored[5, i] = jump
    for i in range(len(variance)):
        jump = JumpKernel(stored[0, i], stored[1, i], 0.0, stored[3, i], stored[4, i], 0.0)
        below, above = _jump_reach(law, jump, max(depth + taper * heights[i], 0.0))
        first[i] = max(index_above(nodes, below), within.start)
        last[i] = min(index_above(nodes, above), within.stop) if heights[i] > -depth else 0


@inline
def _jump_reach(law: Transition, jump: JumpKernel, depth: float) -> tuple[float, float]:
    """The lowest and the highest next variance."""
    reach = math.sqrt(depth / jump.curvature)
    if law.variance_jump == 0:
        return jump.mean - reach, jump.mean + reach
    if jump.rise <= 0:  # the leverage effect of the return's jump outweighs the jump in variance
        return 0.0, np.inf
    if jump.onset >= 0:
        return jump.mean - reach, np.inf
    # The kernel is Gaussian up to its onset and exponential after it. Its peak lies below the Gaussian's.
    fall, onset = depth + min(-jump.onset, 2.5), 0.5 * jump.onset**2
    above = math.sqrt(fall / jump.curvature) if fall < onset else (fall + onset) / (-jump.onset * jump.rise)
    return jump.mean - reach, jump.mean + above


@inline
def stored_kernel(sources: Sources, source: int) -> JumpKernel:
    stored = sources.kernels[:, source]
    return JumpKernel(stored[0], stored[1], stored[2], stored[3], stored[4], stored[5])


@inline
def fill_jump_row(sources: Sources, source: int, variance: Array, row: Array) -> None:
    """The source's mass times its kernel at each variance. Past its onset that is Gaussian, and four times cheaper."""
    jump, log_mass, split = stored_kernel(sources, source), sources.calm[source] - sources.log_return[source], 0
    while split < len(variance) and not (jump.rise > 0 and jump.onset + jump.rise * (variance[split] - jump.mean) > 6):
        split += LANES
    for j in range(split):
        exponent, factor = jump_density(jump, variance[j])
        row[j] = exp(log_mass + exponent) * factor
    far, tail = variance[split:], row[split:]
    for j in range(len(far)):
        tail[j] = exp(log_mass + LOG_SQRT_2PI + far_exponent(jump, far[j] - jump.mean))
