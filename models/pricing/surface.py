"""Model prices of many options at a few variances, for about the cost of reading the options once.

The Fourier integral is smooth in maturity and in `m = k / sqrt(maturity)`. It is computed on a small lattice of those,
by one matrix product whose weights depend on the data alone, and interpolated to each option.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.jit import inline, kernel
from ..core.types import Array, ComplexArray
from ..core.vector_math import cos_sin, exp
from .black import black_price
from .fourier import LEWIS, Transform
from .interpolation import lagrange_stencils, maturity_lattice
from .quadrature import FilonRule

_STENCIL = 6
_NEGLIGIBLE = -50.0  # smaller logs count as zero, since products near underflow are slow


class QuoteLayout(NamedTuple):
    """Where each option sits in the lattice. Options are sorted by maturity."""

    starts: NDArray[np.int64]  # of each distinct maturity's options
    maturity_weights: Array  # (distinct maturity, maturity node)
    first_strike: NDArray[np.int64]
    strike_weights: Array  # (option, stencil), with the option's scale folded in
    target: Array
    row: NDArray[np.int64]


class ErrorSurface:
    """Scaled pricing errors, `scale * (call value - target)` on a unit forward, at any few variances.

    Args:
        row: The row of the result that each option adds to.
        volatility: A typical implied volatility. It sets the lattice's scale, and Black's price at it is the control
            variate, which removes the integrand's poles and the payoff's kink.
        refinement: Multiplies the density of every lattice.
    """

    def __init__(
        self,
        *,
        k: Array,
        maturity: Array,
        target: Array,
        scale: Array,
        row: NDArray[np.int64],
        volatility: float,
        refinement: float,
    ) -> None:
        order = np.argsort(maturity, kind="stable")
        k, maturity, target, scale, row = k[order], maturity[order], target[order], scale[order], row[order]
        distinct, starts = np.unique(maturity, return_index=True)
        nodes, maturity_weights = maturity_lattice(distinct, 4 * refinement, 2.2 * refinement)
        m, first_strike, strike_weights = _strike_lattice(k / np.sqrt(maturity), volatility, refinement)
        rule = FilonRule.doubling(
            0.15 / volatility / refinement, 150 * refinement / volatility, round(9 + 3 * refinement)
        )
        weights = rule.weights(m)
        self._weights = np.hstack([weights.real, -weights.imag])
        self._maturities = nodes[:, None]
        self._z = LEWIS + 1j * rule.nodes.ravel() / np.sqrt(self._maturities)
        poles = self._z * (self._z - 1)
        self._payoff = 1 / (poles * self._maturities)
        black = poles * self._maturities * volatility**2 / 2
        self._control = np.where(black.real > _NEGLIGIBLE, np.exp(black), 0)
        strike_weights *= (scale * np.exp((1 - LEWIS) * k) * np.sqrt(maturity) / np.pi)[:, None]
        target = scale * (target - black_price(volatility, forward=1.0, strike=np.exp(k), maturity=maturity))
        self._layout = QuoteLayout(
            np.append(starts, len(k)), maturity_weights, first_strike, strike_weights, target, row
        )
        self._order = order

    def squared_sums(self, transform: Transform, variances: Array, rows: int) -> Array:
        """(row, variance): the sum of each row's squared errors."""
        return _interpolate(self._lattice(transform, variances), self._layout, rows, True)

    def errors(self, transform: Transform, variances: Array) -> Array:
        """(option, variance), in the order in which the options were given."""
        layout = self._layout._replace(row=self._order)
        return _interpolate(self._lattice(transform, variances), layout, len(self._order), False)

    def _lattice(self, transform: Transform, variances: Array) -> Array:
        """(maturity node, strike node, variance)."""
        constant, loadings = transform(self._z, self._maturities)
        loading = np.ascontiguousarray(loadings[..., 0])
        return self._weights @ _integrand(constant, loading, self._control, self._payoff, variances)


