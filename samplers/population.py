"""One population of orthogonal MCMC (Martino et al., 2016): its vertical and horizontal moves, and their warm-up."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .chains import Chains, Mask, stranded_gap
from .importance import Importance
from .moments import Moments
from .moves import horizontal, random_walk
from .moves.atchade_fort import AtchadeFort
from .moves.horizontal import Candidates
from .moves.ram import RobustAdaptive
from .proposal import Proposal
from .protocols import Array, Estimator
from .work import Work

MOVES = ("atchade_fort", "ram", "horizontal")
REPLACEMENT_PERIOD = 10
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
TUNED = Schedule(populations=2, horizontal_share=0.9, fitted=True, pooled=False, replaces_always=False)


class Outcome(NamedTuple):
    """Of one iteration, by chain."""

    accepted: Mask
    move: NDArray[np.int8]


@dataclass(frozen=True)
class Kernel:
    """A population's moves as they are now. The first chains adapt after Atchadé and Fort, the others by RAM."""

    atchade_fort: AtchadeFort
    ram: RobustAdaptive
    proposal: Proposal
    horizontal_share: float
    learner: Moments | Importance | None
    """None once warm-up is over: nothing adapts any more."""
    stock: Candidates | None = None
    log_proposals: Array | None = None
    """At the chains' positions, if known."""

    @classmethod
    def start(cls, schedule: Schedule, centre: Array, factor: Array, chains: int) -> "Kernel":
        learner = Importance.start(len(centre)) if schedule.fitted else Moments.start(centre, factor)
        return cls(
            AtchadeFort.start(centre, factor, chains - chains // 2),
            RobustAdaptive.start(factor, chains // 2),
            learner.proposal() if isinstance(learner, Moments) else Proposal.elliptical(centre, 1.1 * factor, 6.0),
            schedule.horizontal_share,
            learner,
        )

    def proposing(self, proposal: Proposal) -> "Kernel":
        return replace(self, proposal=proposal, stock=None, log_proposals=None)


def step(
    rng: np.random.Generator, chains: Chains, kernel: Kernel, estimator: Estimator, schedule: Schedule, iteration: int
) -> Work[tuple[Chains, Kernel, Outcome]]:
    """Move every chain once. Iterations count from one."""
    if int(iteration * kernel.horizontal_share) > int((iteration - 1) * kernel.horizontal_share):
        chains, kernel, outcome = yield from _horizontal(rng, chains, kernel, estimator, schedule)
    else:
        chains, kernel, outcome = yield from _vertical(rng, chains, kernel, estimator)
    if isinstance(kernel.learner, Moments):
        kernel = replace(kernel, learner=kernel.learner.update(chains.positions))
    if kernel.learner is not None and iteration % REPLACEMENT_PERIOD == 0:
        gap = 0.0 if schedule.replaces_always else stranded_gap(chains.positions.shape[1])
        if np.ptp(chains.log_densities) > gap:
            chains, kernel = replace_worst(chains, kernel)
    return chains, kernel, outcome


def _vertical(
    rng: np.random.Generator, chains: Chains, kernel: Kernel, estimator: Estimator
) -> Work[tuple[Chains, Kernel, Outcome]]:
    atchade_fort, ram = kernel.atchade_fort, kernel.ram
    split = len(atchade_fort.scales)
    factors = np.concatenate([atchade_fort.factors, ram.factors])
    chains, walked = yield from random_walk.step(rng, chains, estimator, factors)
    if kernel.learner is not None:
        atchade_fort, ram = atchade_fort.update(walked[:split]), ram.update(walked[split:])
    kernel = replace(kernel, atchade_fort=atchade_fort, ram=ram, log_proposals=None)
    return chains, kernel, Outcome(walked.accepted, (np.arange(len(chains)) >= split).astype(np.int8))


def _horizontal(
    rng: np.random.Generator, chains: Chains, kernel: Kernel, estimator: Estimator, schedule: Schedule
) -> Work[tuple[Chains, Kernel, Outcome]]:
    learner, count = kernel.learner, len(chains)
    if isinstance(learner, Moments):
        kernel = kernel.proposing(learner.proposal())
    stock = kernel.stock or kernel.proposal.draw(rng, STOCK * count)
    held = kernel.proposal.log_density(chains.positions) if kernel.log_proposals is None else kernel.log_proposals
    candidates = stock[:count]
    chains, exchanged = yield from horizontal.step(rng, chains, estimator, held, candidates, pooled=schedule.pooled)
    if isinstance(learner, Importance):
        learner = learner.update(exchanged.offered, candidates.log_proposals)
    rest = stock[count:] if len(stock.positions) > count else None
    kernel = replace(kernel, learner=learner, stock=rest, log_proposals=exchanged.log_proposals)
    return chains, kernel, Outcome(exchanged.accepted, np.full(count, MOVES.index("horizontal"), dtype=np.int8))


def replace_worst(chains: Chains, kernel: Kernel) -> tuple[Chains, Kernel]:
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


def refit(rng: np.random.Generator, kernel: Kernel) -> Kernel:
    """End a round of warm-up: fit the proposal again."""
    if not isinstance(kernel.learner, Importance):
        return kernel
    learner, proposal = kernel.learner.refit(rng, kernel.proposal)
    return replace(kernel.proposing(proposal), learner=learner)


def freeze(kernel: Kernel) -> Kernel:
    """End warm-up, and share the iterations by what each move achieves."""
    share = kernel.horizontal_share
    if isinstance(kernel.learner, Importance):
        # In effective draws an evaluation; the random walk's is at best 0.3 / dimension (Gelman et al., 1996).
        across, along = kernel.learner.efficiency / 2, 0.3 / kernel.learner.dimension
        share = float(np.clip(across / (across + along), 0.5, 0.9))
    return replace(kernel, horizontal_share=share, learner=None)
