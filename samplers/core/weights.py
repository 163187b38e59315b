"""Importance weights: their effective size, the mass that they estimate, and a form steady enough for a fit."""

import numpy as np
from scipy.optimize import brentq

from .protocols import Array


def effective_size(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


def effective_share(log_weights: Array) -> float:
    """Their effective size over their number; zero if every weight is."""
    if not np.isfinite(log_weights).any():
        return 0.0
    return effective_size(np.exp(log_weights - log_weights.max())) / len(log_weights)


def steadied(log_weights: Array, dimension: int) -> tuple[Array, float]:
    """Weights that sum to their effective size, and the power that tempered them until that was enough for a fit.

    The largest few are clipped (Koblents and Míguez, 2015), so that one lucky estimate cannot take over.
    """
    finite = np.isfinite(log_weights)
    logs = log_weights[finite]
    logs = np.minimum(logs - np.sort(logs)[-round(len(logs) ** (1 / 4))], 0.0)
    wanted = min(10 + 8 * dimension, len(logs) / 2)

    def surplus(power: float) -> float:
        return effective_size(np.exp(power * logs)) - wanted

    power = 1.0 if surplus(1.0) >= 0 else brentq(surplus, 0.0, 1.0, xtol=1e-300, rtol=1e-3, disp=False)
    weights = np.zeros_like(log_weights)
    weights[finite] = np.exp(power * logs)
    return weights * weights.sum() / (weights @ weights), power


def log_mean(log_weights: Array) -> float:
    """The log of the mass that they estimate."""
    return float(np.logaddexp.reduce(log_weights) - np.log(len(log_weights)))