def _strike_lattice(m: Array, volatility: float, refinement: float) -> tuple[Array, NDArray[np.int64], Array]:
    """Nodes crowd near the money, where a low variance makes prices bend sharply."""
    core, step = 0.4 * volatility, 0.1 / refinement
    first, weights = lagrange_stencils(np.arcsinh(m / core) / step, _STENCIL)
    return core * np.sinh(step * np.arange(first.min(), first.max() + _STENCIL)), first - first.min(), weights


@kernel
def _integrand(
    constant: ComplexArray, loading: ComplexArray, control: ComplexArray, payoff: ComplexArray, variances: Array
) -> Array:
    """`(phi - control) * payoff` as (maturity, real parts above imaginary parts, variance)."""
    maturities, frequencies = constant.shape
    values = np.empty((maturities, 2 * frequencies, len(variances)))
    for i in range(maturities):
        for n in range(frequencies):
            terms = constant[i, n], loading[i, n], control[i, n], payoff[i, n]
            fill_integrand(*terms, variances, values[i, n], values[i, frequencies + n])
    return values


@inline
def fill_integrand(
    a: complex, b: complex, control: complex, payoff: complex, variances: Array, real: Array, imaginary: Array
) -> None:
    for j in range(len(variances)):
        exponent = a.real + b.real * variances[j]
        size = exp(exponent) if exponent > _NEGLIGIBLE else 0.0
        cos, sin = cos_sin(a.imag + b.imag * variances[j])
        x, y = size * cos - control.real, size * sin - control.imag
        real[j], imaginary[j] = x * payoff.real - y * payoff.imag, x * payoff.imag + y * payoff.real


@kernel
def _interpolate(lattice: Array, layout: QuoteLayout, rows: int, squared: bool) -> Array:
    result = np.zeros((rows, lattice.shape[2]))
    smile = np.empty(lattice.shape[1] * lattice.shape[2])
    flat = lattice.reshape(len(lattice), -1)
    for maturity in range(len(layout.starts) - 1):
        start, stop = layout.starts[maturity], layout.starts[maturity + 1]
        _blend_maturities(
            flat, layout.maturity_weights[maturity], layout.first_strike[start:stop], lattice.shape[2], smile
        )
        add_errors(smile, layout, start, stop, squared, result)
    return result


@inline
def _blend_maturities(
    lattice: Array, weights: Array, first_strike: NDArray[np.int64], width: int, smile: Array
) -> None:
    """One maturity's smile, over the strike nodes that its options use."""
    low = high = first_strike[0]
    for i in range(len(first_strike)):
        low, high = min(low, first_strike[i]), max(high, first_strike[i])
    used = slice(low * width, (high + _STENCIL) * width)
    total = smile[used]
    for i in range(len(total)):
        total[i] = 0.0
    for node in range(0, len(weights), 2):
        other = min(node + 1, len(weights) - 1)
        w0, w1 = weights[node], weights[other] if other > node else 0.0
        if w0 != 0 or w1 != 0:
            first, second = lattice[node, used], lattice[other, used]
            for i in range(len(total)):
                total[i] += w0 * first[i] + w1 * second[i]


@inline
def add_errors(smile: Array, layout: QuoteLayout, start: int, stop: int, squared: bool, result: Array) -> None:
    """Unsigned indices spare this short loop the checks for negative ones."""
    width, weights = np.uint64(result.shape[1]), layout.strike_weights
    for option in range(start, stop):
        w0, w1, w2 = weights[option, 0], weights[option, 1], weights[option, 2]
        w3, w4, w5 = weights[option, 3], weights[option, 4], weights[option, 5]
        target, row = layout.target[option], np.uint64(layout.row[option])
        a = np.uint64(layout.first_strike[option]) * width
        b, c, d = a + width, a + width + width, a + width + width + width
        e, f = d + width, d + width + width
        for j in range(width):
            error = w0 * smile[a + j] + w1 * smile[b + j] + w2 * smile[c + j] - target
            error += w3 * smile[d + j] + w4 * smile[e + j] + w5 * smile[f + j]
            result[row, j] += error * error if squared else error
