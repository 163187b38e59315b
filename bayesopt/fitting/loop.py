"""The fit loop: step the sampler, collect its draws, save now and then, and stop at the goal."""

import time
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np

from ..estimators.convergence import diagnose, next_check
from ..estimators.standard_errors import adjusted_draws, estimate_at
from ..models.objectives.posterior import Posterior
from ..runfile.record import Record, Trace
from ..runfile.writer import SaveError, Writer
from ..samplers.core.protocols import Map, Sampler, Step, Target
from .progress import Progress
from .signals import HeldSignals, Interrupted


class Loop:
    """Carries a run from a record to its goal. What it draws depends on neither the clock nor the workers."""

    def __init__(self, record: Record, posterior: Posterior, target: Target, sampler: Sampler[Any]) -> None:
        """`target` is the posterior as the sampler and the workers know it."""
        self._record = record
        self._posterior = posterior
        self._target = target
        self._sampler = sampler
        self._progress = Progress()
        self._state = sampler.unpack(record.state)
        self._draws = len(record.kept)
        self._steps: list[Step] = []  # taken since the record was brought up to date
        self._seconds = dict(record.seconds)

    @property
    def done(self) -> bool:
        """Whether there is nothing to do, not even a save."""
        return self._record.finished and self._at_goal()

    def run(self, map: Map, writer: Writer | None, signals: HeldSignals, progress: Progress) -> Record:
        """Go on until the goal or a signal. However it ends, the work done so far is saved."""
        self._progress, map = progress, signals.watching(map)
        self._record = replace(self._record, finished=False, warnings=(), adjusted={})
        try:
            while not self._at_goal():
                if writer and writer.due:
                    writer.save(self._current_record())
                self._step(map, signals)
            record = self._current_record()
            with signals.interruptible():
                self._record = replace(self._concluded(record, map), finished=True)
        except Interrupted:
            pass
        except SaveError:
            writer = None  # a second attempt would only repeat the error
            raise
        finally:
            if writer:
                writer.save(self._current_record())
        return self._current_record()

    def _at_goal(self) -> bool:
        goal = self._record.goal
        if self._draws >= goal.draws:
            return True
        if self._draws != next_check(self._draws) or not (goal.until_converged or self._progress.visible):
            return False
        diagnosis = diagnose(self._record.names, self._current_record().kept.parameters)
        self._progress.diagnosed(diagnosis)
        return goal.until_converged and diagnosis.converged

    def _step(self, map: Map, signals: HeldSignals) -> None:
        started = time.perf_counter()
        with signals.interruptible():
            state, step = self._sampler.step(self._state, map)
        seconds = time.perf_counter() - started
        self._state = state
        self._steps.append(step)
        self._draws += step.phase == "sample"
        self._seconds[step.phase] = self._seconds.get(step.phase, 0.0) + seconds
        self._progress.stepped(step, seconds)

    def _concluded(self, record: Record, map: Map) -> Record:
        warnings = self._posterior.warnings(dict(record.kept.parameters))
        if not record.quasi:
            return replace(record, warnings=tuple(warnings))
        adjusted, failures = adjusted_draws(self._posterior, self._target, record.kept.parameters, map)
        return replace(record, adjusted=adjusted, warnings=(*warnings, *failures))

    def _current_record(self) -> Record:
        if self._steps:
            evaluations = Counter(self._record.evaluations)
            for step in self._steps:
                evaluations[step.phase] += int(step.evaluations)
            self._record = replace(
                self._record,
                state=self._sampler.pack(self._state),
                tuning=self._sampler.tuning(self._state),
                warmup=self._extended(self._record.warmup, "warmup"),
                kept=self._extended(self._record.kept, "sample"),
                evaluations=dict(evaluations),
                seconds=dict(self._seconds),
            )
            self._steps = []
        return self._record

    def _extended(self, trace: Trace, phase: str) -> Trace:
        positions = [step.positions for step in self._steps if step.phase == phase and step.positions is not None]
        stats = [step.stats for step in self._steps if step.phase == phase and step.stats is not None]
        if not positions:
            return trace
        parameters = self._posterior.parameters(np.stack(positions, axis=1))
        return trace.followed_by(
            Trace(
                {name: parameters[name] for name in self._record.names},
                {name: np.stack([row[name] for row in stats], axis=1) for name in stats[0]},
            )
        )


class MaximumLoop(Loop):
    """The same loop around a `Maximiser`. It draws nothing, and its goal is the maximum."""

    def _at_goal(self) -> bool:
        return self._state.maximum is not None

    def _concluded(self, record: Record, map: Map) -> Record:
        estimate, warnings = estimate_at(self._posterior, self._state.maximum, self._state.refinement.status)
        return replace(record, estimate=estimate, warnings=tuple(warnings))
