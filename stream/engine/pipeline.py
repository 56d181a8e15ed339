"""Joins the engine's stages: what happens at a beat, at a second, and in a silence."""

import math
from collections.abc import Iterable

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ
from ecgmon.dsp.qrs.detector import QrsDetector
from ecgmon.models.shipped import Models
from ecgmon.stream.engine.beats import BeatLabeller, Detection, OngoingRhythms
from ecgmon.stream.engine.heartbeat import HeartbeatModel
from ecgmon.stream.engine.intervals import IntervalMeter
from ecgmon.stream.engine.quality import QualityMeter
from ecgmon.stream.engine.rr_windows import RrWindows
from ecgmon.stream.engine.signal_windows import SignalWindows
from ecgmon.stream.engine.silence import SilenceMeter
from ecgmon.stream.engine.strips import StripClassifier
from ecgmon.stream.engine.summary import Summariser
from ecgmon.stream.engine.taps import Tap, Taps
from ecgmon.stream.event_buffer import EventBuffer
from ecgmon.stream.events import Vitals
from ecgmon.stream.memory import PatientMemory
from ecgmon.stream.rules.inputs import SignalQuality, StripProbabilities
from ecgmon.stream.rules.plausibility import InputPlausibilityRule
from ecgmon.stream.rules.rulebook import EcgRules
from ecgmon.stream.settings import Limits, Settings

# Each of these trades artefacts that pass as beats against true beats that are lost in noise.
_CERTAIN = 0.97  # a beat this probable is labelled even when the second around it is noisy
_CERTAIN_AT_START = 0.9  # and one this probable is valid before the signal could be assessed
_FAMILIAR = 0.8  # a detection that correlates this well with the last beats is no artefact
_NO_ECG = 0.9  # the probability of noise or silence from which a detection may be an artefact


def _confirms_a_start(second: Detection | None) -> bool:
    """Whether the detection after the very first shows that to have been a beat."""
    return second is not None and (
        second.probability > _CERTAIN_AT_START or max(second.correlation) > _FAMILIAR
    )


