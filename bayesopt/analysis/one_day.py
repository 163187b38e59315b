"""The law of the next day's return, given draws of today's state."""

import math

import numpy as np
from scipy import special

from ..models.affine.dynamics import Coefficients
from ..models.affine.positive_step import FAR, cut_ends, diffusion_moments
from ..models.core.types import Array
from ..models.simulation.steps import expected_jumps, further_jumps, jump_chance, summed_jumps
from .draws import affine

_LEAST_SCALE = 1e-6  # a smaller exponential jump is as good as none, and its formulas lose all precision
_WIDENING = 1.5  # of the drawn shocks, so that they reach the tails
_DRAWN = 0.95  # the share of their variance; the rest stays normal, so that there is always a density


def one_day(law: Coefficients, states: Array, excess: Array, rng: np.random.Generator) -> Array:
    """From `states[path, date, factor]`, sums by date: of the distribution function, the density and the weights.

    It is exact for Euler's step. For the positive one, what is neither normal nor a day's first jump is simulated.
    """
    surprise, expected = excess - affine(law.return_drift, states) * law.dt, expected_jumps(law, states)
    variance, weights, further = (
        affine(law.variance, states) * law.dt,
        np.ones(surprise.shape),
        np.zeros(surprise.shape),
    )
    if law.positive_step:
        drawn, variance, weights = _shocks_near_zero(law, states, rng)
        surprise, further = surprise - drawn, summed_jumps(law, further_jumps(expected, rng), rng)[0]
    variance, chance = np.maximum(variance, 1e-20), jump_chance(law, expected)
    chances = expected * (chance / (expected.sum(axis=-1) + 1e-300))[..., None]
    total = (1 - chance) * _normal_and_exponential(surprise, np.sqrt(variance), 0.0)
    for kind, fixed in enumerate(law.fixed):
        shift, scale = law.mean[kind] + law.slope[kind] * fixed, law.tail[kind] + law.slope[kind] * (not fixed)
        sd = np.sqrt(variance + law.sd[kind] ** 2)
        total += chances[..., kind] * _normal_and_exponential(surprise - further - shift, sd, scale)
    return np.vstack([(total * weights).sum(axis=1), weights.sum(axis=0)])


def _shocks_near_zero(law: Coefficients, states: Array, rng: np.random.Generator) -> tuple[Array, Array, Array]:
    """What the factors near zero add to the return; the variance of the rest, which is normal; and the weights."""
    means, variances, slopes, own = diffusion_moments(law, states)
    near, normals = (means**2 < FAR**2 * variances) & (slopes != 0), rng.standard_normal(states.shape)
    drawn = np.where(near, cut_ends(means, variances, _WIDENING * normals) - means, 0) @ slopes * math.sqrt(_DRAWN)
    weights = np.where(near, _WIDENING * np.exp(normals**2 * (1 - _WIDENING**2) / 2), 1).prod(axis=-1)
    return drawn, own + variances * (1 - _DRAWN * near) @ slopes**2, weights


def _normal_and_exponential(x: Array, sd: Array, scale: float) -> Array:
    """The distribution function and density of a centred normal plus an exponential of signed mean `scale`."""
    z = x / sd
    if abs(scale) < _LEAST_SCALE:
        return np.array([special.ndtr(z), np.exp(-z * z / 2) / (sd * math.sqrt(2 * math.pi))])
    ratio = sd / scale
    density = np.exp(ratio * (ratio / 2 - z) + special.log_ndtr(np.sign(scale) * (z - ratio))) / abs(scale)
    return np.array([special.ndtr(z) - scale * density, density])
