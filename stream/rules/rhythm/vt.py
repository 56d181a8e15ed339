"""Ventricular tachycardia, and its slow counterpart, the idioventricular rhythm."""

import math
from collections import deque

from ecgmon.stream.rules.condition import Condition, Observation
from ecgmon.stream.rules.inputs import (
    LIKELY,
    NARROW_QRS_MS,
    REGULAR,
    ClassifiedBeat,
    Oscillation,
    SignalQuality,
)
from ecgmon.stream.rules.rhythm.runs import RUN_CLEARS_S, cycles_in, run_details, run_rate_bpm
from ecgmon.stream.rules.rhythm.vf import fibrillation_probability, oscillation_details
from ecgmon.stream.rules.rhythm.waveform_history import STAYS_AT, STRIP_LAG_S, WaveformHistory
from ecgmon.stream.settings import Limits

# These were chosen on `train` patients.
RUN_MEAN_PROBABILITY = 0.7  # that a run's beats are ventricular; higher gives fewer false runs
RUN_BEAT_PROBABILITY = 0.15  # for each of them; low, since the first is often a fusion beat
_CONDUCTED_PROBABILITY = 0.4  # under this, a narrow or usual beat is surely not ventricular
_SUPRAVENTRICULAR_PROBABILITY = 0.9  # of an ECG; over it, the dominant shape is the usual one
_CLEAR_OF_NOISE = 0.3  # under this probability of noise or silence, doubtful beats make a run
_MIN_DETECTED_BEATS = 3  # of a run; the others may have fallen into gaps
_CONDUCTED_KEPT = 12  # enough for STRIP_LAG_S at 240 a minute
_OPEN_RATE_FRACTION = 0.92  # of the limit, for an open alert, so that it does not flicker

_IDIOVENTRICULAR_CLEARS_S = 2 * RUN_CLEARS_S  # longer, since its beats are further apart
_BURST_BEATS = 2  # the ventricular beats that confirm a single second of VT in the waveform
_END_LAG_S = 2  # a strip still looks like VT for about half its length after the run has ended


def _known_rate_bpm(by_beats: float | None, oscillation: Oscillation | None) -> float | None:
    """The beats may not have given a rate yet, but a waveform that repeats itself has one."""
    if by_beats is None and oscillation and oscillation.regularity > REGULAR:
        return round(oscillation.per_min, 1)
    return by_beats and round(by_beats, 1)


