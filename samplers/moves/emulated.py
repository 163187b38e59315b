"""A run of Hamiltonian flights on an emulator, whose end one estimate accepts or rejects (Liu, 2001, section 9.4).

The run costs no evaluation, so it can be long enough to cross a posterior that no flow fits. It is reversible for the
emulator, so the draws are exact however poor that is.
"""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from ..core.batching import Work
from ..core.chains import Chains, Mask, estimate
from ..core.protocols import Array, Estimator
from ..core.smooth import forgiving
from ..core.weights import effective_share, log_mean
from ..surrogate.emulator import Frame
from ..surrogate.straightener import Straightener
from . import hamiltonian

FLIGHTS, STEPS = 4, 25
SHORT_SHARE, SHORT_STEPS = 0.2, 5  # a short run frees a chain from a place that the emulator undervalues
FIRST_STRIDE = 0.2
WANTED_LANDINGS = 0.8  # the share of the flights
HEAT, WARMUP_HEAT = 0.6, 1.2  # the temperature is 1 + heat / sqrt(dimension), so runs go beyond what is known
LENIENCE = 0.5  # the power of the estimate's verdict in warm-up
RECENT = 200  # points


@dataclass(frozen=True)
class Emulation:
    emulator: Straightener
    stride: float = FIRST_STRIDE
    log_scale: float = 0.0
    """What makes the tempered emulator's integral about one."""
    efficiency: float = 0.0
    """The effective share of the last round's ends."""
    log_weights: Array | None = None
    """Of this round's ends. None once warm-up is over: nothing adapts any more."""

    @classmethod
    def start(cls, rng: np.random.Generator, frame: Frame) -> "Emulation":
        return cls(Straightener.gaussian(rng, frame), log_weights=np.empty(0))

    def log_density(self, positions: Array) -> Array:
        """Of the ends of long runs, once warm-up is over."""
        return _tempered(self.emulator, HEAT, self.emulator.frame.whiten(positions))[0] + self.log_scale

    def trained(self, rng: np.random.Generator, frame: Frame, tried: Chains) -> "Emulation":
        return replace(self, emulator=self.emulator.refitted(rng, frame, tried))

    def refitted(self, rng: np.random.Generator, frame: Frame, tried: Chains, log_mass: float) -> "Emulation":
        """End a round of warm-up. `log_mass` is the log of the density's integral."""
        logs, trained = self.log_weights, self.trained(rng, frame, tried)
        assert logs is not None
        efficiency = effective_share(logs)
        recent = tried[np.isfinite(tried.log_densities)][-RECENT:]
        excesses = recent.log_densities - trained.log_density(recent.positions)
        log_scale = self.log_scale + log_mean(np.minimum(excesses, np.quantile(excesses, 0.9))) - log_mass
        return replace(trained, log_scale=log_scale, efficiency=efficiency, log_weights=np.empty(0))


class Runs(NamedTuple):
    """By chain."""

    ends: Chains
    accepted: Mask
    far: Mask
    """Whether the end is about as good as an independent draw."""


def step(
    rng: np.random.Generator, chains: Chains, estimator: Estimator, emulation: Emulation
) -> Work[tuple[Chains, Emulation, Runs]]:
    emulator, short = emulation.emulator, rng.random() < SHORT_SHARE
    tempered = partial(_tempered, emulator, HEAT if emulation.log_weights is None else WARMUP_HEAT)
    starts = ends = emulator.frame.whiten(chains.positions)
    landings = np.zeros(len(chains))
    for _ in range(1 if short else FLIGHTS):
        stride = emulation.stride * math.exp(rng.uniform(-1.2, 0.3))
        ends, landed = hamiltonian.move(rng, tempered, ends, stride, SHORT_STEPS if short else STEPS)
        landings += landed
    proposed = yield from estimate(rng, forgiving(estimator), emulator.frame.colour(ends))
    log_weights = proposed.log_densities - tempered(ends)[0]
    if emulation.log_weights is None:
        log_ratios = log_weights - (chains.log_densities - tempered(starts)[0])
    else:  # the chains stay hot, and go where the emulator is wrong
        gains = proposed.log_densities - chains.log_densities
        log_ratios = LENIENCE * (gains - emulator(ends)[0] + emulator(starts)[0])
        if not short:
            stride = emulation.stride * math.exp(0.2 * (landings.mean() / FLIGHTS - WANTED_LANDINGS))
            emulation = replace(emulation, stride=stride, log_weights=np.append(emulation.log_weights, log_weights))
    accepted = (landings > 0) & (rng.standard_exponential(len(chains)) > -log_ratios)
    return chains.moved(accepted, proposed), emulation, Runs(proposed, accepted, landings > 1)


def _tempered(emulator: Straightener, heat: float, white: Array) -> tuple[Array, Array]:
    power = 1 / (1 + heat / math.sqrt(white.shape[1]))
    values, gradients = emulator(white)
    return power * values, power * gradients
