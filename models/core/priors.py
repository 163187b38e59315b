"""Prior distributions of single parameters. Each is proper, so that evidence and calibration are defined."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import astuple, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .errors import InputError
from .types import Array
from .vector_math import LOG_SQRT_2PI


class Prior(ABC):
    """A density on the open interval from `low` to `high`. Your own sets those, and defines the three methods."""

    low: float
    high: float

    @abstractmethod
    def log_density(self, x: float) -> float:
        """At a point inside the interval."""

    @abstractmethod
    def cdf(self, x: ArrayLike) -> Array: ...

    @abstractmethod
    def quantile(self, probability: ArrayLike) -> Array: ...

    def __str__(self) -> str:
        """The text that models and the command line accept, such as `uniform(0, 50)`."""
        return as_text(type(self).__name__.lower(), self._numbers())

    def _numbers(self: Any) -> Iterable[float]:
        """Its fields. For a user's class with other contents, three quantiles tell one instance from another."""
        with suppress(TypeError, ValueError):
            return [float(field) for field in astuple(self)]
        return [float(f"{float(self.quantile(level)):.10g}") for level in (0.05, 0.5, 0.95)]

    def _require(self, valid: bool, rule: str) -> None:
        if not valid:
            raise InputError(f"The prior {self} is impossible: it needs {rule}.")


@dataclass(frozen=True)
class Uniform(Prior):
    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(-math.inf < self.low < self.high < math.inf, "finite bounds, the lower first")

    def log_density(self, x: float) -> float:
        return -math.log(self.high - self.low)

    def cdf(self, x: ArrayLike) -> Array:
        return np.clip((np.asarray(x) - self.low) / (self.high - self.low), 0, 1)

    def quantile(self, probability: ArrayLike) -> Array:
        return self.low + np.asarray(probability) * (self.high - self.low)


@dataclass(frozen=True)
class Normal(Prior):
    """Cut off outside `low` and `high`. A model also cuts it to the values that its parameter can take."""

    mean: float
    sd: float
    low: float = -math.inf
    high: float = math.inf

    def __post_init__(self) -> None:
        self._require(math.isfinite(self.mean) and 0 < self.sd < math.inf, "a finite mean and a positive sd")
        self._require(self._mass > 1e-9, "bounds that keep some of its mass, the lower first")

    @property
    def _below(self) -> float:
        return special.ndtr((self.low - self.mean) / self.sd)

    @property
    def _mass(self) -> float:
        return special.ndtr((self.high - self.mean) / self.sd) - self._below

    def log_density(self, x: float) -> float:
        return _log_normal(x, self.mean, self.sd) - math.log(self._mass)

    def cdf(self, x: ArrayLike) -> Array:
        return np.clip((special.ndtr((np.asarray(x) - self.mean) / self.sd) - self._below) / self._mass, 0, 1)

    def quantile(self, probability: ArrayLike) -> Array:
        return self.mean + self.sd * special.ndtri(self._below + np.asarray(probability) * self._mass)


@dataclass(frozen=True)
class LogNormal(Prior):
    """`log(x)` is normal with this mean and sd."""

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._require(math.isfinite(self.mean) and 0 < self.sd < math.inf, "a finite mean and a positive sd")
        object.__setattr__(self, "low", 0.0)
        object.__setattr__(self, "high", math.inf)

    def log_density(self, x: float) -> float:
        return _log_normal(math.log(x), self.mean, self.sd) - math.log(x)

    def cdf(self, x: ArrayLike) -> Array:
        return special.ndtr((np.log(np.maximum(x, 1e-300)) - self.mean) / self.sd)

    def quantile(self, probability: ArrayLike) -> Array:
        return np.exp(self.mean + self.sd * special.ndtri(probability))


@dataclass(frozen=True)
class LogitNormal(Prior):
    """`log((x - low) / (high - x))` is normal with this mean and sd."""

    mean: float
    sd: float
    low: float
    high: float

    def __post_init__(self) -> None:
        self._require(math.isfinite(self.mean) and 0 < self.sd < math.inf, "a finite mean and a positive sd")
        self._require(-math.inf < self.low < self.high < math.inf, "finite bounds, the lower first")

    def log_density(self, x: float) -> float:
        above, below = math.log(x - self.low), math.log(self.high - x)
        return _log_normal(above - below, self.mean, self.sd) + math.log(self.high - self.low) - above - below

    def cdf(self, x: ArrayLike) -> Array:
        return special.ndtr((special.logit(Uniform(self.low, self.high).cdf(x)) - self.mean) / self.sd)

    def quantile(self, probability: ArrayLike) -> Array:
        return self.low + (self.high - self.low) * special.expit(self.mean + self.sd * special.ndtri(probability))


def as_text(name: str, numbers: Iterable[float]) -> str:
    return f"{name}({', '.join(repr(float(number)).removesuffix('.0') for number in numbers)})"


def _log_normal(x: float, mean: float, sd: float) -> float:
    z = (x - mean) / sd
    return -0.5 * z * z - math.log(sd) - LOG_SQRT_2PI
