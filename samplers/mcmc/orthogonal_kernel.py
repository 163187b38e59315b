"""One population of orthogonal MCMC (Martino et al., 2016): its vertical and horizontal moves, and their warm-up."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..core.batching import Work
from ..core.chains import Candidates, Chains, Mask, stranded_gap
from ..core.protocols import Array, Estimator
from ..core.smooth import forgiving
from ..moves import crank_nicolson, emulated, horizontal, random_walk
from ..moves.atchade_fort import AtchadeFort
from ..moves.emulated import Emulation
from ..moves.ram import RobustAdaptive
from ..moves.sieve import Sieve
from ..proposals.gaussian import RunningMoments
from ..proposals.importance import Importance
from ..proposals.mixture import Proposal
from ..surrogate.emulator import Frame

MOVES = ("atchade_fort", "ram", "horizontal", "crank_nicolson", "emulated")
REPLACEMENT_PERIOD = 10
VERTICAL_SHARE = 0.1
EMULATED_SHARE = 0.6
FEWEST_TO_EMULATE = 8  # coordinates: in fewer, flows and local moves do well enough
LESSON_A_DIMENSION = 40  # evaluations between two spells of training
TRIED_A_DIMENSION = 1500
STOCK = 60  # iterations' worth of candidates drawn at a time, since drawing many costs little more than drawing few


@dataclass(frozen=True)
class Schedule:
    """What tells the paper's sampler from the tuned one."""

    populations: int
    horizontal_share: float
    """Of the iterations, to begin with."""
    fitted: bool
    """Whether the proposal and its share are fitted to the candidates. If not, it is the Gaussian of the draws."""
    pooled: bool
    """Whether each candidate is offered to the whole population."""
    replaces_always: bool
    """Whether warm-up replaces the worst chain even when it is not stranded."""


PAPER = Schedule(populations=1, horizontal_share=0.1, fitted=False, pooled=True, replaces_always=True)
TUNED = Schedule(populations=2, horizontal_share=1 - VERTICAL_SHARE, fitted=True, pooled=False, replaces_always=False)


class Outcome(NamedTuple):
    """Of one iteration, by chain."""

    accepted: Mask
    move: NDArray[np.int8]
    log_weight: Array
    """The candidate's log of density / proposal; NaN for a local move."""

    @classmethod
    def of(cls, move: str, accepted: Mask, log_weights: Array | float = np.nan) -> "Outcome":
        count = len(accepted)
        return cls(accepted, np.full(count, MOVES.index(move), dtype=np.int8), np.full(count, log_weights))


