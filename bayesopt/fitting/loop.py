"""The one fit loop: take steps, collect their draws, save now and then, and stop at the goal."""

import time
from collections import Counter
from dataclasses import replace
from typing import Generic, Protocol, TypeVar

import numpy as np

from ..estimators.base import Kept, NoStart, Progress, Task
from ..estimators.convergence import diagnose_run, next_check
from ..runfile.record import Trace
from ..runfile.writer import SaveError
from ..samplers.core.protocols import Map, Step
from .signals import HeldSignals, Interrupted

Saved_contra = TypeVar("Saved_contra", contravariant=True)


class Saver(Protocol[Saved_contra]):
    """A run file's `Writer`."""

    @property
    def due(self) -> bool: ...

    def save(self, record: Saved_contra) -> None: ...

    def discard(self) -> None: ...


class Loop(Generic[Kept]):
    """Carries a record to its goal. What it finds depends on neither the clock nor the workers."""

    def __init__(self, task: Task[Kept], record: Kept) -> None:
        self._task, self._record, self._state = task, record, task.start(record)
        self._progress = Progress()
        self._draws = len(record.kept)
        self._steps: list[Step] = []  # taken since the record was brought up to date
        self._evaluations, self._seconds = Counter(record.evaluations), dict(record.seconds)

    @property
    def done(self) -> bool:
        """Whether there is nothing to do, not even a save."""
        return self._record.finished and self._at_goal()

    def run(self, map: Map, writer: Saver[Kept] | None, signals: HeldSignals, progress: Progress) -> Kept:
        """Go on until the goal or a signal. However it ends, the work done so far is saved."""
        self._progress, map = progress, signals.watching(map)
        self._record = replace(self._task.with_state(self._record, self._state), finished=False)
        try:
            while not self._at_goal():
                if writer and writer.due:
                    writer.save(self._current_record())
                self._step(map, signals)
            record = self._current_record()
            with signals.interruptible():
                self._record = replace(self._task.conclude(record, self._state, map), finished=True)
        except Interrupted:
            pass
        except (SaveError, NoStart) as error:
            if writer and isinstance(error, NoStart):
                writer.discard()  # it holds no work, and would make the corrected fit look like a different run
            writer = None  # a second attempt to save would only repeat the error
            raise
        finally:
            if writer:
                writer.save(self._current_record())
        return self._current_record()

    def _at_goal(self) -> bool:
        goal = self._record.goal
        if self._draws >= goal.draws:
            return self._task.may_conclude(self._state)
        judged = self._task.samples_posterior and (goal.until_converged or self._progress.visible)
        if not judged or self._draws != next_check(self._draws):
            return False
        diagnosis = diagnose_run(self._current_record())
        self._progress.diagnosed(diagnosis)
        return goal.until_converged and (diagnosis.converged or diagnosis.hopeless)

    def _step(self, map: Map, signals: HeldSignals) -> None:
        started = time.perf_counter()
        with signals.interruptible():
            state, step = self._task.step(self._state, map, self._progress)
        seconds, account = time.perf_counter() - started, self._task.account(step.phase)
        self._state = state
        self._steps.append(step)
        self._draws += step.phase == "sample"
        self._evaluations[account] += int(step.evaluations)
        self._seconds[account] = self._seconds.get(account, 0.0) + seconds
        self._progress.stepped(step, seconds)

    def _current_record(self) -> Kept:
        if self._steps:
            self._record = replace(
                self._task.with_state(self._record, self._state),
                warmup=self._extended(self._record.warmup, "warmup"),
                kept=self._extended(self._record.kept, "sample"),
                evaluations=dict(self._evaluations),
                seconds=dict(self._seconds),
            )
            self._steps = []
        return self._record

    def _extended(self, trace: Trace, phase: str) -> Trace:
        positions = [step.positions for step in self._steps if step.phase == phase and step.positions is not None]
        stats = [step.stats for step in self._steps if step.phase == phase and step.stats is not None]
        if not positions:
            return trace
        by_name = {name: np.stack([row[name] for row in stats], axis=1) for name in stats[0]}
        return trace.followed_by(self._task.trace(np.stack(positions, axis=1), by_name))
