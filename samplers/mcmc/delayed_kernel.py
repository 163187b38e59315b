"""One population's delayed acceptance: a run of moves on a surrogate, then one verdict by the noisy estimate.

This is the surrogate transition method (Liu, 2001, section 9.4). Each move is drawn afresh from one mixture of kernels
that are reversible for the surrogate, so the run is too, and its end is accepted on the change in estimate / surrogate.
"""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from ..core.batching import Work
from ..core.chains import Chains, Mask, estimate, stranded_gap
from ..core.protocols import Array, Estimator, Target
from ..moves import hamiltonian
from ..surrogate.correction import Correction
from ..surrogate.emulator import Emulator, Frame
from ..surrogate.emulator_fit import refitted
from ..surrogate.features import FeatureMap, Points
from ..surrogate.guard import Guard

WALK_SHARE = 0.08  # of the moves: a random walk frees a chain from a place that the emulator gets badly wrong
WANTED_ACCEPTANCE = 0.25  # low, since a bold proposal teaches the emulator most
WANTED_LEAPFROG = 0.7  # the mean of exp(-error)
WORST_LEAPFROG = 8.0  # a trajectory with a larger error is not worth an evaluation
LONGEST_LEG = 5.0  # in the frame's sds
SHORT_FLIGHT, SHORT_RUN = 1.0, (0.2, 0.8)  # the longest flight of a short move; and its range in a short run
MOST_STEPS = 40
MOST_LEGS = 4
LENIENCE = 0.3  # the power of the second stage's ratio in warm-up, so that a poor first correction stops no chain
LONGEST_RUN = 40
POINTS_A_DIMENSION = 200
RECENT_ENDS = 300  # about four rounds' worth


@dataclass(frozen=True)
class TrainingSet:
    """What warm-up has seen, oldest first."""

    tried: Points
    """Every proposal with a finite density."""
    ends: Points
    """Of the runs."""
    excesses: Array
    """Of the estimate over the smooth density, at `ends`."""
    jumps: Array
    """The sum of this round's squared moves, by coordinate."""
    moves: int = 0


@dataclass(frozen=True)
class DelayedKernel:
    feature_map: FeatureMap
    emulator: Emulator
    correction: Correction
    here: Points
    """Where the chains are."""
    training: TrainingSet | None
    """None once warm-up is over."""
    length: int
    """The moves in a run."""
    stride: float = 0.5
    flight: float = 0.5
    """The longest trajectory. Past `LONGEST_LEG` it is cut into legs, each with fresh momenta."""
    mobility: float = 0.0
    """About the share of its memory that the slowest coordinate lost in a move of the last round."""
    guard: Guard | None = None
    """None until warm-up is over, as is the next."""
    visited: Chains | None = None
    """The distinct kept draws."""

    @property
    def legs(self) -> int:
        return math.ceil(self.flight / LONGEST_LEG)

    def gaps(self, points: Points) -> Array:
        """Of the corrected density over the emulator; finite even where either is not."""
        with np.errstate(all="ignore"):
            gaps = self.correction.applied(points) - self.emulator(self.emulator.frame.whiten(points.positions))[0]
        return np.nan_to_num(gaps, nan=0, posinf=0, neginf=0)

    def surrogate(self, points: Points) -> Array:
        corrected = self.correction.applied(points)
        return corrected + self.guard.lift(self.gaps(points)) if self.guard else corrected

    @classmethod
    def start(cls, feature_map: FeatureMap, frame: Frame, here: Points) -> "DelayedKernel":
        dimension = len(frame.centre)
        training = TrainingSet(here, here[:0], np.empty(0), np.zeros(dimension))
        return cls(
            feature_map, Emulator.gaussian(frame), Correction.none(here), here, training, warmup_length(dimension)
        )


class DelayedOutcome(NamedTuple):
    """Of one iteration, by chain."""

    accepted: Mask
    first_stage: Array
    """The share of the run's moves that were accepted. If none was, nothing was estimated."""


