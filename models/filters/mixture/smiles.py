"""Every market's implied volatilities to first order in the state, which is all variances and then all intensities.

A line has a column for each contract. Its rows are the intercept, and the slopes in the variance of the contract's own
market and in each intensity.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.jit import allocating, inline
from ...core.types import Array
from ...core.vector_math import clamp, cos_sin, exp
from ...pricing.inversion import MOST_STEPS, PRICE_FLOOR, deviation_slopes, halley_step

NODES_A_BLOCK = 16
DEAD = -18.0  # the log of a transform beyond which the higher frequencies are left out
_LAST_STEP = 2e-4  # relative. Halley's convergence is cubic


class Smiles(NamedTuple):
    """A slice has the contracts of one market and maturity, from `starts[slice]` to `starts[slice + 1]`."""

    markets: NDArray[np.int64]  # (slice)
    starts: NDArray[np.int64]
    weights: Array  # (contract, 2 nodes): from a transform's alternating real and imaginary parts to the share less 1
    distance: Array  # (contract)
    root: Array  # (contract): of the maturity
    loadings: Array  # (slice, row of a line, real then imaginary, node): of the log transform


class Workbench(NamedTuple):
    polar: Array  # (2, node)
    terms: Array  # (row, 2 nodes): the transform and its slopes
    shares: Array  # (row, contract)
    floored: Array  # (contract), as is the next
    deviations: Array


@allocating
def workbench(smiles: Smiles) -> Workbench:
    (_, rows, _, nodes), count = smiles.loadings.shape, len(smiles.root)
    return Workbench(
        np.empty((2, nodes)), np.empty((rows, 2 * nodes)), np.empty((rows, count)), np.empty(count), np.empty(count)
    )


@inline
def on_line(size: int, line: Array, contract: int, market: int, state: Array) -> float:
    volatility = line[0, contract] + line[1, contract] * state[market]
    for j in range(size):
        volatility += line[2 + j, contract] * state[size + j]
    return volatility


@inline
def linearise(size: int, smiles: Smiles, state: Array, line: Array, work: Workbench) -> None:
    """Replace the `line`, which serves as a guess, by the tangent at this state."""
    _, terms, shares, floored, deviations = work
    for s in range(len(smiles.markets)):
        market = smiles.markets[s]
        width = 2 * _fill_terms(size, smiles.loadings[s], state[market], state[size:], work.polar, terms)
        for q in range(smiles.starts[s], smiles.starts[s + 1]):
            deviations[q] = clamp(on_line(size, line, q, market, state), 0.02, 3.0) * smiles.root[q]
            for row in range(size + 2):
                total = 0.0 if row else 1.0
                for i in range(width):
                    total += smiles.weights[q, i] * terms[row, i]
                shares[row, q] = total
            floored[q] = math.sqrt(shares[0, q] ** 2 + PRICE_FLOOR**2)
    _invert(floored, smiles.distance, deviations)
    for q in range(len(floored)):
        slope = deviation_slopes(smiles.distance[q], deviations[q])[0] * shares[0, q] / (floored[q] * smiles.root[q])
        line[0, q] = 0.0
        for row in range(1, size + 2):
            line[row, q] = slope * shares[row, q]
    for s in range(len(smiles.markets)):
        for q in range(smiles.starts[s], smiles.starts[s + 1]):
            line[0, q] = deviations[q] / smiles.root[q] - on_line(size, line, q, smiles.markets[s], state)


@inline
def _fill_terms(size: int, loadings: Array, variance: float, intensities: Array, polar: Array, terms: Array) -> int:
    """Returns the number of frequencies that the variance leaves alive."""
    count = NODES_A_BLOCK
    while count < loadings.shape[2] and loadings[0, 0, count] + variance * loadings[1, 0, count] > DEAD:
        count += NODES_A_BLOCK
    for part in range(2):
        for i in range(count):
            polar[part, i] = loadings[0, part, i] + variance * loadings[1, part, i]
        for j in range(size):
            for i in range(count):
                polar[part, i] += intensities[j] * loadings[2 + j, part, i]
    for i in range(count):
        modulus, (cos, sin) = exp(polar[0, i]), cos_sin(polar[1, i])
        polar[0, i], polar[1, i] = modulus * cos, modulus * sin
    for i in range(count):
        terms[0, 2 * i], terms[0, 2 * i + 1] = polar[0, i], polar[1, i]
    for row in range(1, size + 2):
        for i in range(count):
            real, imaginary = loadings[row, 0, i], loadings[row, 1, i]
            terms[row, 2 * i] = polar[0, i] * real - polar[1, i] * imaginary
            terms[row, 2 * i + 1] = polar[0, i] * imaginary + polar[1, i] * real
    return count


@inline
def _invert(shares: Array, distance: Array, deviations: Array) -> None:
    for _ in range(MOST_STEPS):
        moving = 0
        for q in range(len(shares)):
            step = halley_step(shares[q], distance[q], deviations[q])
            moving += abs(step) > _LAST_STEP * deviations[q]
            deviations[q] += step
        if moving == 0:
            break
