"""How every numba kernel is compiled and cached."""

import hashlib
import inspect
import re
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba.extending import lower_builtin, register_jitable, type_callable

from .dispatcher import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": minus infinity is an ordinary log weight. "reassoc" lets sums vectorise.
_FASTMATH = {"contract", "reassoc", "nsz", "arcp"}
OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": _FASTMATH, "no_cfunc_wrapper": True}
_INTERLEAVED = 4  # vectors
_RELATIVE_IMPORT = re.compile(r"^from (\.+)([\w.]+) import", re.MULTILINE)


@cache
def source_digest(path: Path) -> str:
    """A fingerprint of a file, and of every file that it reaches by `from .module import`."""
    sources, waiting = {}, [path]
    while waiting:
        if (file := waiting.pop()) in sources or not file.is_file():
            continue
        sources[file] = file.read_bytes()
        for dots, module in _RELATIVE_IMPORT.findall(sources[file].decode()):
            waiting.append(file.parents[len(dots) - 1].joinpath(*module.split(".")).with_suffix(".py"))
    return hashlib.sha256(b"".join(sources[file] for file in sorted(sources))).hexdigest()[:12]


def kernel(function: Function) -> Function:
    """Compile an entry point, cached on disk.

    numba notices a change in the function's own file only. Its cache file is named after the function, so a digest of
    all that the file imports in that name keeps a changed callee from running stale.
    """
    function.__qualname__ += f"_{source_digest(Path(inspect.getfile(function)))}"
    compiled = numba.njit(**OPTIONS)(function)
    return cast(Function, compiled if compiled is function else Kernel.adopt(compiled))  # NUMBA_DISABLE_JIT


def inline(function: Function) -> Function:
    """A part of a kernel. It may not allocate, so its arrays need no atomic reference counts.

    Inlining lets loops vectorise. It also keeps results the same to the bit: a function that is called instead may bind
    to a differently optimised copy in a process that has just compiled it than in one that read the cache.
    """
    return cast(Function, register_jitable(_nrt=False, forceinline=True, **OPTIONS)(function))


def allocating(function: Function) -> Function:
    """As `inline`, for a part that makes arrays."""
    return cast(Function, register_jitable(_nrt=True, forceinline=True, **OPTIONS)(function))


def elementary(function: Function) -> Function:
    """As `inline`, for a function of bits, or one whose rounding depends on the order of its operations."""
    options: dict[str, Any] = OPTIONS | {"fastmath": {"contract"}, "_nrt": False, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


def interleave() -> None:
    """Ends a loop whose body is one long chain, so that several vectors go through at once and do not wait for it."""


@type_callable(interleave)
def _type_interleave(context: Any) -> Callable[[], Any]:
    return lambda: numba.types.none


@lower_builtin(interleave)
def _mark_loop(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Put LLVM's hint on the next branch, which closes the loop. On any other it would be ignored."""
    module = builder.module
    hint = module.add_metadata(["llvm.loop.interleave.count", ir.IntType(32)(_INTERLEAVED)])
    loop = ir.MDValue(module, [], str(len(module.metadata)))
    loop.operands = (loop, hint)

    def marked(target: Any) -> Any:
        del builder.branch
        branch = builder.branch(target)
        branch.set_metadata("llvm.loop", loop)
        return branch

    builder.branch = marked
    return context.get_dummy_value()