def warmup_length(dimension: int) -> int:
    """The moves between two estimates in warm-up. The emulator's terms grow as the square of the correction's."""
    return min(max(dimension // 2, 4), 20)


def step(
    rng: np.random.Generator, target: Target, estimator: Estimator, chains: Chains, kernel: DelayedKernel
) -> Work[tuple[Chains, DelayedKernel, DelayedOutcome]]:
    """Offer every chain the end of a run."""
    start, passed, tried = kernel.here, np.zeros(len(chains)), []
    before = chains.log_densities - kernel.surrogate(start)
    choice = kernel.guard.for_run(rng, before) if kernel.guard else None
    limits = np.where(choice.short, rng.uniform(*SHORT_RUN), np.inf) if choice else np.full(len(chains), np.inf)
    for _ in range(kernel.length):
        kernel, proposed, accepted = yield from _move(rng, target, kernel, limits)
        passed += accepted
        tried.append(proposed)
    end, estimates = kernel.here, np.full(len(chains), -np.inf)
    estimates[passed > 0] = (yield from estimate(rng, estimator, end.positions[passed > 0])).log_densities
    after = estimates - kernel.surrogate(end)
    log_ratios = after - before + (choice.log_ratios(after) if choice else 0)
    if training := kernel.training:
        log_ratios *= LENIENCE
        seen, known = Points.joined(tried), np.isfinite(estimates)
        training = replace(
            training,
            tried=Points.joined([training.tried, seen[np.isfinite(seen.log_densities)]]),
            ends=Points.joined([training.ends, end[known]]),
            excesses=np.concatenate([training.excesses, (estimates - end.log_densities)[known]]),
        )
    accepted = rng.standard_exponential(len(chains)) > -log_ratios
    chains = chains.moved(accepted, Chains(end.positions, estimates))
    visited = None if kernel.visited is None else kernel.visited.joined(chains[accepted])
    kernel = replace(kernel, here=start.moved(accepted, end), training=training, visited=visited)
    return chains, kernel, DelayedOutcome(accepted, passed / kernel.length)


def _move(
    rng: np.random.Generator, target: Target, kernel: DelayedKernel, limits: Array
) -> Work[tuple[DelayedKernel, Points, Mask]]:
    """One move of every chain on the surrogate. `limits` are on the flights of those whose whole run is short."""
    here, frame = kernel.here, kernel.emulator.frame
    white = frame.whiten(here.positions)
    if walks := rng.random() < WALK_SHARE:
        shifts = 2.4 / math.sqrt(white.shape[1]) * rng.uniform(0.1, 1) * rng.standard_normal(white.shape)
        flight = hamiltonian.Flight(white + shifts, np.zeros(len(here)), np.zeros(len(here)))
    elif kernel.legs > 1:
        flight, errors = hamiltonian.tour(rng, kernel.emulator, white, [_leg(rng, kernel) for _ in range(kernel.legs)])
    else:
        flight = hamiltonian.fly(rng, kernel.emulator, white, *_leg(rng, kernel))
        errors = flight.errors
    if choice := kernel.guard.for_move(rng, kernel.gaps(here)) if kernel.guard and not walks else None:
        flight = _shortened(rng, kernel, white, flight, np.where(choice.short & np.isinf(limits), SHORT_FLIGHT, limits))
    proposed = yield from kernel.feature_map.evaluate(target, frame.colour(flight.ends), flight.errors < WORST_LEAPFROG)
    log_ratios = kernel.surrogate(proposed) - kernel.surrogate(here) + flight.log_ratios
    if choice:
        log_ratios += np.where(np.isinf(limits), choice.log_ratios(kernel.gaps(proposed)), 0)
    accepted = rng.standard_exponential(len(here)) > -log_ratios
    kernel = replace(kernel, here=here.moved(accepted, proposed))
    if training := kernel.training:
        jumps = training.jumps + ((kernel.here.positions - here.positions) ** 2).sum(axis=0)
        kernel = replace(kernel, training=replace(training, jumps=jumps, moves=training.moves + len(here)))
        if not walks:
            kernel = _adapted(kernel, np.exp(np.minimum(log_ratios, 0)).mean(), np.exp(-errors).mean())
    return kernel, proposed, accepted


def _shortened(
    rng: np.random.Generator, kernel: DelayedKernel, white: Array, flight: hamiltonian.Flight, limits: Array
) -> hamiltonian.Flight:
    """With a short flight in place of that of each chain that has a limit."""
    ends, log_ratios, gains = (each.copy() for each in flight)
    for limit in np.unique(limits[np.isfinite(limits)]).tolist():
        rows, leg = limits == limit, _leg(rng, replace(kernel, flight=min(kernel.flight, limit)))
        ends[rows], log_ratios[rows], gains[rows] = hamiltonian.fly(rng, kernel.emulator, white[rows], *leg)
    return hamiltonian.Flight(ends, log_ratios, gains)


def _leg(rng: np.random.Generator, kernel: DelayedKernel) -> tuple[float, int]:
    """The stride and the steps of a trajectory."""
    time = min(kernel.flight, LONGEST_LEG) * rng.uniform(0.2, 1)
    steps = min(math.ceil(time / (kernel.stride * rng.uniform(0.5, 1))), MOST_STEPS)
    return min(time / steps, kernel.stride), steps


def _adapted(kernel: DelayedKernel, acceptance: float, leapfrog: float) -> DelayedKernel:
    flight = min(max(kernel.flight * math.exp(0.05 * (acceptance - WANTED_ACCEPTANCE)), 1e-3), MOST_LEGS * LONGEST_LEG)
    leg = min(flight, LONGEST_LEG)
    stride = min(max(kernel.stride * math.exp(0.1 * (leapfrog - WANTED_LEAPFROG)), leg / MOST_STEPS), leg, 1.0)
    return replace(kernel, flight=flight, stride=stride)


def refit(rng: np.random.Generator, kernel: DelayedKernel) -> DelayedKernel:
    """End a round of warm-up: fit the correction, the frame and the emulator again, unless it saw too little."""
    training, dimension = kernel.training, kernel.here.positions.shape[1]
    if training is None or len(training.ends) < 10:
        return kernel
    # The first points come from chains that had not settled.
    settled = slice(len(training.ends) // 5, None)
    correction = Correction.fit(training.ends[settled], training.excesses[settled])
    # The correction may lead the chains far from the smooth density's mode, a journey that is no part of their spread.
    ends, tried = training.ends[settled][-RECENT_ENDS:], training.tried[-POINTS_A_DIMENSION * dimension :]
    kernel = with_emulator(rng, replace(kernel, correction=correction), ends, tried)
    mobility = np.min(training.jumps / training.moves / (2 * ends.positions.var(axis=0) + 1e-300))
    training = TrainingSet(tried, training.ends, training.excesses, np.zeros(dimension))
    return replace(kernel, training=training, mobility=float(min(mobility, 1)))


def with_emulator(rng: np.random.Generator, kernel: DelayedKernel, ends: Points, tried: Points) -> DelayedKernel:
    """Fitted to the `tried` points, in the frame of the `ends`."""
    usual, frame = np.quantile(kernel.correction.applied(ends), 0.05), kernel.emulator.reframed(ends.positions)
    fitted = refitted(rng, kernel.emulator, frame, tried, kernel.correction.applied(tried), float(usual))
    return replace(kernel, emulator=fitted)


def proposals(rng: np.random.Generator, kernel: DelayedKernel, starts: Array) -> Array:
    """From half the `starts` the end of a tour, and from the others that of a short flight."""
    frame, short = kernel.emulator.frame, replace(kernel, flight=min(kernel.flight, SHORT_FLIGHT))
    halves = zip(np.array_split(frame.whiten(starts), 2), (kernel, short), strict=True)
    tours = [
        hamiltonian.tour(rng, kernel.emulator, white, [_leg(rng, each) for _ in range(MOST_LEGS)])
        for white, each in halves
    ]
    return frame.colour(np.concatenate([flight.ends for flight, _ in tours]))


def rescue(chains: Chains, kernel: DelayedKernel) -> tuple[Chains, DelayedKernel]:
    """Put any chain that is stranded far below the best where the best is."""
    values = chains.log_densities
    stranded = values < values.max() - stranded_gap(chains.positions.shape[1])
    rows = np.where(stranded, values.argmax(), np.arange(len(chains)))
    return Chains(chains.positions[rows], values[rows]), replace(kernel, here=kernel.here[rows])


def economical(kernel: DelayedKernel, cost: float, longest: int) -> DelayedKernel:
    """With the best length of run when an estimate costs as much as `cost` moves."""
    if not kernel.mobility:
        return kernel
    lengths = np.arange(1, longest + 1)
    # Chains linger in the tails longer than the mean move suggests, and more so after a single leg.
    renewed = 1 - (1 - kernel.mobility * (0.8 if kernel.legs > 1 else 0.5)) ** lengths
    costs = (lengths + cost) * (4 / renewed - 1)  # if the second stage accepts every other run
    return replace(kernel, length=int(lengths[costs.argmin()]))


def frozen(kernel: DelayedKernel) -> DelayedKernel:
    """For the kept draws. Only an emulator that was fitted can be a guard."""
    if kernel.training is None or not kernel.mobility:
        return replace(kernel, training=None)
    ends, excesses = kernel.training.ends[-RECENT_ENDS:], kernel.training.excesses[-RECENT_ENDS:]
    return replace(with_guard(kernel, ends, excesses), training=None, visited=Chains(ends.positions[:0], np.empty(0)))


def with_guard(kernel: DelayedKernel, ends: Points, excesses: Array) -> DelayedKernel:
    """`excesses` are over the smooth density."""
    usual = np.median([kernel.gaps(ends), ends.log_densities + excesses - kernel.correction.applied(ends)], axis=1)
    return replace(kernel, guard=Guard(*usual.tolist()))
