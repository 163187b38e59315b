"""Total implied variance between and beyond the quoted strikes (appendix C of Boswijk, Laeven and Vladimirov).

It is a natural cubic spline in log moneyness, fitted by least squares. The knots are the quotes that can be trusted, so
it passes through those near the money and smooths the ticks far from it. The wings are straight lines.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import interpolate, linalg, sparse

from ...core.jit import inline
from ...core.types import Array
from ...pricing.black import black_price
from .chains import Indices, OptionChains

_SPAN = 1 - 1e-6  # of the unit interval on which a slice is laid
_NEAR = 3.0  # standard deviations at the money, within which any quote may be a knot
_WIDE = 2.0  # in the same units: a gap between strikes that needs a bridge
_STIFFNESS = 100.0  # the weight of zero curvature at the ends, beside a quote's
_LEEWAY = 2.0  # a spline may stray this factor beyond the two quotes around it


class Splines(NamedTuple):
    """Each slice's spline, by its value and slope at every quoted strike."""

    moneyness: Array
    variance: Array
    slope: Array
    ends: Indices  # (slice, left then right), as are the next two: the outermost quotes
    wings: Array  # the rise of the variance with |moneyness| beyond them
    steepest: Array  # the most that the rise may be


def fit_splines(chains: OptionChains) -> Splines:
    """All slices are laid end to end, with fourfold knots between them, so that one banded solve fits them all."""
    m, first, last = chains.moneyness, chains.starts[:-1], chains.starts[1:] - 1
    slice_of = np.repeat(np.arange(len(first)), np.diff(chains.starts))
    stretch = (_SPAN / (m[last] - m[first]))[slice_of]
    x = slice_of + (m - m[first][slice_of]) * stretch
    knots = np.sort(np.append(x[choose_knots(chains)], np.repeat(np.arange(len(first) + 1), 4))).astype(float)
    basis = interpolate.BSpline.design_matrix(_bridged(x, gaps := _wide_gaps(chains)), knots, 3)
    curvature = _STIFFNESS * _end_curvatures(knots, len(first))
    normal = basis.T @ basis + curvature.T @ curvature
    bands = np.array([np.pad(normal.diagonal(offset), (0, offset)) for offset in range(4)])
    bands[0] *= 1 + 1e-14  # positive definite in floating point, however the strikes cluster
    weights = linalg.solveh_banded(bands, basis.T @ _bridged(chains.variance, gaps), lower=True)
    spline = interpolate.BSpline(knots, weights, 3)
    variance, slope = np.clip(spline(x), chains.variance / _LEEWAY, chains.variance * _LEEWAY), spline(x, 1) * stretch
    ends = np.column_stack([first, last])
    steepest = steepest_wing(m[ends], variance[ends])
    return Splines(m, variance, slope, ends, np.clip(slope[ends] * [-1, 1], 0, steepest), steepest)


def choose_knots(chains: OptionChains) -> NDArray[np.bool_]:
    """Traded quotes through which puts rise and calls fall with the strike, from neighbour and from knot to knot."""
    m, sizes = chains.moneyness, np.diff(chains.starts)
    strike, slice_of = np.exp(m), np.repeat(np.arange(len(sizes)), sizes)
    price = black_price(np.sqrt(chains.variance), forward=1, strike=strike, maturity=1, call=m >= 0)
    rise = np.diff(price + np.maximum(strike - 1, 0))  # of the puts
    orderly = (rise > 0) & (rise < np.diff(strike))
    knots = np.append(False, orderly) & np.append(orderly, False) & chains.traded
    for side, outwards in ((m < 0, -1), (m >= 0, 1)):
        places = np.flatnonzero(knots & side)[::outwards]
        cheapest = pd.Series(price[places]).groupby(slice_of[places]).cummin()
        knots[places] = ~(cheapest.groupby(slice_of[places]).diff() == 0).to_numpy()
    knots[_nearest_puts(chains)] = True
    # The outer half of each side is one piece. The last few quotes alone would leave the wing's slope to their noise.
    end = m[np.where(m < 0, chains.starts[slice_of], chains.starts[slice_of + 1] - 1)]
    knots &= np.abs(m) <= np.maximum(np.abs(end) / 2, _NEAR * _deviations(chains))
    place = np.arange(len(m)) - chains.starts[slice_of]
    return knots & (place >= 2) & (place < sizes[slice_of] - 2)  # n quotes determine at most n - 4 inner knots


def _nearest_puts(chains: OptionChains) -> Indices:
    return chains.starts[:-1] + np.add.reduceat(chains.moneyness < 0, chains.starts[:-1]) - 1


def _deviations(chains: OptionChains) -> Array:
    """By quote, its slice's standard deviation at the money."""
    return np.repeat(np.sqrt(chains.variance[_nearest_puts(chains)]), np.diff(chains.starts))


def _wide_gaps(chains: OptionChains) -> Indices:
    """The quotes on their left. From one slice to the next the moneyness falls, so that is never a gap."""
    return np.flatnonzero(np.diff(chains.moneyness) > _WIDE * _deviations(chains)[1:])


def _bridged(values: Array, gaps: Indices) -> Array:
    """With two points on the chord across each gap. Held only at its sides, a cubic swings far to fit a stray tick."""
    return np.concatenate([values, *(values[gaps] + share * np.diff(values)[gaps] for share in (1 / 3, 2 / 3))])


def _end_curvatures(knots: Array, count: int) -> sparse.csr_array:
    """For each end of each slice, a multiple of the second derivative there, as weights on the B-splines."""
    joints = np.searchsorted(knots, np.arange(count + 1))
    left, right = joints[:-1], joints[1:] - 1
    ratio = np.append(
        (knots[left + 4] - knots[left]) / (knots[left + 5] - knots[left]),
        (knots[right + 1] - knots[right]) / (knots[right + 1] - knots[right - 1]),
    )
    columns = np.vstack([left[:, None] + np.arange(3), right[:, None] - np.arange(3)])
    weights = np.column_stack([np.ones_like(ratio), -1 - ratio, ratio])
    return sparse.csr_array(
        (weights.ravel(), columns.ravel(), 3 * np.arange(2 * count + 1)), shape=(2 * count, len(knots) - 4)
    )


def steepest_wing(moneyness: Array, variance: Array) -> Array:
    """The largest slope of a straight wing from this point whose density is nowhere negative."""
    m, w = np.abs(moneyness), variance
    slope = np.minimum(2, 1 / (m / (2 * w) + np.sqrt(1 / w + 0.25) / 2))  # leaves no density at the point itself
    # The density has the sign of a quadratic in 1 / w. From very near the money, its minimum lies further out.
    intercept = w - m * slope
    dips = (slope**2 > 2 * intercept) & ((slope**2 - 2 * intercept) * w < 2 * intercept**2)
    touching = (m * (w - 2) + np.sqrt(np.maximum(4 * m**2 + 4 * w - w**2, 0))) / (m**2 + 1)
    return np.where(dips & (slope**2 > intercept * (4 - intercept)), touching, slope)


@inline
def between(smiles: Splines, left: int, m: float) -> float:
    """The variance at `m`, between the quotes `left` and `left + 1`."""
    width = smiles.moneyness[left + 1] - smiles.moneyness[left]
    t, low, high = (m - smiles.moneyness[left]) / width, smiles.variance[left], smiles.variance[left + 1]
    bend = (1 - t) * (width * smiles.slope[left] - high + low) - t * (width * smiles.slope[left + 1] - high + low)
    cubic = low + t * (high - low) + t * (1 - t) * bend
    return min(max(cubic, min(low, high) / _LEEWAY), max(low, high) * _LEEWAY)
