"""Spanning without its bias, given a model that is near the quotes.

A spline between coarse strikes and two straight wings miss the smile in the same way day after day, and the quotes'
noise bends both them and the weights. So the quotes are spanned beside their mirror image in the model's prices. Half
the difference has none of what the two share: it is odd in the pricing errors, and the pair's covariance is even.
"""

import math
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from ...core.types import Array
from ...pricing.black import black_price, implied_volatility
from ...pricing.fourier import ACCURACY, Transform, call_values
from .chains import OptionChains
from .settings import KalmanSettings
from .spanned import Spanned, logarithm_and_loadings, stacked, whitening

_AT_ONCE = 4096  # quotes priced together: they share few states
_LEAST_STATE = 1e-6  # with no variance at all, the price's integral never dies out
_SCALES = 0.5, 2.0
_NEAREST_BOUND = 0.999  # of the most that an option can be worth


def span_about(chains: OptionChains, settings: KalmanSettings, transform: Transform, states: Array) -> Spanned:
    """What the filter observes, about the model with this `transform` at `states[date, factor]`."""
    states = np.maximum(states, _LEAST_STATE)[chains.day]
    maturities, term = np.unique(chains.maturity, return_inverse=True)
    constant, loadings = transform(np.arange(1, settings.arguments + 1).astype(complex) * 1j, maturities[:, None])
    modelled = constant[term] + np.einsum("suf,sf->su", loadings[term], states)
    image = mirror_image(chains, transform, states)
    (quoted, own), (mirrored, other) = (logarithm_and_loadings(each, settings) for each in (chains, image))
    misses = (quoted - mirrored) / 2
    shares = np.tile(np.isfinite(misses), 2) / math.sqrt(2)
    errors = np.split(np.tanh(np.log(chains.variance / image.variance) / 4), chains.starts[1:-1])
    weights, squares = [], []
    for a, b, share, miss, error in zip(own, other, shares, stacked(np.nan_to_num(misses)), errors, strict=True):
        weights.append(whitening(np.vstack([a, b]) * share, settings))
        effects = (a + b)[: len(error)] / 2 @ weights[-1].T
        squares.append([np.sum(each**2) for each in (effects, error @ effects, weights[-1] @ miss)])
    expected, of_quotes, observed = np.sum(squares, axis=0)
    scale = _scale(expected, of_quotes, observed, sum(map(len, weights)), len(np.unique(chains.day)))
    return Spanned(modelled + misses, [scale * rows for rows in weights])


def _scale(expected: float, of_quotes: float, observed: float, rank: int, dates: int) -> float:
    """For the weights, so that `sigma_kappa` measures the quotes' errors although the wings' are set high on purpose.

    The sums of whitened squares are those that the quotes' errors are `expected` to make at `sigma_kappa = 1`, those
    that they do make, and those `observed`, wings and all. Each date's state absorbs about one.
    """
    if min(expected, rank) < 1.1 * dates or not observed > 0:
        return 1.0
    return float(np.clip(np.sqrt(of_quotes / (expected - dates) * (rank - dates) / observed), *_SCALES))


def mirror_image(chains: OptionChains, transform: Transform, states: Array) -> OptionChains:
    """Each quote as far on the other side of the model's price at `states[slice, factor]`.

    A quote of nearly twice that price, or more, is mirrored in logarithms, since no price is negative.
    """
    m, slice_of = chains.moneyness, np.repeat(np.arange(len(chains.day)), np.diff(chains.starts))
    terms: dict[str, ArrayLike] = {"forward": 1.0, "strike": np.exp(m), "maturity": 1.0, "call": m >= 0}
    calls = call_values(transform, states[slice_of], m, chains.maturity[slice_of], _AT_ONCE)
    modelled = np.maximum(calls - np.maximum(-np.expm1(m), 0), ACCURACY)
    quoted = black_price(np.sqrt(chains.variance), **terms)
    image = np.maximum(2 * modelled - quoted, modelled**2 / (4 * np.maximum(quoted, modelled)))
    image = np.minimum(image, _NEAREST_BOUND * np.exp(np.minimum(m, 0)))
    return replace(chains, variance=implied_volatility(image, **terms) ** 2)
