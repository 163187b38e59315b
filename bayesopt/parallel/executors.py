"""Jobs on a user's executor: a Dask client, the address of a Dask scheduler, or one from `concurrent.futures`."""

import pickle
import sys
import time
import uuid
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, ThreadPoolExecutor, wait
from contextlib import contextmanager
from typing import Any

from ..models.core.errors import InputError
from ..samplers.core.lookahead import WideMap
from ..samplers.core.protocols import Map
from . import remote_jobs
from .threads import one_blas_thread

_RECOUNT = 5.0  # seconds between counts of a cluster's threads


@contextmanager
def connected(executor: object) -> Iterator[Any]:
    """The executor itself, checked; or for an address, a client that is closed afterwards."""
    if isinstance(executor, str):
        with _client_for(executor) as client:
            yield client
    elif executor is None or isinstance(executor, Executor):
        yield executor
    elif not _is_client(executor):
        raise InputError(
            "executor must be a Dask Client, a scheduler's address or a concurrent.futures executor, "
            f"not {type(executor).__name__}. For a Dask cluster, pass Client(cluster)."
        )
    elif getattr(executor, "status", None) != "running":
        raise InputError("The Dask client is not connected. Make a new Client.")
    else:
        yield executor


@contextmanager
def executor_map(executor: Any, shared: object, workers: int, announce: Callable[[str], None]) -> Iterator[Map]:
    """An order-keeping map over the executor, for jobs that refer to `shared`."""
    crew = Crew(executor, shared, workers)
    with one_blas_thread(), crew.ready(announce):
        yield WideMap(crew.map, crew.threads)


class Crew:
    """An executor's workers, each of which gets the `shared` object once and not with every job."""

    def __init__(self, executor: Any, shared: object, workers: int) -> None:
        self._client = executor if _is_client(executor) else None
        self._executor: Executor = executor.get_executor(pure=False) if self._client else executor
        self._shared, self._workers, self._counted_at = shared, workers, -_RECOUNT
        self._key, self._parcel = f"bayesopt-{uuid.uuid4().hex}", b""
        if isinstance(executor, ThreadPoolExecutor):
            return
        try:
            self._parcel = remote_jobs.dumps(shared)
        except (pickle.PicklingError, AttributeError, TypeError) as error:
            raise InputError(
                f"The model or function cannot be sent to other processes ({error}). Define it at the top level of a "
                "module, holding no open files or locks."
            ) from error

    @contextmanager
    def ready(self, announce: Callable[[str], None]) -> Iterator[None]:
        if self._client is None:
            yield
            return
        from .dask_client import delivered

        if not self._client.nthreads():
            announce("The cluster has no workers yet. Waiting for one.")
        with delivered(self._client, self._key, self._parcel):
            yield

    def map(self, function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
        """In order. The items are dealt into one batch for each thread, since a job can cost less than sending it."""
        count, values = min(len(items), self.threads()), [None] * len(items)
        for first, batch in self.results(function, [items[first::count] for first in range(count)]):
            values[first::count] = batch
        return values

    def results(self, function: Callable[[Any], Any], batches: Sequence[Sequence[Any]]) -> Generator[tuple[int, Any]]:
        """The index of each batch and its values, as they come."""
        pending: dict[Any, tuple[int, bytes]] = {}
        try:
            for index, batch in enumerate(batches):
                if self._parcel:
                    job = remote_jobs.pack_job((function, batch), self._shared)
                    pending[self._executor.submit(remote_jobs.work, self._key, job)] = index, job
                else:
                    pending[self._executor.submit(lambda items: [*map(function, items)], batch)] = index, b""
            while pending:
                for future in sorted(wait(pending, return_when=FIRST_COMPLETED).done, key=pending.__getitem__):
                    (index, job), reply = pending.pop(future), future.result()
                    if reply is None:
                        pending[self._executor.submit(remote_jobs.work, self._key, job, self._parcel)] = index, job
                    else:
                        yield index, pickle.loads(reply) if job else reply
        except (BrokenExecutor, CancelledError) as error:
            raise ConnectionError(
                "The workers were lost. The work so far is in the file, if there is one: start them again and run the "
                "same command."
            ) from error
        finally:
            for future in pending:
                future.cancel()

    def threads(self) -> int:
        """A cluster can grow and shrink. The size of any other executor is taken to be `workers`."""
        if self._client and time.monotonic() - self._counted_at > _RECOUNT:
            self._workers, self._counted_at = sum(self._client.nthreads().values()) or 1, time.monotonic()
        return self._workers


def _is_client(executor: object) -> bool:
    """Whoever has a client has imported Dask already."""
    distributed = sys.modules.get("distributed")
    return distributed is not None and isinstance(executor, distributed.Client)


def _client_for(address: str) -> Any:
    if not address.strip():  # as from an unset shell variable; Dask would quietly start a cluster of its own
        raise InputError("The scheduler's address is empty. Give one such as tcp://HOST:8786, or leave it out.")
    try:
        from .dask_client import client_at
    except ImportError:
        raise InputError(
            "A scheduler needs Dask, which is not installed. In the checkout, run: pip install '.[cluster]'"
        ) from None
    try:
        return client_at(address)
    except OSError as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, and that `dask scheduler` is running there."
        ) from error
    except ValueError as error:
        raise InputError(f"{address!r} is not a scheduler's address. Give one such as tcp://HOST:8786.") from error
