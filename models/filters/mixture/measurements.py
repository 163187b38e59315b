"""What a day's quotes and realized variances say of yesterday's state and today's.

A quote's error follows an AR(1), so what is new in it depends on both states (Bryson and Henrikson, 1968).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import LOG_SQRT_2PI
from ..algebra import fill
from .smiles import Smiles, on_line


class Observed(NamedTuple):
    """By day."""

    volatilities: Array  # (day, contract), NaN where there is no quote
    log_variances: Array  # (day, market)
    returns: Array  # (day, market), NaN where unknown
    periods: NDArray[np.int64]  # since the day before; 0 on the first
    kinds: NDArray[np.int64]  # the place of that length in a `Transitions`
    pricings: NDArray[np.int64]  # how often the smiles are linearised


class Errors(NamedTuple):
    """By market."""

    iv_sd: Array
    iv_rho: Array
    rv_bias: Array
    rv_sd: Array


@inline
def add_quotes(
    size: int,
    smiles: Smiles,
    seen: Observed,
    errors: Errors,
    day: int,
    lines: Array,
    centre: Array,
    rows: Array,
    products: Array,
) -> float:
    """Fill `products`, and return the log of the density's constant.

    Each standardised error is linear in the two states less their `centre`. `products` sums, in its upper triangle, the
    outer products of those slopes followed by the error at the centre. `lines` are yesterday's and today's.
    """
    fill(products, 0.0)
    constant, last = 0.0, 2 * size + 2
    for s in range(len(smiles.markets)):
        market, count, followers = smiles.markets[s], 0, 0
        persistence = errors.iv_rho[market] ** seen.periods[day] if day else 0.0
        fresh = 1 / errors.iv_sd[market]
        following = fresh / math.sqrt(1 - persistence**2)
        for q in range(smiles.starts[s], smiles.starts[s + 1]):
            miss = seen.volatilities[day, q] - on_line(size, lines[1], q, market, centre[2 * size :])
            if math.isnan(seen.volatilities[day, q]):
                continue
            follows = day > 0 and not math.isnan(seen.volatilities[day - 1, q])
            scale, carried = (following, following * persistence) if follows else (fresh, 0.0)
            before = seen.volatilities[day - 1, q] - on_line(size, lines[0], q, market, centre) if follows else 0.0
            for row in range(size + 1):
                rows[count, row], rows[count, size + 1 + row] = (
                    -carried * lines[0, 1 + row, q],
                    scale * lines[1, 1 + row, q],
                )
            rows[count, last] = scale * miss - carried * before
            count, followers = count + 1, followers + follows
        for a in range(last + 1):
            for b in range(a, last + 1):
                total = 0.0
                for q in range(count):
                    total += rows[q, a] * rows[q, b]
                products[_place(size, market, a), _place(size, market, b)] += total
        constant += count * (math.log(fresh) - LOG_SQRT_2PI) + followers * math.log(following / fresh)
    return constant


@inline
def add_realized(
    size: int, seen: Observed, errors: Errors, day: int, point: Array, centre: Array, products: Array
) -> float:
    """The same for the log realized variances, linearised at `point`."""
    constant, last = 0.0, 4 * size
    for market in range(size):
        at, variance, sd = 2 * size + market, point[market], errors.rv_sd[market]
        expected = errors.rv_bias[market] + math.log(variance) + centre[at] / variance - 1
        slope, miss = 1 / (variance * sd), (seen.log_variances[day, market] - expected) / sd
        products[at, at] += slope * slope
        products[at, last] += slope * miss
        products[last, last] += miss * miss
        constant -= math.log(sd) + LOG_SQRT_2PI
    return constant


@inline
def _place(size: int, market: int, column: int) -> int:
    """Among the two states and the error, of a column of one market's rows."""
    today, row = divmod(column, size + 1)
    return 4 * size if today == 2 else 2 * size * today + (size + row - 1 if row else market)
