"""A pilot run that teaches an emulator the smooth density, before there are chains.

In each round many walkers fly on the emulator alone. The density is evaluated where they land, and the emulator is
fitted again. Walkers are hot, and each is drawn into one tail of one coordinate, so they land beyond what is known.
"""

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.batching import Work
from ..core.chains import Mask
from ..core.particle_count import Tuning
from ..core.protocols import Array, Target
from ..core.regions import nearest
from ..core.smooth import Forgiving
from ..moves import hamiltonian
from ..surrogate.emulator import Emulator, Frame
from ..surrogate.emulator_fit import finely_refitted, refitted
from ..surrogate.features import FeatureMap, Points, fit_feature_map
from ..surrogate.fence import Fenced

WALKERS_A_DIMENSION, FEWEST_WALKERS = 10, 50
FIRST_SPREAD = 0.6  # of the mode's Gaussian, whose own draws would miss a bent ridge
HEAT = 2.0  # the hottest walker's temperature is 1 + heat / sqrt(dimension)
STEEPEST, MOST_BONUS = 3.0, 8.0  # of a tilt: in log-density a sd, and in all
FLIGHTS, STEPS = 12, 15
FIRST_STRIDE = 0.5
WANTED_LANDINGS = 0.8
DEEPEST = 1000.0  # in log-density: a lower point is too far out to teach anything
FEWEST_ROUNDS, USUAL_ROUNDS, MOST_ROUNDS = 4, 7, 20
PATIENCE, LARGEST_MISS = 1400, 1.2  # the evaluations that excuse a miss of one, since later ones gain less


@dataclass(frozen=True)
class Pilot:
    tuning: Tuning
    feature_map: FeatureMap
    tried: Points
    fenced: Fenced
    stride: float = FIRST_STRIDE
    rounds: int = 1
    miss: float = math.inf
    """The sd of density less emulator at the last round's points, which it had not been fitted to."""

    @property
    def promising(self) -> bool:
        excused = min(self.rounds * _walkers(self.tuning) / PATIENCE, LARGEST_MISS)
        return self.rounds >= FEWEST_ROUNDS and self.miss < excused

    @property
    def spent(self) -> bool:
        return self.rounds >= MOST_ROUNDS

    @property
    def evaluations_left(self) -> int:
        """A guess."""
        return (max(USUAL_ROUNDS - self.rounds, 0) + 3) * _walkers(self.tuning)


def start(rng: np.random.Generator, target: Target, tuning: Tuning) -> Work[Pilot | None]:
    """The first round, around the mode, whose few points lean on its Gaussian. None if nearly all are impossible."""
    frame, dimension = Frame(tuning.centre, tuning.factor), len(tuning.centre)
    full = yield from fit_feature_map(rng, target, tuning.centre, tuning.factor)
    feature_map = replace(full, components=full.components[: 2 * dimension])
    around = frame.colour(FIRST_SPREAD * rng.standard_normal((_walkers(tuning), dimension)))
    found = yield from evaluated(target, tuning, feature_map, np.vstack([tuning.centre, around]))
    if 4 * len(tried := _instructive(feature_map, found)) < len(found):
        return None
    emulator = refitted(rng, Emulator.gaussian(frame), frame, tried, tried.log_densities, _below_top(tried, 1))
    return Pilot(tuning, feature_map, tried, Fenced.around(emulator, _plausible(tried)))


def step(rng: np.random.Generator, target: Target, pilot: Pilot) -> Work[Pilot]:
    count = _walkers(pilot.tuning)
    temperatures = np.linspace(1, 1 + HEAT / math.sqrt(len(pilot.tuning.centre)), count)
    ends, stride = _flown(rng, pilot, temperatures, _tilts(rng, pilot, count))
    found = yield from evaluated(target, pilot.tuning, pilot.feature_map, ends)
    return replace(taught(rng, pilot, found), stride=stride, miss=_miss(pilot.fenced.emulator, found))


