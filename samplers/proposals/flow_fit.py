"""Fits flows to weighted points. A feature must earn its place, so few points give little more than a Gaussian."""

from functools import cache, cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg.lapack import dpstrf
from scipy.special import expit, ndtri

from ..core.protocols import Array
from .flow import KNOTS, Flow, Indices, basis, limited, products, squash

ENTRY_PRICE = 10.0  # the chi-squared that admits a feature
MOST_FEATURES = 16
SHAPE_DOUBT = 0.3  # the prior sd of the log of a gap between quantiles, around a Gaussian's

_LEVELS = expit(KNOTS)
_GAUSSIAN_GAPS = np.diff(ndtri(_LEVELS))


@cache
def all_features(dimension: int) -> tuple[Indices, NDArray[np.bool_]]:
    """The features on offer, as in `Flow`, and the coordinates each depends on, (feature, coordinate).

    They are one, then each coordinate, its step and its bend, then the products of two coordinates.
    """
    singles = np.arange(1 + 3 * dimension)
    features = np.hstack([[singles, 0 * singles], len(singles) + np.array(np.triu_indices(dimension))])
    inputs = (features[..., None] > 0) & ((features[..., None] - 1) % dimension == np.arange(dimension))
    return features, inputs.any(axis=0)


def loose_first(covariance: Array) -> Indices:
    """The coordinates, each the most uncertain given those before it. A pinned one is a smooth function of the rest."""
    _, pivots, _, _ = dpstrf(covariance, tol=0.0)
    return np.asarray(pivots - 1, dtype=np.int64)


