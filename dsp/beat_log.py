"""The recent beats, as rows of what was measured of each."""

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.jit import State, kernel

# In the order of the beat model's outputs; the last is a beat that it cannot label.
LABELS = "NLRAVF/Q"
NORMAL, LEFT_BLOCK, RIGHT_BLOCK, ATRIAL, VENTRICULAR, FUSION, PACED, UNKNOWN = range(len(LABELS))
P_BINS = 16
_R_REACH = 10  # samples from the detected peak within which each lead has its own

BEAT_ROW = np.dtype(
    [
        ("at_s", "f8"),
        ("rr_s", "f8"),  # NaN when a beat may have gone unseen since the one before
        ("label", "i8"),
        ("confidence", "f4"),  # that it is a beat at all
        ("atrial", "f4"),  # the probability that it is a supraventricular ectopic beat
        ("ventricular", "f4"),
        ("qrs_ms", "f4"),  # this and the next three are NaN when not found
        ("pr_ms", "f4"),
        ("p_waves", "f4"),
        ("p_polarity", "f4"),
        # The rest has an item a lead.
        ("amplitude", "f4", (2,)),  # 0 for a dead lead
        ("shannon", "f8", (2,)),  # this and the next are sums over the interval that it ends
        ("log_energy", "f8", (2,)),
        ("likeness", "f4", (2,)),  # its QRS complex's correlation with the dominant beat's
        ("p_wave", "f4", (2, P_BINS)),  # the stretch before the QRS, in units of the dominant QRS
    ],
    align=True,
)
_SIZE = BEAT_ROW.itemsize
_ZEROS = bytes(_SIZE)


@kernel
def fill_row(
    rows: State,
    times_s: tuple[float, float],
    label: int,
    chances: tuple[float, float, float],
    waves: tuple[float, float, float, float],
    entropies: Floats,
) -> None:
    """In one call, since setting a record's fields from Python costs a microsecond each."""
    row = rows[0]
    row.at_s, row.rr_s = times_s
    row.label = label
    row.confidence, row.atrial, row.ventricular = chances
    row.qrs_ms, row.pr_ms, row.p_waves, row.p_polarity = waves
    for lead in range(2):
        row.shannon[lead], row.log_energy[lead] = entropies[lead, 0], entropies[lead, 1]


@kernel
def measure_amplitudes(rows: State, signal: Singles, r: int, noise: Singles) -> tuple[float, float]:
    """Fill in and return each lead's R amplitude. `noise` is infinite for a dead lead."""
    amplitude = rows[0].amplitude
    for lead in range(len(signal)):
        if noise[lead] < np.inf:
            for i in range(r - _R_REACH, r + _R_REACH + 1):
                amplitude[lead] = max(amplitude[lead], abs(signal[lead, i]))
    return amplitude[0], amplitude[1]


class BeatLog:
    """Keeps the last `keep` rows, contiguous and in order."""

    def __init__(self, keep: int) -> None:
        self._keep = keep
        self._rows = np.zeros(2 * keep, BEAT_ROW)
        # Copying a row as bytes is many times faster than copying it field by field.
        self._bytes = self._rows.view(np.uint8).data
        self._end = 0

    def __len__(self) -> int:
        return min(self._end, self._keep)

    def add(self) -> State:
        """A new row of zeros, as an array of one record."""
        self._append(_ZEROS)
        return self._rows[self._end - 1 : self._end]

    def _append(self, row: bytes | memoryview) -> None:
        if self._end == len(self._rows):
            self._bytes[: self._keep * _SIZE] = self._bytes[self._keep * _SIZE :]
            self._end = self._keep
        self._bytes[self._end * _SIZE : (self._end + 1) * _SIZE] = row
        self._end += 1

    def copy_last_of(self, other: "BeatLog") -> None:
        self._append(other._bytes[(other._end - 1) * _SIZE : other._end * _SIZE])

    def last(self, count: int) -> State:
        return self._rows[self._end - min(count, len(self)) : self._end]

    def clear(self) -> None:
        self._end = 0
