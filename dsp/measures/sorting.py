"""Sorting for kernels, since Numba's `np.sort` is slow to compile."""

from ecgmon.dsp.arrays import Floats
from ecgmon.dsp.kernels.jit import subroutine


@subroutine
def insertion_sort(values: Floats) -> None:
    """Sort a few dozen values in place, from the smallest up."""
    for i in range(1, len(values)):
        value = values[i]
        j = i
        while j > 0 and values[j - 1] > value:
            values[j] = values[j - 1]
            j -= 1
        values[j] = value
