"""Each date's squared option errors as one polynomial in the state, so a particle's cost ignores their number."""

from functools import cache
from itertools import combinations_with_replacement
from math import factorial, prod
from typing import NamedTuple

import numpy as np

from ...core.jit import allocating, inline, interleave, kernel
from ...core.types import Array
from ...pricing.book import Integers, Monomials, Quotes, count_quotes, monomials
from ...pricing.taylor import error_derivatives
from ..algebra import fill

DEGREE = 4  # of each price's Taylor polynomial
POWERS = 2 * DEGREE + 1


class Squaring(NamedTuple):
    """The square's terms are the powers of the first factor, times each product of the others.

    A product is one factor times the latest product whose degree is one less.
    """

    degree: Integers  # by product
    factor: Integers
    place: Integers  # (term, term): where two of a price's terms meet, among the square's
    multiple: Array


class OptionExpansion(NamedTuple):
    """The log weight of each date's quotes, in the state's gap from that date's centre."""

    row: Integers  # by date, of `coefficients`; -1 without quotes
    coefficients: Array  # (row, product, power)
    centres: Array  # (date, factor)
    squaring: Squaring


def expand_options(books: tuple[Quotes, Quotes], centres: Array) -> OptionExpansion:
    return _expand(books, centres, monomials(centres.shape[1], DEGREE), _squaring(centres.shape[1]))


@cache
def _squaring(factors: int) -> Squaring:
    terms = [term for size in range(DEGREE + 1) for term in combinations_with_replacement(range(factors), size)]
    products = sorted(each for size in range(POWERS) for each in combinations_with_replacement(range(1, factors), size))
    rows = {each: row for row, each in enumerate(products)}

    def place(term: tuple[int, ...]) -> int:
        return POWERS * rows[tuple(sorted(filter(None, term)))] + term.count(0)

    divisors = np.array([prod(factorial(term.count(factor)) for factor in range(factors)) for term in terms])
    return Squaring(
        np.array([len(each) for each in products]),
        np.array([each[-1] if each else 0 for each in products]),
        np.array([[place(first + second) for second in terms] for first in terms]),
        (np.eye(len(terms)) / 2 - 1) / np.outer(divisors, divisors),
    )


@kernel
def _expand(books: tuple[Quotes, Quotes], centres: Array, terms: Monomials, squaring: Squaring) -> OptionExpansion:
    row, quoted = np.full(len(centres), -1), 0
    for date in range(len(centres)):
        if count_quotes(books[0], date) + count_quotes(books[1], date) > 0:
            row[date], quoted = quoted, quoted + 1
    coefficients = np.zeros((quoted, len(squaring.degree) * POWERS))
    _add_squares(books[0], error_derivatives(books[0], centres, terms), squaring, row, coefficients)
    _add_squares(books[1], error_derivatives(books[1], centres, terms), squaring, row, coefficients)
    return OptionExpansion(row, coefficients.reshape(quoted, len(squaring.degree), POWERS), centres, squaring)


@allocating
def _add_squares(book: Quotes, derivatives: Array, squaring: Squaring, row: Integers, coefficients: Array) -> None:
    for date in range(len(row)):
        errors = derivatives[book.first_quote[book.first_slice[date]] :][: count_quotes(book, date)]
        if len(errors):
            gram, square = np.dot(errors.T, errors), coefficients[row[date]]
            for first in range(len(gram)):
                for second in range(first + 1):
                    place = np.uint32(squaring.place[first, second])
                    square[place] += squaring.multiple[first, second] * gram[first, second]


@inline
def add_options(options: OptionExpansion, date: int, states: Array, log_weights: Array, work: Array) -> None:
    """`work` needs a row for each factor and for each power."""
    gaps, products, squaring = work[: len(states)], work[len(states) :], options.squaring
    for factor in range(len(states)):
        centre = options.centres[date, factor]
        for i in range(len(log_weights)):
            gaps[factor, i] = states[factor, i] - centre
    for at, degree in enumerate(squaring.degree):
        product = products[degree]
        if at:
            parent, gap = products[degree - 1], gaps[squaring.factor[at]]
            for i in range(len(product)):
                product[i] = parent[i] * gap[i]
        else:
            fill(product, 1.0)
        # As a tuple, the loop over the powers unrolls. The higher the product's degree, the fewer there are.
        c0, c1, c2, c3, c4, c5, c6, c7, c8 = options.coefficients[options.row[date], at]
        if degree >= POWERS - 3:
            _add_polynomial(log_weights, product, gaps[0], (c2, c1, c0))
        elif degree >= POWERS - 6:
            _add_polynomial(log_weights, product, gaps[0], (c5, c4, c3, c2, c1, c0))
        else:
            _add_polynomial(log_weights, product, gaps[0], (c8, c7, c6, c5, c4, c3, c2, c1, c0))


@inline
def _add_polynomial(target: Array, multiple: Array, x: Array, falling: tuple[float, ...]) -> None:
    for i in range(len(target)):
        total = falling[0]
        for power in range(1, len(falling)):
            total = total * x[i] + falling[power]
        target[i] += multiple[i] * total
        interleave()
