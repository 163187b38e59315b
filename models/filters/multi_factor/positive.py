"""How the Gaussian filter keeps its factors positive without drifting from the model."""

import math

import numpy as np
from scipy import stats

from ...core.jit import inline
from ...core.vector_math import LOG_SQRT_2PI, clamp, log
from .branches import half_normal

_FAR = 6.0  # sds above zero, past which nothing needs doing
_LOWEST, _STEP = 0.2, 0.004  # of the table's argument, sqrt(mean / sd - 1)


def _cut_points() -> np.ndarray:
    """Where a unit normal must be centred, for its positive part to have a given mean over sd."""
    centres = np.linspace(-7, _FAR + 1, 20_001)
    hazard = np.exp(stats.norm.logpdf(centres) - stats.norm.logcdf(centres))
    ratio = (centres + hazard) / np.sqrt(1 - (centres + hazard) * hazard)
    return np.interp(np.arange(_LOWEST, math.sqrt(_FAR), _STEP), np.sqrt(ratio - 1), centres)


_CENTRES = _cut_points()


@inline
def soft_positive(mean: float, variance: float) -> float:
    """The mean itself when it is over a tenth of an sd, and smoothly positive below that."""
    knee = 0.1 * math.sqrt(max(variance, 0.0)) + 1e-12
    return mean if mean > knee else knee * knee / (2 * knee - mean)


@inline
def positive_moments(
    mean: float, variance: float, prior_mean: float, prior_variance: float, share: float
) -> tuple[float, float, float]:
    """Cut a factor's normal law at zero: the log of the weight left, the mean and the variance.

    For the `share` of the prior that was positive already, no weight should be lost. That part is taken to be a cut
    normal with the same moments, so that a day without news changes nothing.
    """
    precision, slope = 1 / variance, mean / variance
    weight = -0.5 * (mean * slope + log(variance)) - LOG_SQRT_2PI
    ratio = prior_mean / math.sqrt(prior_variance)
    if mean > 0 and mean * slope > _FAR**2 and ratio > _FAR:
        return 0.0, mean, variance
    if 0 < ratio < _FAR:
        place = clamp((math.sqrt(max(ratio - 1, 0.0)) - _LOWEST) / _STEP, 0.0, len(_CENTRES) - 2.0)
        below = int(place)
        centre = _CENTRES[below] + (place - below) * (_CENTRES[below + 1] - _CENTRES[below])
        log_mass, unit_mean, _ = half_normal(centre, 1.0)
        scale = prior_mean / unit_mean
        # The picture fades out where no cut normal has these moments, and where a jump has widened the law.
        power = share * min(ratio, 1.0) ** 4 * min(prior_variance / variance, 1.0) ** 2
        bend, rise = power * (1 / scale**2 - 1 / prior_variance), power * (centre / scale - prior_mean / prior_variance)
        precision, slope = precision + bend, slope + rise
        if share == 1:
            log_mass = half_normal(prior_mean / prior_variance + rise, 1 / prior_variance + bend)[0]
            weight += 0.5 * (ratio**2 + log(prior_variance)) + LOG_SQRT_2PI - log_mass
        else:
            weight += power * (0.5 * (ratio**2 + log(prior_variance / scale**2)) + LOG_SQRT_2PI - log_mass)
    log_mass, mean, variance = half_normal(slope, precision)
    return weight + log_mass, mean, variance
