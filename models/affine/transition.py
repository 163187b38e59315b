"""One day's law of the return and the next variance: all that the filters know of a model."""

import math
from typing import NamedTuple

from ..core.jit import inline
from ..core.market_data import DT
from ..core.vector_math import LOG_SQRT_2PI, exp, log, mills_ratio
from .dynamics import Dynamics, Factor, Jump, Linear

# Under a floor the returns allow a first V of 1e-100, whose step would be lost in the rounding of its mean.
_LEAST_NOISE = 1e-14


class Transition(NamedTuple):
    """A square-root variance with jumps, stepped by Euler's rule. All rates are annual.

        R  = (carry + drift + risk_price V) dt + sqrt(floor dt) z0 + sqrt(V dt) z1 + B Js
        V' = V + (inflow - reversion V) dt + sqrt(V dt) (leverage z1 + own_volatility z2) + B Jv

    The `z` are independent normals, `B ~ Bernoulli(intensity dt)`, `Jv` is exponential with mean `variance_jump` and
    `Js ~ N(jump_mean + jump_slope Jv, jump_sd^2)`. The first `V` is gamma with the stationary mean and variance.
    """

    drift: float
    risk_price: float
    inflow: float
    reversion: float
    leverage: float
    own_volatility: float
    intensity: float = 0.0
    jump_mean: float = 0.0
    jump_sd: float = 0.0
    variance_jump: float = 0.0
    jump_slope: float = 0.0
    floor: float | None = None  # None, as opposed to 0, compiles to kernels that spend nothing on it
    dt: float = DT  # the data set it


class DailyStep(NamedTuple):
    """Given V, the jumps and the return: the return's surprise and variance, and the normal law of the next V."""

    surprise: float
    return_variance: float
    mean: float
    variance: float


def as_dynamics(law: Transition, state: str) -> Dynamics:
    """The same law in the general language, with the variance called `state`."""
    v = Linear({state: 1.0})
    volatility = math.hypot(law.leverage, law.own_volatility)
    factor = Factor(law.inflow - law.reversion * v, volatility, law.leverage / volatility if volatility else 0.0)
    moves, slope = {state: law.variance_jump}, law.jump_slope * law.variance_jump
    jumps = [Jump(law.intensity, law.jump_mean, law.jump_sd, moves=moves, slope=slope)] if law.intensity else []
    floor = floor_of(law.floor)
    return Dynamics({state: factor}, v + floor, jumps, law.drift + law.risk_price * v, floor, dt=law.dt)


@inline
def stationary_gamma(law: Transition) -> tuple[float, float]:
    """The mean and shape of the first variance."""
    mean = (law.inflow + law.intensity * law.variance_jump) / law.reversion
    noise = (law.leverage**2 + law.own_volatility**2) * mean + 2 * law.intensity * law.variance_jump**2
    return mean, mean * mean * 2 * law.reversion / noise


@inline
def log_initial_density(law: Transition, log_variance: float) -> float:
    """The density of log V on the first date. Stirling's series avoids cancellation when the gamma is narrow."""
    mean, shape = stationary_gamma(law)
    if shape < 1e4:
        constant = shape * math.log(shape) - shape - math.lgamma(shape)
    else:
        constant = 0.5 * math.log(shape) - LOG_SQRT_2PI - 1 / (12 * shape)
    distance = log_variance - math.log(mean)
    return constant + shape * (distance - math.expm1(distance))


@inline
def floor_of(floor: float | None) -> float:
    """A `Transition`'s as a number. The compiler settles this test, and without a floor every later one too."""
    if floor is None:
        return 0.0
    return floor


@inline
def return_leverage(law: Transition, variance: float) -> float:
    """The slope of the next V on the return's diffusive part, of which the floor's share says nothing."""
    floor = floor_of(law.floor)
    return law.leverage * variance / (variance + floor) if floor > 0 else law.leverage


@inline
def calm_step(law: Transition, variance: float, excess: float) -> DailyStep:
    """A day without a jump, whose return less carry is `excess`."""
    surprise, leverage = excess - (law.drift + law.risk_price * variance) * law.dt, return_leverage(law, variance)
    mean = variance + (law.inflow - law.reversion * variance) * law.dt + leverage * surprise
    diffusive, noise, floor = variance, law.own_volatility**2 * variance * law.dt, floor_of(law.floor)
    if floor > 0:
        diffusive, noise = variance + floor, noise + law.leverage * leverage * floor * law.dt + _LEAST_NOISE
    return DailyStep(surprise, diffusive * law.dt, mean, noise)


