"""Parameter draws with latent paths under each: the joint posterior that every answer averages over."""

from collections.abc import Callable, Sequence
from functools import cached_property
from numbers import Real
from typing import cast

import numpy as np
import pandas as pd

from ..models import Model
from ..models.affine.dynamics import Dynamics
from ..models.core.errors import InputError
from ..models.core.parameters import Params
from ..models.core.sources import has_prices
from ..models.core.types import Array
from ..models.likelihoods.base import Likelihood
from ..models.model import is_shipped
from ..parallel.threads import usable_cores, worker_map

_FEW = 20
_CARRY_DAYS = 21
_MOST_THREADS = 4  # each holds a filter's trace
_PATHS, _FEWEST_PATHS = 1000, 200  # over all parameter draws
_MOST_VALUES = 4_000_000  # of one state; a longer history gets fewer paths


class JointDraws:
    """Paths are drawn on first use and kept. Their arrays are (parameter draw, path, date)."""

    def __init__(self, likelihood: Likelihood, params: Sequence[Params], seed: int) -> None:
        self.likelihood, self.model, self.data = likelihood, cast(Model, likelihood.model), likelihood.data
        self.params, self.seed, self.dates = params, seed, likelihood.data.dates.rename("date")
        self.few = spread(len(params), _FEW)  # the draws for answers that are dear and vary little
        self._paths: dict[bool, dict[str, Array]] = {}

    def rng(self, *purpose: int) -> np.random.Generator:
        """Each purpose has its own stream, so no answer depends on which were asked for before it."""
        return np.random.default_rng([self.seed, *purpose])

    def count(self, smoothed: bool) -> int:
        """The paths under each parameter draw."""
        wanted = 0 if smoothed and self.likelihood.dear_paths else min(_PATHS, _MOST_VALUES // len(self.dates))
        return -(-max(wanted, _FEWEST_PATHS) // len(self.params))

    def paths(self, smoothed: bool) -> dict[str, Array]:
        smoothed = bool(smoothed)
        if smoothed not in self._paths:
            seeds = self.rng(0, smoothed).integers(2**62, size=len(self.params)).tolist()
            count = self.count(smoothed)
            threads = min(usable_cores(), _MOST_THREADS) if is_shipped(self.model) else 1  # a user's may not bear them
            with worker_map(threads) as map:
                jobs = list(zip(self.params, seeds, strict=True))
                each = list(map(lambda job: self.likelihood.paths(job[0], count, job[1], smoothed), jobs))
            self._paths[smoothed] = {name: np.stack([paths.pop(name) for paths in each]) for name in list(each[0])}
        return self._paths[smoothed]

    def states(self, draw: int, smoothed: bool, dates: int | slice | np.ndarray = slice(None)) -> Array:
        """(path, date, factor) under one parameter draw; without the date's axis if `dates` is one position."""
        return np.stack([self.paths(smoothed)[name][draw][:, dates] for name in self.model.states], axis=-1)

    def linear(
        self, loadings: Callable[[int], Array], smoothed: bool, dates: slice | np.ndarray = slice(None)
    ) -> Array:
        """A function of the states, given as each draw's loadings on `(1, x)`."""
        return np.stack([affine(loadings(i), self.states(i, smoothed, dates)) for i in range(len(self.params))])

    @cached_property
    def physical(self) -> list[Dynamics]:
        return [self.likelihood.physical(params) for params in self.params]

    @cached_property
    def neutral(self) -> list[Dynamics]:
        return [self.model.dynamics(params, neutral=True) for params in self.params]

    @property
    def saw_prices(self) -> bool:
        """Whether the data say anything of the pricing measure."""
        return has_prices(self.data.sources)

    @property
    def carry(self) -> Array:
        """The part of each return that the dynamics leave out."""
        return np.zeros(len(self.dates) - 1) if self.data.carry is None else np.asarray(self.data.carry) * self.data.dt

    def coming_carry(self, position: int) -> float:
        """For each period after that date: the mean of the last month's."""
        return float(self.carry[:position][-_CARRY_DAYS:].mean()) if position else 0.0

    def position(self, date: object) -> int:
        """Of the last trading day up to `date`; of the last of all for None."""
        if date is None:
            return len(self.dates) - 1
        try:
            stamp = pd.NaT if isinstance(date, Real) else pd.Timestamp(date).tz_localize(None).normalize()
        except (TypeError, ValueError, AttributeError):
            stamp = pd.NaT
        if not self.dates[0].normalize() <= stamp <= self.dates[-1]:
            raise InputError(
                f"date must lie from {self.dates[0]:%Y-%m-%d} to {self.dates[-1]:%Y-%m-%d}, not {date!r}. "
                "For a later day, add its data with `update`."
            )
        return int(self.dates.normalize().searchsorted(stamp, side="right")) - 1


def affine(loadings: Array, states: Array) -> Array:
    """`loadings @ (1, x)` for each x on the last axis of `states`. A leading axis of `loadings` comes out last."""
    return loadings[..., 0] + states @ loadings[..., 1:].T


def spread(size: int, count: int) -> list[int]:
    """Up to `count` evenly spaced positions among `size`."""
    count = min(size, count)
    return [(2 * each + 1) * size // (2 * count) for each in range(count)]


def band(name: str, values: Array, level: float) -> dict[str, Array]:
    """The mean and the central credible band over the two leading axes, as three columns."""
    pooled = values.reshape(values.shape[0] * values.shape[1], -1)
    low, high = np.quantile(pooled, tails(level), axis=0, method="weibull")  # exact coverage with few draws
    return {name: pooled.mean(axis=0), f"{name}_low": low, f"{name}_high": high}


def tails(level: float) -> list[float]:
    return [(1 - probability(level)) / 2, (1 + level) / 2]


def probability(level: object) -> float:
    if not (isinstance(level, Real) and 0 < float(level) < 1):
        raise InputError(f"A level is a probability between 0 and 1, such as 0.95, not {level!r}.")
    return float(level)
