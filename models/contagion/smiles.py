"""One market's implied volatilities at one maturity, on every day at once, with their slopes in the intensities.

The strikes are the same shares of the forward on all days, so one matrix takes a day's transform to all its prices and
their derivatives. The frequencies depend on the data alone, which keeps the prices smooth in the parameters.
"""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..affine.riccati import Accuracy, integrate
from ..core.arguments import amounts
from ..core.errors import InputError
from ..core.jit import kernel
from ..core.types import Array, ComplexArray
from ..filters.mixture.filter import LEAST_VARIANCE
from ..filters.mixture.smiles import DEAD, NODES_A_BLOCK
from ..pricing.black import black_price
from ..pricing.fourier import LEWIS
from ..pricing.inversion import MOST_STEPS, PRICE_FLOOR, deviation_slopes, halley_step
from ..pricing.quadrature import FilonRule
from .exponentials import exponentials
from .law import Law

Days = NDArray[np.intp]

MOST_MATURITY = 3.0
_BLOCK = 128  # days priced at once, so that their transforms stay in the cache


def require_variance(variance: ArrayLike) -> None:
    if (amounts("variance", variance, zero=False) < LEAST_VARIANCE).any():
        raise InputError(f"variance is annual, and must be at least {LEAST_VARIANCE:g}: a volatility of 1%.")


def frequencies(total_variance: float) -> FilonRule:
    """Short intervals beside the poles of the payoff, then ones that resolve a few jumps, until the transform dies."""
    edges = [0.0, 2.0, 10.0, 30.0]
    while edges[-1] < _last_frequency(total_variance):
        edges.append(edges[-1] + max(30.0, edges[-1] / 5))
    return FilonRule(np.array(edges), NODES_A_BLOCK)


class Volatilities(NamedTuple):
    """The model's volatilities, and what the chain rule needs. The last two axes are (strike, day)."""

    values: Array
    slope: Array  # in the price
    bend: Array  # the second derivative in the price
    price_slopes: Array  # by intensity
    price_bends: Array  # by pair of intensities, in the order of `triu_indices`


class SmileGrid:
    """The contracts of one market and maturity, and the market's spot variance on each day.

    Unless that is `held` over an option's life, every day gets all the frequencies that any variance could need.
    """

    def __init__(self, market: int, maturity: float, moneyness: Array, variance: Array, held: bool = True) -> None:
        if not 0.001 <= maturity <= MOST_MATURITY:
            raise InputError(
                f"An option's maturity is {maturity:g} years. Keep to those from a day to {MOST_MATURITY:g} years."
            )
        self.market, self.maturity, self.moneyness, self.variance = market, maturity, moneyness, variance
        total_variance = maturity * (variance if held else np.full_like(variance, LEAST_VARIANCE))
        k, rule = np.log(moneyness), frequencies(total_variance.min())
        self.distance, self.z = np.abs(k), LEWIS + 1j * rule.nodes.ravel()
        # They give the price of the out-of-the-money option as a share of its upper bound, less 1.
        self.weights = rule.weights(k) * np.exp(self.distance / 2)[:, None] / (np.pi * self.z * (self.z - 1))
        intervals = np.searchsorted(rule.edges, _last_frequency(total_variance))
        self.nodes_needed = NODES_A_BLOCK * np.minimum(intervals, len(rule.edges) - 1)

    def at(self, variance: Array, held: bool = True) -> "SmileGrid":
        """The same contracts at other variances."""
        return SmileGrid(self.market, self.maturity, self.moneyness, variance, held)

    def loadings(self, law: Law) -> ComplexArray:
        """Of the log transform on 1, the variance and each intensity, (row, frequency)."""
        dynamics = law.dynamics(self.market, neutral=True)
        accuracy = Accuracy(6, max(1.5, 10 * self.maturity))  # the other markets' jumps turn the phase all the way
        loadings = np.nan_to_num(integrate(dynamics, self.z, np.array([self.maturity]), accuracy=accuracy)[0])
        # On this contour the transform is at most 1 in any state. The steps can break that where it is all but dead.
        return np.clip(loadings.real, -1e9, 0) + 1j * np.clip(loadings.imag, -1e9, 1e9)

    def floored(self, volatilities: Array) -> Array:
        """Quoted volatilities (strike, day) as a `Pricer` would give them, with the price floor."""
        strike, root = self.moneyness[:, None], math.sqrt(self.maturity)
        prices = black_price(volatilities, forward=1.0, strike=strike, maturity=self.maturity, call=strike >= 1)
        shares = np.ascontiguousarray(np.hypot(prices / np.minimum(strike, 1), PRICE_FLOOR))
        return _invert(shares, self.distance, np.ascontiguousarray(volatilities * root))[0] / root


