"""The first date's particles. The factors begin as independent gammas with their stationary means and variances."""

import numpy as np
from scipy import special

from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI

_FROM_PRIOR = 0.25  # the share drawn from the gammas themselves, which bounds every weight by its inverse
_WIDENING = 1.3


def draw_first_states(
    mean: Array, variance: Array, information: Array, linear: Array, size: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """States, (factor, particle), mostly drawn where the guide expects them, and their log weights."""
    states, free = np.repeat(mean[:, None], size, axis=1), variance > 1e-12 * mean**2
    shape, scale = (mean**2 / np.where(free, variance, 1))[free, None], (variance[free] / mean[free])[:, None]
    try:
        root = np.linalg.cholesky(information[np.ix_(free, free)] + np.diag(1 / variance[free]))
    except np.linalg.LinAlgError:
        return states, np.full(size, -np.inf)
    centre = mean[free] + np.linalg.solve(root @ root.T, (linear - information @ mean)[free])
    draws = centre[:, None] + _WIDENING * np.linalg.solve(root.T, rng.standard_normal((free.sum(), size)))
    plain = round(_FROM_PRIOR * size)
    draws[:, :plain] = np.maximum(rng.gamma(shape, scale, (free.sum(), plain)), 1e-300)
    states[free] = draws
    with np.errstate(all="ignore"):
        log_gamma = ((shape - 1) * np.log(draws / scale) - draws / scale - special.gammaln(shape) - np.log(scale)).sum(
            0
        )
        standard = root.T @ (draws - centre[:, None]) / _WIDENING
        log_normal = (np.log(np.diag(root) / _WIDENING)[:, None] - standard**2 / 2 - LOG_SQRT_2PI).sum(axis=0)
        log_weights = -np.logaddexp(np.log(plain / size), np.log1p(-plain / size) + log_normal - log_gamma)
    return states, np.where((draws > 0).all(axis=0), log_weights, -np.inf)
