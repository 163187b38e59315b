"""Lets each population be written as sequential code while their evaluations share one `map` call.

A piece of work is a generator: it yields the evaluations it needs, is sent their values, and returns its result.
"""

import operator
from collections.abc import Callable, Generator, Sequence
from typing import Any, TypeVar

from .protocols import Map

Result = TypeVar("Result")
Work = Generator[Sequence[Callable[[], Any]], list[Any], Result]


def together(works: Sequence[Work[Result]]) -> Work[list[Result]]:
    """Several pieces of work as one, which asks for all their next evaluations at once."""
    results: dict[int, Result] = {}
    replies: dict[int, Any] = dict.fromkeys(range(len(works)))
    while replies:
        jobs: list[Callable[[], Any]] = []
        shares = {}
        for index, reply in replies.items():
            try:
                wanted = works[index].send(reply)
            except StopIteration as finished:
                results[index] = finished.value
            else:
                shares[index] = slice(len(jobs), len(jobs) + len(wanted))
                jobs += wanted
        values = (yield jobs) if jobs else []
        replies = {index: values[share] for index, share in shares.items()}
    return [results[index] for index in range(len(works))]


def run_together(works: Sequence[Work[Result]], map: Map) -> tuple[list[Result], int]:
    """The result of each piece of work, and the number of evaluations they took."""
    work, evaluations = together(works), 0
    values: Any = None
    while True:
        try:
            jobs = work.send(values)
        except StopIteration as finished:
            return finished.value, evaluations
        values = list(map(operator.call, jobs))
        evaluations += len(jobs)
