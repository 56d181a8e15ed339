"""The recent beats, as rows of what was measured of each."""

import numpy as np

from ecgmon.dsp.jit import State

# In the order of the beat model's outputs; the last is a beat that it cannot label.
LABELS = "NLRAVF/Q"
NORMAL, LEFT_BLOCK, RIGHT_BLOCK, ATRIAL, VENTRICULAR, FUSION, PACED, UNKNOWN = range(len(LABELS))
P_BINS = 16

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


class BeatLog:
    """Keeps the last `keep` rows, contiguous and in order."""

    def __init__(self, keep: int) -> None:
        self._keep = keep
        self._rows = np.zeros(2 * keep, BEAT_ROW)
        # Copying a row as bytes is many times faster than copying it field by field.
        self._bytes = self._rows.view(np.uint8).reshape(len(self._rows), -1)
        self._end = 0

    def __len__(self) -> int:
        return min(self._end, self._keep)

    def add(self) -> State:
        """A new row of zeros, as an array of one record."""
        if self._end == len(self._rows):
            self._bytes[: self._keep] = self._bytes[self._keep :]
            self._end = self._keep
        self._bytes[self._end] = 0
        self._end += 1
        return self._rows[self._end - 1 : self._end]

    def copy_last_of(self, other: "BeatLog") -> None:
        self.add()
        self._bytes[self._end - 1] = other._bytes[other._end - 1]

    def last(self, count: int) -> State:
        return self._rows[self._end - min(count, len(self)) : self._end]

    def clear(self) -> None:
        self._end = 0
