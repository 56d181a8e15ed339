"""The lengths of the runs of samples that are missing on every lead."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats
from ecgmon.dsp.filters.gaps import LARGEST_SAMPLE
from ecgmon.dsp.grid import TICKS_PER_S


class _MissingRun(NamedTuple):
    """A gap that has ended, in the sensor's samples."""

    end: int  # the stream position of the first sample after it
    length: int


class GapLog:
    """Measures each gap to the sample, which the flags of whole ticks cannot do."""

    def __init__(self, fs_hz: float) -> None:
        self._fs_hz = fs_hz
        self._open_since: int | None = None  # the first sample of a gap that has not ended
        self._ended: deque[_MissingRun] = deque()  # not yet taken, the oldest first

    def push(self, samples: Floats, first: int) -> None:
        """Take samples of shape (n, leads), which begin at the stream position `first`.

        Those in which no gap begins or ends may be left out.
        """
        missing = ~(np.abs(samples) < LARGEST_SAMPLE).any(axis=1)
        changes = np.flatnonzero(np.diff(missing, prepend=self._open_since is not None))
        for position in (first + changes).tolist():
            if self._open_since is None:
                self._open_since = position
            else:
                self._ended.append(_MissingRun(position, position - self._open_since))
                self._open_since = None

    def take(self, ticks: int) -> tuple[float, ...]:
        """Remove the gaps that have ended from the log.

        Args:
            ticks: Only the gaps that ended before this tick are taken.

        Returns:
            Their lengths in seconds, the oldest first.
        """
        ended = self._ended
        lengths_s = []
        while ended and ended[0].end * TICKS_PER_S < ticks * self._fs_hz:
            lengths_s.append(ended.popleft().length / self._fs_hz)
        return tuple(lengths_s)
