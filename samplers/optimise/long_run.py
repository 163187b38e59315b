"""The covariance of the sums of correlated series, each given as (series, time)."""

import numpy as np
from scipy import fft, special

from ..core.protocols import Array

_MOST_PERSISTENCE = 0.97
_FEWEST_COSINES = 4
_LEAST_FREEDOM = 3.0  # where one date makes the error, its own square is already a fair measure of it
_LEVEL = 0.95  # the quantile at which a normal interval is made to match Student's


def newey_west(series: Array) -> tuple[Array, int]:
    """After Newey and West (1987), with Andrews's (1991) bandwidth; and the lags that it used.

    That bandwidth overlooks a slow component under much noise, as pricing errors have.
    """
    centred, rho = _centred_and_persistence(series)
    count, squares = centred.shape[1], (centred**2).sum(axis=1) + 1e-300
    weights = (squares / squares.max() * (1 + rho) / (1 - rho)) ** 2
    alpha = np.average((2 * rho / (1 - rho**2)) ** 2, weights=weights)
    bandwidth = float(min(max(1.1447 * (alpha * count) ** (1 / 3), 1), max(count / 4, 1)))
    covariance, lags = centred @ centred.T, int(np.ceil(bandwidth)) - 1
    for lag in range(1, lags + 1):
        cross = centred[:, lag:] @ centred[:, :-lag].T
        covariance += (1 - lag / bandwidth) * (cross + cross.T)
    # Centring takes about a bandwidth's worth of observations out of the sum.
    return covariance * count / (count - bandwidth), lags


def by_cosines(series: Array) -> tuple[Array, int]:
    """For series that may persist for months, and made wide enough for normal intervals; and the cosines that it used.

    Each series loses its first-order autoregression (Andrews and Monahan, 1992). What is left is projected on the
    slowest cosines (Lazarus, Lewis, Stock and Watson, 2018), each of which gives one degree of freedom.
    """
    centred, rho = _centred_and_persistence(series)
    rho = np.maximum(rho, 0)[:, None]
    shocks = (centred[:, 1:] - rho * centred[:, :-1]) / (1 - rho)
    count = shocks.shape[1]
    cosines = min(max(int(0.3 * count ** (2 / 3)), _FEWEST_COSINES), count - 1)
    projections = fft.dct(shocks)[:, 1 : cosines + 1] * _widening(shocks, cosines)[:, None]
    return projections @ projections.T / (2 * cosines), cosines


def _widening(shocks: Array, cosines: int) -> Array:
    """Student's quantile over the normal's, by series.

    Where a few stretches hold most of the variance there are fewer degrees of freedom (Satterthwaite, 1946), and a
    fit has absorbed more of their errors.
    """
    by_stretch = np.add.reduceat(shocks**2, np.arange(cosines) * shocks.shape[1] // cosines, axis=1) + 1e-300
    freedom = 1 / ((by_stretch / by_stretch.sum(axis=1, keepdims=True)) ** 2).sum(axis=1)
    freedom = np.maximum(freedom, min(_LEAST_FREEDOM, cosines))
    absorbed = (1 + 1 / freedom) / (1 + 1 / cosines)
    return np.sqrt(absorbed) * special.stdtrit(freedom, _LEVEL) / special.ndtri(_LEVEL)


def _centred_and_persistence(series: Array) -> tuple[Array, Array]:
    centred = series - series.mean(axis=1, keepdims=True)
    rho = (centred[:, 1:] * centred[:, :-1]).sum(axis=1) / ((centred**2).sum(axis=1) + 1e-300)
    return centred, np.clip(rho, -_MOST_PERSISTENCE, _MOST_PERSISTENCE)
