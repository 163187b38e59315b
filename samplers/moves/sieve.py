"""Thins a proposal's draws until they follow an emulator: rejection sampling without a true bound (Tierney, 1994).

What passes is still an independence proposal, and its density is known. So the chains stay exact however poor the
emulator is, and each candidate is nearly a draw from the posterior when it is good.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..core.chains import Candidates
from ..core.protocols import Array
from ..core.weights import log_mean
from ..proposals.mixture import Proposal
from ..surrogate.fence import Fenced

TRIES = 10  # for one candidate
DEFENCE = 0.1  # the share that passes whatever the emulator says
HEAT = 0.35  # the temperature is 1 + heat / sqrt(dimension)
SCALING_DRAWS = 4000


@dataclass(frozen=True)
class Sieve:
    emulators: tuple[Fenced, ...]
    """One a mode."""
    log_scales: Array
    """What makes the integral of each tempered emulator about its mode's share of the proposal."""

    @classmethod
    def of(cls, rng: np.random.Generator, emulator: Fenced, proposal: Proposal) -> "Sieve":
        draws = proposal.draw(rng, SCALING_DRAWS)
        log_weights = _tempered(emulator, draws.positions) - draws.log_proposals
        highest = np.quantile(log_weights, 0.995, method="higher")  # these pass anyway, and must not set the scale
        return cls((emulator,), np.array([-log_mean(np.minimum(log_weights, highest))]))

    @classmethod
    def joined(cls, sieves: Sequence["Sieve"], shares: Array) -> "Sieve":
        emulators = tuple(emulator for each in sieves for emulator in each.emulators)
        return cls(emulators, np.concatenate([each.log_scales for each in sieves]) + np.log(shares))

    def draw(self, rng: np.random.Generator, proposal: Proposal, count: int) -> Candidates:
        passed = Candidates(np.empty((0, len(proposal.student.centre))), np.empty(0))
        while len(passed.positions) < count:
            tries = proposal.draw(rng, TRIES * count)
            sifted = replace(tries, log_proposals=self.log_density(tries.positions, tries.log_proposals))
            log_chances = sifted.log_proposals - tries.log_proposals - math.log(TRIES)
            passed = passed.joined(sifted[rng.standard_exponential(len(log_chances)) > -log_chances])
        return passed[:count]

    def log_density(self, positions: Array, log_proposals: Array) -> Array:
        """Of what passes, with an integral near one. Where no emulator speaks, it is the proposal's own."""
        terms = np.array([_tempered(each, positions) for each in self.emulators]) + self.log_scales[:, None]
        emulated = np.logaddexp.reduce(terms)
        wanted = np.logaddexp(emulated + math.log(1 - DEFENCE), log_proposals + math.log(DEFENCE))
        return np.where(emulated > -np.inf, np.minimum(wanted, log_proposals + math.log(TRIES)), log_proposals)


def _tempered(emulator: Fenced, positions: Array) -> Array:
    return emulator.log_density(positions) / (1 + HEAT / math.sqrt(positions.shape[1]))