def taught(rng: np.random.Generator, pilot: Pilot, found: Points) -> Pilot:
    """End a round. How well the emulator now does is not known."""
    old, tried = pilot.fenced.emulator, Points.joined([pilot.tried, _instructive(pilot.feature_map, found)])
    frame = old.reframed(_plausible(tried)[-2 * _walkers(pilot.tuning) :])
    fenced = Fenced.around(finely_refitted(rng, old, frame, tried, _below_top(tried, 1)), _plausible(tried))
    return replace(pilot, tried=tried, fenced=fenced, rounds=pilot.rounds + 1, miss=math.inf)


def evaluated(target: Target, tuning: Tuning, feature_map: FeatureMap, positions: Array) -> Work[Points]:
    """Outside the mode's region the density counts as zero."""
    return (yield from feature_map.evaluate(Forgiving(target), positions, _is_inside(tuning, positions)))


def draws(rng: np.random.Generator, pilot: Pilot, temperature: float, count: int) -> Array:
    """From the tempered emulator, roughly. Those that leave the mode's region are lost."""
    ends, _ = _flown(rng, pilot, np.full(count, temperature), np.zeros((count, len(pilot.tuning.centre))))
    return ends[_is_inside(pilot.tuning, ends) & (pilot.fenced.log_density(ends) > -np.inf)]


def _flown(rng: np.random.Generator, pilot: Pilot, temperatures: Array, tilts: Array) -> tuple[Array, float]:
    """Where each walker lands, and the stride that suited the flights."""
    frame, stride = pilot.fenced.emulator.frame, pilot.stride
    white = frame.whiten(rng.choice(_plausible(pilot.tried), len(temperatures)))
    felt = partial(_felt, pilot.fenced, temperatures, tilts)
    for _ in range(FLIGHTS):
        white, landed = hamiltonian.move(rng, felt, white, stride * math.exp(rng.uniform(-1, 0.3)), STEPS)
        stride *= math.exp(0.5 * (landed.mean() - WANTED_LANDINGS))
    return frame.colour(white), stride


def _tilts(rng: np.random.Generator, pilot: Pilot, count: int) -> Array:
    """By walker, a slope along one of the target's coordinates, as it reads in the white ones."""
    axes = pilot.fenced.emulator.frame.factor / (_plausible(pilot.tried).std(axis=0)[:, None] + 1e-100)
    return np.vstack([axes, -axes])[np.arange(count) % (2 * len(axes))] * rng.uniform(0, STEEPEST, (count, 1))


def _felt(fenced: Fenced, temperatures: Array, tilts: Array, white: Array) -> tuple[Array, Array]:
    """Each walker's log-density and its gradient. The tilt levels off, or it would outweigh a long tail."""
    values, gradients = fenced(white)
    bonus = np.tanh(np.vecdot(tilts, white) / MOST_BONUS)
    pulls = (1 - bonus**2)[:, None] * tilts
    return values / temperatures + MOST_BONUS * bonus, gradients / temperatures[:, None] + pulls


def _instructive(feature_map: FeatureMap, points: Points) -> Points:
    return points[points.log_densities > feature_map.origin.sum() - DEEPEST]


def _is_inside(tuning: Tuning, positions: Array) -> Mask:
    region = tuning.region
    return nearest(region.modes, positions) == region.index if region else np.ones(len(positions), dtype=bool)


def _miss(emulator: Emulator, found: Points) -> float:
    """Too high an emulator only wastes a candidate, so that side counts for little."""
    errors = (found.log_densities - emulator(emulator.frame.whiten(found.positions))[0])[found.log_densities > -np.inf]
    if 2 * len(errors) < len(found):
        return math.inf
    return float(np.sqrt(np.mean(np.maximum(errors - np.median(errors), -1) ** 2)))


def _walkers(tuning: Tuning) -> int:
    return max(WALKERS_A_DIMENSION * len(tuning.centre), FEWEST_WALKERS)


def _plausible(tried: Points) -> Array:
    """The positions that a hot walker could reach."""
    return tried.positions[tried.log_densities > _below_top(tried, 2)]


def _below_top(tried: Points, depths: float) -> float:
    """The log-density that many times as far down as all but a few of a Gaussian's draws lie."""
    half = tried.positions.shape[1] / 2
    return float(tried.log_densities.max() - depths * (half + 2 * math.sqrt(half) + 1))
