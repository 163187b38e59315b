"""Whether the horizontal proposal's tails are long enough: the Pareto shape of its weights (Vehtari et al., 2024)."""

import math
import warnings

import numpy as np

from ..models.core.types import Array

_FEWEST = 100  # candidates
_HARMLESS = 10.0  # times the mean weight


def tail_excess(log_weights: Array) -> tuple[float, float] | None:
    """The shape, and the most that so many candidates can bear; or None if it is within that. NaNs are left out."""
    logs = np.sort(log_weights[~np.isnan(log_weights)])
    if len(logs) < _FEWEST or not np.isfinite(logs[-1]):
        return None
    weights = np.exp(logs - logs[-1])
    if weights.mean() * _HARMLESS > 1:
        return None
    from scipy.stats import genpareto  # slow to import

    largest = weights[-int(min(len(weights) / 5, 3 * math.sqrt(len(weights)))) - 1 :]
    excesses = largest[1:] - largest[0]
    with warnings.catch_warnings(action="ignore"):
        shape = float(genpareto.fit(excesses, 0.5, floc=0, scale=np.median(excesses) or 1.0)[0])
    limit = 1 - 1 / math.log10(len(weights))
    return (shape, limit) if shape >= limit else None
