"""Numba decorators that keep a function's type annotations.

Numba notices a change only in the file of the kernel that it caches, so a kernel calls
kernels of its own file alone, and `simd.dot`.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit

Function = TypeVar("Function", bound=Callable[..., Any])

# A NumPy record, or an array of them, with the named fields that a kernel carries between calls.
State = Any
# A float32 inside a kernel, where it mixes with Python numbers as NumPy's type stubs do not allow.
Single = Any
single = cast(Callable[[Any], Single], np.float32)


def _compiled(function: Function, **options: Any) -> Function:
    # Numba caches beside the source, or in the user's cache folder if that is read-only.
    try:
        return cast(Function, njit(cache=True, error_model="numpy", **options)(function))
    except RuntimeError:  # neither can be written, so each start compiles
        return cast(Function, njit(error_model="numpy", **options)(function))


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, so that results do not depend on chunk sizes."""
    return _compiled(function)


def fusing_kernel(function: Function) -> Function:
    """Compile with a product and a sum free to be one step, which shortens a recursion."""
    return _compiled(function, fastmath={"contract"})


def summing_kernel(function: Function) -> Function:
    """Compile with sums free to use SIMD. Only for loops whose length no chunking changes."""
    return _compiled(function, fastmath={"reassoc", "contract", "nsz"})
