"""Targets with known answers, and a loop that drives a sampler."""

from dataclasses import dataclass
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, log_expit, ndtri


def noisy(terms, noise, position, seed):
    """The log of an unbiased estimate whose sd depends on the position, as a particle filter's does."""
    sd = noise(position)
    return float(terms(position).sum() + sd * ndtri((seed % 2**52 + 0.5) / 2**52) - sd**2 / 2)


class Toy:
    efforts = (16, 24, 32, 48, 64, 96, 128, 192, 256, 512, 1024, 4096)
    loudness = 0.4  # at an effort of 128

    def start(self, rng):
        return rng.normal(size=self.dimension)

    def noise(self, effort, position):
        return self.loudness * (128 / effort) ** 0.5

    def estimator(self, centre, effort):
        return partial(noisy, self.smooth_terms, partial(self.noise, effort))


class Gaussian(Toy):
    """Correlated, with sds from 0.001 to 100."""

    def __init__(self, dimension=5, loudness=0.4):
        self.dimension, self.loudness = dimension, loudness
        self.sd = np.logspace(-3, 2, dimension)
        self.mean = 30 * self.sd * (-1) ** np.arange(dimension)
        lags = np.abs(np.subtract.outer(range(dimension), range(dimension)))
        self.factor = self.sd[:, None] * np.linalg.cholesky(0.8**lags)
        self.whitener = np.linalg.inv(self.factor)

    def whiten(self, positions):
        return (positions - self.mean) @ self.whitener.T

    def start(self, rng):
        return 20 * self.sd * rng.normal(size=self.dimension)

    def smooth_terms(self, position):
        return -(self.whiten(position) ** 2) / 2


@dataclass
class LogitBetas(Toy):
    """Logits of independent beta variables: skewed, with long exponential tails."""

    a: np.ndarray
    b: np.ndarray

    @property
    def dimension(self):
        return len(self.a)

    def smooth_terms(self, position):
        return self.a * log_expit(position) + self.b * log_expit(-position)


class Ridge(Toy):
    """A funnel, and a thin curved ridge that runs into a bound. `innovations` are standard normal or uniform."""

    dimension = 5

    def innovations(self, x):
        first, second = expit(x[..., 0]), expit(x[..., 1])
        pinned, funnel = (x[..., 2] - first * second) / 0.01, x[..., 4] * np.exp(-x[..., 3] / 2)
        return first, second, pinned, x[..., 3], funnel

    def smooth_terms(self, position):
        normals = np.array(self.innovations(position)[2:])
        uniforms = log_expit(position[:2]) + log_expit(-position[:2])
        return np.concatenate([uniforms, -(normals**2) / 2, [-position[3] / 2]])


class Hills(Toy):
    """A mixture of spherical normals, each centred on the diagonal."""

    def __init__(self, dimension, weights, places, sds):
        self.dimension, self.weights, self.places, self.sds = dimension, *map(np.array, (weights, places, sds))

    def smooth_terms(self, position):
        squares = ((position[:, None] - self.places) ** 2).sum(axis=0) / self.sds**2
        scales = self.dimension * np.log(np.sqrt(2 * np.pi) * self.sds)
        return np.atleast_1d(np.logaddexp.reduce(np.log(self.weights) - scales - squares / 2))


@dataclass
class Funnel(Toy):
    """Neal's: the first coordinate has an sd of 3, and is the log-variance of the others."""

    dimension: int

    def smooth_terms(self, position):
        return np.append(-(position[0] ** 2) / 18, -(position[0] + position[1:] ** 2 * np.exp(-position[0])) / 2)


class Banana(Toy):
    dimension = 2

    def smooth_terms(self, position):
        return -np.array([position[0] ** 2 / 100 + (position[1] + 0.1 * position[0] ** 2) ** 2]) / 2


def run(sampler, draws, state=None, map=map):
    """Step until `draws` are kept. The draws come back as (chain, draw, dimension)."""
    state, steps, kept = state or sampler.start(), [], []
    while len(kept) < draws:
        state, step = sampler.step(state, map)
        steps.append(step)
        if step.phase == "sample":
            kept.append(step.positions)
    evaluations = sum(step.evaluations for step in steps)
    return SimpleNamespace(state=state, steps=steps, draws=np.stack(kept, axis=1), evaluations=evaluations)


@pytest.fixture(scope="session")
def toys():
    return SimpleNamespace(**{kind.__name__: kind for kind in (Toy, *Toy.__subclasses__())})


@pytest.fixture(scope="session", name="run")
def run_fixture():
    return run