class AnalysisPipeline:
    """One patient's stages after QRS detection, up to the rules and the events.

    The monitor calls it in the order of the ticks, and no call reads beyond its own tick.

    `on_detection` takes each detection:

    1. Drop it if it is a P wave or is cut by a gap, or if it is both faint and uncertain.
    2. Realign its fiducial point.
    3. Label the beat before it, which has waited to know the interval that follows.
    4. Drop it if it is uncertain and the signal is no ECG.
    5. Measure its interval, and hold it for its label. If it is valid, the rules get the interval
       at once, so that the heart rate does not wait.

    `label_pending` labels a held beat. A valid one then updates the usual heartbeat and joins the
    RR windows, which give the probability of AF.

    `on_second` assesses the signal's quality, which decides whether the coming beats are valid.
    It then runs the rules, emits the vitals, and every fourth second labels the rhythm.

    `on_silence_due` checks for asystole at the moment that the limit may be reached.
    """

    def __init__(
        self,
        front: FrontEnd,
        detector: QrsDetector,
        buffer: EventBuffer,
        settings: Settings,
        models: Models,
        bound_weights: Singles | None,
        taps: Iterable[Tap],
        calibrated: bool,
        memory: PatientMemory,
    ) -> None:
        leads = len(front.clean.data)
        limits = settings.limits
        self._taps = Taps(settings.models, buffer, taps)
        self._front = front
        self._buffer = buffer
        heartbeat = self.heartbeat = HeartbeatModel(detector, calibrated, memory.heartbeat)
        self._strips = StripClassifier(front, heartbeat, models.strip, self._taps, calibrated)
        self._quality = QualityMeter(front, detector, self._strips, heartbeat)
        self._intervals = IntervalMeter(front, detector, heartbeat)
        self.silence = SilenceMeter(front, heartbeat, limits.asystole_s)
        self.labeller = BeatLabeller(front, models.beat, bound_weights, self._taps, buffer)
        self._rr_windows = RrWindows(leads, models, self._taps, buffer)
        self._windows = SignalWindows(front, self.labeller, models, self._taps, buffer)
        self.plausibility = InputPlausibilityRule(front.fs_hz, leads, calibrated)
        self.rules = EcgRules(buffer, limits, memory, self.plausibility.condition)
        self._summariser = Summariser(buffer, self.rules)
        self._pending_valid = False  # whether the held beat was valid when it was detected
        self._labelled_any = False

    def set_limits(self, limits: Limits) -> None:
        self.rules.set_limits(limits)
        self.silence.set_limit(limits.asystole_s, self._front.ticks)

    def set_optional_features(self, enabled: bool) -> None:
        """Run or pause the 1024-sample windows and the added models."""
        self._windows.paused = self._taps.paused = not enabled

    def on_detection(self, beat: Detection) -> None:
        heartbeat = self.heartbeat
        last_position = self._intervals.last_position
        faint = heartbeat.is_faint(beat) and self._is_uncertain(beat)
        p_wave = heartbeat.is_p_wave(beat, (beat.position - last_position) / FS_HZ)
        if p_wave:
            heartbeat.on_p_wave(beat)
        if faint or p_wave or self._intervals.is_cut(beat):
            return
        if not beat.tentative:
            beat = self.labeller.aligned(beat, last_position)
        if beat.position > last_position:
            self.label_pending(
                beat.decided_tick, beat if self._intervals.is_unbroken(beat) else None
            )
        if beat.tentative:
            self.silence.on_beat(beat)
            return
        if self._sees_no_ecg() and self._is_uncertain(beat):
            self._intervals.interrupt()
            return
        second = self._quality.latest
        interval = self._intervals.measure(beat)
        valid = second.readable or (second.learning and beat.probability > _CERTAIN_AT_START)
        self._pending_valid = valid
        self.labeller.hold(beat, interval)
        self.silence.on_beat(beat)
        self._quality.on_beat(beat)
        if valid:
            self.rules.on_beat(beat.position / FS_HZ, interval)

    def label_pending(self, ticks: int, following: Detection | None = None) -> None:
        """Label the held beat, if any. `following` is the next, if no gap lies between them."""
        pending = self.labeller.pending
        if pending is None:
            return
        rules = self.rules
        second = self._quality.latest
        valid = self._pending_valid and (second.readable or second.learning)
        in_vf = second.waveform is not None and second.waveform.vf >= 0.5
        classifiable = valid or (pending.probability > _CERTAIN and not in_vf)
        if not (valid or self._labelled_any or _confirms_a_start(following)):
            self.labeller.drop()  # it was the sensor switching on
            return
        self._labelled_any = True
        open_alerts = rules.board.open
        rhythms = OngoingRhythms(
            rules.lacks_sinus_rhythm, "vt" in open_alerts or "vf" in open_alerts
        )
        beat, rr_is_gapless = self.labeller.label(ticks, following, valid, classifiable, rhythms)
        self._summariser.on_beat(beat)
        rules.on_classified_beat(beat)
        if not valid:
            return
        if beat.ventricular < 0.5 or not self.heartbeat.usual:
            self.heartbeat.learn(pending, beat.amplitudes)
        self.plausibility.on_beat(beat)
        if rr_is_gapless and (
            window := self._rr_windows.add(self.labeller.log, beat.at_s, beat.rr_s)
        ):
            rules.on_rr_window(window)

    def on_silence_due(self, ticks: int) -> None:
        leads = self._quality.connected(ticks)
        self._measure_silence(ticks, self._strips.classify(ticks, leads, show=False).waveform)

    def on_second(self, now_s: int, ticks: int) -> None:
        """`ticks` are those that are complete at the whole second `now_s`."""
        rules = self.rules
        second = self._quality.on_second(now_s, ticks)
        had_heartbeat = self.heartbeat.usual is not None
        self._measure_silence(ticks, second.waveform)
        self.plausibility.on_second(now_s, self._front.samples_needed(ticks), had_heartbeat)
        heart_rate = rules.on_second(second, had_heartbeat)
        self._intervals.on_second(ticks)
        if "vf" in rules.board.open:
            self._rr_windows.restart()
        self._summariser.on_second(second.readable)
        self._emit_vitals(heart_rate, second)
        if window := self._windows.on_second(now_s, ticks, second, rules.af.latest):
            if window.atrial:
                self._summariser.on_atrial_window(window.atrial)
                rules.on_atrial_window(window.atrial)
            # Another lead has another entropy, so the baseline is the first lead's alone.
            entropy = window.shape_entropy if window.lead == 0 else math.nan
            rules.on_signal_window(window.start_s, window.end_s, window.probabilities, entropy)

    def finish(self, ticks: int) -> None:
        """Label the last beat, clear the open alerts, and emit the summary."""
        self.label_pending(ticks)
        if last_window := self._windows.finish(self._buffer.now_s, ticks):
            self._summariser.on_atrial_window(last_window)
        intervals = self.rules.intervals
        intervals.close_window()
        self._summariser.finish(self._rr_windows.remainder(), intervals.findings())

    def _emit_vitals(self, heart_rate: float | None, second: SignalQuality) -> None:
        buffer = self._buffer
        buffer.events.append(
            Vitals(
                buffer.patient,
                buffer.t,
                heart_rate and round(10 * heart_rate) / 10,
                round(100 * second.quality) / 100,
                [round(100 * quality) / 100 for quality in second.lead_quality],
            )
        )

    def _measure_silence(self, ticks: int, waveform: StripProbabilities | None) -> None:
        self.rules.on_silence(self.silence.measure(ticks, self._intervals.usual_s, waveform))

    def _sees_no_ecg(self) -> bool:
        waveform = self._quality.latest.waveform
        return waveform is not None and waveform.noise + waveform.quiet > _NO_ECG

    def _is_uncertain(self, beat: Detection) -> bool:
        """Whether a detection is neither very probable nor like the last beats."""
        familiar = self.heartbeat.usual is not None and max(beat.correlation) > _FAMILIAR
        return beat.probability < _CERTAIN and not familiar
