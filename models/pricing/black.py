"""Black's (1976) formula on the forward, its vega and its inverse. Every argument broadcasts.

Volatilities are annual decimals and maturities are years. All three functions work on the out-of-the-money option,
whose price is pure time value, as a share of its upper bound `discount * min(forward, strike)`. That share depends
only on `distance = |log(forward / strike)|` and `deviation = volatility * sqrt(maturity)`.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import erfcx, erfinv, ndtr, ndtri

from ..core.arguments import call_flags
from ..core.types import Array

_FAULTS = np.array(["", "invalid input", "price at or below intrinsic value", "price at or above its upper bound"])
_ROUNDING = 4 * np.finfo(float).eps  # of an intrinsic value; a smaller time value is noise
_MOST_STEPS = 30  # three or four are usual
_LAST_STEP = 1e-5  # relative; convergence is cubic, so the error after such a step is at rounding level


def black_price(
    volatility: ArrayLike,
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike = 1.0,
    call: ArrayLike = True,
) -> Array:
    """The price of a European option; NaN for a negative volatility or maturity.

    Returns:
        Prices, in the shape to which the arguments broadcast.

    Example:
        >>> prices = bo.models.black_price(0.2, forward=100, strike=[90, 100], maturity=0.5)
    """
    volatility, forward, strike, maturity, discount = _floats(volatility, forward, strike, maturity, discount)
    with np.errstate(all="ignore"):
        distance = np.abs(np.log(forward / strike))
        d1, deviation = _d1_and_deviation(distance, volatility, maturity)
        time_value = np.minimum(forward, strike) * ndtr(d1) - np.maximum(forward, strike) * ndtr(d1 - deviation)
    return discount * (intrinsic_value(forward, strike, call) + np.maximum(time_value, 0.0))


def black_vega(
    volatility: ArrayLike, *, forward: ArrayLike, strike: ArrayLike, maturity: ArrayLike, discount: ArrayLike = 1.0
) -> Array:
    """The derivative of a call's or a put's price by volatility: per 1.00, not per point.

    Returns:
        Vegas, in the shape to which the arguments broadcast.

    Example:
        >>> vegas = bo.models.black_vega(0.2, forward=100, strike=[90, 100], maturity=0.5)
    """
    volatility, forward, strike, maturity, discount = _floats(volatility, forward, strike, maturity, discount)
    with np.errstate(all="ignore"):
        d1, _ = _d1_and_deviation(np.abs(np.log(forward / strike)), volatility, maturity)
        return discount * np.minimum(forward, strike) * np.sqrt(maturity / (2 * np.pi)) * np.exp(-(d1**2) / 2)


def implied_volatility(
    price: ArrayLike,
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike = 1.0,
    call: ArrayLike = True,
) -> Array:
    """The volatility at which `black_price` equals `price`; NaN where none exists (see `why_no_volatility`).

    Returns:
        Annual volatilities in decimals, in the shape to which the arguments broadcast.

    Example:
        >>> volatilities = bo.models.implied_volatility([12.0, 5.6], forward=100, strike=[90, 100], maturity=0.5)
    """
    share, distance, maturity, fault = _normalise(price, forward, strike, maturity, discount, call)
    valid = fault == 0
    volatility = np.full(fault.shape, np.nan)
    volatility[valid] = _solve_deviation(share[valid], distance[valid]) / np.sqrt(maturity[valid])
    return volatility[()]


def why_no_volatility(
    price: ArrayLike,
    *,
    forward: ArrayLike,
    strike: ArrayLike,
    maturity: ArrayLike,
    discount: ArrayLike = 1.0,
    call: ArrayLike = True,
) -> NDArray[np.str_]:
    """The reason for each NaN of `implied_volatility`, and an empty string where there is a volatility.

    Returns:
        Texts, in the shape to which the arguments broadcast.

    Example:
        >>> reasons = bo.models.why_no_volatility([9.0, 5.6], forward=100, strike=[90, 100], maturity=0.5)
    """
    *_, fault = _normalise(price, forward, strike, maturity, discount, call)
    return _FAULTS[fault]


def intrinsic_value(forward: Array, strike: Array, call: ArrayLike) -> Array:
    """At expiry, so not discounted."""
    return np.maximum(np.where(call_flags(call), forward - strike, strike - forward), 0.0)


def _floats(*values: ArrayLike) -> list[Array]:
    return [np.asarray(value, dtype=float) for value in values]


def _d1_and_deviation(distance: Array, volatility: Array, maturity: Array) -> tuple[Array, Array]:
    deviation = np.where(volatility < 0, np.nan, np.abs(volatility * np.sqrt(maturity)))
    return deviation / 2 - np.where(distance == 0, 0.0, distance / deviation), deviation


def _normalise(
    price: ArrayLike, forward: ArrayLike, strike: ArrayLike, maturity: ArrayLike, discount: ArrayLike, call: ArrayLike
) -> tuple[Array, Array, Array, NDArray[np.intp]]:
    """Share, distance, maturity and the index into `_FAULTS`, all of one shape."""
    price, forward, strike, maturity, discount, call = np.broadcast_arrays(
        *_floats(price, forward, strike, maturity, discount), call_flags(call)
    )
    usable = np.isfinite(price)
    for value in (forward, strike, maturity, discount):
        usable &= (value > 0) & (value < np.inf)
    with np.errstate(all="ignore"):
        intrinsic = discount * intrinsic_value(forward, strike, call)
        too_cheap = price - intrinsic <= np.where(intrinsic > 0, _ROUNDING * discount * np.maximum(forward, strike), 0)
        share = (price - intrinsic) / (discount * np.minimum(forward, strike))
        distance = np.abs(np.log(forward / strike))
        too_dear = (share >= 1) | (price >= discount * np.where(call, forward, strike))
    return share, distance, maturity, np.select([~usable, too_cheap | (share <= 0), too_dear], [1, 2, 3], 0)


def _solve_deviation(share: Array, distance: Array) -> Array:
    """Halley's method on the log of the share, which is concave in the deviation and never underflows."""
    # Two lower bounds, from share <= N(d1) and from share <= its value at the money.
    quantile = ndtri(share)
    deviation = np.maximum(quantile + np.sqrt(quantile**2 + 2 * distance), np.sqrt(8) * erfinv(share))
    target = np.log(share)
    # At the money the second bound is exact, and for tiny deviations the formula below would only add rounding.
    active = np.flatnonzero(distance > 0)
    for _ in range(_MOST_STEPS):
        s, x = deviation[active], distance[active]
        d1 = s / 2 - x / s
        scaled = (erfcx(-d1 / np.sqrt(2)) - erfcx((s - d1) / np.sqrt(2))) / 2  # the share times exp(d1^2 / 2)
        scaled = np.maximum(scaled, s * np.finfo(float).eps)
        slope = 1 / (np.sqrt(2 * np.pi) * scaled)
        newton = (target[active] - np.log(scaled) + d1**2 / 2) / slope
        curvature = x**2 / s**3 - s / 4 - slope  # the second derivative over the first
        step = np.maximum(newton / np.maximum(1 + newton * curvature / 2, 0.25), -s / 2)
        deviation[active] = s + step
        active = active[np.abs(step) > _LAST_STEP * s]
        if active.size == 0:
            break
    return deviation
