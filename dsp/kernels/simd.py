"""A vectorised dot product for kernels. On short vectors, a plain loop is four times slower.

The resampler and the QRS networks are made of little else than short dot products.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from ecgmon.dsp.arrays import Singles

LANES = 8  # float32 values in a 256-bit vector
_VECTOR = ir.VectorType(ir.FloatType(), LANES)


def _generate_dot(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the LLVM code of `dot`: a loop over vectors, and then a sum across the lanes."""
    a, a_start, b, b_start, count = arguments
    a_type, _, b_type, _, _ = signature.args
    starts = []
    for array_type, value, offset in (a_type, a, a_start), (b_type, b, b_start):
        array = context.make_array(array_type)(context, builder, value)
        start = builder.gep(array.data, [offset])
        starts.append(builder.bitcast(start, _VECTOR.as_pointer()))
    sums = cgutils.alloca_once(builder, _VECTOR)
    builder.store(ir.Constant(_VECTOR, None), sums)
    with cgutils.for_range(builder, builder.udiv(count, count.type(LANES))) as loop:
        left, right = (builder.load(builder.gep(start, [loop.index]), align=4) for start in starts)
        builder.store(builder.fadd(builder.load(sums), builder.fmul(left, right)), sums)
    total = builder.load(sums)
    for shift in (4, 2, 1):
        lanes = ir.Constant(ir.VectorType(ir.IntType(32), LANES), [i ^ shift for i in range(LANES)])
        total = builder.fadd(total, builder.shuffle_vector(total, total, lanes))
    return builder.extract_element(total, ir.IntType(32)(0))


def _type_dot(_context: Any, a: Any, _a_start: Any, b: Any, _b_start: Any, _count: Any) -> Any:
    """Give Numba the signature of `dot`, or None unless both arrays are contiguous float32."""
    if not all(array.dtype == types.float32 and array.layout == "C" for array in (a, b)):
        return None
    return types.float32(a, types.intp, b, types.intp, types.intp), _generate_dot


# dot(a, a_start, b, b_start, count): the arrays are read as flat and are not checked for bounds,
# and `count` is a multiple of LANES.
dot = cast(Callable[[Singles, int, Singles, int, int], np.float32], intrinsic(_type_dot))