class Sample:
    """Weighted points, standardised, with the features and their products that every regression shares."""

    def __init__(self, positions: Array, weights: Array, squashed: Indices) -> None:
        matters = weights > 0.02 * (weights @ weights) / weights.sum()
        points, weights = squash(positions[matters], squashed), weights[matters]
        self.squashed = squashed
        self.dimension = len(squashed)
        self.weights = weights / weights.sum()
        self.size = 1 / (self.weights @ self.weights)
        self.mean, self.sd = self.centre_and_spread(points)
        self.features = products(basis(((points - self.mean) / self.sd).T), all_features(self.dimension)[0])
        self.standard = self.features[1 : 1 + self.dimension]

    @cached_property
    def gram(self) -> Array:
        return (self.features * self.weights) @ self.features.T

    def causes_first(self) -> Indices:
        """The coordinates, led by those that best explain what a Gaussian misses in the others."""
        linear = slice(1, 1 + self.dimension)
        residuals = self._standardised(solve(self.gram[linear, linear], self.standard))
        bends = self._standardised(self.features[1 + 2 * self.dimension : 1 + 3 * self.dimension])
        sizes = self._standardised(np.abs(residuals))
        pairs = [(bends, residuals), (bends, sizes), (self.standard, sizes)]
        explained = np.sum([((cause * self.weights) @ effect.T) ** 2 for cause, effect in pairs], axis=0)
        return np.argsort(explained.sum(axis=0) - explained.sum(axis=1), kind="stable")

    def flow(self, order: Indices) -> Flow:
        """The flow that draws the coordinates in `order`."""
        _, inputs = all_features(self.dimension)
        locations, log_scales = np.zeros((2, self.dimension, len(inputs)))
        quantiles = np.empty((self.dimension, len(KNOTS)))
        for rank, axis in enumerate(order):
            usable, values = np.flatnonzero(~inputs[:, order[rank:]].any(axis=1)), self.standard[axis]
            chosen = self._select(self.gram[1 + axis, usable], usable, given=rank + 1)
            design = self.features[chosen]
            coefficients = solve(self.gram[chosen][:, chosen], self.gram[1 + axis, chosen])
            scaling, exponents = self._log_scale(values - coefficients @ design, usable[usable <= 3 * self.dimension])
            precisions = np.exp(-limited(exponents @ self.features[scaling]))
            if exponents.any():
                weighted = design * (self.weights * precisions**2)
                coefficients = solve(weighted @ design.T, weighted @ values)
            locations[axis, chosen], log_scales[axis, scaling] = coefficients, exponents
            quantiles[axis] = self.residual_quantiles((values - coefficients @ design) * precisions)
        return self.assembled(order, quantiles, locations, log_scales)

    def centre_and_spread(self, points: Array) -> tuple[Array, Array]:
        mean = self.weights @ points
        return mean, np.sqrt(self.weights @ (points - mean) ** 2)

    def assembled(self, order: Indices, quantiles: Array, locations: Array, log_scales: Array) -> Flow:
        """The flow, without the features that have no coefficient."""
        features, inputs = all_features(self.dimension)
        used = np.flatnonzero(locations.any(axis=0) | log_scales.any(axis=0) | ~inputs.any(axis=1))
        features = features.take(used, axis=1)
        locations, log_scales = locations.take(used, axis=1), log_scales.take(used, axis=1)
        return Flow(self.squashed, self.mean, self.sd, order, features, locations, log_scales, quantiles)

    def _standardised(self, rows: Array) -> Array:
        centred = rows - (rows @ self.weights)[:, None]
        return centred / np.sqrt(centred**2 @ self.weights + 1e-12)[:, None]

    def _select(self, cross: Array, usable: Indices, given: int) -> Indices:
        return usable[self.forward_selection(self.gram[usable][:, usable], cross, given)]

    def forward_selection(self, gram: Array, cross: Array, given: int) -> list[int]:
        """The regressors that earn their place, after the first `given`.

        The response has a mean square of one, and `cross` holds its mean products with the regressors.
        """
        # Each row of `rows` holds the products of all features with one more orthonormal regressor.
        root = np.linalg.cholesky(gram[:given, :given] + 1e-10 * np.eye(given))
        rows, loadings = np.linalg.solve(root, gram[:given]), np.linalg.solve(root, cross[:given])
        cross, norms = cross - loadings @ rows, np.diag(gram) - (rows**2).sum(axis=0)
        unexplained = 1 - float(loadings @ loadings)
        chosen = list(range(given))
        for _ in range(min(MOST_FEATURES, int(self.size / 20))):
            gains = np.where(norms > 1e-6, cross**2 / np.maximum(norms, 1e-6), 0.0)
            best = int(gains.argmax())
            if gains[best] * (self.size - len(chosen)) <= ENTRY_PRICE * max(unexplained, 1e-10):
                break
            row = (gram[best] - rows[:, best] @ rows) / np.sqrt(norms[best])
            cross, norms = cross - row * cross[best] / np.sqrt(norms[best]), norms - row**2
            rows, unexplained = np.vstack([rows, row]), unexplained - gains[best]
            chosen.append(best)
        return chosen

    def _log_scale(self, residuals: Array, usable: Indices) -> tuple[Indices, Array]:
        """The features and coefficients of the log of the residuals' size, by Fisher scoring of a gamma regression."""
        sizes = np.abs(residuals) / (self.weights @ np.abs(residuals))
        cross = self.features[: 1 + 3 * self.dimension] @ (self.weights * np.sqrt(sizes))
        chosen = self._select(cross[usable], usable, given=1)
        coefficients = np.zeros(len(chosen))
        if len(chosen) > 1:
            design = self.features[chosen]
            solver = solve(self.gram[chosen][:, chosen], np.eye(len(chosen))) @ (design * self.weights)
            for _ in range(6):
                coefficients += solver @ np.minimum(sizes * np.exp(-limited(coefficients @ design)) - 1, 5.0)
        return chosen, coefficients

    def residual_quantiles(self, residuals: Array) -> Array:
        """The residuals' quantiles at the knots, their gaps shrunk towards a Gaussian's as far as they are noisy."""
        order = residuals.argsort()
        weights = self.weights[order]
        found = np.interp(_LEVELS, weights.cumsum() - weights / 2, residuals[order])
        gaussian = _GAUSSIAN_GAPS * np.sqrt(self.weights @ (residuals - self.weights @ residuals) ** 2)
        evidence = self.size * np.diff(_LEVELS) * SHAPE_DOUBT**2
        # A tail that looks long is believed sooner than one that looks short: too short a tail traps chains.
        evidence[[0, 1, -2, -1]] *= np.where(np.diff(found) > gaussian, 4.0, 1.0)[[0, 1, -2, -1]]
        gaps = (evidence * np.diff(found) + gaussian) / (evidence + 1)
        quantiles = np.concatenate([[0.0], gaps.cumsum()])
        return quantiles + np.mean((found - quantiles)[3:-3])


def solve(gram: Array, right: Array) -> Array:
    return np.asarray(np.linalg.solve(gram + 1e-10 * np.eye(len(gram)), right), dtype=float)
