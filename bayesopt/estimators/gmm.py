"""The Hawkes contagion model by GMM on a continuum of moments: one long search, then a parametric bootstrap."""

import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import xarray as xr

from ..models import MarketData, Model
from ..models.contagion import Contagion
from ..models.contagion.implied import MOST_INTENSITY, imply
from ..models.contagion.law import Law
from ..models.contagion.panel import make_panel
from ..models.contagion.simulation import resampled
from ..models.core.errors import InputError
from ..models.core.prose import listed
from ..models.core.types import Array
from ..runfile.record import Arrays, Estimate, Goal, Record, Trace
from ..samplers.core.protocols import Map, Phase, Step
from .base import Estimator, NoStart, Progress, work_done
from .gmm_criterion import MOST_BRANCHING, GmmProblem

MOST_SAMPLES = 100_000
_UNRELIABLE = (
    "These standard errors are the sandwich's, and unreliable: in simulation they are as little as a tenth of the true "
    "spread. Add a bootstrap, or fit with method='likelihood' (--method likelihood)."
)
_FEW_JUMPS = 15.0  # in a market's whole sample


class _Abandoned(Exception):
    """The fit has stopped, so a bootstrap sample that is under way is of no use."""


class Gmm(Estimator):
    """The state is the record itself, which gains its estimate in the first step. Each later step is one sample."""

    method = "moments"
    has_likelihood = False

    def __init__(self, model: Contagion, markets: Mapping[str, MarketData]) -> None:
        self._model, self._panel = model, make_panel(markets, model.markets, model.dt)
        self._progress, self._stopped = Progress(), threading.Event()
        self._problem = GmmProblem(model, self._panel, lambda: self._progress.still_searching())
        self._samples: Iterator[Step] | None = None

    @classmethod
    def reopen(cls, record: Record, path: Path, model: Model | None, executor: Any) -> Self:
        if executor is not None or model is not None:
            raise InputError(f"{path} holds a contagion run, which takes no model or executor. Leave it out.")
        return cls(Contagion(**record.recipe.model_settings), record.markets)

    @classmethod
    def checked_goal(cls, goal: Goal) -> Goal:
        """Its draws are the samples of the bootstrap."""
        if goal.until_converged:
            raise InputError(
                "A bootstrap does not converge. Give draws, the number of its samples, in place of max_draws."
            )
        if goal.draws > MOST_SAMPLES or goal.draws == 1:
            raise InputError(
                f"The bootstrap needs from 2 to {MOST_SAMPLES:,} samples, or 0 for none; not {goal.draws:,}."
            )
        return goal

    @classmethod
    def describe(cls, record: Record) -> Iterator[str]:
        if record.estimate:
            yield f"Criterion: {record.estimate.objective:.6g}."
            yield from record.estimate.notes
        if len(record.kept) > 1:
            yield f"Standard errors and quantiles are from {len(record.kept):,} bootstrap samples."
        elif record.estimate:
            yield _UNRELIABLE
        yield f"Seed {record.recipe.seed}: {work_done(record)}."

    @contextmanager
    def workers(self, count: int, announce: Callable[[str], None]) -> Iterator[Map]:
        with super().workers(count, announce) as map:
            try:
                yield map
            finally:
                self._stopped.set()

    def start(self, record: Record) -> Record:
        return record

    def step(self, state: Record, map: Map, progress: Progress) -> tuple[Record, Step]:
        if state.estimate is None:
            self._progress = progress
            try:
                return self._estimated(state), Step("search", self._problem.evaluations, 0)
            except InputError as error:
                raise NoStart(str(error)) from error
        if self._samples is None:  # all are handed out at once, so that no worker waits for another
            self._samples = iter(map(partial(self._sample, state), range(len(state.kept), state.goal.draws)))
        return state, next(self._samples)

    def trace(self, positions: Array, stats: Arrays) -> Trace:
        rows = [self._problem.values(position) for position in positions[0]]
        return Trace({name: np.array([[row[name] for row in rows]]) for name in rows[0]}, stats)

    def with_state(self, record: Record, state: Record) -> Record:
        found = {name: getattr(state, name) for name in ("estimate", "results", "tuning", "warnings")}
        return replace(record, **found)

    def may_conclude(self, state: Record) -> bool:
        return state.estimate is not None

    def account(self, phase: Phase) -> str:
        return "bootstrap" if phase == "sample" else phase

    def _estimated(self, record: Record) -> Record:
        problem, recipe = self._problem, record.recipe
        rng, searches = np.random.default_rng(recipe.seed), recipe.sampler_settings["searches"]
        first = problem.position(problem.values(problem.start()) | dict(recipe.start or {}))
        starts = [first, *(problem.start(rng) for _ in range(searches - 1))][:searches]
        minimum = problem.search(starts, [first] if recipe.start else [])
        law = problem.law(minimum.position)
        if not law.branching_ratio < 1:
            raise InputError(
                "No stationary parameters were found: the spectral radius of delta / kappa stays at "
                f"{law.branching_ratio:.3g}. Fix a delta lower or a kappa higher, or widen their bounds."
            )
        implied = imply(law, self._panel)
        quotes = sum(each.quoted.sum() for each in self._panel.slices)
        estimate = Estimate(
            values=problem.values(minimum.position),
            covariance=problem.sandwich(minimum.position),
            objective=problem.criterion(law, implied.intensities),
            method="a continuum of moments",
            notes=tuple(self._notes(law, float(np.sqrt((implied.errors**2).sum() / quotes)))),
            on_bound=tuple(problem.on_bound(minimum.position)),
        )
        table = self._panel.by_date(implied.intensities, self._model.markets)
        coords = {"date": table.index.values, "market": list(table)}
        return replace(
            record,
            estimate=estimate,
            results={"intensities": xr.Dataset({"intensity": (("date", "market"), table.to_numpy())}, coords)},
            tuning={"settled": minimum.converged, "dropped": dict(self._panel.dropped)},
            warnings=tuple(self._warnings(law, implied.intensities, estimate)),
        )

    def _sample(self, record: Record, number: int) -> Step:
        """Draw a panel from the estimate, and fit it as the data were fitted, with at most one search."""
        assert record.estimate is not None
        position = self._problem.position(record.estimate.values)
        rng = np.random.default_rng([record.recipe.seed, 1, number])
        first = record.results["intensities"]["intensity"].values[self._panel.days[0]]
        panel = resampled(self._problem.law(position), self._panel, first, self._model.dt, rng)
        problem = GmmProblem(self._model, panel, self._abandon_if_stopped)
        searched = record.recipe.sampler_settings["searches"] > 0
        minimum = problem.search([position]) if searched else problem.descend(position)
        stats = {"criterion": np.array([minimum.value]), "settled": np.array([minimum.converged])}
        return Step("sample", problem.evaluations, 0, minimum.position[None], stats)

    def _abandon_if_stopped(self) -> None:
        if self._stopped.is_set():
            raise _Abandoned

    def _notes(self, law: Law, error: float) -> Iterator[str]:
        panel = self._panel
        yield f"It covers {panel.steps.sum():,} steps between {len(panel.days):,} of the {len(panel.dates):,} dates."
        if panel.dropped:
            yield f"Dates left out: {listed(f'{count:,} with {reason}' for reason, count in panel.dropped.items())}."
        yield f"Implied volatilities are missed by {100 * error:.2f} points (root mean square)."
        yield f"The branching ratio is {law.branching_ratio:.3f}; stationarity needs less than 1."

    def _warnings(self, law: Law, intensities: Array, estimate: Estimate) -> Iterator[str]:
        if estimate.on_bound:
            yield f"On a bound: {listed(estimate.on_bound)}. The data say little there, or the bounds are too narrow."
        if law.branching_ratio >= MOST_BRANCHING:
            yield f"The branching ratio is held near {MOST_BRANCHING}: the data lean to explosive intensities."
        for name, path in zip(self._model.markets, intensities, strict=True):
            if (jumps := path.sum() * self._model.dt) < _FEW_JUMPS:
                yield (
                    f"The intensities imply only about {jumps:.0f} jumps in {name}. With so few, the criterion favours "
                    "larger and rarer jumps than the true ones."
                )
            for limit, share in ((0.0, 0.1), (MOST_INTENSITY, 0.0)):
                if (held := np.abs(path - limit) < 1e-9).mean() > share:
                    yield f"The intensity of {name} is held at its limit of {limit:g} on {held.sum():,} dates."
