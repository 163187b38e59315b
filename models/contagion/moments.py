"""The continuum of moments, for each pair of one market's return and one market's intensity.

With `Y = (50 return, intensity)`, `h(r, s)` is the mean over days of `exp(i r.Y[t]) (exp(i s.Y[t+1]) - CCF(s))`, and
the criterion sums the integrals of `|h|^2` against a standard normal density in `(r, s)`. A rule that is symmetric
about zero needs only half its nodes: the integral is then a weighted sum of squares of real moments, in which the
cosine and sine at each `r` meet the real and imaginary error at each `s`.
"""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
from numpy.polynomial import hermite_e
from numpy.typing import ArrayLike

from ..affine.riccati import Accuracy, integrate
from ..core.errors import InputError
from ..core.types import Array
from .exponentials import exact_exponentials, exponentials
from .law import Law
from .panel import MarketsPanel

RETURN_SCALE = 50.0
DEFAULT_ORDER = 8
MOST_NODES = 1024
FEWEST_STEPS = 30
_ACCURACY = Accuracy(5, 5.0)  # over one day this is rounding error, which a higher order would only amplify


def make_rule(quadrature: int | ArrayLike) -> Array:
    """Rows of (node for the return, node for the intensity, weight); a number gives a Gauss-Hermite product."""
    if isinstance(quadrature, Integral):
        if not 2 <= int(quadrature) <= MOST_NODES**0.5:
            raise InputError(f"The order of the quadrature must be from 2 to {MOST_NODES**0.5:g}, not {quadrature}.")
        nodes, weights = hermite_e.hermegauss(int(quadrature))
        first, second = np.meshgrid(nodes, nodes)
        return np.column_stack([first.ravel(), second.ravel(), np.outer(weights, weights).ravel() / (2 * np.pi)])
    try:
        rule = np.array(quadrature, dtype=float)
    except (TypeError, ValueError):
        rule = np.empty(0)
    if rule.shape[1:] != (3,) or not np.isfinite(rule).all() or not 2 <= len(rule) <= MOST_NODES:
        raise InputError(
            f"The quadrature must be a whole number, or a table of 2 to {MOST_NODES:,} rows of three numbers: "
            "the node for the return, that for the intensity, and the weight."
        )
    if abs(rule[:, 2].sum() - 1) > 1e-4:
        raise InputError(
            f"The quadrature's weights, in its last column, add up to {rule[:, 2].sum():g}. Scale them to 1."
        )
    _folded(rule)
    return rule


def _folded(rule: Array) -> tuple[Array, Array]:
    """One of each two opposite nodes, with the weight of both."""
    rounded = rule[:, :2].round(9)
    side = np.sign(np.where(rounded[:, 0] != 0, rounded[:, 0], rounded[:, 1]))
    flip = np.where(side < 0, -1, 1)[:, None]
    _, first, group = np.unique(rounded * flip + 0.0, axis=0, return_index=True, return_inverse=True)
    if np.abs(np.bincount(group.ravel(), side * rule[:, 2])).max() > 1e-9:
        raise InputError("The quadrature is not symmetric about zero. Give each node's opposite the same weight.")
    return (rule[:, :2] * flip)[first], np.bincount(group.ravel(), rule[:, 2]).astype(float)


class MomentConditions:
    """The moments of one panel under one rule. The criterion is `weights @ values(...) ** 2`."""

    def __init__(self, panel: MarketsPanel, rule: Array, dt: float, exact: bool = False) -> None:
        self._exponentials = exact_exponentials if exact else exponentials
        self._panel, self._dt, self._size = panel, dt, len(panel.variance)
        self.count = int(panel.steps.sum())
        if self.count < FEWEST_STEPS:
            reasons = "".join(f" {count:,} dates have {reason}." for reason, count in panel.dropped.items())
            raise InputError(
                f"The data have {self.count} usable steps from one date to the next, and {FEWEST_STEPS} are the fewest "
                f"that will do.{reasons} Give a longer history."
            )
        nodes, weights = _folded(rule)
        self._arguments = np.ascontiguousarray(1j * nodes.T * [[RETURN_SCALE], [1.0]])
        self.weights = np.tile(np.outer(weights.repeat(2), weights.repeat(2)).ravel(), self._size**2)

    def values(self, law: Law, intensities: Array, units: Array | float = 1.0) -> Array:
        """Flat, by market of the return, market of the intensity, `r` and `s`. `Y` has the intensities in `units`."""
        terms = self._terms(law, intensities, np.ones(self._size) * units)
        return np.ravel([instruments @ errors.T for instruments, errors in terms]) / self.count

    def by_pair(self, law: Law, intensities: Array) -> Array:
        """The criterion's terms, (market of the return, market of the intensity)."""
        return (self.weights * self.values(law, intensities) ** 2).reshape(self._size, self._size, -1).sum(axis=-1)

    def sandwich(self, law: Law, intensities: Array, jacobian: Array) -> Array:
        """The covariance `A^-1 B A^-1 / T` of appendix B, from the slopes of `values`, (parameter, moment)."""
        weighted = jacobian * self.weights
        side = 2 * self._arguments.shape[1]
        blocks = weighted.reshape(len(jacobian), -1, side, side).swapaxes(0, 1)
        terms = self._terms(law, intensities, np.ones(self._size))
        scores = sum(
            np.array([(instruments * (slope @ errors)).sum(axis=0) for slope in slopes])
            for slopes, (instruments, errors) in zip(blocks, terms, strict=True)
        )
        influence = np.linalg.pinv(weighted @ jacobian.T, rcond=1e-13, hermitian=True) @ scores / self.count
        return influence @ influence.T

    def _terms(self, law: Law, intensities: Array, units: Array) -> Iterator[tuple[Array, Array]]:
        """For each pair, the instruments and the forecast errors, each (row, step)."""
        panel, (z, own) = self._panel, self._arguments
        starts = np.kron(np.eye(self._size + 1)[:, 1:] / units, own).astype(complex)
        skipped = np.flatnonzero(~panel.steps)
        for i, (returns, variance) in enumerate(zip(panel.returns, panel.variance, strict=True)):
            dynamics = law.dynamics(i, neutral=False)
            table = integrate(dynamics, np.tile(z, self._size), np.array([self._dt]), starts, _ACCURACY)[0]
            states = np.vstack([np.ones_like(variance), variance, intensities])[:, :-1].copy()
            for intensity, loadings in zip(intensities / units[:, None], np.hsplit(table, self._size), strict=True):
                observed = self._exponentials(self._arguments, np.array([returns, intensity]))
                errors = self._exponentials(loadings.copy(), states)
                np.subtract(observed[:, 1:], errors, out=errors)
                errors[:, skipped] = 0.0
                yield observed[:, :-1], errors
