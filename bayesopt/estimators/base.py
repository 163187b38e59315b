"""What the loop asks of any work that it drives, and what run files and reports also ask of an estimator."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any, ClassVar, Generic, Self, TypeVar

from ..models import Model
from ..models.core.errors import InputError
from ..models.core.types import Array
from ..parallel.threads import worker_map
from ..runfile.record import Arrays, Goal, Record, Snapshot, Trace
from ..samplers.core.protocols import Map, Phase, Step
from .convergence import Diagnosis

Kept = TypeVar("Kept", bound=Snapshot)


class NoStart(InputError):
    """The estimator found nowhere to begin, so its run file holds no work."""


class Progress:
    """What the loop reports to. This one shows nothing."""

    visible = False

    def stepped(self, step: Step, seconds: float) -> None:
        pass

    def diagnosed(self, diagnosis: Diagnosis) -> None:
        pass

    def still_searching(self) -> None:
        """A sign of life from within a long step."""


class Task(ABC, Generic[Kept]):
    """Work that goes in steps. The loop keeps the draws and the accounts, saves, and decides when to stop."""

    samples_posterior: ClassVar[bool] = False
    """Whether the draws are chains, to be judged on convergence. Otherwise the result is a point estimate."""

    @abstractmethod
    def start(self, record: Kept) -> Any:
        """The state in which the record was left."""

    @abstractmethod
    def step(self, state: Any, map: Map, progress: Progress) -> tuple[Any, Step]:
        """It leaves `state` as it was, so that a signal may drop it at any moment."""

    @abstractmethod
    def trace(self, positions: Array, stats: Arrays) -> Trace:
        """The draws of some steps as parameters. All arrays begin (chain, draw)."""

    def with_state(self, record: Kept, state: Any) -> Kept:
        """The record from which `start` gives this state."""
        return record

    def may_conclude(self, state: Any) -> bool:
        """Whether all is done but for the draws that the goal asks for."""
        return True

    def conclude(self, record: Kept, state: Any, map: Map) -> Kept:
        """With what is worked out once, at the goal."""
        return record

    def account(self, phase: Phase) -> str:
        """The name under which a phase's evaluations and seconds are kept."""
        return phase


class Estimator(Task[Record]):
    """Its class methods need only a record, so that a run can be reported without its model."""

    method: ClassVar[str]
    """The name by which run files, and users of `fit`, choose it."""
    has_likelihood: ClassVar[bool] = True
    """Whether it fits a `Model` by a filter."""
    has_draws: ClassVar[bool] = True
    model: Model | None = None

    @classmethod
    @abstractmethod
    def reopen(cls, record: Record, path: Path, model: Model | None, executor: Any) -> Self:
        """The estimator of a stored run, given what `resume` was given."""

    @classmethod
    @abstractmethod
    def checked_goal(cls, goal: Goal) -> Goal:
        """A goal that the user asks for, if it makes sense for this estimator."""

    @classmethod
    @abstractmethod
    def describe(cls, record: Record) -> Iterator[str]:
        """How the work went, a sentence each."""

    @classmethod
    def gave_up(cls, record: Record) -> bool:
        """Whether a run that was to go on until it converged has ended without that, if `Run.converged` is false."""
        return record.finished and not record.tuning.get("settled", True)

    def accepted(self, record: Record, path: Path | None) -> Record:
        """The record, if this estimator can go on with it."""
        return record

    def workers(self, count: int, announce: Callable[[str], None]) -> AbstractContextManager[Map]:
        """The map that `step` and `conclude` are given."""
        return worker_map(count)


def work_done(record: Record) -> str:
    return f"{sum(record.evaluations.values()):,} evaluations in {sum(record.seconds.values()):,.0f} s"
