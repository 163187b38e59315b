"""Monte Carlo replications, on every core or on a cluster, kept in a file so that a killed study goes on."""

from __future__ import annotations

import json
import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from itertools import islice
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from ..models.core.arguments import whole_number
from ..models.core.errors import InputError
from ..parallel.executors import Crew, connected
from ..parallel.threads import one_blas_thread, worker_count
from ..runfile.reader import as_path
from ..runfile.writer import sole_writer
from .progress import say

MOST_SEEDS = 1_000_000
_OPENING = b'{"seed": '


def replicate(
    function: Callable[[int], Any],
    seeds: int | Iterable[int],
    executor: Any = None,
    *,
    path: str | os.PathLike[str] | None = None,
    workers: int | None = None,
) -> list[Any]:
    """`function(seed)` for each seed, in the order of the seeds.

    Args:
        function: One replication. If it fits a model, it should do so with `workers=1`.
        seeds: The seeds, or their number N for 0 to N - 1; at most a million.
        executor: A Dask client, a scheduler's address or a `concurrent.futures` executor. By default, new processes.
        path: A file that gains a line of JSON with each result. Seeds that it already holds are not run again. Results
            must then be numbers, text, arrays, lists or dicts, and come back as JSON has them.
        workers: Without an executor, the number of processes; None uses every core, and 1 this process.

    Returns:
        A list with the result of each seed.

    Example:
        >>> model = bo.models.SV()
        >>> sds = bo.replicate(lambda seed: model.simulate(model.example, 21, seed).returns.std(), 3, workers=1)
    """
    if not callable(function):
        raise InputError(f"The function must take a seed, and {function!r} cannot be called. Pass the function itself.")
    chosen = seeds if isinstance(seeds, Iterable) else range(whole_number("seeds", seeds, 0, MOST_SEEDS))
    wanted = [whole_number("A seed", seed, least=0) for seed in islice(chosen, MOST_SEEDS + 1)]
    whole_number("The number of seeds", len(wanted), 0, MOST_SEEDS)
    workers = worker_count(workers)
    results: dict[int, Any] = {}
    with ExitStack() as stack:
        executor, file = stack.enter_context(connected(executor)), None
        if path is not None:
            stored = stack.enter_context(sole_writer(as_path(path))).path
            results, length = _read(stored)
            file = stack.enter_context(stored.open("a", encoding="ascii"))
            file.truncate(length)
        missing = [seed for seed in dict.fromkeys(wanted) if seed not in results]
        for seed, result in stack.enter_context(_running(function, missing, executor, workers)):
            if file:
                line = _line(seed, result)
                print(line, file=file, flush=True)
                result = json.loads(line)["result"]
            results[seed] = result
    return [results[seed] for seed in wanted]


@contextmanager
def _running(
    function: Callable[[int], Any], seeds: list[int], executor: Any, workers: int
) -> Iterator[Iterator[tuple[int, Any]]]:
    """Each seed with its result, as they come."""
    with one_blas_thread(), ExitStack() as stack:
        if not seeds or (executor is None and workers == 1):
            yield ((seed, function(seed)) for seed in seeds)
            return
        if executor is None:
            executor = ProcessPoolExecutor(min(workers, len(seeds)), mp_context=get_context("spawn"))
            stack.callback(executor.shutdown, cancel_futures=True)
        crew = Crew(executor, function, workers)
        with crew.ready(say):
            results = crew.results(function, [[seed] for seed in seeds])
            try:
                yield ((seeds[index], value) for index, (value,) in results)
            finally:
                results.close()  # which cancels what has not begun


def _read(path: Path) -> tuple[dict[int, Any], int]:
    """The results by seed, and the length of the whole lines: a kill may have cut the last."""
    content = path.read_bytes() if path.exists() else b""
    *lines, cut = content.replace(b"\r", b"\n").split(b"\n")
    try:
        if not _OPENING.startswith(cut[: len(_OPENING)]):
            raise ValueError(cut)
        rows = [json.loads(line) for line in lines if line.strip()]
        return {row["seed"]: row["result"] for row in rows}, len(content) - len(cut)
    except (ValueError, LookupError, TypeError):
        raise InputError(f"{path} is not a file of replications. It was left alone; give another path.") from None


def _line(seed: int, result: object) -> str:
    def plain(item: object) -> object:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(type(item).__name__)

    try:
        return json.dumps({"seed": seed, "result": result}, default=plain)
    except TypeError as error:
        raise InputError(
            f"The result of seed {seed} cannot be written as JSON ({error}). Return numbers, arrays, lists and dicts, "
            "or leave out the path."
        ) from None
