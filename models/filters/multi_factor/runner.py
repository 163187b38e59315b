"""The filters at one set of parameters: the Gaussian pass once, then any number of particle runs on its guide."""

import numpy as np

from ...affine.dynamics import Dynamics
from ...core.types import Array
from ...pricing.book import Quotes, monomials
from ..result import finite_sum
from .expansion import OptionExpansion, expand_options
from .first_date import draw_first_states
from .gaussian import gaussian_filter
from .guide import make_guide
from .observations import Observations
from .particle_arrays import JUMP, PARENT, WEIGHT
from .particles import ParticlePass, particle_filter
from .steering import UNSTEERED, Steering, hindsight, wanted_doublings

FORESIGHTS = (0.0, 0.4, 0.8)
_PILOT_PARTICLES, _PATH_PARTICLES, _CLOUD_PARTICLES, _STEERING_PARTICLES = 48, 512, 1024, 2048
_TRUST = (1.0, 1.0, 1.0, 0.5)  # in each pilot run; the last is averaged with what went before
_PILOT_SEED = 2**63  # past every seed that a caller may give


class Runner:
    def __init__(self, physical: Dynamics, seen: Observations, books: tuple[Quotes, Quotes]) -> None:
        mean, covariance = physical.stationary_moments()
        self.law, self.seen, self.books = physical.coefficients, seen, books
        self.first = mean, np.diag(covariance).copy()
        self.track = gaussian_filter(self.law, self.first, seen, books, monomials(len(mean), 1))
        self.centres = np.ascontiguousarray(self.track.means[:, len(mean) :])
        self._options: OptionExpansion | None = None

    @property
    def options(self) -> OptionExpansion:
        if self._options is None:  # Python 3.11's `cached_property` would make all threads wait for one
            self._options = expand_options(self.books, self.centres)
        return self._options

    @property
    def _covariances(self) -> Array:
        n = self.centres.shape[1]
        return self.track.covariances[:, n:, n:]

    @property
    def _revised(self) -> Array:
        """The `centres`, given the next date's data too."""
        return np.vstack([self.track.means[1:, : self.centres.shape[1]], self.centres[-1]])

    @property
    def _sds(self) -> Array:
        return np.sqrt(np.maximum(np.einsum("dii->di", self._covariances), (1e-5 * self.centres) ** 2 + 1e-20))

    def run(
        self, foresight: float, particles: int, seed: int, detail: int, steering: Steering = UNSTEERED
    ) -> ParticlePass:
        """See `make_guide` for `foresight`, and `particle_filter` for `detail`."""
        sds = self._sds
        guide = make_guide(self.law, self.track, foresight, steering.slopes_at(sds), steering.offsets * sds)
        rng, formation = np.random.default_rng(seed), steering.formation(particles, len(self.centres))
        first_guide, size = (guide.information[0], guide.linear[0]), formation.sizes[formation.by_date[0]]
        first = draw_first_states(*self.first, *first_guide, size, rng, self.law.positive_step)
        return particle_filter(
            self.law, self.seen, self.options, guide, first, formation, int(rng.integers(2**63)), detail
        )

    def log_likelihood(self, foresight: float, particles: int, seed: int, steering: Steering = UNSTEERED) -> float:
        return finite_sum(self.run(foresight, particles, seed, 0, steering).increments)

    def best_foresight(self, trials: int = 4) -> float:
        """A normal look-ahead can mislead where jumps explain what follows.

        Every choice is unbiased, so the one whose logs are highest in short trials is the least noisy.
        """
        return max(FORESIGHTS, key=lambda each: self._tried(each, UNSTEERED, trials))

    def best_steering(self, foresight: float, trials: int) -> Steering:
        """What pilot runs teach. Their slopes must pass the same trials."""
        (slopes, offsets), unevenness = np.zeros((2, *self.centres.shape)), []
        for pilot, trust in enumerate(_TRUST, _PILOT_SEED + trials):
            run = self.run(foresight, _STEERING_PARTICLES, pilot, 2, Steering(slopes, offsets=offsets))
            if not (np.isfinite(run.increments).all() and np.isfinite(run.means).all()):
                return UNSTEERED
            origins, missing = hindsight(run.history, self._covariances)
            slopes += trust * self._sds * missing
            offsets += trust * ((origins - self._revised) / self._sds - offsets)
            unevenness.append(run.unevenness)
            del run  # its history is large, and must go before the next is filled
        level = Steering(0.0, wanted_doublings(np.mean(unevenness[1:], axis=0)), offsets, self._sds)
        return max(level, level._replace(slopes=slopes), key=lambda each: self._tried(foresight, each, trials))

    def _tried(self, foresight: float, steering: Steering, trials: int) -> float:
        seeds = range(_PILOT_SEED, _PILOT_SEED + trials)
        return sum(self.log_likelihood(foresight, _PILOT_PARTICLES, seed, steering) for seed in seeds)

    def filtered_draws(self, count: int, rng: np.random.Generator) -> Array:
        """(draw, date, the jump's rows, the factors, then their jumps). NaN from a date that no particle explains."""
        run = self.run(0.0, _CLOUD_PARTICLES, int(rng.integers(2**63)), detail=2)
        return _gathered(run, np.column_stack([_pick(each[WEIGHT], count, rng) for each in run.history]))

    def smoothed_draws(self, count: int, rng: np.random.Generator) -> Array:
        """The same, each the ancestry of one particle. Each has a run of its own, since ancestries merge."""
        foresight, draws = self.best_foresight(), []
        for seed in rng.integers(2**63, size=count).tolist():
            run = self.run(foresight, _PATH_PARTICLES, seed, detail=2)
            line = [int(_pick(run.history[-1, WEIGHT], 1, rng)[0])]
            for parents in run.history[:0:-1, PARENT]:
                line.append(int(parents[line[-1]]))
            draws.append(_gathered(run, np.array([line[::-1]])))
        return np.concatenate(draws)


def _pick(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    reached = np.cumsum(weights, dtype=float)
    return np.searchsorted(reached[:-1], rng.random(count) * reached[-1], side="right")


def _gathered(run: ParticlePass, picks: np.ndarray) -> Array:
    draws = run.history[np.arange(len(run.history)), JUMP:, picks]
    return np.where(np.isfinite(run.increments)[:, None], draws, np.nan).astype(float)
