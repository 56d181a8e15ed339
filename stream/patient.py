"""Joins the engine's stages: what happens at a beat, at a second, and in a silence."""

import math
from collections.abc import Iterable

from ecgmon.dsp import spans
from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import DEAD, FS_HZ, TICK, TICKS_PER_S
from ecgmon.dsp.qrs import DOUBT, QrsDetector
from ecgmon.models.shipped import Models
from ecgmon.stream.beats import BeatLabeller, Detection
from ecgmon.stream.events import Vitals
from ecgmon.stream.outlet import Outlet
from ecgmon.stream.quality import QualityWatch
from ecgmon.stream.rr_windows import RrWindows
from ecgmon.stream.rules.asystole import AsystoleRule
from ecgmon.stream.rules.plausibility import Plausibility
from ecgmon.stream.rules.rulebook import Rulebook
from ecgmon.stream.rules.technical import TechnicalRules
from ecgmon.stream.rules.ventricular import VentricularRules
from ecgmon.stream.settings import Limits, Settings
from ecgmon.stream.signal_windows import SignalWindows
from ecgmon.stream.taps import Tap, Taps

_SURE = 0.97  # a beat this certain is labelled even when the second around it is noisy
_NO_ECG, _FAMILIAR = 0.9, 0.8
_LONG_RR_S = 1.5  # from here on, an interval must be shown to hold no missed beat
_HIDING_DOUBT, _HIDING_SHARE = 0.3, 0.8
_KEPT_TICKS = 8 * TICKS_PER_S


