"""Ordering and resampling without unpredictable branches."""

import math

import numpy as np
from numpy.typing import NDArray

from ...core.jit import inline
from ...core.types import Array
from ...core.vector_math import clamp

Indices = NDArray[np.uint32]
BINS_PER_PARTICLE = 2


@inline
def sort_order(values: Array, bins: Indices, counts: Indices, order: Indices) -> None:
    """A counting sort, exact up to ties within a bin. Bins are narrow in the bulk and cover the whole line."""
    size = len(values)
    centre = spread = 0.0
    for i in range(size):
        centre += values[i] / size
    for i in range(size):
        spread += abs(values[i] - centre) / size
    half = 0.5 * (BINS_PER_PARTICLE * size - 1)
    for i in range(size):
        distance = values[i] - centre
        bins[i] = np.int32(clamp(half + half * distance / (abs(distance) + 1.5 * spread), 0.0, 2 * half))
    for slot in range(BINS_PER_PARTICLE * size):
        counts[slot] = 0
    for i in range(size):
        counts[bins[i]] += 1
    before = np.uint32(0)
    for slot in range(BINS_PER_PARTICLE * size):
        counts[slot], before = before, np.uint32(before + counts[slot])
    for i in range(size):
        order[counts[bins[i]]] = i
        counts[bins[i]] += 1


@inline
def stretch_weight(x: float) -> float:
    """The derivative of `u = x^2 / (x^2 + (1 - x)^2)`, which sends more points into both tails of the weights."""
    inner = x * (1 - x)
    return 2 * inner / (1 - 2 * inner) ** 2


@inline
def resample_stretched(
    weights: Array, order: Indices, shift: float, scratch: Array, marks: Indices, chosen: Indices
) -> float:
    """Systematic resampling at the stretched points `x = (i + shift) / n`, along `order`. Returns the total weight.

    Child `i` carries the weight `total * stretch_weight(x) / n`. `marks` needs room for one more than either length.
    """
    total, children = 0.0, len(chosen)
    for rank in range(len(order)):
        scratch[rank] = total
        total += weights[order[rank]]
    for rank in range(len(order)):
        below, above = math.sqrt(scratch[rank]), math.sqrt(total - scratch[rank])
        first_child = np.ceil(children * below / (below + above) - shift)
        scratch[rank] = clamp(first_child, 0.0, float(children)) if above > 0 else children
    for child in range(children + 1):
        marks[child] = 0
    for rank in range(len(order)):
        marks[np.uint32(scratch[rank])] = rank  # a childless particle is overwritten by the next
    latest = np.uint32(0)
    for child in range(children):
        latest = max(latest, marks[child])
        chosen[child] = order[latest]
    return total


@inline
def resample_stratified(weights: Array, uniforms: Array, chosen: Indices) -> None:
    """One draw from each of `len(chosen)` equal slices of the total weight."""
    total, last = 0.0, 0
    for i in range(len(weights)):
        total += weights[i]
        last = i if weights[i] > 0 else last
    parent, reached = 0, weights[0]
    for child in range(len(chosen)):
        point = (child + uniforms[child]) / len(chosen) * total
        while reached <= point and parent < last:
            parent += 1
            reached += weights[parent]
        chosen[child] = parent
