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


def kernel(function: Function) -> Function:
    """Compile with strict IEEE arithmetic, so that results do not depend on chunk sizes."""
    return cast(Function, njit(cache=True, nogil=True, error_model="numpy")(function))


def summing_kernel(function: Function) -> Function:
    """Compile with sums free to use SIMD. Only for loops whose length no chunking changes."""
    options = {"cache": True, "nogil": True, "error_model": "numpy"}
    return cast(Function, njit(fastmath={"reassoc", "contract", "nsz"}, **options)(function))
