"""What the size of the VIX's move tells the Gaussian filter of yesterday's variance.

Kalman's update takes that size for granted. But a VIX that hardly moves, whatever the return, shows a factor near zero.
"""

import math
from typing import NamedTuple

from ...affine.dynamics import Coefficients
from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI, exp, log
from ..algebra import affine, dot
from .cut import under_cut
from .observations import Observations

_FAR = 0.003  # over the move's sd, a density; a less likely move tells nothing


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
        size -= loadings[factor] * affine(law.drift[factor], mean) * law.dt
        doubt += loadings[factor] * dot(loadings, covariance[factor])
    return VixMove(size, doubt, loadings)


@inline
def with_move(
    law: Coefficients, move: VixMove, state: Array, chances: Array, surprise: float, variance: float, by_return: float
) -> float:
    """The log-density of the return and the move, from that of the return, whose `surprise` has that `variance`.

    It is up to a constant. Without a jump the first factor is cut at zero, as in its step, and the others are taken to
    be normal. `chances` are those of the branches.
    """
    if math.isnan(move.size):
        return by_return
    covariance, doubt = 0.0, move.doubt
    for factor in range(1, len(state)):
        exposure = _exposure(law, factor, state)
        covariance += move.loadings[factor] * law.covariance[factor] * exposure
        doubt += (move.loadings[factor] * law.volatility[factor]) ** 2 * exposure
    mean, exposure = max(state[0] + affine(law.drift[0], state) * law.dt, 1e-30), _exposure(law, 0, state)
    own = max(law.volatility[0] ** 2 * exposure, 1e-8 * mean**2) + 1e-30  # a narrower law would be lost in rounding
    no_jump = log(chances[0]) - (surprise**2 / variance + log(variance)) / 2 - LOG_SQRT_2PI
    jumped = max(1 - exp(no_jump - by_return), 0.0)
    far = by_return + log(_without_calm(law, move, chances, jumped, doubt + move.loadings[0] ** 2 * own))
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
    calm += log(chances[0]) - (surprise**2 / variance + size**2 / doubt + log(variance * doubt)) / 2 - LOG_SQRT_2PI
    return max(calm, far) + log(1 + exp(-abs(calm - far)))


@inline
def _without_calm(law: Coefficients, move: VixMove, chances: Array, jumped: float, diffusive: float) -> float:
    """The move's density after a jump, times the chance that the day `jumped`, plus a floor."""
    squares, total = 0.0, 1e-300
    for jump in range(len(law.mean)):
        squares += chances[jump + 1] * dot(move.loadings, law.moves[jump]) ** 2 * (1 if law.fixed[jump] else 2)
        total += chances[jump + 1]
    variance = diffusive + squares / total
    return jumped * exp(-(move.size**2) / variance / 2) / math.sqrt(variance) + _FAR / math.sqrt(diffusive)


@inline
def _exposure(law: Coefficients, factor: int, state: Array) -> float:
    return max(affine(law.exposure[factor], state), state[factor] / 2) * law.dt
