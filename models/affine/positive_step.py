"""A day's step that keeps a square-root factor positive: Andersen's (2008) truncated Gaussian scheme.

The factor's diffusion ends at `max(normal, 0)`, with the normal chosen so that the end has the right mean and variance.
Far from zero that is Euler's step. Near zero the factor may rest there, and leaves by strides of the true size.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import optimize, special

from ..core.jit import inline, kernel
from ..core.types import Array
from ..core.vector_math import clamp, fitted_polynomial
from .dynamics import Coefficients

# Of a mean over an sd. Below the first the variance is understated, and past the second the step is Euler's.
NEAREST, FAR = 0.02, 5.0
_LEAST_MEAN = 1e-30
LEAST_VARIANCE = 1e-12  # added to the return's, which would vanish if every factor came to rest
_LOW, _HIGH = math.sqrt(NEAREST), math.sqrt(FAR)


class Latent(NamedTuple):
    """The normal that is cut, for an end with a given mean."""

    sd: float
    height: float  # that mean, in these sds
    sag: float  # how far the normal's own mean lies below it, in these sds


def _cut_moments(centre: float) -> tuple[float, float]:
    """The mean and sd of `max(centre + Z, 0)`."""
    mass = special.ndtr(centre)
    mean = centre * mass + math.exp(-centre * centre / 2) / math.sqrt(2 * math.pi)
    return mean, math.sqrt(mass + centre * mean - mean * mean)


def _solved(places: Array) -> Array:
    """The cut law's sd, and the sag, at `places` from -1 to 1."""

    def place(centre: float, less: float) -> float:
        ratio = np.divide(*_cut_moments(centre))
        return float(2 * (math.sqrt(ratio) - _LOW) / (_HIGH - _LOW) - 1 - less)

    centres = np.array([optimize.brentq(place, -6, 8, (each,)) for each in places])
    means, sds = np.transpose([_cut_moments(centre) for centre in centres])
    return np.array([sds, means - centres])


_narrowing = fitted_polynomial(lambda places: _solved(places)[0], -1, 1, 20)
_sag = fitted_polynomial(lambda places: _solved(places)[1], -1, 1, 20)


@inline
def latent(mean: float, variance: float) -> Latent:
    mean = max(mean, _LEAST_MEAN)
    ratio = max(mean / math.sqrt(max(variance, 1e-100)), NEAREST)
    place = clamp(2 * (math.sqrt(ratio) - _LOW) / (_HIGH - _LOW) - 1, -1.0, 1.0)
    # The fits' errors at the far end are taken off, so that they join Euler's step without a break.
    height = ratio * (1 + _narrowing(place) - _narrowing(1.0))
    return Latent(mean / height, height, _sag(place) - _sag(1.0) if place < 1 else 0.0)


@inline
def stand_in(law: Coefficients, factor: int, start: float, mean: float) -> tuple[Latent, float, float]:
    """A normal step with the true mean and the latent sd, which is never too narrow for a proposal.

    Returns the latent normal, the level at which Euler's step has its sd, and what it adds to the return's variance.
    """
    mean, rate = max(mean, _LEAST_MEAN), law.volatility[factor] ** 2 * law.dt
    level, inverse = (start + mean) / 2, 1 / rate if rate > 0 else 0.0
    normal = latent(mean, rate * level)
    exposure = normal.sd**2 * inverse
    widening = (law.covariance[factor] * law.dt) ** 2 * inverse * (exposure - level)
    return normal, exposure, law.variance[factor + 1] * law.dt * level + widening


def diffusion_moments(law: Coefficients, states: Array) -> tuple[Array, Array, Array, Array]:
    """From `states[..., factor]`: the ends' means and variances, the return's slopes on them, and its own variance."""
    means = np.maximum(states + (law.drift[:, 0] + states @ law.drift[:, 1:].T) * law.dt, _LEAST_MEAN)
    levels, slopes = (states + means) / 2 * law.dt, law.covariance / np.where(law.volatility > 0, law.volatility**2, 1)
    own = (law.variance[0] + LEAST_VARIANCE) * law.dt + levels @ (law.variance[1:] - slopes * law.covariance)
    return means, law.volatility**2 * levels, slopes, np.maximum(own, 0)


def cut_ends(means: Array, variances: Array, normals: Array) -> Array:
    """Where the diffusions end, for these standard normals."""
    return _cut_ends(means.ravel(), variances.ravel(), normals.ravel()).reshape(means.shape)


@kernel
def _cut_ends(means: Array, variances: Array, normals: Array) -> Array:
    ends = np.empty(len(means))
    for i in range(len(ends)):
        sd, height, sag = latent(means[i], variances[i])
        ends[i] = sd * max(height - sag + normals[i], 0.0)
    return ends
