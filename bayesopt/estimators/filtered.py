"""What the estimators of `fit` share: a posterior from a filter, and a sampler or an optimiser that steps over it."""

import builtins
from abc import abstractmethod
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

from ..models import Model
from ..models.core.errors import InputError
from ..models.core.types import Array
from ..models.objectives.density import LogDensity
from ..parallel.executors import executor_map
from ..parallel.remote_target import PortableTarget
from ..runfile.matching import same_priors
from ..runfile.models import as_stored, model_for, posterior_of
from ..runfile.record import Arrays, Goal, Recipe, Record, Trace
from ..samplers import NoFiniteStart, SamplerError
from ..samplers.core.batching import Result, Work, run_together
from ..samplers.core.protocols import Map, Sampler, Step, Target
from .base import Estimator, NoStart, Progress


class FilteredEstimator(Estimator):
    flat: ClassVar[bool] = False
    """Whether the priors give only the ranges to search."""

    def __init__(self, posterior: LogDensity, recipe: Recipe, executor: Any = None) -> None:
        self.posterior, self._recipe, self._executor = posterior, recipe, executor
        self.model = posterior.model if isinstance(posterior.model, Model) else None
        self.target: Target = posterior if executor is None else PortableTarget(posterior)
        with self._as_input_errors():
            self.engine = self.make_engine(recipe)

    @classmethod
    @abstractmethod
    def plan(
        cls, goal: Goal | None, sampler: str, chains: int | None, warmup: int | None
    ) -> tuple[Goal, str, dict[str, Any]]:
        """From `fit`'s arguments: the goal, and the `sampler` and `sampler_settings` of the recipe."""

    @abstractmethod
    def make_engine(self, recipe: Recipe) -> Sampler[Any]:
        """The sampler or optimiser of `self.target`."""

    @classmethod
    def reopen(cls, record: Record, path: Path, model: Model | None, executor: Any) -> Self:
        posterior = posterior_of(record, model_for(record, model, path, "resume"), cls.flat)
        return cls(posterior, record.recipe, executor)

    def new_record(self, goal: Goal) -> Record:
        """With the engine's defaults spelt out, and no state yet."""
        posterior = self.posterior
        return Record(
            recipe=replace(self._recipe, sampler_settings=as_stored(self.engine.settings)),
            goal=goal,
            data=posterior.data,
            names=posterior.names,
            fixed={name: float(value) for name, value in posterior.fixed.items()},
            coordinates=posterior.edition,
            quasi=posterior.quasi,
        )

    def accepted(self, record: Record, path: Path | None) -> Record:
        priors, moves = same_priors(record, self.posterior, path), tuple(self.engine.moves)  # a release may add a move
        return replace(record, priors=priors, left_out=self.posterior.left_out, moves=moves)

    def workers(self, count: int, announce: Callable[[str], None]) -> AbstractContextManager[Map]:
        if self._executor is None:
            return super().workers(count, announce)
        return executor_map(self._executor, self.target, count, announce)

    def start(self, record: Record) -> Any:
        with self._as_input_errors():
            return self.engine.unpack(record.state)

    def step(self, state: Any, map: Map, progress: Progress) -> tuple[Any, Step]:
        with self._as_input_errors():
            return self.engine.step(state, map)

    def trace(self, positions: Array, stats: Arrays) -> Trace:
        return Trace(self.posterior.parameters(positions), stats)

    def with_state(self, record: Record, state: Any) -> Record:
        """What was concluded at an earlier goal is dropped."""
        engine = self.engine
        return replace(record, state=engine.pack(state), tuning=engine.tuning(state), warnings=(), adjusted={})

    def run_here(self, work: Work[Result], map: Map) -> Result:
        """Work on densities that an executor's processes cannot make again."""
        (result,), _ = run_together([work], map if self._executor is None else builtins.map)
        return result

    @contextmanager
    def _as_input_errors(self) -> Iterator[None]:
        try:
            yield
        except NoFiniteStart as error:
            reason = self.posterior.explain(error.position)
            raise NoStart(f"No starting point has a finite likelihood. {reason}") from error
        except SamplerError as error:
            raise InputError(f"Cannot sample: {error}.") from error
