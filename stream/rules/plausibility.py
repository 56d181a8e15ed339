"""Detects input that is well formed, but is unlikely to be an ECG of the declared unit and rate."""

from collections import deque
from statistics import median
from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats
from ecgmon.stream.rules.condition import Condition, Observation
from ecgmon.stream.rules.inputs import LIKELY, ClassifiedBeat

# Only an excerpt of the raw samples is examined, since a sensor's format seldom changes.
EXCERPT_S = 5
EXCERPT_EVERY_S = 60
_MIN_CHANGES = 3  # of value in an excerpt; with fewer the lead is flat, which is `lead_off`

# Values that stay in this range, and change no more often than this, look like heart rates.
_LOWEST_RATE_BPM = 25.0
_HIGHEST_RATE_BPM = 250.0
_RATE_SERIES_CHANGES_HZ = 10.0

# R amplitudes. The range can be wide, since a wrong unit is off by a factor of 1,000.
_MIN_R_MV = 0.02
_MAX_R_MV = 25.0
_AMPLITUDE_BEATS = 5  # the fewest whose median is checked

# A wrong sample rate stretches the complexes and the intervals alike. No heart has both so far
# out, though a newborn's comes near.
_SHORT_QRS_MS = 50.0
_SHORT_RR_S = 0.45
_SHORTEST_RR_S = 0.24  # conducted beats this close run together, and their QRS cannot be measured
_LONG_QRS_MS = 150.0
_LONG_RR_S = 1.4
_TIMING_BEATS = 15  # the fewest whose medians are checked

# While the alert is open, the limits are stricter by these factors, so that it does not flicker.
_AMPLITUDE_HYSTERESIS = 2.0
_TIMING_HYSTERESIS = 1.15


class _ExcerptFaults(NamedTuple):
    """What is wrong with one excerpt of raw samples, as causes for the alert."""

    end: int = 0  # the stream position after its last sample
    certain: str | None = None
    if_no_beats: str | None = None  # a fault only if no beat has been found


def _repetition_cause(lead: Floats, fs_hz: float) -> str | None:
    """The cause to report if the lead holds each value for several samples, and else None."""
    lead = lead[np.isfinite(lead)]
    changes = np.flatnonzero(np.diff(lead))
    if len(changes) < _MIN_CHANGES:
        return None
    low, high = lead.min(), lead.max()
    repeats = int(np.diff(changes).min())
    in_range = _LOWEST_RATE_BPM <= low <= high <= _HIGHEST_RATE_BPM
    if in_range and fs_hz / repeats <= _RATE_SERIES_CHANGES_HZ:
        return _rate_series_cause(low, high)
    if repeats > 1:
        return (
            f"every value is repeated {repeats} times, so the true rate is {fs_hz / repeats:g} Hz "
            f"and not {fs_hz:g} Hz; send each sample once, at a true rate of at least 100 Hz"
        )
    return None


def _rate_series_cause(low: float, high: float) -> str:
    return (
        f"the values stay between {low:g} and {high:g} with no QRS complexes, like a heart-rate "
        "series; send the ECG waveform"
    )


