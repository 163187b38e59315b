"""The first date's particles. The factors begin as independent gammas with their stationary means and variances."""

import numpy as np
from scipy import special

from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI

_FROM_PRIOR = 0.25  # the share drawn from the gammas themselves, which bounds every weight by its inverse
_WIDENING = 1.3
_PILED = 0.5  # the share in which a factor whose gamma piles up at zero is drawn from it, and the others from the guide


def draw_first_states(
    mean: Array, variance: Array, information: Array, linear: Array, size: int, rng: np.random.Generator, piles: bool
) -> tuple[Array, Array]:
    """States, (factor, particle), mostly drawn where the guide expects them, and their log weights.

    With `piles`, the proposal also covers a factor that rests at zero, where a normal law has no mass.
    """
    states, free = np.repeat(mean[:, None], size, axis=1), variance > 1e-12 * mean**2
    shape, scale = (mean**2 / np.where(free, variance, 1))[free, None], (variance[free] / mean[free])[:, None]
    try:
        spread = np.linalg.inv(information[np.ix_(free, free)] + np.diag(1 / variance[free]))
        root = _WIDENING * np.linalg.cholesky(spread)
    except np.linalg.LinAlgError:
        return states, np.full(size, -np.inf)
    centre, plain = mean[free] + spread @ (linear - information @ mean)[free], round(_FROM_PRIOR * size)
    draws = np.maximum(rng.gamma(shape, scale, (free.sum(), size)), 1e-300)
    shocks, log_ratios = np.zeros_like(draws), np.zeros(size)  # of the guided proposal over the gammas
    with np.errstate(all="ignore"):
        for at, row in enumerate(draws):
            expected, sd = centre[at] + root[at] @ shocks, root[at, at]
            piled = _PILED * (piles and shape[at, 0] < 1 and centre[at] < 3 * np.linalg.norm(root[at]))
            guided = (np.arange(size) >= plain) & (rng.random(size) >= piled)
            row[guided] = expected[guided] + sd * rng.standard_normal(guided.sum())
            shocks[at], scaled = (row - expected) / sd, row / scale[at]
            log_gamma = (shape[at] - 1) * np.log(scaled) - scaled - special.gammaln(shape[at]) - np.log(scale[at])
            log_normal = -(shocks[at] ** 2) / 2 - np.log(sd) - LOG_SQRT_2PI
            log_ratios += np.logaddexp(np.log(piled), np.log1p(-piled) + log_normal - log_gamma)
        log_weights = -np.logaddexp(np.log(plain / size), np.log1p(-plain / size) + log_ratios)
    states[free] = draws
    return states, np.where((draws > 0).all(axis=0), log_weights, -np.inf)