class Patient:
    """Calls come in the order of their ticks, and none reads beyond its own."""

    def __init__(
        self,
        front: FrontEnd,
        detector: QrsDetector,
        outlet: Outlet,
        settings: Settings,
        models: Models,
        taps: Iterable[Tap],
        fs_hz: float,
        calibrated: bool,
    ) -> None:
        leads, limits = len(front.clean.data), settings.limits
        shown = self._taps = Taps(settings.models, outlet, taps)
        self._front, self._detector, self._outlet = front, detector, outlet
        self._watch = QualityWatch(front, detector, models.strip, shown)
        self.labeller = BeatLabeller(front, models.beat, shown, outlet)
        self._rr_windows = RrWindows(leads, models, shown, outlet)
        self._windows = SignalWindows(front, self.labeller.log, models.rhythm, shown, outlet)
        self._rules = Rulebook(outlet, limits)
        board = self._rules.board
        self._ventricular = VentricularRules(board, limits, front, calibrated)
        self._technical = TechnicalRules(board, limits)
        self.asystole = AsystoleRule(board, limits.asystole_s, front, self._watch)
        self.plausibility = Plausibility(board, fs_hz, leads, calibrated)
        self._last_position = -math.inf
        self._gap_tick = 0  # the last second with no live lead ended here
        self._pending_believed = self._labelled_any = False

    def set_limits(self, limits: Limits) -> None:
        for rules in (self._rules, self._ventricular, self._technical, self.asystole):
            rules.set_limits(limits)

    def economise(self, on: bool) -> None:
        self._windows.paused = self._taps.paused = on

    def detected(self, beat: Detection) -> None:
        last = self._last_position
        if not beat.tentative:
            beat = self.labeller.aligned(beat, last)
        gap = self._has_gap(last, beat.position)
        if beat.position > last:
            self.label_pending(beat.known, None if gap else beat)
        second = self._watch.second
        if not beat.tentative and self._is_artefact(beat):
            self._last_position = -math.inf
            return
        self.asystole.detected(beat)
        if beat.tentative:
            return
        believed = second.readable or (second.learning and beat.probability > 0.9)
        rr_s = math.nan if gap else self._interval_s(beat)
        self._last_position, self._pending_believed = beat.position, believed
        self.labeller.hold(beat, rr_s)
        self._watch.detected(beat)
        if believed:
            self._rules.rate.beat(beat.position / FS_HZ, rr_s)

    def label_pending(self, ticks: int, following: Detection | None = None) -> None:
        beat = self.labeller.pending
        if beat is None:
            return
        rules, log, second = self._rules, self.labeller.log, self._watch.second
        believed = self._pending_believed and (second.readable or second.learning)
        legible = believed or (beat.probability > _SURE and second.waveform.vf < 0.5)
        if not (following or believed or self._labelled_any):
            self.labeller.drop()  # alone before any heartbeat: a sensor's switching on
            return
        self._labelled_any = True
        note, whole = self.labeller.label(ticks, following, legible, rules.af.suspected)
        rules.labelled(note, believed)
        self._ventricular.beat(note, believed)
        if not believed:
            return
        if note.ventricular < 0.5 or not self._watch.established:
            self._watch.believed(beat, note.amplitudes)
        self.plausibility.beat(note)
        if whole and (window := self._rr_windows.add(log, note.at_s, note.rr_s)):
            rules.window(window)

    def second(self, ticks: int) -> None:
        rules, watch, outlet = self._rules, self._watch, self._outlet
        second = watch.judge(ticks, self._ventricular.suspicious)
        if not any(second.live):
            self._gap_tick = ticks
        if not second.readable and not (second.learning and any(second.live)):
            rules.interrupt()
        heart_rate = 0.0 if self.asystole.silent and second.readable else rules.rate.heart_rate()
        self._ventricular.second(ticks, second, heart_rate)
        if "vf" in rules.board.open:
            self._rr_windows.restart()
        self.asystole.second(second)
        self._technical.second(second, watch.established)
        self.plausibility.second(self._front.samples_needed(ticks), watch.established)
        rules.second(second.readable)
        outlet.events.append(
            Vitals(
                outlet.patient,
                outlet.t,
                heart_rate and round(10 * heart_rate) / 10,
                round(100 * second.quality) / 100,
                [round(100 * quality) / 100 for quality in second.lead_quality],
            )
        )
        windows = self._windows
        if windows.second(ticks, second, rules.af.latest):
            rules.signal_window(windows.probabilities, windows.shape_entropy, windows.lead)

    def finish(self, ticks: int) -> None:
        self.label_pending(ticks)
        self._rules.finish(self._rr_windows.remainder())

    def _is_artefact(self, beat: Detection) -> bool:
        """Where the strip model sees no ECG at all, a beat must be certain or look familiar."""
        waveform = self._watch.second.waveform
        familiar = self._watch.established and max(beat.likeness) > _FAMILIAR
        return (
            waveform.noise + waveform.quiet > _NO_ECG and beat.probability < _SURE and not familiar
        )

    def _has_gap(self, start: float, end: float) -> bool:
        status = self._front.status
        first, last = start / TICK, int(end // TICK)
        if first < self._gap_tick - TICKS_PER_S:
            return True
        first = int(max(first, last - _KEPT_TICKS))
        return spans.blind_ticks(status.data, DEAD, first - status.start, last - status.start) > 0

    def _interval_s(self, beat: Detection) -> float:
        """The time since the last beat, or NaN if another may have gone unseen in between."""
        rr_s = (beat.position - self._last_position) / FS_HZ
        if rr_s < _LONG_RR_S:
            return rr_s
        verdicts, before_p_wave = self._detector.verdicts, int(beat.position // TICK) - 2
        first = max(round(self._last_position / TICK) + TICKS_PER_S // 2, beat.known - _KEPT_TICKS)
        doubt = spans.total(
            verdicts.data, DOUBT, first - verdicts.start, beat.known - verdicts.start
        )
        doubt -= min(beat.probability, 1 - beat.probability)
        share = self._watch.activity_since(self._last_position, before_p_wave)
        hidden = doubt > _HIDING_DOUBT or _HIDING_SHARE < share < math.inf
        return math.nan if hidden else rr_s
