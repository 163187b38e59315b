"""A market's option quotes under any number of factors: each price is one dot product with the transform.

Every maturity shares the same frequencies, so one pass of the Riccati solver serves them all, and the weights depend
on the data alone. The same weights give a price's derivatives in the state. A date's squared errors thereby become one
polynomial in the state, whatever the number of quotes.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.jit import allocating, inline, interleave, kernel
from ..core.types import Array, ComplexArray
from ..core.vector_math import cos_sin, exp
from .black import black_price
from .error_scales import contract_terms
from .fourier import LEWIS
from .interpolation import maturity_lattice
from .quadrature import FilonRule
from .vix import CONTOUR, payoff_transform

Integers = NDArray[np.int64]
Solver = Callable[[ComplexArray, Array], ComplexArray]
"""(arguments, ascending maturities) -> (maturity, A then B, argument)."""

_BLOCK = 4  # dot products taken together
_CHUNK = 4096  # quotes whose weights are made at once
_NEGLIGIBLE = -60.0  # smaller logs count as zero, since products near underflow are slow


class Quotes(NamedTuple):
    """A book at given parameters, for compiled code. A slice is the quotes of one date and maturity."""

    first_slice: Integers  # by date, with an end
    first_quote: Integers  # by slice, with an end
    maturity: Integers  # by slice, a row of `table`
    weights: np.ndarray  # (quote, real then imaginary part of each frequency)
    offset: Array  # a quote's error is `scale * (weights @ transform + offset)`
    scale: Array
    table: Array  # (maturity, A then B, real then imaginary part of each frequency)


class Monomials(NamedTuple):
    """The terms of a Taylor polynomial. Each but the first is an earlier one times a factor."""

    parent: Integers
    factor: Integers


@cache
def monomials(factors: int, degree: int) -> Monomials:
    terms = [term for size in range(degree + 1) for term in combinations_with_replacement(range(factors), size)]
    return Monomials(*np.array([(terms.index(term[:-1]), term[-1]) if term else (0, 0) for term in terms]).T.copy())


class Book:
    """What does not depend on the parameters. Quotes are held by date and maturity; `order` gives their rows.

    Args:
        on_vix: Whether the options are on the VIX, not on the index.
        volatility: A typical one of the index, which places the frequencies.
        refinement: Multiplies the density of frequencies and maturities.
    """

    def __init__(
        self, quotes: pd.DataFrame, dates: pd.DatetimeIndex, on_vix: bool, volatility: float, refinement: float = 1.0
    ) -> None:
        day, maturity = dates.get_indexer(quotes["date"]), quotes["maturity"].to_numpy(float)
        self.order = np.lexsort((maturity, day))
        self.day, quotes = day[self.order], quotes.iloc[self.order]
        maturities, row = np.unique(maturity[self.order], return_inverse=True)
        slices, first = np.unique(self.day * len(maturities) + row, return_index=True)
        self._layout = (np.searchsorted(self.day[first], np.arange(len(dates) + 1)), np.append(first, len(day)))
        self._rows = slices % max(len(maturities), 1)
        self._maturities, self._interpolation = maturity_lattice(
            maturities if len(day) else np.ones(1), 5 * refinement, 3.5 * refinement
        )
        rule = (_vix_rule if on_vix else _index_rule)(volatility, round(8 * refinement), refinement)
        self._arguments = (CONTOUR if on_vix else LEWIS) + 1j * rule.nodes.ravel()
        # Reading the weights takes much of the time. Those of the index may be rounded, as they have a control variate.
        self._weights = np.empty((len(day), 2 * len(self._arguments)), float if on_vix else np.float32)
        self._offset = np.empty(len(day))
        for start in range(0, len(day), _CHUNK):
            rows = slice(start, start + _CHUNK)
            part = quotes.iloc[rows]
            weights, constant = _vix_weights(part, rule) if on_vix else _index_weights(part, rule, volatility)
            self._weights[rows] = np.hstack([weights.real, -weights.imag])
            self._offset[rows] = constant - part["price"].to_numpy(float)

    def at(self, solver: Solver, scale: Array) -> Quotes:
        """`scale` multiplies each quote's error in price, in the book's order."""
        if len(scale) == 0:
            return Quotes(*self._layout, self._rows, self._weights, self._offset, scale, np.empty((0, 0, 0)))
        solved = solver(self._arguments, self._maturities)
        table = np.concatenate([solved.real, solved.imag], axis=2)
        table = (self._interpolation @ table.reshape(len(table), -1)).reshape(-1, *table.shape[1:])
        return Quotes(*self._layout, self._rows, self._weights, self._offset, scale, table)

    def errors(self, solver: Solver, states: Array) -> Array:
        """Model less market prices at `states[date, factor]`, in the order in which the quotes were given."""
        errors = np.empty(len(self.order))
        quotes = self.at(solver, np.ones(len(errors)))
        errors[self.order] = _errors(quotes, np.ascontiguousarray(states, dtype=float), monomials(states.shape[1], 0))
        return errors


def _index_rule(volatility: float, order: int, refinement: float) -> FilonRule:
    first = min(0.4 / volatility, 3.0)
    return FilonRule.doubling(first, 1.001 * max(256 * first, 100 / volatility) * refinement, order)


def _vix_rule(volatility: float, order: int, refinement: float) -> FilonRule:
    """Octaves up to where the transform begins to turn, then half octaves."""
    slow = FilonRule.doubling(2 * CONTOUR, 0.4 / volatility**2, order).edges
    return FilonRule(np.append(slow, slow[-1] * 2 ** (np.arange(1, round(18 * refinement**0.3)) / 2)), order)


def _index_weights(quotes: pd.DataFrame, rule: FilonRule, volatility: float) -> tuple[ComplexArray, Array]:
    """Lewis's formula, with Black's model as a control variate that removes the integrand's poles."""
    terms = contract_terms(quotes)
    k, z = np.log(terms["strike"] / terms["forward"]), LEWIS + 1j * rule.nodes.ravel()
    poles = z * (z - 1)
    weights = rule.weights(k) / poles * (terms["discount"] * terms["forward"] * np.exp(k / 2) / np.pi)[:, None]
    weights = weights.astype(np.complex64).astype(complex)  # as they are kept, so that the control cancels their error
    control = np.exp(np.outer(terms["maturity"], poles.real) * volatility**2 / 2)
    black = black_price(volatility, call=(quotes["type"] == "C").to_numpy(), **terms)
    return weights, black - (weights.real * control).sum(axis=1)


