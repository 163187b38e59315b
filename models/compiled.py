"""How every numba kernel is compiled and cached."""

import hashlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": minus infinity is an ordinary log weight. "reassoc" lets sums vectorise.
_FASTMATH = {"contract", "reassoc", "nsz", "arcp"}
_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FASTMATH, "no_cfunc_wrapper": True}


@cache
def source_digest(folder: Path = Path(__file__).parent) -> str:
    """A fingerprint of every file that holds compiled code."""
    sources = (path.read_bytes() for path in sorted(folder.rglob("*.py")))
    return hashlib.sha256(b"".join(text for text in sources if b"compiled import" in text)).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile an entry point, cached on disk.

    numba notices a change in the function's own file only. Its cache file is named after the function, so a digest of
    all compiled sources in that name keeps a changed callee from running stale.
    """
    function.__qualname__ += f"_{source_digest()}"
    try:
        return cast(Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # no writable cache folder
        return cast(Function, numba.njit(**_OPTIONS)(function))


def inline(function: Function) -> Function:
    """A part of a kernel. It may not allocate, so its arrays need no atomic reference counts.

    Inlining lets loops vectorise. It also keeps results the same to the bit: a function that is called instead may bind
    to a differently optimised copy in a process that has just compiled it than in one that read the cache.
    """
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **_OPTIONS)(function))


def allocating(function: Function) -> Function:
    """As `inline`, for a part that makes arrays."""
    return cast(Function, register_jitable(_nrt=True, forceinline=True, **_OPTIONS)(function))


def elementary(function: Function) -> Function:
    """As `inline`, for a function of bits, or one whose rounding depends on the order of its operations."""
    options: dict[str, Any] = _OPTIONS | {"fastmath": {"contract"}, "_nrt": False, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))