class VtRule:
    """The rule for `vt` and `idioventricular`.

    The beats' labels are quick and give an exact count. The waveform model needs no beats, and can
    tell VT from noise. So `vt` is raised by any of these:

    1. A run of `vt_beats` (5) ventricular beats at over `vt_bpm` (100 a minute). At least three
       must be detected, and the others may have fallen into gaps. The last must be valid, or the
       waveform must be likely ventricular or clear of noise.
    2. A ventricular waveform for two seconds, or four amid noise (see `WaveformHistory.confirms`).
    3. One second of a waveform that is more like VT than VF, with two ventricular beats in a row,
       and not amid noise.

    The waveform does not count if the heart rate is known to be `vt_bpm` or less, or if most recent
    beats are conducted: narrow, or of the patient's usual shape.

    `vt` is cleared by 5 s of valid beats with no such evidence in between. Beats over 92 % of
    `vt_bpm` that are not conducted and keep their shape sustain it whatever their label, since
    after minutes of VT the classifier takes them for the patient's usual beats.

    `idioventricular` is raised by the same run at `vt_bpm` or less, if its last beat is valid. It
    is sustained by slow ventricular beats that keep their shape, however unsure their labels, and
    is cleared by 10 s of other valid beats.

    Attributes:
        condition: That of `vt`.
        slow_condition: That of `idioventricular`.
    """

    def __init__(self, limits: Limits) -> None:
        self.limits = limits
        self.condition = Condition("vt", clear_after_s=RUN_CLEARS_S)
        self.slow_condition = Condition("idioventricular", clear_after_s=_IDIOVENTRICULAR_CLEARS_S)
        self._run: deque[ClassifiedBeat] = deque()  # the last ventricular beats in a row
        self._run_start_s = math.nan
        self._history = WaveformHistory()
        self._conducted_s: deque[float] = deque(maxlen=_CONDUCTED_KEPT)  # those beats' times
        self._looks_supraventricular = False  # by the last second's waveform
        self._looks_clear_of_noise = False  # likewise
        self._last_shape: int | None = None
        self._usual_shape: int | None = None  # None if the analysis began in VT

    def on_beat(self, beat: ClassifiedBeat) -> None:
        """Take any labelled beat, valid or not."""
        if not beat.interval.cycles:
            self._run.clear()
        conducted = self._is_conducted(beat)
        if conducted:
            self._conducted_s.append(beat.at_s)
        run = self._extend_run(beat)
        fast = bool(run) and run_rate_bpm(run) > self.limits.vt_bpm
        observation = Observation(self._run_start_s, beat.at_s, run_details(run) if run else {})
        if fast and (beat.valid or self._looks_clear_of_noise or self._history.latest > STAYS_AT):
            observation.details["limit_bpm"] = self.limits.vt_bpm
            self.condition.support(0.0, observation)
        elif beat.valid and beat.interval.cycles:
            self._follow_open_alert(beat, conducted)
        if beat.valid and run and not fast:
            self.slow_condition.support(0.0, observation)
        elif beat.valid and self._continues_slow_run(beat):
            self.slow_condition.support(0.0, Observation(beat.at_s, beat.at_s, {}))
        elif beat.valid:
            self.slow_condition.contradict(beat.interval.observed_s)
        self._last_shape = beat.shape

    def on_second(self, second: SignalQuality, rate_bpm: float | None, amid_noise: bool) -> None:
        """Take one second's waveform, with the heart rate if it is known."""
        history = self._history
        now_s = second.end_s
        waveform = second.waveform
        history.add(self._ventricular_probability(second))
        self._looks_supraventricular = (
            waveform is not None and waveform.ecg > _SUPRAVENTRICULAR_PROBABILITY
        )
        no_ecg = waveform.noise + waveform.quiet if waveform else 1.0
        self._looks_clear_of_noise = no_ecg < _CLEAR_OF_NOISE and not amid_noise
        fast = rate_bpm is None or rate_bpm > self.limits.vt_bpm
        if not fast:
            return
        burst = not amid_noise and self._is_burst(second)
        if burst or history.confirms(self.condition.present, amid_noise):
            details = oscillation_details(history.latest, second.oscillation)
            details["hr"] = _known_rate_bpm(rate_bpm, second.oscillation)
            observation = Observation(history.onset_s(now_s), now_s - _END_LAG_S, details)
            self.condition.support(0.0, observation)

    def _ventricular_probability(self, second: SignalQuality) -> float | None:
        """The waveform model's, but 0 if most recent beats are conducted, however it looks."""
        if second.waveform is None:
            return None
        since_s = second.end_s - STRIP_LAG_S
        conducted = sum(at_s > since_s for at_s in self._conducted_s)
        return 0.0 if 2 * conducted > second.beats else second.waveform.ventricular

    def _is_burst(self, second: SignalQuality) -> bool:
        """A short, fast run outpaces the detector, and fills a strip for a second only."""
        ventricular = self._history.latest
        return (
            ventricular > LIKELY
            and len(self._run) >= _BURST_BEATS
            and (fibrillation_probability(second) or 0.0) < ventricular / 2
        )

    def _extend_run(self, beat: ClassifiedBeat) -> list[ClassifiedBeat]:
        """Add a beat. Returns the run's last beats if it is long and certain enough, or none."""
        run = self._run
        count = self.limits.vt_beats
        if beat.ventricular < RUN_BEAT_PROBABILITY:
            run.clear()
            return []
        if not run:
            self._run_start_s = beat.at_s
        run.append(beat)
        while len(run) > count:
            run.popleft()
        enough = len(run) >= _MIN_DETECTED_BEATS and cycles_in(run) + 1 >= count
        certain = sum(each.ventricular for each in run) >= RUN_MEAN_PROBABILITY * len(run)
        return list(run) if enough and certain else []

    def _is_conducted(self, beat: ClassifiedBeat) -> bool:
        """Whether it is narrow or has the patient's shape outside VT, which is learned here."""
        if not (beat.valid and beat.ventricular < _CONDUCTED_PROBABILITY):
            return False
        if beat.dominant and self._looks_supraventricular and not self.condition.present:
            self._usual_shape = beat.shape
        return beat.qrs_ms < NARROW_QRS_MS or (beat.dominant and beat.shape == self._usual_shape)

    def _continues_slow_run(self, beat: ClassifiedBeat) -> bool:
        """The classifier grows less sure of a slow run as it goes on, since no beat is early."""
        slow = beat.rr_s * self.limits.vt_bpm >= 60
        same_shape = beat.label == "V" and beat.shape == self._last_shape
        return self.slow_condition.present and slow and same_shape

    def _follow_open_alert(self, beat: ClassifiedBeat, conducted: bool) -> None:
        """Count a valid beat that completes no fast run for or against an open alert."""
        fast = beat.rr_s * _OPEN_RATE_FRACTION * self.limits.vt_bpm < 60
        if self.condition.present and fast and not conducted and beat.shape == self._last_shape:
            self.condition.support(0.0, Observation(beat.at_s, beat.at_s, {}))
        else:
            self.condition.contradict(beat.interval.observed_s)
