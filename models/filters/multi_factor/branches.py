"""A day has no jump, or one of some kind. Each such branch is weighed against the return and what else is known.

Write `e` for the return's diffusive part and `s` for the size of the factors' jump. Both move tomorrow's state along
fixed directions, so Gaussian knowledge of that state is a quadratic in them: the `Pull`. Given the return, `e` is
normal, or a cut normal if the price jump is exponential. What is left is, or is near, a normal in `s` cut at zero.
"""

import math
from typing import NamedTuple

from ...affine.dynamics import Coefficients
from ...core.jit import inline
from ...core.vector_math import LOG_SQRT_2PI, exp, log, mills_ratio

_LEAST_CURVATURE = 1e-6  # keeps the integral over `s` finite when nothing is known


class Kind(NamedTuple):
    """See `Jump`. A day without one is a fixed jump of nothing."""

    mean: float
    sd: float
    tail: float
    slope: float
    fixed: bool


class Pull(NamedTuple):
    """The log weight `on_e e + on_s s - (ee e^2 + 2 es e s + ss s^2) / 2`."""

    on_e: float
    on_s: float
    ee: float
    es: float
    ss: float


class Branch(NamedTuple):
    """`s` has the log weight `level + rise s - bend s^2 / 2`, and `e` is then `N(base + gain s, spread)`."""

    level: float
    rise: float
    bend: float
    base: float
    gain: float
    spread: float


@inline
def jump_shares(expected: float, any_number: bool) -> tuple[float, float]:
    """From a day's expected jumps: the chance of none, and the expected number on a day that has any."""
    none = exp(-expected)
    several = expected / (1 - none) if expected > 1e-2 else 1 + expected * (6 + expected) / 12
    return (none, several) if any_number else (max(1 - expected, 0.0), max(expected, 1.0))


@inline
def merged(kind: Kind, count: float) -> Kind:
    """One jump with about the mean and variance of a day's `count` on average."""
    sd = math.sqrt(kind.sd**2 * count + kind.mean**2 * (count - 1)) if kind.tail == 0 else 0.0
    return Kind(kind.mean * count, sd, kind.tail * count, kind.slope * count, kind.fixed)


@inline
def kind_of(law: Coefficients, branch: int) -> Kind:
    """Branch zero has no jump."""
    if branch == 0:
        return Kind(0.0, 0.0, 0.0, 0.0, True)
    jump = branch - 1
    return Kind(law.mean[jump], law.sd[jump], law.tail[jump], law.slope[jump], law.fixed[jump])


@inline
def half_normal(slope: float, precision: float) -> tuple[float, float, float]:
    """The log of the integral of `exp(slope x - precision x^2 / 2)` over x > 0, and that law's mean and variance."""
    scale = 1 / math.sqrt(precision)
    z = slope * scale
    tail, density = mills_ratio(abs(z)), exp(-0.5 * z * z)
    mass = math.sqrt(2 * math.pi) - tail * density if z > 0 else tail
    hazard = (density if z > 0 else 1.0) / mass
    mean = z + hazard
    variance = 1 - mean * hazard
    # Far out, those two differences cancel; the law is then nearly exponential.
    inverse = -1 / min(z, -20.0)
    w = inverse * inverse
    mean = mean if z > -20 else inverse * (1 - w * (2 - w * (10 - 74 * w)))
    variance = variance if z > -20 else w * (1 - w * (6 - w * (50 - 518 * w)))
    return (0.5 * z * z if z > 0 else 0.0) + log(mass * scale), mean * scale, variance / precision


@inline
def given_return(kind: Kind, surprise: float, variance: float) -> Branch:
    """Before any pull. `surprise` is the return less its drift, NaN in a gap, and `variance` is that of `e`."""
    gap = surprise - kind.mean
    if math.isnan(surprise):
        return Branch(0.0, 0.0, _LEAST_CURVATURE, 0.0, 0.0, variance)
    return exponential_jump(kind, gap, variance) if kind.tail != 0 else normal_jump(kind, gap, variance)


