"""Rough masses by importance sampling from a Gaussian. Laplace's formula can be far too high; this rarely is."""

from collections.abc import Sequence

import numpy as np

from ..core.batching import Work
from ..core.protocols import Array, Smooth
from ..core.regions import Mode, is_unexplained
from ..core.smooth import smooth_log_densities
from ..core.weights import log_mean
from .valleys import VALLEY

NEGLIGIBLE = 10.0  # in log-mass below the heaviest mode, which leaves room for the error of so rough an estimate
SPIKE = 3.0  # in log-mass


def weighed(rng: np.random.Generator, target: Smooth, position: Array, log_density: float, factor: Array) -> Work[Mode]:
    positions, log_proposals = _gaussian_draws(rng, position, factor)
    log_densities = yield from smooth_log_densities(target, positions)
    # A draw that strays onto a higher hill must not bring its mass along.
    log_weights = np.minimum(log_densities, log_density + VALLEY) - log_proposals
    if not np.isfinite(log_weights).any():  # the top is in a corner of the support
        log_weights = np.array([log_density + np.log(np.diag(factor)).sum()])
    return Mode(position, factor, log_density, log_mean(log_weights))


def bulk(
    rng: np.random.Generator, target: Smooth, modes: Sequence[Mode], centre: Array, spread: Array
) -> Work[Mode | None]:
    """The Gaussian of the starts, as a mode, if mass lies there that makes the highest top a mere spike."""
    total = np.logaddexp.reduce([mode.log_mass for mode in modes])
    highest = max(modes, key=lambda mode: mode.log_density)
    needed, log_mass = np.clip(highest.log_mass + NEGLIGIBLE, total - NEGLIGIBLE, total + SPIKE), np.inf
    for _ in range(2):  # the lesser counts, so that one lucky draw decides nothing
        positions, log_proposals = _gaussian_draws(rng, centre, np.diag(spread))
        log_densities = yield from smooth_log_densities(target, positions)
        unexplained = is_unexplained(modes, positions, log_densities)
        log_mass = min(log_mass, log_mean(np.where(unexplained, log_densities - log_proposals, -np.inf)))
        if log_mass <= needed:
            return None
    (log_density,) = yield from smooth_log_densities(target, [centre])
    return Mode(centre, np.diag(spread), float(max(log_density, log_densities.max())), log_mass)


def _gaussian_draws(rng: np.random.Generator, centre: Array, factor: Array) -> tuple[Array, Array]:
    """With their log-density."""
    shocks = rng.standard_normal((20 + 4 * len(centre), len(centre)))
    return centre + shocks @ factor.T, -(shocks**2 + np.log(2 * np.pi)).sum(axis=1) / 2 - np.log(np.diag(factor)).sum()