def _vix_weights(quotes: pd.DataFrame, rule: FilonRule) -> tuple[ComplexArray, Array]:
    """A put is a call less the future, plus the strike."""
    forward, strike, _, discount = contract_terms(quotes).values()
    put = (quotes["type"] == "P").to_numpy()
    weights = _vix_call_weights(strike, forward, rule) - put[:, None] * _vix_call_weights(0 * strike, forward, rule)
    return discount[:, None] * weights, discount * put * strike


def _vix_call_weights(strike: Array, forward: Array, rule: FilonRule) -> ComplexArray:
    """The transform turns at the rate of the squared future, and slower far out. The rule takes that on as well."""
    parts = []
    for interval, y in enumerate(rule.nodes):
        rate = forward**2 / (1 + (forward**2 * y.mean() / 25) ** 2)
        piece = FilonRule(rule.edges[interval : interval + 2], rule.order)
        turned = piece.weights(strike**2 - rate) * np.exp(-1j * np.outer(rate, y))
        parts.append(turned * payoff_transform(CONTOUR + 1j * y, strike))
    return np.hstack(parts)


@allocating
def workspace(quotes: Quotes, terms: Monomials) -> tuple[Array, Array]:
    """Room for `add_squared_errors`: the transform's derivatives, and those of the busiest date's errors."""
    rows, most = _BLOCK * ((len(terms.parent) + _BLOCK - 1) // _BLOCK), 0
    for date in range(len(quotes.first_slice) - 1):
        most = max(most, count_quotes(quotes, date))
    return np.zeros((rows, quotes.weights.shape[1])), np.zeros((rows, most))


@inline
def count_quotes(quotes: Quotes, date: int) -> int:
    return quotes.first_quote[quotes.first_slice[date + 1]] - quotes.first_quote[quotes.first_slice[date]]


@inline
def add_squared_errors(
    quotes: Quotes, date: int, state: Array, terms: Monomials, work: tuple[Array, Array], gram: Array
) -> None:
    """Add to the lower triangle of G, where the date's squared errors sum to `t @ G @ t` in the terms about `state`."""
    features, errors = work
    _fill_errors(quotes, date, state, terms, features, errors)
    count = count_quotes(quotes, date)
    for row in range(len(terms.parent)):
        for column in range(row + 1):
            total = 0.0
            for quote in range(count):
                total += errors[row, quote] * errors[column, quote]
            gram[row, column] += total


@kernel
def _errors(quotes: Quotes, states: Array, terms: Monomials) -> Array:
    (features, errors), values, done = workspace(quotes, terms), np.empty(len(quotes.scale)), 0
    for date in range(len(states)):
        _fill_errors(quotes, date, states[date], terms, features, errors)
        for quote in range(count_quotes(quotes, date)):
            values[done] = errors[0, quote]
            done += 1
    return values


@inline
def _fill_errors(quotes: Quotes, date: int, state: Array, terms: Monomials, features: Array, errors: Array) -> None:
    column = 0
    for part in range(quotes.first_slice[date], quotes.first_slice[date + 1]):
        table = quotes.table[quotes.maturity[part]]
        fill_transform(table, state, features[0])
        fill_derivatives(table, terms, features)
        for quote in range(quotes.first_quote[part], quotes.first_quote[part + 1]):
            weights, scale = quotes.weights[quote], quotes.scale[quote]
            for row in range(0, len(features), _BLOCK):
                block = features[row : row + _BLOCK]
                a = b = c = d = 0.0
                for i in range(len(weights)):
                    a, b = a + weights[i] * block[0, i], b + weights[i] * block[1, i]
                    c, d = c + weights[i] * block[2, i], d + weights[i] * block[3, i]
                errors[row, column], errors[row + 1, column] = scale * a, scale * b
                errors[row + 2, column], errors[row + 3, column] = scale * c, scale * d
            errors[0, column] += scale * quotes.offset[quote]
            column += 1


@inline
def fill_transform(table: Array, state: Array, exponent: Array) -> None:
    half = table.shape[1] // 2
    for i in range(2 * half):
        exponent[i] = table[0, i]
    for factor in range(len(state)):
        value = state[factor]
        for i in range(2 * half):
            exponent[i] += value * table[factor + 1, i]
    real, imaginary = exponent[:half], exponent[half:]
    for i in range(half):
        modulus, (cos, sin) = exp(min(real[i], 100.0)) if real[i] > _NEGLIGIBLE else 0.0, cos_sin(imaginary[i])
        real[i], imaginary[i] = modulus * cos, modulus * sin
        interleave()


@inline
def fill_derivatives(table: Array, terms: Monomials, features: Array) -> None:
    """Of the transform in the first row."""
    half = table.shape[1] // 2
    for term in range(1, len(terms.parent)):
        parent, loading = features[terms.parent[term]], table[terms.factor[term] + 1]
        a, b, c, d = parent[:half], parent[half:], loading[:half], loading[half:]
        real, imaginary = features[term][:half], features[term][half:]
        for i in range(half):
            real[i] = a[i] * c[i] - b[i] * d[i]
        for i in range(half):
            imaginary[i] = a[i] * d[i] + b[i] * c[i]
