"""Smiles as mixtures of lognormal laws (Rebonato and Cardoso 2004), fitted to many slices at once.

A mixture is a probability law whose mean is the forward, so its prices are free of arbitrage across strikes. Strikes
and prices are in units of the forward, and undiscounted.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, softmax

from ..core.types import Array
from ..pricing.black import black_price, black_vega
from .slices import batches, least_squares

# A column a component: its log weight, then its shift and its log width in units of the deviation at the money.
_START = np.array([np.log([0.45, 0.35, 0.16, 0.04]), [0.4, 0.0, -0.8, -2.0], np.log([0.6, 0.9, 1.5, 2.8])])
_PULL = 2e-4  # the error in volatility that a unit step from the start costs: it settles what few quotes leave open


@dataclass(frozen=True)
class Mixtures:
    """A row a slice and a column a component: its probability, its mean, and the sd of its log."""

    weight: Array
    mean: Array
    deviation: Array

    def price(self, moneyness: Array) -> Array:
        """The out-of-the-money option at each strike over forward, a row a slice."""
        strike = moneyness[:, None]
        prices = black_price(
            self.deviation[..., None], forward=self.mean[..., None], strike=strike, maturity=1.0, call=strike >= 1
        )
        return (self.weight[..., None] * prices).sum(axis=1)


def fit_mixtures(moneyness: Array, volatility: Array, maturity: Array) -> Mixtures:
    """Least squares in implied volatility, to first order. The first two arguments are padded tables."""
    nearest = np.nanargmin(np.abs(moneyness - 1), axis=1)
    scale = volatility[np.arange(len(maturity)), nearest] * np.sqrt(maturity)
    shape = np.empty((len(maturity), *_START.shape))
    for rows, columns in batches(moneyness):
        shape[rows] = _fit(moneyness[rows, columns], volatility[rows, columns], maturity[rows, None], scale[rows, None])
    return _mixtures(shape, scale[:, None])


def _mixtures(shape: Array, scale: Array) -> Mixtures:
    weight, mean = softmax(shape[:, 0], axis=1), np.exp(scale * shape[:, 1])
    return Mixtures(weight, mean / (weight * mean).sum(axis=1, keepdims=True), scale * np.exp(shape[:, 2]))


def _fit(moneyness: Array, volatility: Array, maturity: Array, scale: Array) -> Array:
    terms = {"forward": np.ones(1), "strike": moneyness, "maturity": maturity}
    price = black_price(volatility, **terms, call=moneyness >= 1)
    quoted = price > 0
    # Far from the money the log of the price is much nearer to linear in volatility than the price is.
    leverage = np.divide(price, black_vega(volatility, **terms), out=np.zeros(price.shape), where=quoted)
    strike, target = np.where(quoted, moneyness, 1.0), np.log(np.where(quoted, price, 1.0))

    def linearise(points: Array, rows: np.ndarray) -> tuple[Array, Array]:
        fitted, slopes = _price_and_slopes(points.reshape(-1, *_START.shape), scale[rows], strike[rows])
        return leverage[rows] * (np.log(fitted) - target[rows]), slopes * (leverage[rows] / fitted)[:, None]

    start = np.tile(_START.ravel(), (len(scale), 1))
    return least_squares(linearise, start, damping=1e-3, pull=_PULL).reshape(-1, *_START.shape)


def _price_and_slopes(shape: Array, scale: Array, strike: Array) -> tuple[Array, Array]:
    """By slice and strike, and by slice, entry of `shape` and strike."""
    mixtures = _mixtures(shape, scale)
    weight, mean, deviation = mixtures.weight[..., None], mixtures.mean[..., None], mixtures.deviation[..., None]
    strike = strike[:, None]
    sign = np.where(strike >= 1, 1.0, -1.0)
    d1 = (np.log(mean) - np.log(strike)) / deviation + deviation / 2
    share = weight * mean
    asset = sign * share * ndtr(sign * d1)
    parts = asset - sign * weight * strike * ndtr(sign * (d1 - deviation))
    price, assets = parts.sum(axis=1, keepdims=True), asset.sum(axis=1, keepdims=True)
    slopes = (
        parts - weight * price - (share - weight) * assets,
        scale[..., None] * (asset - share * assets),
        share * deviation * np.exp(-(d1**2) / 2) / np.sqrt(2 * np.pi),
    )
    return np.maximum(price[:, 0], 1e-300), np.concatenate(slopes, axis=1)
