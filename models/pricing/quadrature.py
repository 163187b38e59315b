"""A Filon rule: the integral of `f(u) exp(-iuk)` needs nodes for `f` alone, however fast the strike factor turns."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray

from ..core.jit import inline, kernel
from ..core.types import Array, ComplexArray


@cache
def _gauss(order: int) -> tuple[Array, Array]:
    """Gauss-Legendre nodes, and the matrix that takes values there to Legendre coefficients."""
    nodes, weights = legendre.leggauss(order)
    return nodes, legendre.legvander(nodes, order - 1) * weights[:, None] * (np.arange(order) + 0.5)


@dataclass(frozen=True)
class FilonRule:
    """Intervals of frequency, on each of which `f` is taken to be a polynomial through `order` nodes."""

    edges: Array
    order: int

    @classmethod
    def doubling(cls, first: float, last: float, order: int) -> "FilonRule":
        """From zero, by octaves: every scale of volatility and maturity gets the same number of nodes."""
        return cls(np.append(0, first * 2.0 ** np.arange(math.ceil(math.log2(last / first)) + 1)), order)

    @property
    def nodes(self) -> Array:
        """Frequencies, (interval, order)."""
        return self.edges[:-1, None] + np.diff(self.edges)[:, None] * (_gauss(self.order)[0] + 1) / 2

    def weights(self, k: Array) -> ComplexArray:
        """(strike, node): times the values of `f`, the integral at each `k`."""
        return (_legendre_moments(k, self.edges, self.order) @ _gauss(self.order)[1].T).reshape(len(k), -1)

    def errors(self, values: ComplexArray) -> Array:
        """By interval, the size of the two highest Legendre terms of `values[..., interval, order]`, integrated."""
        highest = np.abs(values @ _gauss(self.order)[1][:, -2:]).sum(axis=-1)
        return highest.reshape(-1, len(self.edges) - 1).max(axis=0) * np.diff(self.edges)

    def split(self, intervals: NDArray[np.bool_]) -> "FilonRule":
        middles = (self.edges[:-1] + self.edges[1:])[intervals] / 2
        return FilonRule(np.sort(np.append(self.edges, middles)), self.order)


@kernel
def _legendre_moments(k: Array, edges: Array, order: int) -> ComplexArray:
    """Integrals of `P_n exp(-iuk)` over each interval; on [-1, 1] they are `2 (-i)^n j_n(k)`."""
    moments = np.empty((len(k), len(edges) - 1, order), dtype=np.complex128)
    bessel = np.empty(order)
    for row in range(len(k)):
        turn = -1j if k[row] > 0 else 1j
        for interval in range(len(edges) - 1):
            width = edges[interval + 1] - edges[interval]
            angle = k[row] * (edges[interval] + width / 2)
            _spherical_bessel(abs(k[row]) * width / 2, bessel)
            factor = complex(width * math.cos(angle), -width * math.sin(angle))
            for n in range(order):
                moments[row, interval, n] = factor * bessel[n]
                factor *= turn
    return moments


@inline
def _spherical_bessel(x: float, values: Array) -> None:
    """j_0(x), j_1(x), ...: upwards while n <= x, where that is stable, and by a continued fraction beyond."""
    values[0] = math.sin(x) / x if x > 0 else 1.0
    stable = int(min(x, len(values) - 1))
    for n in range(1, stable + 1):
        values[n] = (2 * n - 1) / x * values[n - 1] - (values[n - 2] if n > 1 else math.cos(x) / x)
    if stable < len(values) - 1:
        ratio = 0.0
        for n in range(len(values) + 8 + int(x), stable, -1):
            ratio = x / (2 * n + 1 - x * ratio)
            if n < len(values):
                values[n] = ratio
        for n in range(stable + 1, len(values)):
            values[n] *= values[n - 1]
