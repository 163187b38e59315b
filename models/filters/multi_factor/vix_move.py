"""What the size of the VIX's move tells the Gaussian filter of yesterday's variance.

Kalman's update takes that size for granted. But a VIX that hardly moves, whatever the return, shows a factor near zero.
"""

import math
from typing import NamedTuple

from ...affine.dynamics import Coefficients
from ...core.jit import inline
from ...core.market_data import DT
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, exp, log
from ..algebra import affine, dot
from .cut import under_cut
from .observations import Observations

_FAR = 0.003  # over the move's sd, a density; a less likely move is left to the jumps


class VixMove(NamedTuple):
    size: float  # the squared VIX less its expected value; NaN if it is not to be weighed
    doubt: float  # the variance of that, before the day's shocks
    loadings: Array  # by factor


@inline
def vix_move(law: Coefficients, seen: Observations, date: int, mean: Array, covariance: Array) -> VixMove:
    """From the law of yesterday's state."""
    loadings = seen.vix_loadings[1:]
    if not seen.weighs_vix_moves:
        return VixMove(math.nan, math.nan, loadings)
    size, doubt = seen.squared_vix[date] - affine(seen.vix_loadings, mean), 1 / seen.vix_precision[date]
    for factor in range(len(mean)):
        size -= loadings[factor] * affine(law.drift[factor], mean) * DT
        doubt += loadings[factor] * dot(loadings, covariance[factor])
    return VixMove(size, doubt, loadings)


@inline
def with_move(
    law: Coefficients, move: VixMove, state: Array, surprise: float, variance: float, by_return: float
) -> float:
    """The log-density of the return and the move, from that of the return, whose `surprise` has that `variance`.

    It is up to a constant. The first factor is cut at zero, as in its step. The others are taken to be normal.
    """
    if math.isnan(move.size):
        return by_return
    covariance, doubt = 0.0, move.doubt
    for factor in range(1, len(state)):
        exposure = _exposure(law, factor, state)
        covariance += move.loadings[factor] * law.covariance[factor] * exposure
        doubt += (move.loadings[factor] * law.volatility[factor]) ** 2 * exposure
    mean, exposure = max(state[0] + affine(law.drift[0], state) * DT, 1e-30), _exposure(law, 0, state)
    own = max(law.volatility[0] ** 2 * exposure, 1e-8 * mean**2) + 1e-30  # a narrower law would be lost in rounding
    far = by_return + log(_FAR) - log(doubt + move.loadings[0] ** 2 * own) / 2
    # Given the first factor's shock, the return and then the move are normal about a line in it.
    leverage = law.covariance[0] * exposure / own
    variance = max(variance - leverage**2 * own, 1e-6 * variance)
    share = covariance / variance
    size, loading, doubt = move.size - share * surprise, move.loadings[0] - share * leverage, doubt - share * covariance
    slope, precision = (
        surprise * leverage / variance + size * loading / doubt,
        leverage**2 / variance + loading**2 / doubt,
    )
    calm = under_cut(slope + precision * mean, precision, mean, own)[0] - mean * (slope + precision * mean / 2)
    calm -= (surprise**2 / variance + size**2 / doubt + log(variance * doubt)) / 2 + LOG_SQRT_2PI
    return max(calm, far) + log(1 + exp(-abs(calm - far)))


@inline
def _exposure(law: Coefficients, factor: int, state: Array) -> float:
    return max(affine(law.exposure[factor], state), state[factor] / 2) * DT
