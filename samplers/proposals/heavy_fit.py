"""Fits that a power tail or a funnel cannot upset: heavy flows by reweighted least squares, and a Student-t by EM."""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from ..core.protocols import Array
from .flow import HEAVY_LOG_SCALE_LIMIT, KNOTS, Flow, Indices, limited, straightened
from .flow_fit import Sample, all_features, solve
from .student import StudentT, cholesky

FREEDOM = 4.0  # of the Student-t likelihood under which a flow's locations and scales are fitted
SWEEPS = 3
FREEDOMS = (1.0, 1.5, 2.0, 3.0, 5.0, 8.0, 15.0, 40.0)


class RobustSample(Sample):
    def flow(self, order: Indices) -> Flow:
        """Each sweep weighs the points by the last one's scale, so the narrow end of a funnel gets its say."""
        _, inputs = all_features(self.dimension)
        locations, log_scales = np.zeros((2, self.dimension, len(inputs)))
        quantiles = np.empty((self.dimension, len(KNOTS)))
        for rank, axis in enumerate(order):
            usable, values = np.flatnonzero(~inputs[:, order[rank:]].any(axis=1)), self.standard[axis]
            singles = usable[usable <= 3 * self.dimension]
            design, simple = self.features[usable], self.features[singles]
            residuals, scales = values, np.ones(len(values))
            for sweep in range(SWEEPS):
                if sweep:
                    log_scales[axis, singles] = self._robust_log_scale(residuals, simple, (sweep > 1) * scales)
                    scales = np.exp(limited(log_scales[axis, singles] @ simple, HEAVY_LOG_SCALE_LIMIT))
                precisions = self.weights / (FREEDOM * scales**2 + residuals**2)
                locations[axis, usable] = self._regression(design, values, precisions, given=rank + 1)
                residuals = values - locations[axis, usable] @ design
            quantiles[axis] = self.residual_quantiles(straightened(residuals / scales))
        return replace(self.assembled(order, quantiles, locations, log_scales), heavy=True)

    def centre_and_spread(self, points: Array) -> tuple[Array, Array]:
        return _median_and_spread(points, self.weights)

    def _regression(self, design: Array, values: Array, weights: Array, given: int) -> Array:
        """Weighted least squares, with a zero for each regressor that does not earn its place."""
        rows = np.vstack([design, values]) * np.sqrt(weights)
        gram = rows @ rows.T
        sizes = np.sqrt(np.diag(gram)) + 1e-100
        gram /= np.outer(sizes, sizes)
        chosen, coefficients = self.forward_selection(gram[:-1, :-1], gram[-1, :-1], given), np.zeros(len(design))
        coefficients[chosen] = solve(gram[chosen][:, chosen], gram[-1, chosen]) * sizes[-1] / sizes[chosen]
        return coefficients

    def _robust_log_scale(self, residuals: Array, design: Array, scales: Array) -> Array:
        """A regression of the residuals' logs chooses the features and a start, which Fisher scoring refines."""
        coefficients = self._regression(design, np.log(np.abs(residuals) + 0.2 * scales + 1e-9), self.weights, given=1)
        chosen = np.flatnonzero(coefficients)
        weighted = design[chosen] * self.weights
        solver = solve(weighted @ design[chosen].T, weighted) * (FREEDOM + 3) / (2 * FREEDOM)
        for _ in range(3):
            squares = (residuals * np.exp(-limited(coefficients @ design, HEAVY_LOG_SCALE_LIMIT))) ** 2
            coefficients[chosen] += solver @ ((FREEDOM + 1) * squares / (FREEDOM + squares) - 1)
        return coefficients


def fitted_student(positions: Array, weights: Array) -> StudentT:
    """Liu and Rubin's (1995) ECME, with the degrees of freedom from a short list."""
    centre, spread = _median_and_spread(positions, weights)
    student, identity = StudentT(centre, np.diag(spread), FREEDOM), np.eye(len(centre))
    for _ in range(8):
        trust = weights / (student.freedom + student.squared_distances(positions))
        centre = np.average(positions, axis=0, weights=trust)
        covariance = np.atleast_2d(np.cov(positions.T, aweights=trust, ddof=0))
        factor = cholesky(covariance * (1 + 1e-9 * identity))
        laws = [StudentT(centre, factor, freedom) for freedom in FREEDOMS]
        student = max(laws, key=lambda law: weights @ law.log_density(positions))
    return student


def influences(positions: Array, weights: Array, student: StudentT) -> Array:
    """By coordinate, how much it tells about the place and size of what a straight line leaves of the others."""
    precision = np.linalg.inv(student.factor @ student.factor.T)
    residuals = (positions - student.centre) @ precision
    own, places, sizes = (_normal_scores(each, weights) for each in (positions, residuals, np.abs(residuals)))
    bends, shares = _normal_scores(np.abs(own), weights), weights / weights.sum()

    def explained(causes: Array, effects: Array) -> Array:
        return np.asarray(((causes.T * shares) @ effects) ** 2)

    parts = np.array([explained(bends, places), explained(own, sizes) + explained(bends, sizes)])
    gains = -np.log1p(-np.minimum(parts, 0.99)).sum(axis=0)
    return np.asarray(gains.sum(axis=1) - np.diag(gains))


def _normal_scores(columns: Array, weights: Array) -> Array:
    """Each made standard normal by its weighted ranks."""
    order = columns.argsort(axis=0)
    ranked, scores = weights[order], np.empty_like(columns)
    np.put_along_axis(scores, order, ndtri((ranked.cumsum(axis=0) - ranked / 2) / weights.sum()), axis=0)
    return scores


def _median_and_spread(points: Array, weights: Array) -> tuple[Array, Array]:
    """The spread is a Gaussian's sd."""
    low, median, high = np.quantile(points, [0.16, 0.5, 0.84], axis=0, weights=weights, method="inverted_cdf")
    return median, np.maximum((high - low) / 2, 1e-9 * np.abs(median) + 1e-100)
