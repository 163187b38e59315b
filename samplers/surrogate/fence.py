"""An emulator that speaks only of the region that it was taught. Beyond that its quadratic forms can rise for ever."""

from dataclasses import dataclass

import numpy as np

from ..core.protocols import Array
from .emulator import Emulator

MARGIN = 2.0  # times the radius that was reached, so that a long tail is soon covered
HEADROOM = 3.0  # in log-density


@dataclass(frozen=True)
class Fenced:
    emulator: Emulator
    radius: float
    ceiling: float

    @classmethod
    def around(cls, emulator: Emulator, positions: Array) -> "Fenced":
        white = emulator.frame.whiten(positions)
        radius, highest = np.linalg.norm(white, axis=1).max(), emulator(white)[0].max()
        return cls(emulator, float(MARGIN * radius), float(highest + HEADROOM))

    def __call__(self, white: Array) -> tuple[Array, Array]:
        """As the emulator, but with zero density outside."""
        with np.errstate(all="ignore"):
            values, gradients = self.emulator(white)
            inside = (np.vecdot(white, white) < self.radius**2) & (values < self.ceiling)
        return np.where(inside, values, -np.inf), gradients

    def log_density(self, positions: Array) -> Array:
        return self(self.emulator.frame.whiten(positions))[0]

    def smooth_terms(self, position: Array) -> Array:
        return self.log_density(position[None])
