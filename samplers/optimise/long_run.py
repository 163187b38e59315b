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
    centred = series - series.mean(axis=1, keepdims=True)
    count, squares = centred.shape[1], (centred**2).sum(axis=1) + 1e-300
    rho = np.clip((centred[:, 1:] * centred[:, :-1]).sum(axis=1) / squares, -_MOST_PERSISTENCE, _MOST_PERSISTENCE)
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

    The series lose their first-order autoregression (Andrews and Monahan, 1992). What is left is projected on the
    slowest cosines (Lazarus, Lewis, Stock and Watson, 2018), each of which gives one degree of freedom. No step depends
    on the basis, so a combination that the data pin keeps its small variance.
    """
    loadings, factors = _orthonormal(series - series.mean(axis=1, keepdims=True))
    lagged = factors[:, 1:] @ factors[:, :-1].T
    rho, turn = np.linalg.eigh((lagged + lagged.T) / 2)
    rho, factors = np.clip(rho, 0, _MOST_PERSISTENCE)[:, None], turn.T @ factors
    scales, shocks = _orthonormal((factors[:, 1:] - rho * factors[:, :-1]) / (1 - rho))
    count = shocks.shape[1]
    cosines = min(max(int(0.3 * count ** (2 / 3)), _FEWEST_COSINES), count - 1)
    projections = loadings @ turn @ scales @ _widening(shocks, cosines) @ fft.dct(shocks)[:, 1 : cosines + 1]
    return projections @ projections.T / (2 * cosines), cosines


def _widening(shocks: Array, cosines: int) -> Array:
    """A matrix that stretches each direction by Student's quantile over the normal's.

    Where a few periods hold most of the variance there are fewer degrees of freedom (Satterthwaite, 1946), and a fit
    has absorbed more of their errors.
    """
    shares = [period @ period.T for period in np.array_split(shocks, cosines, axis=1)]
    concentration, turn = np.linalg.eigh(np.sum([share @ share for share in shares], axis=0))
    freedom = np.clip(1 / concentration, min(_LEAST_FREEDOM, cosines), cosines)
    absorbed = (1 + 1 / freedom) / (1 + 1 / cosines)
    return turn * np.sqrt(absorbed) * special.stdtrit(freedom, _LEVEL) / special.ndtri(_LEVEL) @ turn.T


def _orthonormal(series: Array) -> tuple[Array, Array]:
    """Loadings and orthonormal rows whose product is the series."""
    lengths = np.linalg.norm(series, axis=1, keepdims=True) + 1e-300
    left, sizes, rows = np.linalg.svd(series / lengths, full_matrices=False)
    kept = sizes > 1e-10
    return lengths * left[:, kept] * sizes[kept], rows[kept]
