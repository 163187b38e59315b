"""Holding back SIGINT and SIGTERM until the run is saved."""

import signal
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from types import FrameType
from typing import Any, Self

from ..samplers.core.lookahead import WideMap, width_of
from ..samplers.core.protocols import Map


class Interrupted(BaseException):
    """A signal arrived, and the work in hand can be dropped."""


class HeldSignals:
    """Notes a signal instead of acting on it, and on exit hands it to whoever would have had it."""

    def __init__(self) -> None:
        self._received: int | None = None
        self._interruptible = False
        self._previous: dict[int, Any] = {}

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():  # no other thread may set handlers
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) not in (signal.SIG_IGN, None):
                    self._previous[number] = signal.signal(number, self._note)
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        for number, handler in self._previous.items():
            signal.signal(number, handler)
        if self._received is not None and kind is None:  # an error, such as a failed save, matters more
            signal.raise_signal(self._received)
            if self._previous[self._received] == signal.SIG_DFL:  # a container's first process outlives the default
                raise SystemExit(128 + self._received)

    @contextmanager
    def interruptible(self) -> Iterator[None]:
        """Mark work that changes nothing. A signal, even an earlier one, ends it at once with `Interrupted`."""
        self._interruptible = True
        try:
            self._check()
            yield
        finally:
            self._interruptible = False

    def watching(self, map: Map) -> Map:
        """The same map, which acts between two results on a signal that could not be acted on at once."""

        def watched(function: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
            for result in map(function, items):
                self._check()
                yield result

        return WideMap(watched, lambda: width_of(map))

    def _check(self) -> None:
        if self._received is not None and self._interruptible:
            self._interruptible = False  # a second signal must not break into the save
            raise Interrupted

    def _note(self, number: int, frame: FrameType | None) -> None:
        self._received = number
        # A kernel calls this helper to build a named tuple that it returns, and crashes if the helper raises.
        if not (frame and any(each.f_code.co_name == "_numba_unpickle" for each, _ in traceback.walk_stack(frame))):
            self._check()