class InputPlausibilityRule:
    """The rule for `bad_input` that rests on the signal's content.

    Every 5 s it makes these checks, and raises the alert with the first cause that it finds:

    1. Every value in the latest excerpt is repeated, so the true sample rate is lower.
    2. The values stay between 25 and 250, and either change slowly or have had no beat. The sensor
       is then sending heart rates, and not an ECG.
    3. The median R amplitude is outside 0.02 to 25 mV, so the unit is wrong.
    4. The median QRS duration and RR interval are both too short (under 50 ms and 0.45 s) or both
       too long (over 150 ms and 1.4 s), so the sample rate is wrong. Conducted beats at over
       250 a minute suggest the same.

    It clears at the first check that finds none of them. The analysis goes on meanwhile, since an
    odd signal may still be a true one.

    Args:
        fs_hz: The declared sample rate.
        leads: The number of leads.
        calibrated: Whether the samples are in mV. If not, their amplitude is not checked.
    """

    def __init__(self, fs_hz: float, leads: int, calibrated: bool) -> None:
        self.condition = Condition("bad_input")
        self._fs_hz = fs_hz
        self._calibrated = calibrated
        self._excerpt = np.empty((int(EXCERPT_S * fs_hz), leads))
        self._excerpt_start = 0  # the stream position of the excerpt that is being filled
        # A long packet runs ahead of the analysis, so faults wait here until their time has come.
        self._pending: deque[_ExcerptFaults] = deque()
        self._faults = _ExcerptFaults()  # of the latest excerpt that the analysis has passed
        self._amplitudes: deque[float] = deque(maxlen=2 * _AMPLITUDE_BEATS)
        self._beats: deque[ClassifiedBeat] = deque(maxlen=2 * _TIMING_BEATS)
        self._seconds = 0

    def take(self, samples: Floats, first: int) -> None:
        """Copy the raw samples that belong to an excerpt, and examine each one that is full.

        Args:
            samples: An array of shape (n, leads), at the sensor's rate.
            first: The stream position of the first of them.
        """
        end = first + len(samples)
        while self._excerpt_start < end:
            start, size = self._excerpt_start, len(self._excerpt)
            low, high = max(start, first), min(start + size, end)
            self._excerpt[low - start : high - start] = samples[low - first : high - first]
            if high < start + size:
                return
            self._pending.append(self._examine(high))
            self._excerpt_start += int(EXCERPT_EVERY_S * self._fs_hz)

    def on_beat(self, beat: ClassifiedBeat) -> None:
        """Keep a valid beat's amplitude and timing for the next check."""
        self._amplitudes.append(max(beat.amplitudes))
        if beat.rr_s > 0 and beat.qrs_ms > 0:
            self._beats.append(beat)

    def on_second(self, now_s: float, samples_taken: int, had_heartbeat: bool) -> None:
        """Make the checks, at every fifth call.

        Args:
            now_s: The current time.
            samples_taken: The number of raw samples up to `now_s`.
            had_heartbeat: Whether this patient has ever had a heartbeat.
        """
        self._seconds += 1
        if self._seconds % EXCERPT_S:
            return
        while self._pending and self._pending[0].end <= samples_taken:
            self._faults = self._pending.popleft()
        no_beats = None if had_heartbeat or self._amplitudes else self._faults.if_no_beats
        cause = (
            self._faults.certain or no_beats or self._wrong_unit_cause() or self._wrong_rate_cause()
        )
        if cause:
            self.condition.support(0.0, Observation(now_s - EXCERPT_S, now_s, {"cause": cause}))
        else:
            self.condition.contradict(0.0, now_s)

    def _examine(self, end: int) -> _ExcerptFaults:
        causes = (_repetition_cause(lead, self._fs_hz) for lead in self._excerpt.T)
        first_lead = self._excerpt[:, 0]
        low, high = first_lead.min(), first_lead.max()
        like_rates = _LOWEST_RATE_BPM <= low < high <= _HIGHEST_RATE_BPM
        return _ExcerptFaults(
            end,
            certain=next(filter(None, causes), None),
            if_no_beats=_rate_series_cause(low, high) if like_rates else None,
        )

    def _wrong_unit_cause(self) -> str | None:
        if not self._calibrated or len(self._amplitudes) < _AMPLITUDE_BEATS:
            return None
        size_mv = median(self._amplitudes)
        hysteresis = self._hysteresis(_AMPLITUDE_HYSTERESIS)
        if _MIN_R_MV * hysteresis < size_mv < _MAX_R_MV / hysteresis:
            return None
        likely = "uV or adc" if size_mv > 1 else "a larger one, such as V"
        return (
            f"the R waves are {size_mv:.3g} mV, where an ECG has about 1 mV; "
            f"the unit is probably {likely}"
        )

    def _wrong_rate_cause(self) -> str | None:
        if len(self._beats) < _TIMING_BEATS:
            return None
        qrs_ms = median(beat.qrs_ms for beat in self._beats)
        rr_s = median(beat.rr_s for beat in self._beats)
        hysteresis = self._hysteresis(_TIMING_HYSTERESIS)
        narrow = qrs_ms < _SHORT_QRS_MS * hysteresis and rr_s < _SHORT_RR_S * hysteresis
        conducted = median(beat.ventricular for beat in self._beats) < LIKELY
        if narrow or (conducted and rr_s < _SHORTEST_RR_S * hysteresis):
            direction = "lower"
        elif qrs_ms > _LONG_QRS_MS / hysteresis and rr_s > _LONG_RR_S / hysteresis:
            direction = "higher"
        else:
            return None
        return (
            f"QRS complexes of {qrs_ms:.0f} ms at {60 / rr_s:.0f} a minute are unusual; check that "
            f"the true sample rate is not {direction} than {self._fs_hz:g} Hz"
        )

    def _hysteresis(self, factor: float) -> float:
        return factor if self.condition.present else 1.0
