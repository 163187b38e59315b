"""`sample`: the orthogonal sampler on any Python function."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..estimators.base import Progress, Task
from ..estimators.convergence import UNTIL_CONVERGED, ConvergenceWarning, asked_goal
from ..estimators.modes import found_modes
from ..models.core.arguments import whole_number
from ..models.core.errors import InputError
from ..models.core.types import Array
from ..parallel.threads import MOST_WORKERS, worker_map
from ..results.draws import Draws
from ..runfile.record import Arrays, Snapshot, Trace
from ..samplers import SamplerError, make_sampler
from ..samplers.core.protocols import Map, Sampler, Step
from .function_target import Bounds, FunctionTarget
from .loop import Loop
from .signals import HeldSignals


class _Sampling(Task[Snapshot]):
    """Nothing is saved, so it always starts afresh."""

    samples_posterior = True

    def __init__(self, target: FunctionTarget, sampler: Sampler[Any]) -> None:
        self._target, self._sampler = target, sampler

    def start(self, record: Snapshot) -> Any:
        return self._sampler.start()

    def step(self, state: Any, map: Map, progress: Progress) -> tuple[Any, Step]:
        state, step = self._sampler.step(state, map)
        return state, step if step.phase == "sample" else replace(step, positions=None)  # warm-up is not kept

    def trace(self, positions: Array, stats: Arrays) -> Trace:
        """`lp` is the user's own log-density, without the Jacobian."""
        points = [[self._target.point(position) for position in chain] for chain in positions]
        values = np.moveaxis(np.array([[point for point, _ in chain] for chain in points]), -1, 0)
        lp = stats["lp"] - [[log_slope for _, log_slope in chain] for chain in points]
        shown = {name: stats[name] for name in ("accepted", "mode", "log_weight") if name in stats}
        return Trace(dict(zip(self._target.names, values, strict=True)), shown | {"lp": lp})

    def with_state(self, record: Snapshot, state: Any) -> Snapshot:
        target = self._target
        return replace(
            record, modes=found_modes(state, lambda at: dict(zip(target.names, target.point(at)[0], strict=True)))
        )


def sample(
    log_density: Callable[[Any], float],
    start: ArrayLike | Mapping[str, float],
    *,
    names: Sequence[str] | None = None,
    bounds: Bounds | None = None,
    draws: int | None = None,
    max_draws: int | None = None,
    seed: int = 1,
    chains: int | None = None,
    warmup: int | None = None,
    workers: int = 1,
) -> Draws:
    """Draw from any log-density, by default until the chains have converged.

    Args:
        log_density: Takes a point in the form of `start`, and returns a number: up to a constant, and -inf outside the
            support. It must give the same number for the same point.
        start: A point of positive density: a number, a sequence (passed on as an array) or a mapping from names.
        names: Of a sequence's entries; by default `x0`, `x1` and so on.
        bounds: A (low, high) for each parameter, or for some by name. None stands for no bound. The function is called
            only strictly inside them.
        draws: Keep this many draws a chain, converged or not.
        max_draws: Without `draws`, give up on convergence at this many draws a chain (20,000).
        seed: Determines every draw.
        chains: The number of chains; None leaves it to the sampler.
        warmup: Warm-up iterations; None leaves it to the sampler.
        workers: Threads, which help only a function that releases the GIL. The draws do not depend on it.

    Returns:
        The draws, with their `summary()`, `verdict` and `idata`.

    Raises:
        InputError: For a bad argument, a start of zero density, or a function that returns NaN.

    Example:
        >>> print(bo.sample(lambda x: -(x**2).sum() / 2, [0.0, 1.0], draws=100))
    """
    goal, workers = asked_goal(draws, max_draws) or UNTIL_CONVERGED, whole_number("workers", workers, most=MOST_WORKERS)
    try:
        with worker_map(workers) as map:
            target = FunctionTarget(log_density, start, names, bounds, map)
            task = _Sampling(target, make_sampler("orthogonal", target, seed, chains=chains, warmup=warmup))
            found = Draws(Loop(task, Snapshot(goal=goal, names=target.names)).run(map, None, HeldSignals(), Progress()))
    except SamplerError as error:
        raise InputError(f"Cannot sample: {error}.") from error
    if goal.until_converged and not found.converged:
        warnings.warn(found.verdict, ConvergenceWarning, stacklevel=2)
    return found
