"""The threads that evaluate likelihoods. The kernels release the GIL, and threads share the data without copying."""

import os
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager

import scipy.linalg  # noqa: F401  SciPy has a BLAS of its own, which can be limited only once it is loaded
from threadpoolctl import threadpool_limits

from ..models.core.arguments import optional_whole_number
from ..samplers.core.lookahead import WideMap
from ..samplers.core.protocols import Map

MOST_WORKERS = 10_000


def worker_count(workers: int | None) -> int:
    return optional_whole_number("workers", workers, most=MOST_WORKERS) or usable_cores()


def usable_cores() -> int:
    """The cores that this process may run on, which a scheduler may have made fewer than the machine's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_blas_thread() -> AbstractContextManager[object]:
    """Takes effect at once. Threads inside BLAS compete with ours, and their number can change a sum's rounding."""
    return threadpool_limits(limits=1, user_api="blas")


@contextmanager
def worker_map(workers: int) -> Iterator[Map]:
    """An order-keeping map over `workers` threads."""
    with one_blas_thread():
        if workers == 1:
            yield map
            return
        pool = ThreadPoolExecutor(workers, thread_name_prefix="bayesopt")
        try:
            yield WideMap(pool.map, lambda: workers)
        finally:
            pool.shutdown(wait=False, cancel_futures=True)  # an interrupted step is not waited for
