"""The filters at one set of parameters: the Gaussian pass once, then any number of particle runs on its guide."""

import math
from functools import cached_property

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
from .steering import missing_slopes

FORESIGHTS = (0.0, 0.4, 0.8)
_PILOT_PARTICLES, _PATH_PARTICLES, _CLOUD_PARTICLES, _STEERING_PARTICLES = 48, 512, 1024, 2048
_TRUST = (1.0, 1.0, 1.0, 0.5)  # in each pilot run; the last is averaged with what went before
_PILOT_SEED = 2**63  # past every seed that a caller may give

Slopes = Array | float
"""By date and factor, for each of the Gaussian filter's sds. So they carry over to parameters that rescale a factor."""


class Runner:
    def __init__(self, physical: Dynamics, seen: Observations, books: tuple[Quotes, Quotes]) -> None:
        mean, covariance = physical.stationary_moments()
        self.law, self.seen, self.books = physical.coefficients, seen, books
        self.first = mean, np.diag(covariance).copy()
        self.track = gaussian_filter(self.law, self.first, seen, books, monomials(len(mean), 1))
        self.centres = np.ascontiguousarray(self.track.means[:, len(mean) :])

    @cached_property
    def options(self) -> OptionExpansion:
        return expand_options(self.books, self.centres)

    @cached_property
    def _covariances(self) -> Array:
        n = self.centres.shape[1]
        return self.track.covariances[:, n:, n:]

    @cached_property
    def _sds(self) -> Array:
        return np.sqrt(np.maximum(np.einsum("dii->di", self._covariances), (1e-5 * self.centres) ** 2 + 1e-20))

    def run(self, foresight: float, particles: int, seed: int, detail: int, slopes: Slopes = 0.0) -> ParticlePass:
        """See `make_guide` for `foresight` and `slopes`, and `particle_filter` for `detail`."""
        guide = make_guide(self.law, self.track, foresight, slopes / self._sds)
        rng = np.random.default_rng(seed)
        size = 4 * math.ceil(particles / 4)  # normals come four at a time
        first_guide = guide.information[0], guide.linear[0]
        states, log_weights = draw_first_states(*self.first, *first_guide, size, rng, self.law.positive_step)
        return particle_filter(
            self.law, self.seen, self.options, guide, states, log_weights, int(rng.integers(2**63)), detail
        )

    def log_likelihood(self, foresight: float, particles: int, seed: int, slopes: Slopes = 0.0) -> float:
        return finite_sum(self.run(foresight, particles, seed, 0, slopes).increments)

    def best_foresight(self, trials: int = 4) -> float:
        """A normal look-ahead can mislead where jumps explain what follows.

        Every choice is unbiased, so the one whose logs are highest in short trials is the least noisy.
        """
        return max(FORESIGHTS, key=lambda each: self._tried(each, 0.0, trials))

    def best_slopes(self, foresight: float, trials: int) -> Slopes:
        """What pilot runs would add to the guide, if it passes the same trials."""
        slopes = np.zeros_like(self.centres)
        for pilot, trust in enumerate(_TRUST, _PILOT_SEED + trials):
            run = self.run(foresight, _STEERING_PARTICLES, pilot, 2, slopes)
            if not np.isfinite(run.increments).all():
                return 0.0
            slopes += trust * self._sds * missing_slopes(run.history, self._covariances)
        return slopes if self._tried(foresight, slopes, trials) > self._tried(foresight, 0.0, trials) else 0.0

    def _tried(self, foresight: float, slopes: Slopes, trials: int) -> float:
        seeds = range(_PILOT_SEED, _PILOT_SEED + trials)
        return sum(self.log_likelihood(foresight, _PILOT_PARTICLES, seed, slopes) for seed in seeds)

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
