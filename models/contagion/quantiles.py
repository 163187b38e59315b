"""Quantiles of one market's log return under the physical measure, by inverting its transform (Gil-Pelaez 1951)."""

from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike
from scipy import interpolate, special

from ..affine.riccati import integrate
from ..core.arguments import amounts
from ..core.errors import InputError
from ..core.types import Array, ComplexArray
from .law import Law
from .smiles import LEAST_VARIANCE, frequencies, require_variance

LEAST_LEVEL = 1e-4
_POINTS = 241
_REACH = 12.0  # of the grid, in sds and beyond three mean jumps


def return_quantiles(
    law: Law, market: int, variance: float, intensities: Array, days: int, dt: float, quantiles: ArrayLike
) -> Array:
    """(row of `intensities`, quantile), over `days` steps of `dt` years."""
    levels = amounts("quantiles", quantiles, zero=False).ravel()
    if not (len(levels) and (np.abs(levels - 0.5) <= 0.5 - 0.999 * LEAST_LEVEL).all()):
        raise InputError(f"The quantiles must lie from {LEAST_LEVEL:g} to {1 - LEAST_LEVEL:g}, such as 0.01 for 1%.")
    if not (isinstance(days, Integral) and 1 <= days <= 1.001 / dt):
        raise InputError(f"days must be a whole number from 1 to a year's {1 / dt:.0f}, not {days!r}.")
    require_variance(variance)
    return _inverted(law, market, variance, intensities, days * dt, levels)


def _inverted(law: Law, market: int, variance: float, intensities: Array, horizon: float, levels: Array) -> Array:
    dynamics = law.dynamics(market, neutral=False)
    rule = frequencies(horizon * (variance if law.holds_variance(neutral=False) else LEAST_VARIANCE))
    u = rule.nodes.ravel()
    loadings = integrate(dynamics, 1j * u.astype(complex), np.array([horizon]))[0]
    quantiles = []
    for row in intensities:
        state, diffusive = np.array([1.0, variance, *row]), np.sqrt(variance * horizon)
        mean = horizon * dynamics.average(dynamics.expected_return, horizon) @ state
        sd = np.sqrt(horizon * dynamics.average(dynamics.total_variance, horizon) @ state)
        reach = _REACH * sd + 3 * (abs(law.mu[market]) + 2 * law.sigma[market])
        x = mean + diffusive * np.sinh(np.linspace(-1, 1, _POINTS) * np.arcsinh(reach / diffusive))
        # Less a normal law's transform, the integrand has no pole at zero.
        excess = (np.exp(_at_most_one(state @ loadings)) - np.exp(1j * u * mean - (u * sd) ** 2 / 2)) / u
        below = special.ndtr((x - mean) / sd) - (rule.weights(x) @ excess).imag / np.pi
        first = np.flatnonzero(below < LEAST_LEVEL / 10).max(initial=0)
        last = np.flatnonzero(below > 1 - LEAST_LEVEL / 10).min(initial=_POINTS - 1)
        scores, places = np.unique(special.ndtri(np.clip(below[first : last + 1], 1e-9, 1 - 1e-9)), return_index=True)
        quantiles.append(interpolate.PchipInterpolator(scores, x[first + places])(special.ndtri(levels)))
    return np.array(quantiles)


def _at_most_one(logarithms: ComplexArray) -> ComplexArray:
    """The Riccati steps can break that bound of a transform where it is all but dead."""
    return np.where(logarithms.real < 1e-6, logarithms, -np.inf)
