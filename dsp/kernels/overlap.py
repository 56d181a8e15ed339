"""For a filter that looks back: joins the end of the last push to the next one."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from ecgmon.dsp.arrays import Floats
from ecgmon.dsp.kernels.jit import subroutine


@subroutine
def after_past(past: NDArray[Any], samples: Floats) -> NDArray[Any]:
    """A new array of the type of `past`, which holds that and then `samples`."""
    joined = np.empty(len(past) + len(samples), past.dtype)
    for i in range(len(past)):
        joined[i] = past[i]
    new = joined[len(past) :]
    for i in range(len(samples)):
        new[i] = samples[i]
    return joined


@subroutine
def keep_end(joined: NDArray[Any], past: NDArray[Any]) -> None:
    """Fill `past` with the end of `joined`, for the next push."""
    end = joined[len(joined) - len(past) :]
    for i in range(len(past)):
        past[i] = end[i]
