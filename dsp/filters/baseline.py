"""Removes baseline wander without bending the QRS complex or the T wave.

A causal high-pass filter shifts the phase of the heart rate's first harmonics, which moves the
ST segment, and rings for seconds after an artefact. Here the baseline is a 200 ms median (which
drops the QRS) followed by a 600 ms median (which drops the T wave), on the means of ticks. The
price is a fixed delay.
"""

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.grid import TICK
from ecgmon.dsp.kernels.jit import State, kernel, subroutine

SHORT_TICKS = 5  # 200 ms, about twice the width of a QRS complex
LONG_TICKS = 15  # 600 ms, more than twice the width of a T wave
# Half of each median, and one tick to interpolate towards.
DELAY_TICKS = SHORT_TICKS // 2 + LONG_TICKS // 2 + 1

# Of one lead.
STATE = np.dtype(
    [
        ("means", "f4", (SHORT_TICKS,)),  # a ring of the latest ticks' means
        ("short_medians", "f4", (LONG_TICKS,)),  # a ring
        ("ordered", "f4", (LONG_TICKS + 1,)),  # the same, sorted, and then infinity
        ("before", "f4"),  # the baseline at the tick before the next one to be output
        ("here", "f4"),  # the baseline at that next tick
    ],
    align=True,
)


def initialise(leads: State) -> None:
    """Prepare zeroed STATE records for the start of a stream."""
    leads["ordered"][:, LONG_TICKS] = np.inf


@subroutine
def _median_of_five(a: float, b: float, c: float, d: float, e: float) -> float:
    low, high = max(min(a, b), min(c, d)), min(max(a, b), max(c, d))
    return max(min(low, high), min(max(low, high), e))


@subroutine
def _replace_in_order(lead: State, old: float, new: float) -> None:
    """Swap one value of `ordered`. Having no branch, this is faster than a search at this size."""
    below = np.float32(-np.inf)
    for i in range(LONG_TICKS):
        here, above = lead.ordered[i], lead.ordered[i + 1]
        kept = here if here < old else above
        lead.ordered[i] = max(below, min(kept, new))
        below = kept


@subroutine
def subtract(lead: State, signal: Singles, first_tick: int, out: Singles) -> None:
    """Subtract one lead's baseline. `signal` and `out` start DELAY_TICKS before `first_tick`."""
    means = lead.means
    for tick in range(len(out) // TICK):
        total = np.float32(0)
        for i in range(TICK):
            total += signal[np.uint64((tick + DELAY_TICKS) * TICK + i)]
        number = np.uint64(first_tick + tick)
        means[number % np.uint64(SHORT_TICKS)] = total / np.float32(TICK)
        short = _median_of_five(means[0], means[1], means[2], means[3], means[4])
        slot = number % np.uint64(LONG_TICKS)
        _replace_in_order(lead, lead.short_medians[slot], short)
        lead.short_medians[slot] = short
        # The baseline is a straight line from the centre of one tick to that of the next.
        before, here, after = lead.before, lead.here, lead.ordered[LONG_TICKS // 2]
        for i in range(TICK):
            from_centre = np.float32((i - (TICK - 1) / 2) / TICK)
            slope = here - before if i < TICK // 2 else after - here
            sample = np.uint64(tick * TICK + i)
            out[sample] = signal[sample] - (here + from_centre * slope)
        lead.before, lead.here = here, after


@kernel
def signal_so_far(
    clean: Singles, clean_at: int, source: Singles, source_at: int, known: int, count: int
) -> Singles:
    """A span of the baseline-free signal, as it stood when only part of it had arrived.

    The baseline under the newest samples was not known yet, so its last value is used for them.
    Samples that had not arrived repeat the last one that had.

    Args:
        clean: The data of `FrontEnd.clean`.
        clean_at: The column of `clean` at which the span starts.
        source: The data of `FrontEnd.notched`, which still has its baseline.
        source_at: The column of `source` at which the span starts.
        known: How many samples had arrived, counted from the span's start.
        count: The span's length in samples.

    Returns:
        A new array of shape (leads, count).
    """
    out = np.empty((len(clean), count), np.float32)
    settled = known - DELAY_TICKS * TICK
    for lead in range(len(clean)):
        baseline = source[lead, source_at + settled - 1] - clean[lead, clean_at + settled - 1]
        # Each part is a row of its own, which lets its loop use SIMD.
        first, end = min(max(settled, 0), count), min(max(known, 0), count)
        old, settled_part = clean[lead, clean_at:], out[lead, :first]
        for i in range(len(settled_part)):
            settled_part[i] = old[i]
        new, new_part = source[lead, source_at + first :], out[lead, first:end]
        for i in range(len(new_part)):
            new_part[i] = new[i] - baseline
        out[lead, end:] = source[lead, source_at + known - 1] - baseline
    return out
