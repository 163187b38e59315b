"""A Hamiltonian trajectory steered by an imitation of the density (Rasmussen, 2003).

Leapfrog steps are reversible and keep volume whatever force drives them. So one evaluation of the true density, at the
end, makes the move exact: a poor imitation costs acceptance and nothing else.
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from ..core.chains import Mask
from ..core.protocols import Array

Imitation = Callable[[Array], tuple[Array, Array]]
"""Points, (point, coordinate) -> the log-density and its gradient."""


class Flight(NamedTuple):
    """By chain."""

    ends: Array
    log_ratios: Array
    """What the momenta add to the log of the acceptance ratio."""
    gains: Array
    """The log of the acceptance ratio if the imitation were the density: the leapfrog's own error in energy."""

    @property
    def errors(self) -> Array:
        """The same on the way back."""
        return np.abs(self.gains)


def fly(rng: np.random.Generator, imitation: Imitation, starts: Array, stride: float, steps: int) -> Flight:
    """Take `steps` leapfrog steps of length `stride` from each start, with standard normal momenta."""
    launch = rng.standard_normal(starts.shape)
    with np.errstate(all="ignore"):  # a trajectory may run away
        before, force = imitation(starts)
        ends, momenta = starts, launch - 0.5 * stride * force
        for _ in range(steps):
            momenta = momenta + stride * force
            ends = ends + stride * momenta
            after, force = imitation(ends)
        log_ratios = 0.5 * (launch**2 - (momenta + 0.5 * stride * force) ** 2).sum(axis=1)
        gains = after - before + log_ratios
    lost = ~np.isfinite(gains)
    return Flight(
        np.where(lost[:, None], starts, ends), np.where(lost, 0.0, log_ratios), np.where(lost, -np.inf, gains)
    )


def move(
    rng: np.random.Generator, imitation: Imitation, starts: Array, stride: float, steps: int
) -> tuple[Array, Mask]:
    """A flight that the imitation itself accepts or rejects: where each chain then is, and whether it has moved."""
    return _landed(rng, starts, fly(rng, imitation, starts, stride, steps))


def tour(
    rng: np.random.Generator, imitation: Imitation, starts: Array, legs: Iterable[tuple[float, int]]
) -> tuple[Flight, Array]:
    """Several moves as one flight that has no error, and the errors of the last. Each leg is a stride and its steps.

    The legs must be drawn alike and independently, for the whole to be reversible.
    """
    ends = starts
    for stride, steps in legs:
        last = fly(rng, imitation, ends, stride, steps)
        ends, _ = _landed(rng, ends, last)
    return Flight(ends, imitation(starts)[0] - imitation(ends)[0], np.zeros(len(starts))), last.errors


def _landed(rng: np.random.Generator, starts: Array, flight: Flight) -> tuple[Array, Mask]:
    landed = rng.standard_exponential(len(starts)) > -flight.gains
    return np.where(landed[:, None], flight.ends, starts), landed
