"""A Gaussian that fits the mode, measured one axis a step.

A first pass takes the Hessian by differences. A second checks each principal axis against the fall of the density
itself, which repairs what a Hessian gets wrong: a flat direction, a plateau, a wall beside the mode.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.batching import Work, together
from ..core.protocols import Array, Smooth
from ..core.smooth import smooth_log_densities
from .quasi_newton import Climb

DIFFERENCE = 0.2  # in sds
PROBE = 1.5  # in sds
WIDEST = 3.0  # in spreads of the starts


@dataclass(frozen=True)
class Laplace:
    mode: Array
    log_density: float
    spread: Array
    axes: Array
    """One a row, each about one sd long."""
    bends: Array
    """Second differences: along axis i on the diagonal, along the sum of axes i and j below it."""
    steps: int = 0

    @classmethod
    def at(cls, top: Climb, spread: Array) -> "Laplace":
        axes = _principal_axes(top.metric * np.outer(spread, spread)) * spread
        return cls(top.position, top.log_density, spread, axes, np.zeros_like(axes))

    @property
    def finished(self) -> bool:
        return self.steps == 2 * len(self.mode)

    @property
    def factor(self) -> Array:
        """The Cholesky factor of the Gaussian's covariance, found without squaring the axes' condition number."""
        upper = np.linalg.qr(self.axes).R
        return np.ascontiguousarray(upper.T * np.sign(np.diag(upper)))


def step(target: Smooth, laplace: Laplace, whole_pass: bool = False) -> Work[Laplace]:
    dimension = len(laplace.mode)
    second_pass, first = divmod(laplace.steps, dimension)
    chosen = range(first, dimension if whole_pass else first + 1)
    axes, bends = laplace.axes.copy(), laplace.bends.copy()
    if second_pass:
        axes[chosen] = yield from together([_probe(target, laplace, axes[axis]) for axis in chosen])
    else:
        bends[chosen] = yield from together([_bends(target, laplace, axis) for axis in chosen])
        if chosen.stop == dimension:
            axes = _corrected_axes(axes, bends, laplace.spread)
    return replace(laplace, axes=axes, bends=bends, steps=laplace.steps + len(chosen))


def _bends(target: Smooth, laplace: Laplace, axis: int) -> Work[Array]:
    axes = laplace.axes
    falls = yield from _falls(target, laplace, DIFFERENCE * np.vstack([axes[:axis] + axes[axis], axes[axis]]))
    return np.pad(falls.sum(axis=0) / DIFFERENCE**2, (0, len(axes) - axis - 1))


def _falls(target: Smooth, laplace: Laplace, shifts: Array) -> Work[Array]:
    """How far the log-density falls on either side of the mode, (side, shift)."""
    values = yield from smooth_log_densities(target, laplace.mode + np.vstack([shifts, -shifts]))
    return laplace.log_density - values.reshape(2, -1)


def _corrected_axes(axes: Array, bends: Array, spread: Array) -> Array:
    along = np.diag(bends)
    with np.errstate(invalid="ignore"):
        mixed = np.tril(bends - along - along[:, None], -1) / 2
        hessian = mixed + mixed.T + np.diag(along)
    # Where a difference met a wall, the climb's metric stands.
    hessian = np.where(np.isfinite(hessian), hessian, np.eye(len(axes)))
    values, vectors = np.linalg.eigh(hessian)
    root = np.linalg.solve(axes / spread, vectors * np.sqrt(np.abs(values)))
    return _principal_axes(root @ root.T) * spread


def _principal_axes(precision: Array) -> Array:
    values, vectors = np.linalg.eigh(precision)
    return np.ascontiguousarray((vectors / np.sqrt(np.maximum(values, WIDEST**-2))).T)


def _probe(target: Smooth, laplace: Laplace, axis: Array) -> Work[Array]:
    """The axis, rescaled until the density falls on its gentler side about as a Gaussian's does."""
    for _ in range(4):
        fall = (yield from _falls(target, laplace, PROBE * axis[None])).min()
        stretch = np.clip(PROBE / np.sqrt(2 * max(fall, 1e-6)), 0.4, 2.0)
        axis = axis * stretch
        if 0.6 < stretch < 1.6:
            break
    return axis
