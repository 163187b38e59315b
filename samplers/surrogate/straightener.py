"""An emulator that needs only values of the log-density, noisy ones too.

A network maps the position to as many residuals as it has coordinates, and to one more term. The log-density is that
term less half the residuals' squares, so a thin, curved ridge is just the place where a smooth residual vanishes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.chains import Chains
from ..core.protocols import Array
from .emulator import Frame
from .network import BATCH, Adam, bend

UNITS_A_DIMENSION, FEWEST_UNITS = 3, 24  # in each of the two layers
STEPS_A_DIMENSION = 170
RATE = 0.006
DECAY = 2e-3
PATIENCE = 4.0  # a point this far below the usual log-density may be fitted half as closely
DEEPEST = 300.0
LARGEST_SHORTFALL = 1.5  # a larger one pulls no harder
FARTHEST = 50.0  # in the frame's sds

Floats = NDArray[np.floating[Any]]


@dataclass(frozen=True)
class Straightener:
    """In white coordinates, up to a constant."""

    frame: Frame
    layers: tuple[Array, ...]
    """Each reads one, the point, and the bends of all the layers before it. The last gives the outputs."""

    @classmethod
    def gaussian(cls, rng: np.random.Generator, frame: Frame) -> "Straightener":
        size = len(frame.centre)
        units = max(UNITS_A_DIMENSION * size, FEWEST_UNITS)
        first = np.vstack([rng.normal(0, 0.7, units), rng.normal(0, size**-0.5, (size, units))])
        second = rng.normal(0, 0.7 * (size + units) ** -0.5, (1 + size + units, units))
        last = np.eye(1 + size + 2 * units, size + 1, k=-1)
        last[:, -1] = 0
        return cls(frame, (first, second, last))

    def __call__(self, white: Array) -> tuple[Array, Array]:
        """The log-density and its gradient at white points, (point, coordinate)."""
        forward = _Forward(self.layers, white)
        return forward.values, np.asarray(forward.backward(1.0)[0], dtype=float)

    def refitted(self, rng: np.random.Generator, frame: Frame, tried: Chains) -> "Straightener":
        """Trained further, in a new frame. It follows the log-densities closely where they are as high as a draw's."""
        white = frame.whiten(tried.positions)
        near = np.abs(white).max(axis=1) < FARTHEST
        high, top = np.quantile(tried.log_densities[near], [0.95, 1], method="higher")
        usual = (high if np.isfinite(high) else top) - white.shape[1] / 2 - 2
        white, heights = white[near].astype(np.float32), np.maximum(tried.log_densities[near] - usual, -DEEPEST)
        start = self._layers_in(frame)
        start[-1][0, -1] += np.median((heights - _Forward(start, white).values)[heights >= 0])
        adam = Adam(np.concatenate(start, axis=None, dtype=np.float32), STEPS_A_DIMENSION * white.shape[1], RATE)
        layers, gradients = _like(start, adam.weights), _like(start, adam.gradient)
        decay = np.full_like(adam.weights, DECAY)
        _like(start, decay)[-1][: len(start[0])] = 0  # a residual that decayed to zero would never come back
        wanted = _softened(heights)[0].astype(np.float32)
        for rows in rng.integers(len(white), size=(STEPS_A_DIMENSION * white.shape[1], BATCH)):
            forward = _Forward(layers, white[rows])
            fitted, slopes = _softened(forward.values)
            # Too low a value traps a chain, and too high a one only wastes a proposal, so the loss is lopsided.
            errors = -np.expm1(np.minimum(wanted[rows] - fitted, LARGEST_SHORTFALL)) * slopes / BATCH
            for gradient, pulls in zip(gradients, forward.backward(errors[:, None])[1], strict=True):
                gradient[:] = forward.table[:, : len(gradient)].T @ pulls
            adam.descend(decay)
        return Straightener(frame, tuple(layer.astype(float) for layer in layers))

    def _layers_in(self, frame: Frame) -> list[Array]:
        """The same function of the position."""
        size = len(frame.centre)
        shift = self.frame.whiten(frame.centre)
        turn = self.frame.whiten(frame.colour(np.eye(size))) - shift
        parts = (np.split(layer, [1, 1 + size]) for layer in self.layers)
        return [np.vstack([constant + shift @ slopes, turn @ slopes, rest]) for constant, slopes, rest in parts]


class _Forward:
    """Through the network, for a batch of points."""

    def __init__(self, layers: Sequence[Floats], white: Floats) -> None:
        self._layers, self._slopes = layers, []
        self.table = np.ones((len(white), len(layers[-1])), dtype=white.dtype)
        self.table[:, 1 : len(layers[0])] = white
        for layer, following in pairwise(layers):
            sums = self.table[:, : len(layer)] @ layer
            bends = bend(sums)
            self.table[:, len(layer) : len(following)] = bends - 1
            self._slopes.append(sums / bends)
        outputs = self.table @ layers[-1]
        self._residuals = outputs[:, :-1]
        self.values = outputs[:, -1] - 0.5 * np.vecdot(self._residuals, self._residuals)

    def backward(self, errors: Floats | float) -> tuple[Floats, list[Floats]]:
        """The derivatives of `errors` times the values: in the point, and in each layer's sums."""
        layers = self._layers
        pulls = [np.concatenate([-self._residuals, self.table[:, :1]], axis=1) * errors]
        back = pulls[0] @ layers[-1].T
        for layer, slopes in zip(layers[-2::-1], self._slopes[::-1], strict=True):
            pulls.append(back[:, len(layer) :] * slopes)
            back = back[:, : len(layer)] + pulls[-1] @ layer.T
        return back[:, 1:], pulls[::-1]


def _softened(heights: Floats) -> tuple[Floats, Floats]:
    """Depths on a log scale; and the slope of that."""
    depths = np.maximum(-heights, 0) / PATIENCE
    return np.maximum(heights, 0) - PATIENCE * np.log1p(depths), 1 / (1 + depths)


def _like(layers: Sequence[Floats], flat: Floats) -> list[Floats]:
    """Views of `flat` in the shapes of the layers."""
    parts = np.split(flat, np.cumsum([layer.size for layer in layers[:-1]]))
    return [part.reshape(layer.shape) for part, layer in zip(parts, layers, strict=True)]