@dataclass(frozen=True)
class OrthogonalKernel:
    """A population's moves as they are now. The first chains adapt after Atchadé and Fort, the others by RAM."""

    atchade_fort: AtchadeFort
    ram: RobustAdaptive
    proposal: Proposal
    horizontal_share: float
    learner: RunningMoments | Importance | None
    """None once warm-up is over: nothing adapts any more."""
    crank_nicolson_share: float = 0.0
    """Of the iterations. Those that no share takes are vertical."""
    stock: Candidates | None = None
    log_proposals: Array | None = None
    """At the chains' positions, if known."""
    warm_until: int | None = None
    """The iteration before which warm-up may not end, once a tail has been missed."""
    tried: Chains | None = None
    """What warm-up has valued, oldest first, if an emulator may come to need it."""
    emulation: Emulation | None = None
    """It takes the place of Crank-Nicolson moves where the proposal stays poor."""
    sieve: Sieve | None = None
    """What thins the proposal's draws, after a pilot run."""

    @classmethod
    def start(cls, schedule: Schedule, centre: Array, factor: Array, chains: int) -> "OrthogonalKernel":
        learner = Importance.start(len(centre)) if schedule.fitted else RunningMoments.start(centre, factor)
        may_emulate = schedule.fitted and len(centre) >= FEWEST_TO_EMULATE
        return cls(
            AtchadeFort.start(centre, factor, chains - chains // 2),
            RobustAdaptive.start(factor, chains // 2),
            learner.proposal()
            if isinstance(learner, RunningMoments)
            else Proposal.elliptical(centre, 1.1 * factor, 6.0),
            schedule.horizontal_share,
            learner,
            tried=Chains(np.empty((0, len(centre))), np.empty(0)) if may_emulate else None,
        )

    @property
    def emulated_share(self) -> float:
        return EMULATED_SHARE if self.emulation else 0.0

    @property
    def unsifted(self) -> "OrthogonalKernel":
        return replace(self.proposing(self.proposal), sieve=None) if self.sieve else self

    def candidates(self, rng: np.random.Generator, count: int) -> Candidates:
        return self.sieve.draw(rng, self.proposal, count) if self.sieve else self.proposal.draw(rng, count)

    def log_proposed(self, positions: Array) -> Array:
        """The log-density of those candidates."""
        log_proposals = self.proposal.log_density(positions)
        return self.sieve.log_density(positions, log_proposals) if self.sieve else log_proposals

    def log_offered(self, positions: Array) -> Array:
        """The log-density of the candidates that come from afar: the proposal's draws, and the ends of any runs."""
        proposed = self.log_proposed(positions)
        if self.emulation is None:
            return proposed
        share = self.horizontal_share / (self.horizontal_share + EMULATED_SHARE)
        return np.logaddexp(proposed + np.log(share), self.emulation.log_density(positions) + np.log1p(-share))

    def proposing(self, proposal: Proposal) -> "OrthogonalKernel":
        return replace(self, proposal=proposal, stock=None, log_proposals=None)

    def wary(self, estimator: Estimator) -> Estimator:
        """A heavy proposal goes where the density's formula may fail."""
        return estimator if self.warm_until is None else forgiving(estimator)

    def stocked(self, chains: int, iterations: Iterator[int]) -> Iterator[tuple[int, Array]]:
        """Those of the next `iterations` that will offer candidates now in stock, each with its own."""
        if self.stock and not isinstance(self.learner, RunningMoments):
            turns = (each for each in iterations if _has_turn(each, self.horizontal_share))
            yield from zip(turns, self.stock.positions.reshape(-1, chains, self.stock.positions.shape[1]), strict=False)


def step(
    rng: np.random.Generator,
    chains: Chains,
    kernel: OrthogonalKernel,
    estimator: Estimator,
    schedule: Schedule,
    iteration: int,
) -> Work[tuple[Chains, OrthogonalKernel, Outcome]]:
    """Move every chain once. Iterations count from one."""
    heavy, estimator = kernel.warm_until is not None, kernel.wary(estimator)
    horizontal_turns = int(iteration * kernel.horizontal_share)
    local = kernel.crank_nicolson_share + kernel.emulated_share
    if _has_turn(iteration, kernel.horizontal_share):
        chains, kernel, outcome = yield from _horizontal(rng, chains, kernel, estimator, schedule)
    elif not _has_turn(iteration - horizontal_turns, local / (1 - kernel.horizontal_share)):
        chains, kernel, outcome = yield from _vertical(rng, chains, kernel, estimator)
    elif kernel.emulation:
        chains, emulation, runs = yield from emulated.step(rng, chains, estimator, kernel.emulation)
        log_weights = np.where(runs.far, runs.ends.log_densities - kernel.log_offered(runs.ends.positions), np.nan)
        kernel = _taught(rng, replace(kernel, emulation=emulation, log_proposals=None), runs.ends)
        outcome = Outcome.of("emulated", runs.accepted, log_weights)
    else:
        flows = kernel.proposal.all_flows
        flow = flows[rng.integers(len(flows))]
        chains, accepted = yield from crank_nicolson.step(rng, chains, estimator, flow)
        kernel, outcome = replace(kernel, log_proposals=None), Outcome.of("crank_nicolson", accepted)
    if isinstance(kernel.learner, RunningMoments):
        kernel = replace(kernel, learner=kernel.learner.update(chains.positions))
    elif isinstance(kernel.learner, Importance) and MOVES[outcome.move[0]] != "horizontal":
        kernel = replace(kernel, learner=kernel.learner.visited(chains, outcome.accepted))
    # In a funnel or a long tail, a chain far below the others is where it should be.
    if kernel.learner is not None and not heavy and iteration % REPLACEMENT_PERIOD == 0:
        gap = 0.0 if schedule.replaces_always else stranded_gap(chains.positions.shape[1])
        if np.ptp(chains.log_densities) > gap:
            chains, kernel = replace_worst(chains, kernel)
    return chains, kernel, outcome


def _has_turn(number: int, share: float) -> bool:
    """True for `share` of the whole numbers, evenly spread."""
    return int(number * share) > int((number - 1) * share)


def _vertical(
    rng: np.random.Generator, chains: Chains, kernel: OrthogonalKernel, estimator: Estimator
) -> Work[tuple[Chains, OrthogonalKernel, Outcome]]:
    atchade_fort, ram = kernel.atchade_fort, kernel.ram
    split = len(atchade_fort.scales)
    factors = np.concatenate([atchade_fort.factors, ram.factors])
    chains, walked = yield from random_walk.step(rng, chains, estimator, factors)
    if kernel.learner is not None:
        atchade_fort, ram = atchade_fort.update(walked[:split]), ram.update(walked[split:])
    kernel = replace(kernel, atchade_fort=atchade_fort, ram=ram, log_proposals=None)
    return (
        chains,
        kernel,
        Outcome.of("ram", walked.accepted)._replace(move=(np.arange(len(chains)) >= split).astype(np.int8)),
    )


def _horizontal(
    rng: np.random.Generator, chains: Chains, kernel: OrthogonalKernel, estimator: Estimator, schedule: Schedule
) -> Work[tuple[Chains, OrthogonalKernel, Outcome]]:
    learner, count = kernel.learner, len(chains)
    if isinstance(learner, RunningMoments):
        kernel = kernel.proposing(learner.proposal())
    stock = kernel.stock or kernel.candidates(rng, STOCK * count)
    held = kernel.log_proposed(chains.positions) if kernel.log_proposals is None else kernel.log_proposals
    candidates = stock[:count]
    chains, exchanged = yield from horizontal.step(rng, chains, estimator, held, candidates, pooled=schedule.pooled)
    if isinstance(learner, Importance):
        learner = learner.offered(exchanged.offered, candidates.log_proposals)
    rest = stock[count:] if len(stock.positions) > count else None
    kernel = replace(kernel, learner=learner, stock=rest, log_proposals=exchanged.log_proposals)
    log_offered = kernel.log_offered(candidates.positions) if kernel.emulation else candidates.log_proposals
    outcome = Outcome.of("horizontal", exchanged.accepted, exchanged.offered.log_densities - log_offered)
    return chains, _taught(rng, kernel, exchanged.offered), outcome


def _taught(rng: np.random.Generator, kernel: OrthogonalKernel, valued: Chains) -> OrthogonalKernel:
    """An emulator is trained many times a round, since each time it leads the chains to what it does not know."""
    if kernel.tried is None:
        return kernel
    tried, emulation = kernel.tried.joined(valued), kernel.emulation
    lesson = LESSON_A_DIMENSION * valued.positions.shape[1]
    if emulation and len(tried) // lesson > len(kernel.tried) // lesson:
        emulation = emulation.trained(rng, emulation.emulator.frame, tried)
    return replace(kernel, tried=tried, emulation=emulation)


def replace_worst(chains: Chains, kernel: OrthogonalKernel) -> tuple[Chains, OrthogonalKernel]:
    """Put the worst chain where the best is. It keeps its kind of adaptation, and takes over the best of that kind."""
    values, split = chains.log_densities, len(kernel.atchade_fort.scales)
    worst = int(values.argmin())

    def sources(kind: slice) -> list[int]:
        members = range(len(chains))[kind]
        return [int(values[kind].argmax()) if chain == worst else index for index, chain in enumerate(members)]

    everyone = sources(slice(None))
    return Chains(chains.positions[everyone], values[everyone]), replace(
        kernel,
        atchade_fort=kernel.atchade_fort.select(sources(slice(split))),
        ram=kernel.ram.select(sources(slice(split, None))),
        log_proposals=None,
    )


def refit(rng: np.random.Generator, kernel: OrthogonalKernel) -> OrthogonalKernel:
    """End a round of warm-up: fit the proposal again, and give local moves more turns the worse it did."""
    if not isinstance(kernel.learner, Importance):
        return kernel
    learner, proposal = kernel.learner.refit(rng, kernel.proposal, fits=not kernel.sieve)
    if kernel.sieve:
        return replace(kernel, learner=learner)
    local = float(np.interp(learner.efficiency, [0.2, 0.55], [0.4, 0.0])) if proposal.flows else 0.0
    tried = None if kernel.tried is None else kernel.tried[-TRIED_A_DIMENSION * learner.dimension :]
    kernel = replace(kernel.proposing(proposal), learner=learner, tried=tried)
    if kernel.emulation:
        return emulating(rng, kernel)
    return replace(kernel, horizontal_share=1 - VERTICAL_SHARE - local, crank_nicolson_share=local)


def emulating(rng: np.random.Generator, kernel: OrthogonalKernel) -> OrthogonalKernel:
    """With an emulator that is fitted to all that has been tried, and takes most of the turns."""
    assert kernel.tried is not None and isinstance(kernel.learner, Importance) and kernel.learner.log_mass is not None
    frame = Frame(kernel.proposal.student.centre, kernel.proposal.student.factor)
    emulation = kernel.emulation or Emulation.start(rng, frame)
    return replace(
        kernel,
        emulation=emulation.refitted(rng, frame, kernel.tried, kernel.learner.log_mass),
        horizontal_share=1 - VERTICAL_SHARE - EMULATED_SHARE,
        crank_nicolson_share=0.0,
    )


def freeze(kernel: OrthogonalKernel) -> OrthogonalKernel:
    emulation = kernel.emulation and replace(kernel.emulation, log_weights=None)
    return replace(kernel, learner=None, tried=None, emulation=emulation)
