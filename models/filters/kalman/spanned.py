"""The characteristic function of the log return that a smile spans, and the covariance of its errors.

With `m = log(K/F)` and `O` the undiscounted out-of-the-money price on a unit forward,

    phi(u) = 1 - (u^2 + iu) * integral of exp((iu - 1) m) O(m) dm,        u = 1, 2, ..., q

Its errors come from the quotes' errors, as in the paper, and from the slopes of the two wings, which the paper takes as
exact. On a calm day most of the jumps' mass lies beyond the last strike, and the wings' errors are the larger.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from ...core.jit import inline, kernel
from ...core.types import Array, ComplexArray
from ...core.vector_math import cos_sin
from ...pricing.black import black_vega
from .chains import Indices, OptionChains
from .settings import KalmanSettings
from .splines import Splines, between, fit_splines

_NODES, _WEIGHTS = legendre.leggauss(5)
_TURN = 2.0  # radians of the highest argument across one panel of the quadrature
_TILT = 0.2  # of the steepest slope: about as far as a wing is off, so a better step than a tiny one
_NEGLIGIBLE = 1e-12  # of the integrand, where a wing ends
_FARTHEST = 30.0  # in log moneyness
_MOST_PANELS = 2000.0  # between two strikes


@dataclass(frozen=True)
class Spanned:
    """What the filter observes, by slice. A slice's vector has real parts first, then imaginary parts."""

    log_function: ComplexArray  # (slice, argument); NaN from the first argument at which |phi| is below the floor
    whitening: list[Array]  # (rank, 2 arguments): W'W is the pseudo-inverse of the covariance at sigma_kappa = 1

    @property
    def ranks(self) -> Indices:
        return np.array([len(rows) for rows in self.whitening], dtype=np.int64)


def span(chains: OptionChains, settings: KalmanSettings) -> Spanned:
    logarithm, loadings = logarithm_and_loadings(chains, settings)
    return Spanned(logarithm, [whitening(rows, settings) for rows in loadings])


def logarithm_and_loadings(chains: OptionChains, settings: KalmanSettings) -> tuple[ComplexArray, Iterator[Array]]:
    """The log function; and for each slice how its errors move it, (quote or wing, 2 arguments)."""
    function, wing_effects = characteristic_function(fit_splines(chains), settings.arguments)
    clear = np.logical_and.accumulate(np.abs(function) >= settings.floor, axis=1)
    function = np.where(clear, function, 1)
    logarithm = np.log(np.abs(function)) + 1j * np.unwrap(np.angle(function))
    reciprocals, errors = clear / function, quote_errors(chains)
    wings = stacked(settings.wing_error * wing_effects * reciprocals[:, None])
    loadings = (
        np.vstack([error_loadings(chains.moneyness[start:stop], errors[start:stop], reciprocals[s]), wings[s]])
        for s, (start, stop) in enumerate(pairwise(chains.starts))
    )
    return np.where(clear, logarithm, np.nan), loadings


def whitening(loadings: Array, settings: KalmanSettings) -> Array:
    # NumPy's driver fails on about one of these graded matrices in a million.
    _, sizes, directions = linalg.svd(loadings, full_matrices=False, check_finite=False, lapack_driver="gesvd")
    rank = np.count_nonzero(sizes**2 > settings.threshold * 2 * settings.arguments * sizes[0] ** 2)
    return directions[:rank] / sizes[:rank, None]


def stacked(values: ComplexArray) -> Array:
    return np.concatenate([values.real, values.imag], axis=-1)


def characteristic_function(smiles: Splines, count: int) -> tuple[ComplexArray, ComplexArray]:
    """phi, (slice, argument); and its change, (slice, wing, argument), per steepest slope added to that wing."""
    u = np.arange(1, count + 1)
    payoff, wings = u * (u + 1j), _wing_integrals(smiles, smiles.wings, count)
    steeper = _wing_integrals(smiles, smiles.wings + _TILT * smiles.steepest, count)
    return 1 - payoff * (_inner_integrals(smiles, count) + wings.sum(axis=1)), payoff * (wings - steeper) / _TILT


