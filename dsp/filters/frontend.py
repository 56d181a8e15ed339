"""From a sensor's samples to clean leads at 250 Hz: gaps, notch, pacing spikes, baseline."""

import numpy as np

from ecgmon.dsp.arrays import Flags, Floats, Singles
from ecgmon.dsp.filters import baseline, gaps, notch, pacing, resample
from ecgmon.dsp.filters.gap_log import GapLog
from ecgmon.dsp.grid import FS_HZ, MAX_FS_HZ, MISSING, TICK, TICKS_PER_S
from ecgmon.dsp.kernels.jit import State, kernel
from ecgmon.dsp.sliding_buffer import SlidingBuffer

KEEP_S = 12  # the longest window, and the time that its last beat may take to be found
_KEEP_NOTCHED_S = 2  # only its newest part is read, by the wavelets and until `clean` catches up
_BASELINE_DELAY = baseline.DELAY_TICKS * TICK  # samples

# All that the stages remember of one lead.
_LEAD = np.dtype(
    [
        ("gaps", gaps.STATE),
        ("notch", notch.STATE),
        ("pacing", pacing.STATE),
        ("resample", resample.STATE),
        ("baseline", baseline.STATE),
    ],
    align=True,
)


@kernel
def _filter(
    leads: State,
    samples: Floats,
    taken: int,
    bank: Singles,
    step: float,
    first: int,
    end: int,
    status: Flags,
    status_start: int,
    notched: Singles,
    notched_start: int,
    clean: Singles,
    clean_start: int,
) -> bool:
    """Take each lead through the stages. Returns False if no gap can have begun or ended.

    `samples` follow `taken` earlier ones, and complete those from `first` to `end` at 250 Hz. Each
    buffer comes with the stream position of its first column.
    """
    missing_in_ended_gaps = leads[0].gaps.missing_total - leads[0].gaps.missing_run
    first_tick = first // TICK
    clean_first, clean_end = (
        first_tick * TICK - _BASELINE_DELAY,
        end - end % TICK - _BASELINE_DELAY,
    )
    for index in range(len(leads)):
        lead, flags = leads[index], status[index]
        column = samples.ravel() if len(leads) == 1 else samples[:, index].copy()
        signal = gaps.bridge(lead.gaps, column, taken, flags, status_start)
        notch.remove_hum(lead.notch, signal, taken)
        signal = pacing.remove_spikes(lead.pacing, signal, taken, flags, status_start)
        despiked = max(taken - lead.pacing.delay, 0)
        out = notched[index, first - notched_start : end - notched_start]
        resample.resample(lead.resample, signal, despiked, bank, step, first, out)
        out = clean[index, clean_first - clean_start : clean_end - clean_start]
        baseline.subtract(
            lead.baseline, notched[index, clean_first - notched_start :], first_tick, out
        )
    return bool(leads[0].gaps.missing_total > missing_in_ended_gaps)


class FrontEnd:
    """Turns a sensor's samples into clean leads at 250 Hz, as they arrive.

    Each push goes through these stages:

    1. Missing and frozen samples are flagged and bridged, so that no filter sees a step or a NaN.
    2. A notch removes mains hum, if there is any.
    3. Pacing spikes are flagged and removed.
    4. The signal is resampled to 250 Hz. Steps 1 to 3 come first because resampling would smear
       gaps, aliased hum and spikes.
    5. Baseline wander is subtracted, at the price of a delay of 0.4 s.

    The results do not depend on how the samples are cut into pushes. The three buffers share one
    time base, and each holds the latest push and the seconds before it.

    Args:
        fs_hz: The sensor's sampling rate, up to MAX_FS_HZ.
        leads: The number of leads.
        mains_hz: 50 or 60, or None to find the hum's frequency.

    Attributes:
        status: The flags in `grid`, with a row for each lead and a column for each tick.
        notched: The signal after step 4. The wavelets need no baseline removal, so they read this
            and do not wait for step 5.
        clean: The signal after step 5.
        gaps: The lengths of the gaps in which every lead was missing.

    Example:
        >>> import numpy as np
        >>> front = FrontEnd(fs_hz=500, leads=1)
        >>> front.push(np.sin(np.arange(2000) / 10)[:, None])  # 4 s
        >>> front.ticks, front.notched.end, front.clean.end
        (98, 989, 880)
        >>> front.signal(front.ticks, start=250, end=750).shape
        (1, 500)
    """

    def __init__(self, fs_hz: float, leads: int, mains_hz: float | None = None) -> None:
        if fs_hz > MAX_FS_HZ:
            raise ValueError(f"{fs_hz:g} Hz is over {MAX_FS_HZ:g} Hz")
        self.fs_hz = fs_hz
        self.gaps = GapLog(fs_hz)
        self._leads = np.zeros(leads, _LEAD)
        gaps.initialise(self._leads["gaps"], fs_hz)
        notch.initialise(self._leads["notch"], fs_hz, mains_hz)
        pacing.initialise(self._leads["pacing"], fs_hz)
        baseline.initialise(self._leads["baseline"])
        self._pacing_delay = int(self._leads["pacing"]["delay"][0])
        self._rate_change = resample.RateChange(fs_hz)
        self._samples_taken = 0
        self.status = SlidingBuffer(leads, (KEEP_S + 1) * TICKS_PER_S, np.uint8)
        self.status.span(self.status.start, 0)[:] = MISSING
        self.notched = SlidingBuffer(leads, _KEEP_NOTCHED_S * FS_HZ)
        self.clean = SlidingBuffer(leads, KEEP_S * FS_HZ, end=-_BASELINE_DELAY)

    @property
    def ticks(self) -> int:
        """The number of whole ticks in `notched`."""
        return self.notched.end // TICK

    def samples_needed(self, ticks: int) -> int:
        """How many of the sensor's samples it takes to complete `ticks` ticks."""
        return self._rate_change.inputs_needed(ticks * TICK) + self._pacing_delay

    def signal(self, ticks: int, start: int, end: int) -> Singles:
        """A span of the clean signal as it was known at a given tick.

        Nothing that arrived later shows, however far the buffers have advanced.

        Args:
            ticks: How many ticks were complete at that time.
            start: The first sample, at 250 Hz.
            end: The sample after the last. Samples that had not arrived repeat the newest one.

        Returns:
            A new array of shape (leads, end - start).

        Raises:
            IndexError: `start` is no longer kept.
        """
        clean, notched = self.clean, self.notched
        if start < clean.start:
            raise IndexError(f"sample {start} is no longer kept")
        clean_at, notched_at = start - clean.start, start - notched.start
        known = ticks * TICK - start
        return baseline.signal_so_far(
            clean.data, clean_at, notched.data, notched_at, known, end - start
        )

    def push(self, samples: Floats) -> None:
        """Filter the next samples into the buffers.

        Args:
            samples: A C-contiguous array of shape (n, leads). NaN stands for a missing sample.
        """
        status, notched, clean, change = self.status, self.notched, self.clean, self._rate_change
        taken, first = self._samples_taken, notched.end
        self._samples_taken += len(samples)
        status.grow(int(self._samples_taken * TICKS_PER_S / self.fs_hz) + 1 - status.end)
        notched.grow(change.outputs_from(self._samples_taken - self._pacing_delay) - first)
        clean.grow(self.ticks * TICK - _BASELINE_DELAY - clean.end)
        near_gap = _filter(
            self._leads,
            samples,
            taken,
            change.bank,
            change.step,
            first,
            notched.end,
            status.data,
            status.start,
            notched.data,
            notched.start,
            clean.data,
            clean.start,
        )
        if near_gap:
            self.gaps.push(samples, taken)
