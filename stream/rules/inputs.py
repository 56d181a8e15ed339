"""The records that the engine passes to the rules. Times are seconds from its first sample.

A second of signal is *readable* if its detected beats can be relied on, and a beat is *valid* if it
was found in readable signal. The *waveform model* classifies the last four seconds of signal (a
*strip*) without using the detected beats.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from ecgmon.dsp.features.views import RrView
from ecgmon.dsp.measures.perturbation import Jitter

REGULAR = 0.7  # from this autocorrelation on, a waveform's period gives its rate
NARROW_QRS_MS = 100.0  # a complex that is narrower came through the conduction system
# The detector's expected number of errors in three seconds, from which its beats are not relied on.
# It is just under one missed or false beat.
MAX_EXPECTED_ERRORS = 0.9
LIKELY = 0.5  # a probability over this is more likely than not


class Interval(NamedTuple):
    """The time from one detected beat to the next. `Interval()` is an unknown one.

    Attributes:
        seconds: Its whole length, or NaN if it is unknown.
        cycles: The number of cardiac cycles in it, or 0 if that is unknown. It is over 1 if beats
            were due during gaps, and are assumed to have come there.
        missing_s: The part of it that lay in gaps.
        may_hide_beat: It is long, and a wave lay where a beat was due, which may have been one.
    """

    seconds: float = math.nan
    cycles: int = 0
    missing_s: float = 0.0
    may_hide_beat: bool = False

    @classmethod
    def unbroken(cls, seconds: float) -> "Interval":
        """One cycle with no gap in it; unknown if `seconds` is NaN."""
        return cls(seconds, 1) if seconds > 0 else cls()

    @property
    def rr_s(self) -> float:
        """The length of one cycle; NaN if unknown."""
        return self.seconds / self.cycles if self.cycles else math.nan

    @property
    def observed_s(self) -> float:
        """The part of it for which there was signal; 0 if it is unknown."""
        return self.seconds - self.missing_s if self.cycles else 0.0


class ClassifiedBeat(NamedTuple):
    """A beat with its label and measurements."""

    at_s: float  # the R peak
    interval: Interval  # from the beat before
    label: str  # as in `events.Beat`
    ventricular: float = 0.0  # the probability that it is ventricular
    qrs_ms: float = math.nan
    valid: bool = True  # found in readable signal
    shape: int = 0  # the number of the template that it matches
    dominant: bool = False  # whether that is the patient's dominant template
    amplitudes: tuple[float, float] = (0.0, 0.0)  # of the R wave on each lead
    pr_ms: float = math.nan  # also NaN if the atria were paced
    qt_ms: float = math.nan

    @property
    def rr_s(self) -> float:
        return self.interval.rr_s


class StripProbabilities(NamedTuple):
    """The waveform model's probabilities for the last four seconds. They add up to 1."""

    ecg: float = 0.0  # any rhythm but VT and VF
    vt: float = 0.0
    vf: float = 0.0
    quiet: float = 0.0  # no QRS complexes
    noise: float = 0.0

    @property
    def ventricular(self) -> float:
        return self.vt + self.vf


class Oscillation(NamedTuple):
    """A waveform that may be ventricular, measured without its beats."""

    per_min: float  # its dominant rate
    regularity: float  # its correlation with itself one period later
    amplitude_mv: float | None  # None if the unit is unknown


@dataclass(slots=True)
class SignalQuality:
    """The quality of one second of signal, assessed together with the few seconds before it."""

    end_s: float = 0.0
    live: list[bool] = field(default_factory=list)  # each lead: mostly neither missing nor flat
    missing: bool = False  # the samples are absent, as opposed to flat
    observed_s: float = 0.0  # the part of the second in which any lead was live
    gaps_s: tuple[float, ...] = ()  # the lengths of the runs of missing samples that ended in it
    readable: bool = False  # the beats that were found are the heart's, and none was missed
    learning: bool = True  # too soon after the start or a long gap to call it noise
    beats: int = 0  # detected in the last three seconds
    expected_errors: float = 0.0  # missed or false beats in the last three seconds
    quality: float = 0.0  # from 0 (unusable) to 1
    lead_quality: list[float] = field(default_factory=list)
    waveform: StripProbabilities | None = None  # None if too little of the strip was observed
    oscillation: Oscillation | None = None  # None unless the waveform may be ventricular

    @property
    def ventricular(self) -> float:
        """The probability of VT or VF by the waveform; 0 if that is unknown."""
        return self.waveform.ventricular if self.waveform else 0.0


class Silence(NamedTuple):
    """The time since the last beat, or since the last gap too long to count across."""

    onset_s: float
    now_s: float
    observed_s: float  # the part of it for which there was signal
    beat_overdue: bool  # its gaps cannot have hidden every beat that was due
    activity: float  # the largest recent wave as a fraction of a usual QRS; infinite if unknown
    background: float  # the same fraction for the patient's P waves and usual noise
    waveform: StripProbabilities | None


class RrWindowMeasures(NamedTuple):
    """The measures of one window of RR intervals."""

    start_s: float
    middle_s: float  # the moment to which the AF probability refers
    end_s: float
    af_log_odds: float
    rate_bpm: float
    jitter: Jitter
    shimmer: float  # S2 of the steadier lead, since an electrode that moves shakes only its own
    view: RrView  # the window's beats, as the models see them

    @property
    def mean_rr_change_ms(self) -> float:
        """J1: the mean absolute difference between successive intervals."""
        return self.jitter.absolute_ms

    @property
    def relative_jitter(self) -> float:
        """J2: that difference as a fraction of the mean interval."""
        return self.jitter.relative


class AtrialWindow(NamedTuple):
    """The atrial model's probabilities for eight seconds of readable signal."""

    start_s: float
    end_s: float
    af: float
    flutter: float
    second_degree_block: float
    third_degree_block: float
    rate_bpm: float
    longest_rr_s: float
    flutter_rate_bpm: float  # of the atrial waves; NaN unless flutter is likely

    @property
    def middle_s(self) -> float:
        return (self.start_s + self.end_s) / 2


def log_odds_of(probability: float) -> float:
    """Convert a probability to natural log odds, within about 9 either way."""
    return math.log(max(probability, 1e-4) / max(1 - probability, 1e-4))


def probability(log_odds: float) -> float:
    """Convert natural log odds to a probability."""
    return 1 / (1 + math.exp(-log_odds))
