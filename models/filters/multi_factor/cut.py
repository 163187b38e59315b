"""How the Gaussian filter follows the positive step: in each branch, a factor's normal prior gives way to a cut one.

The cut law has the same mean and variance, so a day without news changes nothing.
"""

import math

from ...affine.positive_step import FAR, latent
from ...core.jit import inline
from ...core.vector_math import LOG_SQRT_2PI, exp, largest, log
from ..algebra import add_multiple, add_outer, fill
from .branches import half_normal
from .track import Day, Track

_EXACT_GAIN, _MATCHED_GAIN = 200.0, 12.0  # for a posterior that is normal, and for one that only has its moments
_NODES, _STEP = 41, 0.25


@inline
def collapse_cut(variance: float, prior: Day, day: Day, track: Track, date: int) -> None:
    """Match the pair's moments over the branches in `day.found`, whose log weights gain what the cuts add."""
    mean, covariance, found, width = track.means[date], track.covariances[date], day.found, len(day.covariance)
    for branch in range(len(prior.chances)):
        found[0, branch] += _cut_branch(variance, prior, day, branch, date == 0)
    top, total = largest(found[0]), 0.0
    for branch in range(len(prior.chances)):
        total += exp(found[0, branch] - top)
    fill(mean, 0.0)
    fill(covariance, 0.0)
    for branch in range(len(prior.chances)):
        add_multiple(mean, exp(found[0, branch] - top) / total, day.means[branch])
    for branch in range(len(prior.chances)):
        share, gap, own = exp(found[0, branch] - top) / total, day.scratch[0, :width], day.covariances[branch]
        for row in range(width):
            gap[row] = day.means[branch, row] - mean[row]
            add_multiple(covariance[row], share, own[row])
        add_outer(covariance, share, gap, gap)


@inline
def _cut_branch(variance: float, prior: Day, day: Day, branch: int, first: bool) -> float:
    """Fill in the branch's law of the pair, followed by the jump's size. Returns the log weight of the cuts."""
    mean, covariance, width, total = day.means[branch], day.covariances[branch], len(day.covariance), 0.0
    found, column, n = day.found, day.scratch[0, : width + 1], width // 2
    size, spread, e, gain = found[1, branch], found[2, branch], found[3, branch], found[4, branch]
    jumps, at = 1.0 if branch else 0.0, branch + 1
    fill(covariance, 0.0)
    for row in range(width):
        mean[row] = day.columns[0, row] + e * day.columns[1, row] + jumps * size * day.columns[at, row]
        column[row] = day.columns[at, row] + gain * day.columns[1, row]
        for other in range(width):
            covariance[row, other] = day.covariance[row, other]
    mean[width], column[width] = size, 1.0
    if branch:
        add_outer(covariance, spread, column, column)
    add_outer(covariance, found[5, branch], day.columns[1], day.columns[1])
    for row in range(n, width):
        move, before = jumps * prior.columns[at, row], prior.columns[0, row]
        noise = prior.covariance[row, row] + variance * prior.columns[1, row] ** 2
        for other in range(width + 1):  # the covariances of where the diffusion ends, before any jump
            column[other] = covariance[row, other] - move * covariance[width, other]
        end, doubt = mean[row] - move * mean[width], column[row] - move * column[width]
        clear = not first and end > 0 and min(end * end / doubt, before * before / noise) > FAR**2 * 1.5
        if doubt > 1e-12 * noise > 1e-24 * before**2 and not clear:
            weight, moved, left = _replace_prior(
                end, doubt, before, noise, first, _MATCHED_GAIN if branch or first else _EXACT_GAIN
            )
            add_multiple(mean, (moved - end) / doubt, column)
            add_outer(covariance, (left - doubt) / doubt**2, column, column)
            total += weight
    return total


@inline
def _replace_prior(
    mean: float, variance: float, prior_mean: float, prior_variance: float, by_gamma: bool, most_gain: float
) -> tuple[float, float, float]:
    """The log of the weight that a posterior gains, and its new mean and variance.

    The posterior over the prior is a quadratic in logs, which is bent until it rises by `most_gain` at most.
    """
    rise = (mean - prior_mean) / prior_variance
    precision = math.hypot(max(1 / variance - 1 / prior_variance, 0.0), rise * rise / (2 * most_gain))
    slope, whole = rise + precision * mean, precision + 1 / prior_variance
    normal = (mean**2 * whole - prior_mean**2 / prior_variance - log(whole * prior_variance)) / 2
    if by_gamma:
        weight, moved, left = _under_gamma(slope, precision, prior_mean, prior_variance)
    else:
        weight, moved, left = under_cut(slope, precision, prior_mean, prior_variance)
    return weight - normal, moved, left + variance - 1 / whole


@inline
def under_cut(slope: float, precision: float, mean: float, variance: float) -> tuple[float, float, float]:
    """The log of the mean of `exp(slope x - precision x^2 / 2)`, and the mean and variance that it leaves."""
    sd, height, sag = latent(mean, variance)
    centre = height - sag
    above, moved, left = half_normal(slope + centre / sd, precision + 1 / sd**2)
    below = half_normal(-centre, 1.0)[0] + log(sd)
    top = max(above, below)
    above, below = exp(above - top), exp(below - top)
    share = above / (above + below)
    weight = top + log((above + below) / sd) - centre**2 / 2 - LOG_SQRT_2PI
    return weight, share * moved, share * (left + (1 - share) * moved**2)


@inline
def _under_gamma(slope: float, precision: float, mean: float, variance: float) -> tuple[float, float, float]:
    """The same, by trapezoids in the inverse sinh of log x."""
    shape, rise = mean * mean / variance, slope - mean / variance
    root = math.sqrt(rise * rise + 4 * precision * shape)
    top = 2 * shape / (root - rise) if rise < 0 else (root + rise) / (2 * precision)
    width, total, first, second = 1 / math.sqrt(shape + precision * top * top), 0.0, 0.0, 0.0
    for node in range(_NODES):
        place = (node - _NODES // 2) * _STEP
        t = min(width * math.sinh(place), 50.0)
        gap = top * math.expm1(t)
        mass = math.cosh(place) * exp(shape * t + gap * (rise - precision * (top + gap / 2)))
        total, first, second = total + mass, first + mass * gap, second + mass * gap * gap
    weight = shape * math.log(top * mean / variance) - math.lgamma(shape) + top * (rise - precision * top / 2)
    return weight + math.log(total * width * _STEP), top + first / total, second / total - (first / total) ** 2