class Pricer:
    """Smiles at given parameters."""

    def __init__(self, smiles: SmileGrid, law: Law) -> None:
        self._smiles, self._loadings = smiles, smiles.loadings(law)
        own, (first, second) = self._loadings[2:], np.triu_indices(len(law))
        factors = np.vstack([np.ones_like(smiles.z), own, own[first] * own[second]])
        self._weights = for_real_part(factors[:, None] * smiles.weights)

    def volatilities(self, intensities: Array, days: Days, guess: Array) -> Volatilities:
        """At `intensities` (market, day) on those days, starting from a `guess` at the answer."""
        table, root = np.empty((len(days), len(self._weights))), math.sqrt(self._smiles.maturity)
        for block, _, transform in self._blocks(intensities, days):
            table[block] = (self._weights[:, : len(transform)] @ transform).T
        table = np.ascontiguousarray(table.T).reshape(-1, *guess.shape)
        shares = 1 + table[0]
        floored = np.sqrt(shares**2 + PRICE_FLOOR**2)
        deviation, slope, bend = _invert(floored, self._smiles.distance, guess * root)
        lift = shares / floored
        bend = bend * lift**2 + slope * PRICE_FLOOR**2 / (floored * floored * floored)
        return Volatilities(
            deviation / root, slope * lift / root, bend / root, *np.split(table[1:], [len(intensities)])
        )

    def shifts(self, nearby: Sequence[Law], intensities: Array, on_prices: Array, on_slopes: Array) -> Array:
        """To first order, how far each of the `nearby` laws moves a sum over strikes, as (day, intensity, law).

        The sum for intensity a is that of `on_prices[a] * price + on_slopes * price_slopes[a]`. Summing over the
        strikes first makes all the laws together cost about as much as pricing twice.
        """
        size, count = intensities.shape
        changes = for_real_part(np.array([self._smiles.loadings(law) - self._loadings for law in nearby]))
        coefficients, shifts = np.vstack([on_slopes[None], on_prices]), np.empty((count, size, len(nearby)))
        for block, states, transform in self._blocks(intensities, np.arange(count)):
            width = len(transform)
            terms = (coefficients.take(block, axis=2).mT @ self._smiles.weights.view(float)[:, :width]).view(complex)
            terms *= transform.T.copy().view(complex)
            terms[1:] += terms[0] * self._loadings[2:, None, : width // 2]
            sums = (terms.view(float) @ changes[:, :width].T).reshape(size + 1, len(block), len(nearby), -1)
            shifts[block] = np.einsum("adlr,rd->dal", sums[1:], states) + sums[0, ..., 2:].mT
        return shifts

    def _blocks(self, intensities: Array, days: Days) -> Iterator[tuple[Days, Array, Array]]:
        """Places in `days` that need about as many frequencies, with their states and their transforms."""
        needed = self._smiles.nodes_needed[days]
        order = np.argsort(needed, kind="stable")
        all_states = np.vstack([np.ones(len(days)), self._smiles.variance[days], intensities])
        for start in range(0, len(days), _BLOCK):
            block = order[start : start + _BLOCK]
            states = all_states.take(block, axis=1)
            yield block, states, exponentials(self._loadings[:, : needed[block[-1]]].copy(), states)


def for_real_part(weights: ComplexArray) -> Array:
    """Real rows, whose product with alternating real and imaginary parts is the real part of the complex product."""
    return weights.conj().reshape(-1, weights.shape[-1]).view(float)


def _last_frequency(total_variance: Array | float) -> Array:
    return np.sqrt(-2 * DEAD / total_variance)


@kernel
def _invert(shares: Array, distance: Array, deviation: Array) -> tuple[Array, Array, Array]:
    """Black's deviation, from a guess, and its first two derivatives in the share."""
    slopes, bends = np.empty_like(shares), np.empty_like(shares)
    for strike in range(len(shares)):
        x, share, row = distance[strike], shares[strike], deviation[strike]
        for _ in range(MOST_STEPS):
            moving = 0
            for day in range(len(row)):
                s = row[day]
                step = halley_step(share[day], x, s)
                row[day] = s + step
                moving += abs(step) > 1e-5 * s
            if moving == 0:
                break
        for day in range(len(row)):
            slopes[strike, day], bends[strike, day] = deviation_slopes(x, row[day])
    return deviation, slopes, bends
