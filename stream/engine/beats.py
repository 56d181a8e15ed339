"""Measures and labels each beat, once the next one has come or is overdue."""

import math
from typing import NamedTuple

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.beats.beat_log import (
    ATRIAL,
    FUSION,
    LABELS,
    LEFT_BLOCK,
    RIGHT_BLOCK,
    UNKNOWN,
    VENTRICULAR,
    BeatLog,
)
from ecgmon.dsp.beats.beat_meter import SAMPLES_BEFORE_R, BeatMeasurements, BeatMeter, BeatToMeasure
from ecgmon.dsp.features.views import BeatView
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, SPIKE, TICK, TICKS_PER_S
from ecgmon.dsp.kernels import spans
from ecgmon.dsp.qrs.state import REFRACTORY
from ecgmon.models.classifier import Classifier
from ecgmon.stream.engine.labels import WIDE_QRS_MS, LabelChooser
from ecgmon.stream.engine.taps import Taps
from ecgmon.stream.event_buffer import EventBuffer
from ecgmon.stream.events import Beat
from ecgmon.stream.rules.inputs import ClassifiedBeat, Interval
from ecgmon.stream.rules.rhythm.median_intervals import fridericia_ms

_LONGEST_WAIT_S = 2.3  # for the next beat; with the filters' delay, a label is out within 2.5 s
_LONGEST_WAIT_TICKS = _LONGEST_WAIT_S * TICKS_PER_S
_LOGGED_BEATS = 48  # those of a 1024-sample window, and some before it for comparison

# A typical beat matches the dominant template and is on time. In a run of them the model only
# repeats itself, so its answer is reused. Looser limits save time, and miss more subtle ectopy.
_TYPICAL_DISSIMILARITY = 0.15  # a correlation of about 0.98
_TYPICAL_LOG_RR_RATIO = -0.06  # at most 6 % early
_REUSABLE_ECTOPY = 0.03  # an answer with a higher probability of ectopy is not reused
_REUSES = 7  # so the model sees every eighth beat of such a run

_LIKELY_BLOCK = 0.7  # the probability from which the other lead's QRS duration is worth measuring
# A ventricular spike lies within 120 ms before the R peak. An atrial one is a PR interval earlier.
_SPIKE_REACH = 0.12 * FS_HZ


class Detection(NamedTuple):
    """A beat as the QRS detector reports it. Each pair has an item for each lead."""

    position: float  # of its fiducial point, in samples at 250 Hz since the start
    decided_tick: int  # the ticks that were complete when it was decided
    lead: int  # the one that placed it
    tentative: bool  # not a beat yet: it comes again if it is accepted
    probability: float  # that it is a beat
    correlation: tuple[float, float]  # its best correlation with the last beats
    activity: tuple[float, float]  # its size in the detector's wavelets; 0 on a dead lead
    noise_floor: tuple[float, float]  # the noise floor before it, in the same unit
    sharpness: tuple[float, float]  # its modulus at a fine wavelet scale over that at a coarse one
    fine_modulus: tuple[float, float]  # at a scale so fine that motion hardly reaches it
    fine_offset: float = 0.0  # to where that scale puts a complex that motion has swamped


class OngoingRhythms(NamedTuple):
    """The rhythms that the rules hold to be under way, which bear on a beat's label."""

    af: bool
    ventricular: bool  # VT or VF


class LabelResult(NamedTuple):
    """A beat that has just been labelled."""

    beat: ClassifiedBeat
    rr_is_gapless: bool  # its interval is known, and no sample of it is missing