@inline
def normal_jump(kind: Kind, gap: float, variance: float) -> Branch:
    precision = 1 / (variance + kind.sd**2)
    level, share = 0.5 * (log(precision) - gap * gap * precision) - LOG_SQRT_2PI, variance * precision
    bend = kind.slope**2 * precision + _LEAST_CURVATURE
    return Branch(level, gap * kind.slope * precision, bend, share * gap, -share * kind.slope, share * kind.sd**2)


@inline
def exponential_jump(kind: Kind, gap: float, variance: float) -> Branch:
    precision = 1 / variance
    log_mass, mean, spread = half_normal(gap * kind.tail * precision - 1, kind.tail**2 * precision)
    level = 0.5 * (log(precision) - gap * gap * precision) - LOG_SQRT_2PI + log_mass
    return Branch(level, 0.0, _LEAST_CURVATURE, gap - kind.tail * mean, 0.0, kind.tail**2 * spread)


@inline
def pulled(branch: Branch, pull: Pull) -> Branch:
    """Multiply by the pull, and integrate `e` out."""
    level, rise, bend, base, gain, spread = branch
    shrink = 1 / (1 + spread * pull.ee)
    spread *= shrink
    force, resistance = pull.on_e - pull.ee * base, pull.ee * gain + pull.es  # on `e`, and its fall with `s`
    return Branch(
        level + base * (pull.on_e + force) / 2 + spread * force * force / 2 + log(shrink) / 2,
        rise + pull.on_s + gain * force - pull.es * base - spread * force * resistance,
        max(bend + pull.ss + gain * (resistance + pull.es) - spread * resistance * resistance, _LEAST_CURVATURE / 2),
        base + spread * force,
        gain - spread * resistance,
        spread,
    )


@inline
def weighed(kind: Kind, surprise: float, variance: float, pull: Pull) -> Branch:
    """Given the return and the pull."""
    if kind.tail != 0 and not math.isnan(surprise):
        return pulled_exponential(kind, surprise - kind.mean, variance, pull, kind.fixed)
    return pulled(given_return(kind, surprise, variance), pull)


@inline
def pulled_exponential(kind: Kind, gap: float, variance: float, pull: Pull, fixed: bool) -> Branch:
    """A normal stand-in for the price jump finds the likely size. The exact weight is then expanded about that."""
    size = over_sizes(pulled(exponential_jump(kind, gap, variance), pull), fixed)[1]
    level, slope, curvature = tail_law(kind, gap, variance, pull, size)
    log_mass, mean, spread = half_normal(slope, curvature)
    e, spread = gap - kind.tail * mean, kind.tail**2 * spread
    gain = -pull.es * spread
    base, bend = e - gain * size, max(pull.ss + pull.es * gain, 0.0) + _LEAST_CURVATURE
    rise = pull.on_s - pull.es * base
    return Branch(level + log_mass - size * (rise - bend * size / 2), rise, bend, base, gain, spread)


@inline
def tail_law(kind: Kind, gap: float, variance: float, pull: Pull, size: float) -> tuple[float, float, float]:
    """Given `s`, the log weight of a price jump of `tail x` is `level + slope x - curvature x^2 / 2`."""
    precision = 1 / variance
    level = 0.5 * (log(precision) - gap * gap * precision) - LOG_SQRT_2PI + log_pull(pull, gap, size, False)
    force = gap * (precision + pull.ee) - pull.on_e + pull.es * size
    return level, kind.tail * force - 1, kind.tail**2 * (precision + pull.ee)


@inline
def over_sizes(branch: Branch, fixed: bool) -> tuple[float, float, float]:
    """The branch's log weight, and the mean and variance of `s`."""
    if fixed:
        return branch.level + branch.rise - (branch.bend - _LEAST_CURVATURE) / 2, 1.0, 0.0
    log_mass, mean, variance = half_normal(branch.rise - 1, branch.bend)
    return branch.level + log_mass, mean, variance


@inline
def log_pull(pull: Pull, e: float, s: float, fixed: bool) -> float:
    """With the curvature that `given_return` adds for a random size."""
    ss = pull.ss + (0.0 if fixed else _LEAST_CURVATURE)
    return e * (pull.on_e - pull.ee * e / 2 - pull.es * s) + s * (pull.on_s - ss * s / 2)
