"""Every quote's error as a Taylor polynomial in the state.

A derivative of the transform is the transform times a product of its loadings, and those depend on the maturity alone.
So the quotes of one maturity, whatever their dates, get all their derivatives from one product of matrices.
"""

import numpy as np

from ..core.jit import allocating, inline
from ..core.types import Array
from .book import Monomials, Quotes, fill_derivatives, fill_transform

_BATCH = 192  # quotes, few enough to stay in the cache


@allocating
def error_derivatives(quotes: Quotes, states: Array, terms: Monomials) -> Array:
    """(quote, term) at `states[date, factor]`. The first term is the standardised error itself."""
    width, slices = quotes.weights.shape[1], np.argsort(quotes.maturity, kind="mergesort")
    dates = np.searchsorted(quotes.first_slice, slices, side="right") - 1
    derivatives, products = np.empty((len(quotes.scale), len(terms.parent))), np.zeros((len(terms.parent), width))
    transform, batch, rows, held = np.empty(width), np.empty((_BATCH, width)), np.empty(_BATCH, dtype=np.int64), 0
    for at, part in enumerate(slices):
        table = quotes.table[quotes.maturity[part]]
        if at == 0 or quotes.maturity[slices[at - 1]] != quotes.maturity[part]:
            _empty_batch(batch[:held], rows, products, derivatives)
            products[0, : width // 2], held = 1.0, 0
            fill_derivatives(table, terms, products)
        fill_transform(table, states[dates[at]], transform)
        for quote in range(quotes.first_quote[part], quotes.first_quote[part + 1]):
            if held == _BATCH:
                _empty_batch(batch, rows, products, derivatives)
                held = 0
            _weigh(quotes.weights[quote], quotes.scale[quote], transform, batch[held])
            rows[held], held = quote, held + 1
    _empty_batch(batch[:held], rows, products, derivatives)
    for quote in range(len(derivatives)):
        derivatives[quote, 0] += quotes.scale[quote] * quotes.offset[quote]
    return derivatives


@inline
def _weigh(weights: np.ndarray, scale: float, transform: Array, weighed: Array) -> None:
    """Weights that take in the transform. As in the book, their imaginary parts have the opposite sign."""
    half = len(transform) // 2
    a, b, c, d = weights[:half], weights[half:], transform[:half], transform[half:]
    real, imaginary = weighed[:half], weighed[half:]
    for i in range(half):
        real[i] = scale * (a[i] * c[i] + b[i] * d[i])
    for i in range(half):
        imaginary[i] = scale * (b[i] * c[i] - a[i] * d[i])


@allocating
def _empty_batch(batch: Array, rows: np.ndarray, products: Array, derivatives: Array) -> None:
    if len(batch):
        found = np.dot(batch, products.T)
        for at in range(len(batch)):
            for term in range(len(products)):
                derivatives[rows[at], term] = found[at, term]
