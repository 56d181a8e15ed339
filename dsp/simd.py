"""A dot product for kernels, written as vector instructions.

Numba leaves short loops scalar, and the resampler and the QRS networks are made of little else.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ecgmon.dsp.arrays import Singles

LANES = 8
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def _generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    starts = []
    for index in (0, 2):
        array = context.make_array(signature.args[index])(context, builder, arguments[index])
        start = builder.gep(array.data, [arguments[index + 1]])
        starts.append(builder.bitcast(start, _VECTOR.as_pointer()))
    sums = cgutils.alloca_once(builder, _VECTOR)
    builder.store(ir.Constant(_VECTOR, None), sums)
    with cgutils.for_range(builder, builder.udiv(arguments[4], arguments[4].type(LANES))) as loop:
        a, b = (builder.load(builder.gep(start, [loop.index]), align=4) for start in starts)
        builder.store(builder.fadd(builder.load(sums), builder.fmul(a, b)), sums)
    total = builder.load(sums)
    for shift in (4, 2, 1):
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [i ^ shift for i in range(LANES)])
        total = builder.fadd(total, builder.shuffle_vector(total, total, lanes))
    return builder.extract_element(total, ir.IntType(32)(0))


def _typed(_context: Any, a: Any, _a_start: Any, b: Any, _b_start: Any, _count: Any) -> Any:
    if not all(array.dtype == types.float32 and array.layout == "C" for array in (a, b)):
        return None
    return types.float32(a, types.intp, b, types.intp, types.intp), _generate


# dot(a, a_start, b, b_start, count): the arrays are read as flat and are not checked for bounds,
# and `count` is a multiple of LANES.
dot = cast(Callable[[Singles, int, Singles, int, int], np.float32], intrinsic(_typed))
