"""A prior as a user gives it: one of ours, its text, a SciPy distribution, or an instance of their own class."""

import math
import re
from dataclasses import dataclass
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from .errors import InputError, require_known
from .priors import LogitNormal, LogNormal, Normal, Prior, Uniform, as_text
from .types import Array

_FAMILIES: dict[str, Any] = {"uniform": Uniform, "normal": Normal, "lognormal": LogNormal, "logitnormal": LogitNormal}
_SCIPY = "scipy."


@dataclass(frozen=True)
class ScipyPrior(Prior):
    """A continuous distribution of `scipy.stats`, by its name and its shapes, location and scale."""

    name: str
    numbers: tuple[float, ...]

    def __post_init__(self) -> None:
        if not isinstance(getattr(stats, self.name, None), stats.rv_continuous):
            raise InputError(f"scipy.stats has no continuous distribution {self.name!r}. Try, say, scipy.gamma(2).")
        low, high = map(float, self._frozen.support())
        if not low < high:
            raise InputError(f"The prior {self} is impossible: SciPy does not allow these numbers.")
        object.__setattr__(self, "low", low)
        object.__setattr__(self, "high", high)

    def log_density(self, x: float) -> float:
        return float(self._frozen.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        return np.asarray(self._frozen.cdf(x), dtype=float)

    def quantile(self, probability: ArrayLike) -> Array:
        return np.asarray(self._frozen.ppf(probability), dtype=float)

    def __str__(self) -> str:
        return as_text(_SCIPY + self.name, self.numbers)

    @cached_property
    def _frozen(self) -> Any:
        return getattr(stats, self.name)(*self.numbers)


def as_prior(value: object) -> Prior:
    if isinstance(value, Prior):
        return _checked_own(value)
    if is_from_scipy(value):
        return _from_scipy(value)
    match = re.fullmatch(r"\s*((?:scipy\.)?\w+)\s*\((.*)\)\s*", value) if isinstance(value, str) else None
    if match is None:
        raise InputError(f"{value!r} is not a prior. Write, say, 'uniform(0, 20)' or 'normal(2, 0.5)'.")
    name, of_scipy = match[1].lower(), match[1].startswith(_SCIPY)
    if not of_scipy:
        require_known(name, _FAMILIES, "prior")
    try:
        numbers = tuple(float(number) for number in match[2].split(","))
        return ScipyPrior(name.removeprefix(_SCIPY), numbers) if of_scipy else _FAMILIES[name](*numbers)
    except InputError:
        raise
    except (TypeError, ValueError):
        names = "shapes, loc, scale" if of_scipy else ", ".join(_FAMILIES[name].__dataclass_fields__)
        raise InputError(f"Cannot read the prior {value!r}. Write {match[1]}({names}) with numbers.") from None


def has_text(prior: Prior) -> bool:
    """Whether `as_prior(str(prior))` rebuilds it. A user's own class is code, which a run file does not hold."""
    return type(prior) in (*_FAMILIES.values(), ScipyPrior)


def is_from_scipy(value: object) -> bool:
    return any(kind.__module__.startswith("scipy.stats") for kind in type(value).__mro__)


def _checked_own(prior: Prior) -> Prior:
    low, high = (getattr(prior, end, math.nan) for end in ("low", "high"))
    if not (isinstance(low, Real) and isinstance(high, Real) and float(low) < float(high)):
        raise InputError(f"The prior {type(prior).__name__} needs its range as the numbers `low` and `high`.")
    return prior


def _from_scipy(frozen: Any) -> Prior:
    shipped = getattr(stats, getattr(getattr(frozen, "dist", None), "name", ""), None)
    if not (isinstance(shipped, stats.rv_continuous) and type(frozen.dist) is type(shipped)):
        raise InputError(
            f"{type(frozen).__name__} cannot be a prior. From SciPy, give one of its own continuous distributions of "
            "one variable, frozen with its numbers as in scipy.stats.gamma(2, scale=3). Or subclass `Prior`."
        )
    family = frozen.dist
    names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
    given = {"loc": 0, "scale": 1} | dict(zip(names, frozen.args, strict=False)) | frozen.kwds
    if any(np.ndim(number) for number in given.values()):
        raise InputError(f"A prior is for one parameter, but this scipy.stats.{family.name} has arrays. Give numbers.")
    numbers = tuple(float(given[name]) for name in names)
    if family.name == "norm":  # ours is cut to the values that a parameter can take
        return Normal(*numbers)
    return Uniform(numbers[0], sum(numbers)) if family.name == "uniform" else ScipyPrior(family.name, numbers)
