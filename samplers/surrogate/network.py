"""A regression on bends in learnt directions: a network with one hidden layer, trained by Adam."""

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve

from ..core.protocols import Array

Single = NDArray[np.float32]

BATCH = 128
RATE = 0.015
DECAY = 1e-4
LARGEST_ERROR = 1.0  # in the outputs' units: a larger one pulls no harder


class Adam:
    """Kingma and Ba's (2015) descent of `weights`, in place, at a rate that falls to zero over `steps`."""

    def __init__(self, weights: Single, steps: int, rate: float) -> None:
        self.weights, self._steps, self._rate, self._step = weights, steps, rate, 0
        self.gradient, self._mean, self._square = np.zeros((3, len(weights)), dtype=np.float32)

    def descend(self, decay: float | Single) -> None:
        """One step, for what the caller has put in `gradient`."""
        self._step += 1
        step, gradient = self._step, self.gradient
        gradient += decay * self.weights + 1e-12  # the constant keeps idle weights from turning subnormal, and slow
        self._mean += 0.1 * (gradient - self._mean)
        self._square += 0.01 * (gradient * gradient - self._square)
        rate = self._rate * min(1, step / 50, 2 * (1 - step / self._steps)) * (1 - 0.99**step) ** 0.5
        self.weights -= rate * self._mean / (np.sqrt(self._square) + 1e-7)


def bend(values: Array) -> Array:
    """A hyperbola. Like the log of a sum of exponentials, it joins two straight lines."""
    return np.sqrt(1 + values * values)


def ridge(design: Array, response: Array, penalty: float) -> Array:
    gram = design.T @ design
    gram[np.diag_indices_from(gram)] += penalty + 1e-10 * np.diag(gram)
    return np.asarray(cho_solve(cho_factor(gram, overwrite_a=True), design.T @ response), dtype=float)


def train(rng: np.random.Generator, units: Array, inputs: Array, outputs: Array, weights: Array, steps: int) -> Array:
    """Improve `units`, (input, unit), so that `outputs` are linear in `inputs` and `bend(inputs @ units) - 1`."""
    design = np.hstack([inputs, bend(inputs @ units) - 1]) * weights[:, None]
    outer = ridge(design, outputs * weights[:, None], 10 * DECAY * len(inputs))
    # Single precision halves the time, and one flat vector lets Adam work on both layers at once.
    flat = np.concatenate([units.ravel(), outer.ravel()]).astype(np.float32)
    inner, (direct, through) = _layers(flat, units.shape)
    adam = Adam(flat, steps, RATE)
    to_inner, (to_direct, to_through) = _layers(adam.gradient, units.shape)
    given, wanted = inputs.astype(np.float32), outputs.astype(np.float32)
    for rows in rng.choice(len(inputs), (steps, BATCH), p=weights**2 / (weights @ weights)):
        batch = given[rows]
        sums = batch @ inner
        hidden = bend(sums)
        errors = (batch @ direct + (hidden - 1) @ through - wanted[rows]).clip(-LARGEST_ERROR, LARGEST_ERROR) / BATCH
        to_inner[:] = batch.T @ (errors @ through.T * sums / hidden)
        to_direct[:], to_through[:] = batch.T @ errors, (hidden - 1).T @ errors
        adam.descend(DECAY)
    return inner.astype(float)


def _layers(flat: Single, shape: tuple[int, ...]) -> tuple[Single, list[Single]]:
    """Views of the weights: into the units, then to the outputs from the inputs and from the units."""
    inputs, units = shape
    inner, outer = np.split(flat, [inputs * units])
    return inner.reshape(shape), np.split(outer.reshape(inputs + units, -1), [inputs])
