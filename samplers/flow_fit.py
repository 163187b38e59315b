"""Fits flows to weighted points. A feature must earn its place, so few points give little more than a Gaussian."""

import numpy as np
from scipy.special import expit, ndtri

from .flow import KNOTS, Flow, Indices, feature_inputs, features, limited, squash
from .protocols import Array

ENTRY_PRICE = 10.0  # the chi-squared that admits a feature
MOST_FEATURES = 16
SHAPE_DOUBT = 0.3  # the prior sd of the log of a gap between quantiles, around a Gaussian's

_LEVELS = expit(KNOTS)
_GAUSSIAN_GAPS = np.diff(ndtri(_LEVELS))


def fit_flows(positions: Array, weights: Array) -> tuple[Flow, ...]:
    """Flows in two opposite orders, since a ridge or funnel is simple from one end only."""
    logit_like = (np.average(np.abs(positions), axis=0, weights=weights) < 7).astype(np.int64)
    flows = []
    for squashed in (0 * logit_like, logit_like):
        sample = _Sample(positions, weights, squashed)
        order = sample.causes_first()
        flows += [sample.flow(order), sample.flow(order[::-1].copy())]
    return tuple(flows)


class _Sample:
    """Weighted points, standardised, with the features and their products that every regression shares."""

    def __init__(self, positions: Array, weights: Array, squashed: Indices) -> None:
        self.squashed = squashed
        positions = squash(positions, squashed)
        self.weights = weights / weights.sum()
        self.size = 1 / (self.weights @ self.weights)
        self.dimension = positions.shape[1]
        self.mean = self.weights @ positions
        self.sd = np.sqrt(self.weights @ (positions - self.mean) ** 2)
        self.standard = (positions - self.mean) / self.sd
        self.features = np.asfortranarray(features(self.standard))
        self.weighted = self.features.T * self.weights
        self.gram = self.weighted @ self.features

    def causes_first(self) -> Indices:
        """The coordinates, led by those that best explain what a Gaussian misses in the others."""
        linear = slice(1, 1 + self.dimension)
        residuals = self.standard @ np.linalg.inv(self.gram[linear, linear] + 1e-10 * np.eye(self.dimension))
        residuals /= np.sqrt(self.weights @ residuals**2)
        bends = self._standardised(self.features[:, 1 + 2 * self.dimension : 1 + 3 * self.dimension])
        sizes = self._standardised(np.abs(residuals))
        explained = sum(
            ((cause.T * self.weights) @ effect) ** 2
            for cause, effect in [(bends, residuals), (bends, sizes), (self.standard, sizes)]
        )
        return np.argsort(np.sum(explained, axis=0) - np.sum(explained, axis=1), kind="stable")

    def flow(self, order: Indices) -> Flow:
        inputs = feature_inputs(self.dimension)
        single = np.arange(len(inputs)) <= 3 * self.dimension
        locations, log_scales = np.zeros((2, len(inputs), self.dimension))
        quantiles = np.empty((self.dimension, len(KNOTS)))
        for rank, axis in enumerate(order):
            allowed = ~inputs[:, order[rank:]].any(axis=1)
            values = self.standard[:, axis]
            usable = np.flatnonzero(allowed)
            chosen = self._select(values, usable, given=rank + 1)
            residuals = values - self.features[:, chosen] @ self._regress(values, chosen, self.weights)
            log_scales[:, axis] = self._log_scale(np.abs(residuals), np.flatnonzero(allowed & single))
            precisions = np.exp(-limited(self.features @ log_scales[:, axis]))
            locations[chosen, axis] = self._regress(values, chosen, self.weights * precisions**2)
            quantiles[axis] = self._quantiles((values - self.features @ locations[:, axis]) * precisions)
        return Flow(self.squashed, self.mean, self.sd, order, locations, log_scales, quantiles)

    def _standardised(self, columns: Array) -> Array:
        centred = columns - self.weights @ columns
        return centred / np.sqrt(self.weights @ centred**2 + 1e-12)

    def _select(self, values: Array, usable: Indices, given: int) -> Indices:
        """Forward selection among the `usable` features, of which the first `given` are always taken."""
        cross = (self.weighted @ values)[usable]
        gram = self.gram[np.ix_(usable, usable)]
        # Each row of `basis` holds the products of all features with one more orthonormal regressor.
        root = np.linalg.cholesky(gram[:given, :given] + 1e-10 * np.eye(given))
        basis, loadings = np.linalg.solve(root, gram[:given]), np.linalg.solve(root, cross[:given])
        cross, norms = cross - loadings @ basis, np.diag(gram) - (basis**2).sum(axis=0)
        unexplained = self.weights @ values**2 - loadings @ loadings
        chosen = list(range(given))
        for _ in range(min(MOST_FEATURES, int(self.size / 20))):
            gains = np.where(norms > 1e-6, cross**2 / np.maximum(norms, 1e-6), 0.0)
            best = int(gains.argmax())
            if gains[best] * (self.size - len(chosen)) <= ENTRY_PRICE * max(unexplained, 1e-10):
                break
            row = (gram[best] - basis[:, best] @ basis) / np.sqrt(norms[best])
            cross, norms = cross - row * cross[best] / np.sqrt(norms[best]), norms - row**2
            basis, unexplained = np.vstack([basis, row]), unexplained - gains[best]
            chosen.append(best)
        return usable[chosen]

    def _regress(self, values: Array, chosen: Indices, weights: Array) -> Array:
        design = self.features[:, chosen]
        weighted = design.T * weights
        return np.linalg.solve(weighted @ design + 1e-10 * np.eye(len(chosen)), weighted @ values)

    def _log_scale(self, sizes: Array, usable: Indices) -> Array:
        """Coefficients of the log of the mean size, up to a constant, by Fisher scoring of a gamma regression."""
        coefficients = np.zeros(len(self.gram))
        sizes = sizes / (self.weights @ sizes)
        chosen = self._select(np.sqrt(sizes), usable, given=1)
        if len(chosen) > 1:
            design = self.features[:, chosen]
            solver = np.linalg.solve(self.gram[np.ix_(chosen, chosen)], self.weighted[chosen])
            for _ in range(6):
                surprises = sizes * np.exp(-limited(design @ coefficients[chosen])) - 1
                coefficients[chosen] += solver @ np.minimum(surprises, 5.0)
        return coefficients

    def _quantiles(self, residuals: Array) -> Array:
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
