"""The pass over the days.

Yesterday's tangent to the smiles gives a first update, and the smiles are linearised again where that ends. The point
thus moves with the parameters, without which the likelihood's slopes would be wrong. The data alone say how often it
is done, so that the likelihood is smooth.
"""

import math
from typing import NamedTuple

import numpy as np

from ...core.jit import inline, kernel
from ...core.types import Array
from ...core.vector_math import clamp
from ..algebra import copy
from .measurements import Errors, Observed, add_quotes, add_realized
from .prediction import MOST_JUMPS, Predicted, Transitions, add_timing, predict
from .smiles import Smiles, linearise, on_line, workbench
from .update import Filtered, collapse, condition, conditional, truncate

LEAST_VARIANCE = 1e-4  # a spot volatility of 1%; the frequencies needed grow as its inverse
_MOST_STATE = 1000.0


class MixturePass(NamedTuple):
    """By day, given the data so far."""

    increments: Array
    means: Array  # (day, state)
    variances: Array
    jumps: Array  # (day, market): the expected number since the day before
    errors: Array  # (day, contract): the quoted volatility less the model's


@kernel
def mixture_filter(
    markets: tuple[int, ...], seen: Observed, smiles: Smiles, step: Transitions, errors: Errors, counts: Array
) -> MixturePass:
    """`counts` has a row for each branch: 1, then each market's jumps. `markets` is a tuple, so that loops unroll."""
    size, (days, contracts) = len(markets), seen.volatilities.shape
    by_state, by_market = (days, 2 * size), (days, size)
    result = MixturePass(
        np.empty(days), np.empty(by_state), np.empty(by_state), np.empty(by_market), np.empty((days, contracts))
    )
    prior = Predicted(np.empty(5 * size), np.empty((5 * size, 5 * size)), np.empty((size, MOST_JUMPS + 1)))
    found = Filtered(np.zeros(2 * size), np.zeros((2 * size, 2 * size)), np.empty(size))
    lines, point, law, work = (
        np.zeros((2, size + 2, contracts)),
        np.empty(2 * size),
        conditional(size),
        workbench(smiles),
    )
    rows, products = np.empty((contracts, 2 * size + 3)), np.empty((4 * size + 1, 4 * size + 1))
    for day in range(days):
        kind, is_gap = seen.kinds[day], seen.periods[day] > 1
        predict(size, step, kind, is_gap, found.mean, found.covariance, prior, law.column)
        copy(lines[0], lines[1])
        for turn in range(seen.pricings[day] + 1):
            if turn or not day:
                _fill_point(size, found.mean if turn else prior.mean[2 * size :], point)
                linearise(size, smiles, point, lines[1], work)
            total = add_quotes(size, smiles, seen, errors, day, lines, prior.mean, rows, products)
            total += add_realized(size, seen, errors, day, point, prior.mean, products)
            total += condition(size, prior, step.effect[kind], products, law)
            total += collapse(size, prior, law, counts, seen.returns[day], step.jump_variance, found)
            result.increments[day] = total + truncate(size, prior, found, law.column)
        for market in range(0 if is_gap else size):
            add_timing(size, step.timing[kind, market], found.jumps[market], found.covariance, size)
        _record(size, day, found, seen, smiles, lines[1], result)
    return result


@inline
def _fill_point(size: int, state: Array, point: Array) -> None:
    for i in range(2 * size):
        point[i] = clamp(state[i], 0.0, _MOST_STATE)
    for i in range(size):
        point[i] = math.sqrt(point[i] ** 2 + LEAST_VARIANCE**2)


@inline
def _record(
    size: int, day: int, found: Filtered, seen: Observed, smiles: Smiles, line: Array, result: MixturePass
) -> None:
    for i in range(2 * size):
        found.mean[i] = max(found.mean[i], 0.0)  # truncating one state can move another below zero
        result.means[day, i], result.variances[day, i] = found.mean[i], found.covariance[i, i]
    copy(result.jumps[day], found.jumps)
    for s in range(len(smiles.markets)):
        for q in range(smiles.starts[s], smiles.starts[s + 1]):
            result.errors[day, q] = seen.volatilities[day, q] - on_line(size, line, q, smiles.markets[s], found.mean)
