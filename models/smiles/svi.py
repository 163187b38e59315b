"""Gatheral's SVI smile, fitted to many slices at once by the quasi-explicit method of De Marco and Martini (2009).

With `x = log(strike / forward)` the total variance is `a + b (rho (x - m) + sqrt((x - m)^2 + sigma^2))`. Given `m` and
`sigma` it is linear in `a` and the slopes of the two wings, `b (1 +- rho)`, so only two parameters are searched for.
"""

from dataclasses import dataclass
from itertools import product

import numpy as np
from scipy.special import expit

from ..core.types import Array
from .slices import batches, least_squares

_STEEPEST = 2.0  # Lee's bound on the slope of a wing
_SIGMAS = (1e-3, 2.0)
_STARTS = np.array(list(product([-1.0, -0.4, 0.0, 0.3, 0.6, 1.0], [-1.0, 0.0, 1.0])))
_TRIES = 2  # of the best starts
_NUDGE = 1e-6


@dataclass(frozen=True)
class Svi:
    """Each parameter has a value a slice."""

    a: Array
    b: Array
    rho: Array
    m: Array
    sigma: Array

    def total_variance(self, log_moneyness: Array) -> Array:
        """The squared volatility times the maturity, a row a slice."""
        a, b, rho, m, sigma = (values[:, None] for values in (self.a, self.b, self.rho, self.m, self.sigma))
        return a + b * (rho * (log_moneyness - m) + np.hypot(log_moneyness - m, sigma))


def fit_svi(log_moneyness: Array, total_variance: Array) -> Svi:
    """Least squares in implied volatility, to first order, with no negative variance. The arguments are padded."""
    found = np.empty((5, len(log_moneyness)))
    for rows, columns in batches(log_moneyness):
        found[:, rows] = _fit(log_moneyness[rows, columns], total_variance[rows, columns])
    a, right, left, m, sigma = found
    b = (right + left) / 2
    return Svi(a, b, np.divide(right - left, 2 * b, out=np.zeros(len(b)), where=b > 0), m, sigma)


def _fit(x: Array, variance: Array) -> Array:
    low, high = np.nanmin(x, axis=1), np.nanmax(x, axis=1)
    weight = np.nan_to_num(0.5 / np.sqrt(variance))
    x, variance = np.nan_to_num(x), np.nan_to_num(variance)

    def solve(point: Array, rows: np.ndarray) -> tuple[Array, Array]:
        """The errors and the parameters. The whole plane maps to an `m` near the quotes and a bounded `sigma`."""
        m = (low + high)[rows] / 2 + (high - low)[rows] * np.tanh(point[:, 0])
        sigma = _SIGMAS[0] * (_SIGMAS[1] / _SIGMAS[0]) ** expit(point[:, 1])
        shifted = x[rows] - m[:, None]
        root = np.sqrt(shifted**2 + sigma[:, None] ** 2)
        basis = weight[rows, None] * np.stack([np.ones(root.shape), (root + shifted) / 2, (root - shifted) / 2], axis=1)
        target = weight[rows] * variance[rows]
        linear = _level_and_wings(basis, target, sigma)
        return (linear[:, None] @ basis)[:, 0] - target, np.vstack([linear.T, m, sigma])

    every = np.arange(len(x))
    losses = [(solve(np.tile(start, (len(x), 1)), every)[0] ** 2).sum(axis=1) for start in _STARTS]
    starts, owners = _STARTS[np.argsort(losses, axis=0)[:_TRIES].ravel()], np.tile(every, _TRIES)

    def linearise(point: Array, rows: np.ndarray) -> tuple[Array, Array]:
        nudged = np.concatenate([point, *(point + nudge for nudge in _NUDGE * np.eye(2))])
        errors = solve(nudged, np.tile(owners[rows], 3))[0].reshape(3, len(rows), -1)
        return errors[0], (errors[1:] - errors[0]).transpose(1, 0, 2) / _NUDGE

    errors, found = solve(least_squares(linearise, starts, damping=1e-6), owners)
    return found[:, (errors**2).sum(axis=1).reshape(_TRIES, -1).argmin(axis=0) * len(x) + every]


def _level_and_wings(basis: Array, target: Array, sigma: Array) -> Array:
    """`a` and the wings' slopes: with `a` free if the least variance is then not negative, or else with `a` zero."""
    gram, moment = basis @ basis.transpose(0, 2, 1), (basis @ target[..., None])[..., 0]
    share = gram[:, 0, 1:] / gram[:, 0, :1]
    wings = _wings(gram[:, 1:, 1:] - share[..., None] * gram[:, :1, 1:], moment[:, 1:] - share * moment[:, :1])
    level = moment[:, 0] / gram[:, 0, 0] - (share * wings).sum(axis=1)
    negative = level + sigma * np.sqrt(wings.prod(axis=1)) < 0
    level[negative], wings[negative] = 0.0, _wings(gram[negative, 1:, 1:], moment[negative, 1:])
    return np.column_stack([level, wings])


def _wings(gram: Array, moment: Array) -> Array:
    """The minimum of a quadratic in two slopes within their bounds. It is inside, or on one of the four edges."""
    pp, pq, qq, (p_moment, q_moment) = gram[:, 0, 0], gram[:, 0, 1], gram[:, 1, 1], moment.T
    with np.errstate(all="ignore"):
        determinant = pp * qq - pq**2
        candidates = [((qq * p_moment - pq * q_moment) / determinant, (pp * q_moment - pq * p_moment) / determinant)]
        for edge in np.zeros(len(pp)), np.full(len(pp), _STEEPEST):
            candidates += [(edge, (q_moment - pq * edge) / qq), ((p_moment - pq * edge) / pp, edge)]
    p, q = np.fmin(np.fmax(candidates, 0), _STEEPEST).transpose(1, 0, 2)
    best = (p * (pp * p + 2 * pq * q - 2 * p_moment) + q * (qq * q - 2 * q_moment)).argmin(axis=0), np.arange(len(pp))
    return np.column_stack([p[best], q[best]])
