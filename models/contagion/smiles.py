"""One market's implied volatilities at one maturity, on every day at once, with their slopes in the intensities.

The strikes are the same shares of the forward on all days, so one matrix takes a day's transform to all its prices and
their derivatives. The frequencies depend on the data alone, which keeps the prices smooth in the parameters.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..compiled import kernel
from ..market import Array
from ..pricing.black import black_price
from ..pricing.fourier import LEWIS
from ..pricing.quadrature import FilonRule
from ..riccati_steps import Accuracy, integrate
from ..vector_math import LOG_SQRT_2PI, exp, log, mills_ratio
from .exponentials import exponentials
from .law import Law

Days = NDArray[np.intp]

PRICE_FLOOR = 1e-9  # of the forward: a price near the quadrature's error has no implied volatility to speak of
LEAST_VARIANCE = 1e-4  # a spot volatility of 1%; the frequencies needed grow as its inverse
_DECAY = 18.0  # the diffusion has shrunk the transform by exp(-_DECAY) at a day's last frequency
_ORDER = 16
_ACCURACY = Accuracy(6, 1.5)
_BLOCK = 128  # days priced at once, so that their transforms stay in the cache
_MOST_STEPS = 30


def frequencies(total_variance: float) -> FilonRule:
    """Short intervals beside the poles of the payoff, then ones that resolve a few jumps, until the transform dies."""
    edges = [0.0, 2.0, 10.0, 30.0]
    while edges[-1] < _last_frequency(total_variance):
        edges.append(edges[-1] + max(30.0, edges[-1] / 5))
    return FilonRule(np.array(edges), _ORDER)


class Volatilities(NamedTuple):
    values: Array  # (strike, day)
    slopes: Array  # (intensity, strike, day)
    curvatures: Array  # (pair of intensities in the order of `triu_indices`, strike, day)


class Smiles:
    """The contracts of one market and maturity, and the market's spot variance on each day."""

    def __init__(self, market: int, maturity: float, moneyness: Array, variance: Array) -> None:
        self.market, self.maturity, self.moneyness, self.variance = market, maturity, moneyness, variance
        k, rule = np.log(moneyness), frequencies(maturity * variance.min())
        self._z = LEWIS + 1j * rule.nodes.ravel()
        # Prices are those of out-of-the-money options, as shares of their upper bound, less 1.
        self._weights = rule.weights(k) * np.exp(np.abs(k) / 2)[:, None] / (np.pi * self._z * (self._z - 1))
        self._distance = np.abs(k)
        intervals = np.searchsorted(rule.edges, _last_frequency(maturity * variance))
        self._nodes_needed = _ORDER * np.minimum(intervals, len(rule.edges) - 1)

    def pricer(self, law: Law) -> Callable[[Array, Days, Array], Volatilities]:
        """(intensities by market and day, those days, a guess at the volatilities) -> the model's volatilities."""
        dynamics, size = law.dynamics(self.market, neutral=True), len(law)
        loadings = integrate(dynamics, self._z, np.array([self.maturity]), accuracy=_ACCURACY)[0]
        first, second = np.triu_indices(size)
        factors = np.vstack([np.ones_like(self._z), loadings[2:], loadings[2 + first] * loadings[2 + second]])
        weights = (factors[:, None] * self._weights).conj().reshape(-1, len(self._z)).view(float)
        root = math.sqrt(self.maturity)

        def price(intensities: Array, days: Days, guess: Array) -> Volatilities:
            order = np.argsort(self._nodes_needed[days], kind="stable")
            needed = self._nodes_needed[days[order]]
            states = np.vstack([np.ones(len(days)), self.variance[days], intensities]).take(order, axis=1)
            table = np.empty((len(weights), len(days)))
            for start in range(0, len(days), _BLOCK):
                block = slice(start, start + _BLOCK)
                nodes = needed[block][-1]
                transform = exponentials(loadings[:, :nodes].copy(), states[:, block].copy())
                np.matmul(weights[:, : 2 * nodes], transform, out=table[:, block])
            table = table.take(np.argsort(order), axis=1).reshape(len(factors), -1, len(days))
            shares = 1 + table[0]
            floored = np.sqrt(shares**2 + PRICE_FLOOR**2)
            deviation, slope, bend = _invert(floored, self._distance, guess * root)
            lift = shares / floored
            bend = (bend * lift**2 + slope * PRICE_FLOOR**2 / floored**3) / root
            slope *= lift / root
            slopes = table[1 : 1 + size]
            curvatures = slope * table[1 + size :] + bend * slopes[first] * slopes[second]
            return Volatilities(deviation / root, slope * slopes, curvatures)

        return price

    def floored(self, volatilities: Array) -> Array:
        """Quoted volatilities (strike, day) as `pricer` would give them, with the price floor."""
        strike, root = self.moneyness[:, None], math.sqrt(self.maturity)
        prices = black_price(volatilities, forward=1.0, strike=strike, maturity=self.maturity, call=strike >= 1)
        shares = np.hypot(prices / np.minimum(strike, 1), PRICE_FLOOR)
        return (
            _invert(np.ascontiguousarray(shares), self._distance, np.ascontiguousarray(volatilities * root))[0] / root
        )


def _last_frequency(total_variance: Array | float) -> Array:
    return np.sqrt(2 * _DECAY / total_variance)


@kernel
def _invert(shares: Array, distance: Array, deviation: Array) -> tuple[Array, Array, Array]:
    """Black's deviation, from a guess, and its first two derivatives in the share.

    These are the Halley steps of `implied_volatility`, compiled, since a fit inverts some 50 million prices.
    """
    slopes, bends = np.empty_like(shares), np.empty_like(shares)
    for strike in range(len(shares)):
        x, share, row = distance[strike], shares[strike], deviation[strike]
        for _ in range(_MOST_STEPS):
            moving = 0
            for day in range(len(row)):
                s = row[day]
                d1 = s / 2 - x / s
                near = mills_ratio(abs(d1))
                mirrored = exp(min(d1 * d1 / 2 + LOG_SQRT_2PI, 700.0)) - near
                scaled = max(
                    (near if d1 < 0 else mirrored) - mills_ratio(s - d1), 1e-16 * s
                )  # the share over its slope
                newton = (log(min(share[day], 1 - 1e-9) / scaled) + d1 * d1 / 2 + LOG_SQRT_2PI) * scaled
                curvature = d1 * (d1 - s) / s - 1 / scaled
                step = max(newton / max(1 + newton * curvature / 2, 0.25), -s / 2)
                row[day] = s + step
                moving += abs(step) > 1e-5 * s
            if moving == 0:
                break
        for day in range(len(row)):
            s = row[day]
            d1 = s / 2 - x / s
            slope = exp(d1 * d1 / 2 + LOG_SQRT_2PI)
            slopes[strike, day], bends[strike, day] = slope, -slope * slope * d1 * (d1 - s) / s
    return deviation, slopes, bends
