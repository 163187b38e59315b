"""A local move in the coordinates where a flow is a standard Gaussian, so that it follows curved ridges.

Cotter, Roberts, Stuart and White (2013), "MCMC methods for functions". The proposal is reversible with respect to the
flow, so it is accepted as an independent draw would be. It frees a chain from a place that the flow rarely proposes,
where independent draws all fail and a random walk crawls.
"""

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from ..core.batching import Work
from ..core.chains import Chains, Mask, estimate
from ..core.protocols import Array, Estimator
from ..proposals.flow import Flow

ANGLES = (0.3, 1.2)  # in radians: a right angle would give an independent draw


def step(rng: np.random.Generator, chains: Chains, estimator: Estimator, flow: Flow) -> Work[tuple[Chains, Mask]]:
    shocks, held = flow.invert(chains.positions)
    angles = rng.uniform(*ANGLES, size=len(chains))
    turned = np.cos(angles) * _to_gaussian(shocks) + np.sin(angles) * rng.standard_normal(shocks.shape)
    positions = flow.transform(_to_logistic(turned))
    inside = np.isfinite(positions.sum(axis=1))
    proposed = yield from estimate(rng, estimator, np.where(inside[:, None], positions, chains.positions))
    log_ratios = proposed.log_densities - flow.log_density(proposed.positions) - (chains.log_densities - held)
    accepted = inside & (rng.standard_exponential(len(chains)) > -log_ratios)
    return chains.moved(accepted, proposed), accepted


def _to_gaussian(logistic: Array) -> Array:
    return np.copysign(ndtri_exp(-np.logaddexp(0.0, np.abs(logistic))), logistic)


def _to_logistic(gaussian: Array) -> Array:
    return log_ndtr(gaussian) - log_ndtr(-gaussian)
