"""The work of a contagion fit: the search, then the bootstrap, saved as it goes."""

import threading
import time
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
import xarray as xr

from ..fitting.progress import Progress
from ..fitting.signals import HeldSignals, Interrupted
from ..models.contagion import Contagion
from ..models.contagion.implied import MOST_INTENSITY, imply
from ..models.contagion.law import Law
from ..models.contagion.panel import MarketsPanel
from ..models.contagion.simulation import resampled
from ..models.core.errors import InputError
from ..models.core.prose import listed
from ..models.core.types import Array
from ..runfile.record import Estimate, Record, Trace
from ..runfile.writer import SaveError, Writer
from ..samplers.core.protocols import Map, Phase, Step
from .gmm_criterion import MOST_BRANCHING, Problem

_FEW_JUMPS = 15.0  # in a market's whole sample


class Job:
    """Carries a record to its goal. What it finds depends on neither the clock nor the workers."""

    def __init__(self, model: Contagion, panel: MarketsPanel) -> None:
        self._model, self._panel = model, panel
        self._problem = Problem(model, panel, self._searched)
        self._progress, self._stopped = Progress(), threading.Event()
        self._clock = time.perf_counter()

    def run(self, record: Record, map: Map, writer: Writer | None, signals: HeldSignals, progress: Progress) -> Record:
        """Go on until the goal or a signal. However it ends, the estimate and the finished samples are saved."""
        self._progress, record = progress, replace(record, finished=False)
        try:
            if writer:
                writer.save(record)
            if record.estimate is None:
                with signals.interruptible():
                    record = self._estimated(record)
            samples = iter(map(partial(self._sample, record), range(len(record.kept), record.goal.draws)))
            while len(record.kept) < record.goal.draws:
                if writer and (writer.due or not record.kept):
                    writer.save(record)
                started = time.perf_counter()
                with signals.interruptible():
                    trace, evaluations = next(samples)
                seconds = time.perf_counter() - started
                record = _charged(
                    replace(record, kept=record.kept.followed_by(trace)), "bootstrap", evaluations, seconds
                )
                progress.stepped(Step("sample", 1, 0, np.empty(0)), seconds)
            record = replace(record, finished=True)
        except Interrupted:
            pass
        except (SaveError, InputError) as error:
            if writer and isinstance(error, InputError) and record.estimate is None:
                writer.discard()  # it holds no work, and would make the corrected fit look like a different run
            writer = None
            raise
        finally:
            self._stopped.set()
            if writer:
                writer.save(record)
        return record

    def _estimated(self, record: Record) -> Record:
        problem, recipe, started = self._problem, record.recipe, time.perf_counter()
        rng, searches = np.random.default_rng(recipe.seed), recipe.sampler_settings["searches"]
        first = problem.position(problem.values(problem.start()) | dict(recipe.start or {}))
        starts = [first, *(problem.start(rng) for _ in range(searches - 1))][:searches]
        minimum = problem.search(starts, [first] if recipe.start else [])
        self._searched("tune")  # a new phase, so that the search's pace is not taken for the bootstrap's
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
        record = replace(
            record,
            estimate=estimate,
            results={"intensities": xr.Dataset({"intensity": (("date", "market"), table.to_numpy())}, coords)},
            tuning={"settled": minimum.converged, "dropped": dict(self._panel.dropped)},
            warnings=tuple(self._warnings(law, implied.intensities, estimate)),
        )
        return _charged(record, "search", problem.evaluations, time.perf_counter() - started)

    def _sample(self, record: Record, number: int) -> tuple[Trace, int]:
        """Draw a panel from the estimate, and fit it as the data were fitted, with at most one search."""
        assert record.estimate is not None
        position, rng = (
            self._problem.position(record.estimate.values),
            np.random.default_rng([record.recipe.seed, 1, number]),
        )
        first = record.results["intensities"]["intensity"].values[self._panel.days[0]]
        panel = resampled(self._problem.law(position), self._panel, first, self._model.dt, rng)
        problem = Problem(self._model, panel, self._abandon_if_stopped)
        searched = record.recipe.sampler_settings["searches"] > 0
        minimum = problem.search([position]) if searched else problem.descend(position)
        values = {name: np.array([[value]]) for name, value in problem.values(minimum.position).items()}
        stats = {"criterion": np.array([[minimum.value]]), "settled": np.array([[minimum.converged]])}
        return Trace(values, stats), problem.evaluations

    def _searched(self, phase: Phase = "search") -> None:
        before, self._clock = self._clock, time.perf_counter()
        self._progress.stepped(Step(phase, 0, 0), self._clock - before)

    def _abandon_if_stopped(self) -> None:
        if self._stopped.is_set():
            raise Interrupted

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


def _charged(record: Record, phase: str, evaluations: int, seconds: float) -> Record:
    return replace(
        record,
        evaluations=dict(Counter(record.evaluations) + Counter({phase: evaluations})),
        seconds={**record.seconds, phase: record.seconds.get(phase, 0.0) + seconds},
    )