class BeatLabeller:
    """Holds each beat until the next one comes, then measures it, labels it and emits its event.

    A label has to wait, because the pause after a beat helps to tell an ectopic one.

    1. `aligned` moves a new beat's fiducial point to where the dominant template has it, or in
       motion to where the finest wavelet scale has it.
    2. `hold` keeps the beat, until the next one comes or `due_tick` is reached.
    3. `label` measures it with a BeatMeter, gets probabilities from the beat model, and has a
       LabelChooser turn those into a label.

    Attributes:
        log: Has a row for each of the last beats that were labelled.
        pending: The beat that waits for its label, if any.
        pending_rr_s: The interval that it ends; NaN unless that is known to be one cycle.
        due_tick: When that beat must be labelled, even if no other has come.
    """

    def __init__(
        self,
        front: FrontEnd,
        model: Classifier | None,
        bound_weights: Singles | None,
        taps: Taps,
        buffer: EventBuffer,
    ) -> None:
        self._model = model
        self._taps = taps
        self._buffer = buffer
        self._status = front.status
        self.log = BeatLog(keep=_LOGGED_BEATS)
        self._meter = BeatMeter(front, self.log, bound_weights)
        self._chooser = LabelChooser()
        self.pending: Detection | None = None
        self.due_tick = math.inf
        self._pending_interval = Interval()
        self.pending_rr_s = math.nan
        # The model's last answer, the cluster that it was for, and how often it may yet be reused.
        self._last_probabilities: list[float] = []
        self._last_cluster = 0
        self._reuses_left = 0

    def aligned(self, beat: Detection, last_position: float) -> Detection:
        """The beat at its realigned position, unless that is too soon after the last beat."""
        known = beat.decided_tick * TICK
        offset = beat.fine_offset or self._meter.fiducial_offset(beat.position, known)
        if offset and max(last_position + REFRACTORY, 0) < beat.position + offset < known:
            return beat._replace(position=beat.position + offset)
        return beat

    def hold(self, beat: Detection, interval: Interval) -> None:
        """Keep a beat, and the interval that it ends, until `label` is called."""
        self.pending = beat
        self._pending_interval = interval
        self.pending_rr_s = interval.seconds if interval.cycles == 1 else math.nan
        self.due_tick = math.ceil(beat.position / TICK + _LONGEST_WAIT_TICKS)

    def drop(self) -> None:
        """Forget the pending beat."""
        self.pending = None
        self.due_tick = math.inf

    def label(
        self,
        ticks: int,
        following: Detection | None,
        valid: bool,
        classifiable: bool,
        rhythms: OngoingRhythms,
    ) -> LabelResult:
        """Label the pending beat, and emit its event.

        Args:
            ticks: How many ticks of signal may be read.
            following: The next beat, if it has come with no gap between them.
            valid: Whether the beat was found in readable signal.
            classifiable: If false, the label is Q and the event has no durations.
            rhythms: What is under way.

        Returns:
            The beat, for the rules.
        """
        assert self.pending is not None
        found = self.pending
        self.drop()
        beat = BeatToMeasure(
            found.position,
            self.pending_rr_s,
            following.position - found.position if following else math.nan,
            found.probability,
            following.probability if following else 0.0,
            found.activity,
            found.noise_floor,
        )
        measured = self._meter.measure(ticks, beat, rhythms.ventricular)
        if measured.is_new_cluster:
            self._chooser.forget(measured.cluster)
        if self._taps.want("beat"):
            self._taps.show(self._view(beat, measured))

        label = UNKNOWN
        atrial = ventricular = 0.0
        if self._model is not None:
            probabilities = self._chooser.corrected(
                self._model_probabilities(self._model, beat, measured),
                measured.cluster,
                measured.qrs_ms,
                self._follows_spike(beat.position),
            )
            atrial = probabilities[ATRIAL]
            ventricular = probabilities[VENTRICULAR] + 0.5 * probabilities[FUSION]
            if classifiable:
                block = probabilities[LEFT_BLOCK] + probabilities[RIGHT_BLOCK] > _LIKELY_BLOCK
                qrs_ms = self._widest_qrs_ms(beat, measured) if block else measured.qrs_ms
                label = self._chooser.choose(probabilities, measured.cluster, qrs_ms, rhythms.af)
        self.log.label_last(label, atrial, ventricular)

        classified = ClassifiedBeat(
            beat.position / FS_HZ,
            self._pending_interval,
            LABELS[label],
            ventricular,
            measured.qrs_ms,
            valid,
            measured.cluster,
            measured.is_dominant,
            measured.amplitudes,
            self._unpaced_pr_ms(beat.position, measured.pr_ms),
            measured.qt_ms,
        )
        self._emit(classified, measured, classifiable)
        return LabelResult(classified, measured.rr_is_gapless)

    def _emit(self, beat: ClassifiedBeat, measured: BeatMeasurements, classifiable: bool) -> None:
        buffer = self._buffer
        rr_ms = round(10_000 * self.pending_rr_s) / 10 if measured.rr_is_gapless else None
        qrs_ms, pr_ms, qt_ms = (
            round(ms) if classifiable and ms > 0 else None
            for ms in (measured.qrs_ms, measured.pr_ms, measured.qt_ms)
        )
        qtc_ms = round(fridericia_ms(qt_ms, rr_ms / 1000)) if qt_ms and rr_ms else None
        at = buffer.time(beat.at_s)
        buffer.events.append(
            Beat(buffer.patient, buffer.t, at, beat.label, rr_ms, qrs_ms, pr_ms, qt_ms, qtc_ms)
        )

    def _unpaced_pr_ms(self, position: float, pr_ms: float) -> float:
        """The PR interval, or NaN if a pacing spike lies in it or just before it."""
        paced = pr_ms > 0 and self._follows_spike(position, _SPIKE_REACH + pr_ms * FS_HZ / 1000)
        return math.nan if paced else pr_ms

    def _follows_spike(self, position: float, reach: float = _SPIKE_REACH) -> bool:
        status = self._status
        first = int((position - reach) // TICK) - status.start
        last = int(position // TICK) - status.start
        return spans.any_flagged(status.data, SPIKE, first, last + 1)

    def _widest_qrs_ms(self, beat: BeatToMeasure, measured: BeatMeasurements) -> float:
        """A block's late wave may show in one lead only, so the wider complex counts."""
        own_ms = measured.qrs_ms
        if own_ms >= WIDE_QRS_MS or not measured.other_lead_is_clean:
            return own_ms
        other_lead = measured.signal[1 - measured.lead]
        other_ms = self._meter.qrs_ms(other_lead, beat.rr_s, beat.samples_to_next / FS_HZ)
        return other_ms if other_ms > own_ms or math.isnan(own_ms) else own_ms

    def _model_probabilities(
        self, model: Classifier, beat: BeatToMeasure, measured: BeatMeasurements
    ) -> list[float]:
        """Run the model, which is the costliest step, unless its last answer will do."""
        typical = (
            measured.qrs_dissimilarity < _TYPICAL_DISSIMILARITY
            and measured.log_rr_ratio > _TYPICAL_LOG_RR_RATIO
        )
        if typical and self._reuses_left and measured.cluster == self._last_cluster:
            self._reuses_left -= 1
            return self._last_probabilities
        probabilities = self._last_probabilities = model.probabilities(self._view(beat, measured))
        ectopy = probabilities[ATRIAL] + probabilities[VENTRICULAR] + probabilities[FUSION]
        self._last_cluster = measured.cluster
        self._reuses_left = _REUSES if typical and ectopy < _REUSABLE_ECTOPY else 0
        return probabilities

    def _view(self, beat: BeatToMeasure, measured: BeatMeasurements) -> BeatView:
        at_s = beat.position / FS_HZ
        return BeatView(
            start_s=at_s,
            end_s=at_s,
            signal=measured.signal,
            r=SAMPLES_BEFORE_R,
            lead=measured.lead,
            rr_s=beat.rr_s,
            next_rr_s=beat.samples_to_next / FS_HZ,
            timing=self._meter.timing,
            shape=self._meter.shape,
            beats=self.log.last(_LOGGED_BEATS),
            resting_mean_s=self._meter.resting_mean_s,
        )
