"""Black's formula inverted inside compiled loops.

A share is an out-of-the-money price over its upper bound, a distance is `|log(K/F)|`, and a deviation is the volatility
times the root of the maturity.
"""

from ..core.jit import inline
from ..core.vector_math import LOG_SQRT_2PI, exp, log, mills_ratio

PRICE_FLOOR = 1e-9  # of the forward: a price near the quadrature's error has no implied volatility to speak of
MOST_STEPS = 30


@inline
def halley_step(share: float, distance: float, deviation: float) -> float:
    """Towards the deviation that has this share, as in `implied_volatility`."""
    d1 = deviation / 2 - distance / deviation
    near = mills_ratio(abs(d1))
    mirrored = exp(min(d1 * d1 / 2 + LOG_SQRT_2PI, 700.0)) - near
    over_slope = max((near if d1 < 0 else mirrored) - mills_ratio(deviation - d1), 1e-16 * deviation)
    newton = (log(min(share, 1 - 1e-9) / over_slope) + d1 * d1 / 2 + LOG_SQRT_2PI) * over_slope
    curvature = d1 * (d1 - deviation) / deviation - 1 / over_slope
    return max(newton / max(1 + newton * curvature / 2, 0.25), -deviation / 2)


@inline
def deviation_slopes(distance: float, deviation: float) -> tuple[float, float]:
    """Its first two derivatives in the share."""
    d1 = deviation / 2 - distance / deviation
    slope = exp(d1 * d1 / 2 + LOG_SQRT_2PI)
    return slope, -slope * slope * d1 * (d1 - deviation) / deviation
