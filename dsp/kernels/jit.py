"""Numba decorators that keep a function's type annotations, and its cache up to date.

A *kernel* is called from Python, and is cached. A *subroutine* is called only from kernels and
other subroutines, and is compiled as a part of them, which takes less time.

A cached kernel is compiled anew when its file changes, or a file from which that one imports a
function, a class or a module. An imported constant alone does not tie two files: after changing
one that another file's kernel reads, delete the `__pycache__` folders under `dsp/`.

Two idioms recur in kernels. An index is cast with `np.uint64` to spare Numba's test for a negative
index, which would keep the loop from using SIMD. A number is wrapped in `single` to keep the
arithmetic in float32, which a plain Python number would widen to float64.
"""

import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.extending import register_jitable

_PACKAGE = "ecgmon.dsp."  # where all kernels live
_SUMMING = {"reassoc", "contract", "nsz"}  # LLVM's flags that let it reorder a sum

DECLARED: set[str] = set()  # the kernels and subroutines that have been imported so far
_uncached: set[str] = set()

Function = TypeVar("Function", bound=Callable[..., Any])

# A NumPy record, or an array of them, with the named fields that a kernel carries between calls.
State = Any
# A float32 inside a kernel, where it mixes with Python numbers as NumPy's type stubs do not allow.
Single = Any
single = cast(Callable[[Any], Single], np.float32)


@cache
def _sources(module: str) -> frozenset[str]:
    """A module, and those of this package that it has imported from, directly or not."""
    names = (
        str(getattr(value, "__module__", None) or getattr(value, "__name__", ""))
        for value in vars(sys.modules[module]).values()
    )
    used = {name for name in names if name.startswith(_PACKAGE)} - {module}
    return frozenset({module}).union(*map(_sources, used))


@cache
def _stamp(module: str) -> tuple[int, ...]:
    """The checksums of the files on which a module's kernels depend."""
    files = (Path(sys.modules[name].__file__ or "") for name in sorted(_sources(module)))
    return tuple(zlib.crc32(file.read_bytes()) for file in files)


def full_name(function: Callable[..., Any]) -> str:
    """A function's name with its module's, as in `DECLARED`."""
    return f"{function.__module__}.{function.__qualname__}"


def can_cache() -> bool:
    """Whether the kernels that have been imported so far have a folder to be cached in."""
    return not _uncached


def _options(fastmath: set[str]) -> dict[str, Any]:
    # Always given, or a function would inherit the arithmetic of whichever calls it first. No
    # function is passed around as a C function, and leaving out that wrapper shortens compiling.
    return {"fastmath": fastmath or False, "error_model": "numpy", "no_cfunc_wrapper": True}


def _kernel(function: Function, fastmath: set[str]) -> Function:
    DECLARED.add(full_name(function))
    # Numba caches beside the source, or in the user's cache folder if that is read-only.
    try:
        compiled = njit(cache=True, **_options(fastmath))(function)
    except RuntimeError:  # neither can be written, so each start compiles
        _uncached.add(full_name(function))
        return cast(Function, njit(**_options(fastmath))(function))
    # By itself Numba watches only the kernel's own file, and would keep a stale copy of a callee.
    with suppress(AttributeError, OSError):
        compiled._cache._cache_file._source_stamp = _stamp(function.__module__)
    return cast(Function, compiled)


def _subroutine(function: Function, fastmath: set[str]) -> Function:
    DECLARED.add(full_name(function))
    return cast(Function, register_jitable(**_options(fastmath))(function))


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, so that results do not depend on chunk sizes."""
    return _kernel(function, set())


def summing_kernel(function: Function) -> Function:
    """Compile with sums free to be reordered, so that they can use SIMD.

    The order changes the rounding. Use it only where no sum's length depends on the chunk size.
    """
    return _kernel(function, _SUMMING)


def subroutine(function: Function) -> Function:
    """With the arithmetic of `kernel`."""
    return _subroutine(function, set())


def summing_subroutine(function: Function) -> Function:
    """With the arithmetic of `summing_kernel`."""
    return _subroutine(function, _SUMMING)


def fusing_subroutine(function: Function) -> Function:
    """With fused multiply-add allowed, which speeds up a recursive filter."""
    return _subroutine(function, {"contract"})
