"""The one hot loop: an affine transform at many arguments on many days."""

import numpy as np

from ..core.jit import kernel
from ..core.types import Array, ComplexArray
from ..core.vector_math import cos_sin, exp


@kernel
def exponentials(loadings: ComplexArray, states: Array) -> Array:
    """`exp(loadings[:, argument] @ states[:, day])`, with a row of real parts and one of imaginary parts an argument.

    Sums over arguments or days are then real matrix products.
    """
    arguments, days = loadings.shape[1], states.shape[1]
    values = np.empty((2 * arguments, days))
    growth, angle = np.empty(days), np.empty(days)
    for argument in range(arguments):
        for day in range(days):
            growth[day], angle[day] = 0.0, 0.0
        for row in range(len(states)):
            loading = loadings[row, argument]
            for day in range(days):
                growth[day] += loading.real * states[row, day]
                angle[day] += loading.imag * states[row, day]
        for day in range(days):
            modulus = exp(min(growth[day], 700.0))
            cos, sin = cos_sin(angle[day])
            growth[day], angle[day] = modulus * cos, modulus * sin
        for day in range(days):
            values[2 * argument, day] = growth[day]
        for day in range(days):
            values[2 * argument + 1, day] = angle[day]
    return values


def exact_exponentials(loadings: ComplexArray, states: Array) -> Array:
    """The same to the last digit, where the kernel is good to eleven and ten times faster."""
    return np.exp(states.T @ loadings).view(float).T
