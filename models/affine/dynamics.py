"""The language in which models are written: square-root factors, and jumps whose intensity is linear in them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from ..core.errors import InputError, require_known
from ..core.market_data import DT
from ..core.types import Array

_CONSTANT = ""
STEPS = EULER, POSITIVE = "euler", "positive"


class Linear:
    """A constant plus multiples of the factors, built by ordinary arithmetic, as in `kappa * (theta - v)`."""

    __array_ufunc__ = None  # so that a NumPy number on the left defers to this class

    def __init__(self, terms: Mapping[str, float]) -> None:
        self.terms = terms

    @classmethod
    def of(cls, value: "Linear | float") -> "Linear":
        return value if isinstance(value, Linear) else cls({_CONSTANT: float(value)})

    def __add__(self, other: "Linear | float") -> "Linear":
        terms = dict(self.terms)
        for name, coefficient in Linear.of(other).terms.items():
            terms[name] = terms.get(name, 0.0) + coefficient
        return Linear(terms)

    def __mul__(self, number: float) -> "Linear":
        if isinstance(number, Linear):
            raise InputError("A product of two factors is not affine. Multiply a factor only by a number.")
        return Linear({name: coefficient * number for name, coefficient in self.terms.items()})

    def __truediv__(self, number: float) -> "Linear":
        return self * (1 / number)

    def __neg__(self) -> "Linear":
        return self * -1.0

    def __sub__(self, other: "Linear | float") -> "Linear":
        return self + -other

    def __rsub__(self, other: float) -> "Linear":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__


@dataclass(frozen=True)
class Factor:
    """`dx = drift dt + volatility sqrt(x) dW`. `rho` correlates W with the part of the return that x drives."""

    drift: Linear | float
    volatility: float = 0.0
    rho: float = 0.0


@dataclass(frozen=True)
class Jump:
    """One kind of jump, arriving at `intensity` a year.

    With S a standard exponential, or 1 if `fixed`, each factor in `moves` rises by its amount times S. The log price
    moves by `mean + slope S` plus a normal with this `sd`; or by `mean` plus an exponential of signed mean `tail`.
    """

    intensity: Linear | float
    mean: float = 0.0
    sd: float = 0.0
    tail: float = 0.0
    moves: Mapping[str, float] = field(default_factory=dict)
    slope: float = 0.0
    fixed: bool = False

    def __post_init__(self) -> None:
        if self.tail and (self.sd or self.slope):
            raise InputError("A price jump is either exponential (tail) or normal (sd, slope). Write two Jumps.")

    @property
    def mean_growth(self) -> float:
        """`E[exp(price jump)] - 1`."""
        exponent = self.mean + self.sd**2 / 2 + (self.slope if self.fixed else 0.0)
        damping = (1 - self.tail) * (1 if self.fixed else 1 - self.slope)
        return math.exp(exponent) / damping - 1 if damping > 0 and exponent < 100 else math.inf


class Coefficients(NamedTuple):
    """`Dynamics` as arrays, for compiled code. An axis marked + has the constant first, then the factors."""

    return_drift: Array  # (+)
    variance: Array  # (+)
    drift: Array  # (factor, +)
    volatility: Array  # (factor)
    covariance: Array  # (factor): of its shock with the return's, per unit of the factor
    intensity: Array  # (jump, +)
    mean: Array  # (jump), as are the next four
    sd: Array
    tail: Array
    slope: Array
    fixed: NDArray[np.bool_]
    moves: Array  # (jump, factor)
    floor: float
    positive_step: bool
    exposure: Array  # (factor, +): the level that scales its shocks over a day
    dt: float


@dataclass(frozen=True)
class Dynamics:
    """The law of the log forward and the factors under one measure. All rates are annual.

    Attributes:
        factors: By name, in the order of the model's `states`.
        variance: The diffusive variance of the return.
        jumps: The kinds of jump.
        drift: Of the log forward. By default `fair_drift`, as it must be under the pricing measure.
        floor: The part of `variance` that is a model's `v_floor`. A path ends when the rest of it reaches zero.
        step: How a day is stepped; the model sets it.
        dt: The length of that step, in years; the data set it.
    """

    factors: Mapping[str, Factor]
    variance: Linear | float
    jumps: Sequence[Jump] = ()
    drift: Linear | float | None = None
    floor: float = 0.0
    step: str = EULER
    dt: float = DT

    @property
    def fair_drift(self) -> Linear:
        """The drift that makes the forward a martingale."""
        return Linear.of(-self.variance / 2 - sum(jump.intensity * jump.mean_growth for jump in self.jumps))

    @cached_property
    def coefficients(self) -> Coefficients:
        factors, jumps, size = self.factors.values(), self.jumps, len(self.factors)
        variance = self._row(self.variance)
        volatility = np.array([factor.volatility for factor in factors], dtype=float)
        mean, sd, tail, slope = (
            np.array([(j.mean, j.sd, j.tail, j.slope) for j in jumps], float).reshape(-1, 4).T.copy()
        )
        drift = np.array([self._row(factor.drift) for factor in factors])
        return Coefficients(
            return_drift=self._row(self.fair_drift if self.drift is None else self.drift),
            variance=variance,
            drift=drift,
            volatility=volatility,
            covariance=volatility * [factor.rho for factor in factors] * np.sqrt(np.abs(variance[1:])),
            intensity=np.array([self._row(jump.intensity) for jump in jumps]).reshape(-1, size + 1),
            mean=mean,
            sd=sd,
            tail=tail,
            slope=slope,
            fixed=np.array([jump.fixed for jump in jumps], dtype=bool),
            moves=np.array([self._row(Linear(jump.moves))[1:] for jump in jumps]).reshape(-1, size),
            floor=float(self.floor),
            positive_step=self.step == POSITIVE,
            exposure=np.eye(size, size + 1, 1) + (self.step == POSITIVE) * drift * self.dt / 2,
            dt=self.dt,
        )

    def stepping(self, dt: float) -> "Dynamics":
        return self if dt == self.dt else replace(self, dt=dt)

    @cached_property
    def generator(self) -> Array:
        """G in `d E[(1, x)] / dt = G (1, x)`, jumps included."""
        law = self.coefficients
        return np.vstack([np.zeros_like(law.variance), law.drift + law.moves.T @ law.intensity])

    @property
    def expected_return(self) -> Array:
        """The rate of change of the expected log forward, as loadings on `(1, x)`."""
        law = self.coefficients
        return law.return_drift + (law.mean + law.tail + law.slope) @ law.intensity

    @property
    def squared_jumps(self) -> Array:
        """The mean square of each kind of jump in the log forward."""
        law = self.coefficients
        spread = law.sd**2 + law.tail**2 + np.where(law.fixed, 0, law.slope**2)
        return (law.mean + law.tail + law.slope) ** 2 + spread

    @property
    def total_variance(self) -> Array:
        """The return's quadratic variation a year, jumps included, as loadings on `(1, x)`."""
        law = self.coefficients
        return law.variance + self.squared_jumps @ law.intensity

    def average(self, loadings: Array, horizon: float) -> Array:
        """The expected mean of `loadings @ (1, x)` over the next `horizon` years, as loadings on today's `(1, x)`."""
        size = len(loadings)
        block = np.zeros((size + 1, size + 1))
        block[:size, :size], block[size, :size] = self.generator * horizon, loadings
        return linalg.expm(block)[size, :size]

    @cached_property
    def is_stationary(self) -> bool:
        matrix = self.generator[1:, 1:]
        return bool(np.isfinite(matrix).all() and np.linalg.eigvals(matrix).real.max() < 0)

    @property
    def why_no_stationary_law(self) -> str | None:
        names, matrix = list(self.factors), self.generator[1:, 1:]
        if not self.is_stationary:
            return (
                f"These parameters have no stationary law: {names[np.argmax(np.diag(matrix))]} does not revert to a "
                "mean. Raise its mean reversion, or lower the jumps that feed it."
            )
        if not (mean := np.linalg.solve(matrix, -self.generator[1:, 0])).min() > 0:
            return f"These parameters have no stationary law: {names[np.argmin(mean)]} dies out. Raise its level."
        return None

    def stationary_moments(self) -> tuple[Array, Array]:
        """The factors' long-run mean and covariance."""
        law, matrix, size = self.coefficients, self.generator[1:, 1:], len(self.factors)
        mean = np.linalg.solve(matrix, -self.generator[1:, 0]).astype(float)
        rates = law.intensity @ np.append(1, mean) * np.where(law.fixed, 1, 2)
        noise = np.diag(law.volatility**2 * mean) + law.moves.T * rates @ law.moves
        lyapunov = np.kron(matrix, np.eye(size)) + np.kron(np.eye(size), matrix)
        return mean, np.linalg.solve(lyapunov, -noise.ravel()).reshape(size, size)

    def _row(self, value: Linear | float) -> Array:
        terms = Linear.of(value).terms
        for name in terms.keys() - self.factors.keys() - {_CONSTANT}:
            require_known(name, self.factors, "factor")
        return np.array([terms.get(name, 0.0) for name in (_CONSTANT, *self.factors)], dtype=float)
