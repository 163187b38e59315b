"""The horizontal proposal: a Student-t, mixed with flows once warm-up has fitted some."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.chains import Candidates
from ..core.protocols import Array
from .flow import Flow, Stretched
from .spine import Spine
from .student import StudentT


@dataclass(frozen=True)
class Proposal:
    student: StudentT
    flows: tuple[Flow, ...]
    shares: Array
    """Of the Student-t, of each flow, of `stretched` if there is one, of each spine, and of the `others`."""
    stretched: Stretched | None = None
    spines: tuple[Spine, ...] = ()
    others: tuple["Proposal", ...] = ()

    @classmethod
    def elliptical(cls, centre: Array, factor: Array, freedom: float) -> "Proposal":
        return cls(StudentT(centre, factor, freedom), (), np.ones(1))

    def draw(self, rng: np.random.Generator, count: int) -> Candidates:
        draws: list[Array] = []
        while sum(map(len, draws)) < count:  # flows lose a few draws, so ask for a few more
            draws.append(self.attempt(rng, count + count // 4))
        positions = rng.permutation(np.concatenate(draws))[:count]
        return Candidates(positions, self.log_density(positions))

    def attempt(self, rng: np.random.Generator, count: int) -> Array:
        """What is left of `count` draws, in the order of the parts."""
        counts = rng.multinomial(count, self.shares)
        drawing = [part.attempt if isinstance(part, Proposal) else part.draw for part in self._parts]
        return np.concatenate([draw(rng, size) for draw, size in zip(drawing, counts, strict=True)])

    def log_density(self, positions: Array) -> Array:
        """Its integral is the share of the draws that is not lost."""
        terms = np.array([part.log_density(positions) for part in self._parts])
        return np.logaddexp.reduce(terms + np.log(self.shares)[:, None])

    def mixed_with(self, others: Sequence["Proposal"], shares: Array) -> "Proposal":
        """`shares` begins with this proposal's own."""
        return replace(self, shares=np.append(shares[0] * self.shares, shares[1:]), others=(*self.others, *others))

    def with_spine(self, spine: Spine, share: float) -> "Proposal":
        shares = np.insert((1 - share) * self.shares, len(self.shares) - len(self.others), share)
        return replace(self, shares=shares, spines=(*self.spines, spine))

    @property
    def all_flows(self) -> tuple[Flow, ...]:
        return (*self.flows, *(flow for other in self.others for flow in other.all_flows))

    @property
    def _parts(self) -> tuple["StudentT | Flow | Stretched | Spine | Proposal", ...]:
        return (self.student, *self.flows, *filter(None, [self.stretched]), *self.spines, *self.others)
