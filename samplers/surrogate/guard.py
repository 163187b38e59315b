"""Remedies for the tails, where warm-up saw little and a chain may stick for hundreds of draws.

Each stage offers nearly independent draws from one approximation, and judges them by a better one. Where the first is
far too low, long flights seldom arrive and so are seldom allowed to leave. Short ones pass in and out by steps, over
each of which the error changes little. So the larger the error where a chain stands, the likelier a short flight.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_expit

from ..core.chains import Mask
from ..core.protocols import Array

EMULATOR_SHARE = 0.2  # of the surrogate, against one for the corrected density
DEEPEST_HOLE = 6.0  # in log-density; past it the emulator is not believed, so the surrogate keeps a finite mass
WIDE_GAP, WIDE_EXCESS = 2.5, 3.5  # above the usual, at which half the flights are short


@dataclass(frozen=True)
class Guard:
    """A *gap* is the corrected density over its emulator, and an *excess* the estimate over the surrogate, in logs."""

    usual_gap: float
    usual_excess: float

    def lift(self, gaps: Array) -> Array:
        """What the emulator adds to the surrogate's logarithm. That fills the holes of the smooth density."""
        return np.minimum(np.logaddexp(0, np.log(EMULATOR_SHARE) + self.usual_gap - gaps), DEEPEST_HOLE)

    def for_move(self, rng: np.random.Generator, gaps: Array) -> "Choice":
        return Choice.at(rng, gaps, self.usual_gap + WIDE_GAP)

    def for_run(self, rng: np.random.Generator, excesses: Array) -> "Choice":
        return Choice.at(rng, excesses, self.usual_excess + WIDE_EXCESS)


class Choice(NamedTuple):
    """Of a short flight, by chain, on log odds of the error less `even`."""

    short: Mask
    errors: Array
    even: float

    @classmethod
    def at(cls, rng: np.random.Generator, errors: Array, even: float) -> "Choice":
        return cls(rng.logistic(even, size=len(errors)) < errors, errors, even)

    def log_ratios(self, errors_at_ends: Array) -> Array:
        """The chance of the same choice on the way back, over that on the way out. It keeps the move reversible."""
        sign = np.where(self.short, 1, -1)
        return np.asarray(log_expit(sign * (errors_at_ends - self.even)) - log_expit(sign * (self.errors - self.even)))