def quote_errors(chains: OptionChains) -> Array:
    """The sd of each quote's term in the integral, at `sigma_kappa = 1`: volatility times vega, times dm / K."""
    m, deviation = chains.moneyness, np.sqrt(chains.variance)
    gaps = np.diff(m, prepend=0, append=0)
    below, above = gaps[:-1].copy(), gaps[1:].copy()
    first, last = chains.starts[:-1], chains.starts[1:] - 1
    below[first], above[last] = above[first], below[last]
    return deviation * black_vega(deviation, forward=1, strike=np.exp(m), maturity=1) * np.exp(-m) * (below + above) / 2


@kernel
def error_loadings(moneyness: Array, errors: Array, reciprocal: ComplexArray) -> Array:
    """(quote, 2 arguments): how each quote's error moves a slice's log function. `reciprocal` is 1 / phi."""
    count = len(reciprocal)
    loadings = np.empty((len(moneyness), 2 * count))
    for j in range(len(moneyness)):
        for k in range(count):
            cos, sin = cos_sin((k + 1) * moneyness[j])
            loading = -errors[j] * (k + 1) * complex(k + 1, 1) * reciprocal[k] * complex(cos, sin)
            loadings[j, k], loadings[j, count + k] = loading.real, loading.imag
    return loadings


@kernel
def _inner_integrals(smiles: Splines, count: int) -> ComplexArray:
    """By Gauss-Legendre panels that end at every strike, and at the kink at the money."""
    m, variance = smiles.moneyness, smiles.variance
    sums = np.zeros((len(smiles.ends), count), dtype=np.complex128)
    for s in range(len(sums)):
        for left in range(smiles.ends[s, 0], smiles.ends[s, 1]):
            widest = min(math.sqrt(min(variance[left], variance[left + 1])), _TURN / count)
            kink = min(max(m[left], 0.0), m[left + 1])
            _add_interval(smiles, left, m[left], kink, widest, sums[s])
            _add_interval(smiles, left, kink, m[left + 1], widest, sums[s])
    return sums


@kernel
def _wing_integrals(smiles: Splines, slopes: Array, count: int) -> ComplexArray:
    sums = np.zeros((len(slopes), 2, count), dtype=np.complex128)
    for s in range(len(sums)):
        for side in range(2):
            end = smiles.ends[s, side]
            _add_wing(smiles.moneyness[end], smiles.variance[end], slopes[s, side], 2.0 * side - 1, sums[s, side])
    return sums


@inline
def _add_interval(smiles: Splines, left: int, low: float, high: float, widest: float, sums: ComplexArray) -> None:
    panels = math.ceil(min((high - low) / widest, _MOST_PANELS))
    for panel in range(panels):
        half = (high - low) / (2 * panels)
        for node in range(len(_NODES)):
            m = low + half * (2 * panel + 1 + _NODES[node])
            _add_node(m, half * _WEIGHTS[node] * _price_over_strike(m, between(smiles, left, m)), sums)


@inline
def _add_wing(end: float, variance: float, slope: float, side: float, sums: ComplexArray) -> None:
    reached, height = 0.0, 1.0
    while height > _NEGLIGIBLE and reached < _FARTHEST:
        half = min(math.sqrt(variance + slope * reached), _TURN / len(sums)) / 2
        for node in range(len(_NODES)):
            distance = reached + half * (1 + _NODES[node])
            height = _price_over_strike(end + side * distance, variance + slope * distance)
            _add_node(end + side * distance, half * _WEIGHTS[node] * height, sums)
        reached += 2 * half


@inline
def _price_over_strike(m: float, variance: float) -> float:
    """Black's out-of-the-money price."""
    deviation, scale = math.sqrt(variance), math.sqrt(0.5) if m < 0 else -math.sqrt(0.5)
    d1 = deviation / 2 - m / deviation
    return abs(math.exp(-m) * math.erfc(scale * d1) - math.erfc(scale * (d1 - deviation))) / 2


@inline
def _add_node(m: float, weight: float, sums: ComplexArray) -> None:
    cos, sin = cos_sin(m)
    term = complex(weight, 0)
    for k in range(len(sums)):
        term *= complex(cos, sin)
        sums[k] += term
