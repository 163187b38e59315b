"""What numba's dispatcher lacks: a cache whose faults cost only time, and calls that Ctrl-C cannot crash."""

import hashlib
import pickle
import signal
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from types import FrameType
from typing import Any

from numba.core.caching import FunctionCache, IndexDataCacheFile
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

_DIGEST = hashlib.sha256().digest_size


class Kernel(CPUDispatcher):
    """Holds Ctrl-C back until it has returned, though not while it compiles.

    Compiled code calls Python to build its results, and crashes if a signal's handler raises there.
    """

    _cache: FunctionCache  # numba's own, as are the members declared in the classes below

    @classmethod
    def adopt(cls, dispatcher: Any) -> "Kernel":
        dispatcher.__class__ = cls
        with suppress(RuntimeError, AttributeError):  # no folder can hold a cache, or numba has changed its own
            dispatcher._cache = _ForgivingCache(dispatcher.py_func)
        return dispatcher

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        handler = signal.getsignal(signal.SIGINT) if threading.current_thread() is threading.main_thread() else None
        if not callable(handler):
            return super().__call__(*arguments, **keywords)
        held: list[tuple[int, FrameType | None]] = []

        def hold(number: int, frame: FrameType | None) -> None:
            if global_compiler_lock.is_locked():
                handler(number, frame)
            else:
                held.append((number, frame))

        signal.signal(signal.SIGINT, hold)
        try:
            return super().__call__(*arguments, **keywords)
        finally:
            signal.signal(signal.SIGINT, handler)
            if held:
                handler(*held[0])


class _ForgivingCache(FunctionCache):
    """What cannot be read is compiled again, and what cannot be written is not kept."""

    _cache_file: IndexDataCacheFile

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file.__class__ = _CheckedFiles

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            return super().load_overload(*arguments)
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            super().save_overload(*arguments)


class _CheckedFiles(IndexDataCacheFile):
    """Damaged machine code would crash the process, so it is kept with a checksum."""

    _data_path: Callable[[str], str]

    def _load_index(self) -> Any:
        with suppress(Exception):  # a damaged pickle can raise anything
            return super()._load_index()
        return {}

    def _dump(self, entry: object) -> bytes:
        content: bytes = super()._dump(entry)
        return content + hashlib.sha256(content).digest()  # a pickle ignores what follows it

    def _load_data(self, name: str) -> Any:
        content = Path(self._data_path(name)).read_bytes()
        return pickle.loads(content) if hashlib.sha256(content[:-_DIGEST]).digest() == content[-_DIGEST:] else None