@inline
def jump_step(law: Transition, variance: float, excess: float, jump: float) -> DailyStep:
    """A day on which the variance jumps by `jump`, with the return's jump integrated out (C.5 of Dufays et al.)."""
    calm, leverage = calm_step(law, variance, excess), return_leverage(law, variance)
    surprise = calm.surprise - law.jump_mean - law.jump_slope * jump
    total = calm.return_variance + law.jump_sd**2
    share = calm.return_variance / total
    mean = calm.mean + leverage * (share * surprise - calm.surprise) + jump
    return DailyStep(surprise, total, mean, calm.variance + (leverage * law.jump_sd) ** 2 * share)


@inline
def log_normal(deviation: float, variance: float) -> float:
    return -0.5 * (deviation * deviation / variance + log(variance)) - LOG_SQRT_2PI


@inline
def log_calm_return(law: Transition, variance: float, excess: float) -> float:
    """The log of P(no jump) times the return's density without one."""
    step = calm_step(law, variance, excess)
    return log_normal(step.surprise, step.return_variance) + log(1 - law.intensity * law.dt)


@inline
def jump_size_law(law: Transition, step: DailyStep) -> tuple[float, float]:
    """Given the return, Jv has a density proportional to `exp(slope Jv - precision Jv^2 / 2)` on Jv > 0."""
    slope = law.jump_slope * step.surprise / step.return_variance - 1 / law.variance_jump
    return slope, max(law.jump_slope**2 / step.return_variance, 1e-60)


@inline
def half_gaussian_integral(standard_slope: float) -> tuple[float, float]:
    """The integral of `exp(standard_slope x - x^2 / 2)` over x > 0, as an exponent and a factor: it may overflow."""
    tail, half_square = mills_ratio(abs(standard_slope)), 0.5 * standard_slope * standard_slope
    rising = math.sqrt(2 * math.pi) - tail * exp(-half_square)
    return (half_square if standard_slope > 0 else 0.0), (rising if standard_slope > 0 else tail)


@inline
def log_jump_return(law: Transition, variance: float, excess: float) -> float:
    """The log of P(jump) times the return's density with one: an exponentially modified Gaussian (C.23)."""
    step = jump_step(law, variance, excess, 0.0)
    density = log_normal(step.surprise, step.return_variance) + log(law.intensity * law.dt)
    if law.variance_jump == 0:
        return density
    slope, precision = jump_size_law(law, step)
    exponent, factor = half_gaussian_integral(slope / math.sqrt(precision))
    return density + exponent + log(factor / (law.variance_jump * math.sqrt(precision)))


class JumpKernel(NamedTuple):
    """P(jump) times the joint density of the return and the next variance, with both jump sizes integrated out.

    With `d = V' - mean`, it is `exp(log_scale - curvature d^2)` times the half-Gaussian integral at `onset + rise d`.
    """

    mean: float
    curvature: float
    log_scale: float
    onset: float
    rise: float
    far_curvature: float  # what is left of the curvature past the onset, where the integral cancels most of it


@inline
def jump_kernel(law: Transition, variance: float, excess: float) -> JumpKernel:
    step = jump_step(law, variance, excess, 0.0)
    # A vanishing mean jump is the limit of the same formula, so models without one need no case of their own.
    jump_mean = max(law.variance_jump, 1e-14)
    gain = 1 - law.leverage * law.jump_slope * variance * law.dt / step.return_variance
    spread = 1 / math.sqrt(law.jump_slope**2 / step.return_variance + gain * gain / step.variance)
    scale = (
        law.intensity * law.dt * spread / (2 * math.pi * jump_mean * math.sqrt(step.return_variance * step.variance))
    )
    return JumpKernel(
        step.mean,
        0.5 / step.variance,
        log(scale) - 0.5 * step.surprise**2 / step.return_variance,
        (law.jump_slope * step.surprise / step.return_variance - 1 / jump_mean) * spread,
        gain * spread / step.variance,
        0.5 * (law.jump_slope * spread) ** 2 / (step.return_variance * step.variance),
    )


@inline
def jump_density(jump: JumpKernel, variance: float) -> tuple[float, float]:
    """The kernel at the next `variance`, as an exponent and a factor."""
    distance = variance - jump.mean
    slope = jump.onset + jump.rise * distance
    near = jump.log_scale - jump.curvature * distance * distance
    return (far_exponent(jump, distance) if slope > 0 else near), half_gaussian_integral(slope)[1]


@inline
def far_exponent(jump: JumpKernel, distance: float) -> float:
    linear = jump.onset * (0.5 * jump.onset + jump.rise * distance)
    return jump.log_scale + linear - jump.far_curvature * distance * distance
