"""Total implied variance between and beyond the quoted strikes (appendix C of Boswijk, Laeven and Vladimirov).

It is a least-squares cubic spline in log moneyness. The knots are the quotes that can be trusted, so the spline passes
through those near the money and smooths the ticks far from it. The wings are straight lines.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import interpolate, linalg

from ..compiled import inline
from ..market import Array
from ..pricing.black import black_price
from .chains import Chains, Indices

_SPAN = 1 - 1e-6  # of the unit interval on which a slice is laid
_LEEWAY = 2.0  # a spline may stray this factor beyond the two quotes around it


class Smiles(NamedTuple):
    """Each slice's spline, by its value and slope at every quoted strike."""

    starts: Indices
    moneyness: Array
    variance: Array
    slope: Array
    wings: Array  # (slice, left then right): the rise of the variance with |moneyness|


def fit_smiles(chains: Chains) -> Smiles:
    """All slices are laid end to end, with fourfold knots between them, so that one banded solve fits them all."""
    m, first, last = chains.moneyness, chains.starts[:-1], chains.starts[1:] - 1
    slice_of = np.repeat(np.arange(len(first)), np.diff(chains.starts))
    stretch = (_SPAN / (m[last] - m[first]))[slice_of]
    x = slice_of + (m - m[first][slice_of]) * stretch
    knots = np.sort(np.append(x[choose_knots(chains)], np.repeat(np.arange(len(first) + 1), 4)))
    basis = interpolate.BSpline.design_matrix(x, knots, 3)
    normal = basis.T @ basis
    bands = np.array([np.pad(normal.diagonal(offset), (0, offset)) for offset in range(4)])
    bands[0] *= 1 + 1e-14  # positive definite in floating point, however the strikes cluster
    spline = interpolate.BSpline(knots, linalg.solveh_banded(bands, basis.T @ chains.variance, lower=True), 3)
    variance, slope = np.clip(spline(x), chains.variance / _LEEWAY, chains.variance * _LEEWAY), spline(x, 1) * stretch
    ends = np.column_stack([first, last])
    wings = np.clip(slope[ends] * [-1, 1], 0, steepest_wing(m[ends], variance[ends]))
    return Smiles(chains.starts, m, variance, slope, wings)


def choose_knots(chains: Chains) -> NDArray[np.bool_]:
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
    knots[chains.starts[:-1] + np.add.reduceat(m < 0, chains.starts[:-1]) - 1] = True  # the put nearest the money
    place = np.arange(len(m)) - chains.starts[slice_of]
    return knots & (place >= 2) & (place < sizes[slice_of] - 2)  # n quotes determine at most n - 4 inner knots


def steepest_wing(moneyness: Array, variance: Array) -> Array:
    """The largest slope of a straight wing from this point whose density is nowhere negative."""
    return np.minimum(2, 1 / (np.abs(moneyness) / (2 * variance) + np.sqrt(1 / variance + 0.25) / 2))


@inline
def between(smiles: Smiles, left: int, m: float) -> float:
    """The variance at `m`, between the quotes `left` and `left + 1`. Across a wide gap a cubic can swing far."""
    width = smiles.moneyness[left + 1] - smiles.moneyness[left]
    t, low, high = (m - smiles.moneyness[left]) / width, smiles.variance[left], smiles.variance[left + 1]
    bend = (1 - t) * (width * smiles.slope[left] - high + low) - t * (width * smiles.slope[left + 1] - high + low)
    cubic = low + t * (high - low) + t * (1 - t) * bend
    return min(max(cubic, min(low, high) / _LEEWAY), max(low, high) * _LEEWAY)
