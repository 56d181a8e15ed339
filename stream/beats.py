"""Measures and labels each beat, once the next one has come or is overdue."""

import math
from typing import NamedTuple

from ecgmon.dsp.beat_log import (
    ATRIAL,
    FUSION,
    LABELS,
    LEFT_BLOCK,
    RIGHT_BLOCK,
    UNKNOWN,
    VENTRICULAR,
    BeatLog,
)
from ecgmon.dsp.beat_meter import BEFORE, BeatMeter, Measured
from ecgmon.dsp.features.views import BeatView
from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICK, TICKS_PER_S
from ecgmon.dsp.qrs_judge import REFRACTORY
from ecgmon.models.classifier import Judge
from ecgmon.stream.events import Beat
from ecgmon.stream.labels import WIDE_QRS_MS, LabelChooser
from ecgmon.stream.outlet import Outlet
from ecgmon.stream.taps import Taps

LONGEST_WAIT_S = 2.3  # for the next beat; with the filters' delay, a label is out within 2.5 s
_LONGEST_WAIT_TICKS = LONGEST_WAIT_S * TICKS_PER_S
_PLAIN_MISFIT, _PLAIN_EARLINESS, _PLAIN_ECTOPY = 0.15, 0.06, 0.03
_REUSES = 7
_LOOKS_BLOCKED = 0.7


class Detection(NamedTuple):
    """A row of `qrs_judge.BEAT`."""

    position: float
    known: int
    lead: int
    tentative: bool
    probability: float
    likeness: tuple[float, float]
    activity: tuple[float, float]
    floor: tuple[float, float]


class Note(NamedTuple):
    """What the rules know of a beat. `rr_s` is NaN when a beat may have been missed before it."""

    at_s: float
    rr_s: float
    label: str
    ventricular: float = 0.0
    qrs_ms: float = math.nan
    amplitudes: tuple[float, float] = (0.0, 0.0)


class BeatLabeller:
    """`log` has a row for every beat that it has labelled."""

    def __init__(self, front: FrontEnd, model: Judge | None, taps: Taps, outlet: Outlet) -> None:
        self._model, self._taps, self._outlet = model, taps, outlet
        self.log = BeatLog(keep=48)
        self._meter = BeatMeter(front, self.log)
        self._chooser = LabelChooser()
        self._plain_shares: list[float] = []
        self._plain_cluster = self._reuses_left = 0
        self.pending: Detection | None = None
        self._pending_rr_s = math.nan
        self.due_tick = math.inf

    def aligned(self, beat: Detection, last_position: float) -> Detection:
        known = beat.known * TICK
        hop = self._meter.hop(beat.position, known)
        if hop and max(last_position + REFRACTORY, 0) < beat.position + hop < known:
            return beat._replace(position=beat.position + hop)
        return beat

    def hold(self, beat: Detection, rr_s: float) -> None:
        """Keep a beat until `label` is called. `rr_s` is NaN unless the interval is unbroken."""
        self.pending, self._pending_rr_s = beat, rr_s
        self.due_tick = math.ceil(beat.position / TICK + _LONGEST_WAIT_TICKS)

    def drop(self) -> None:
        self.pending, self.due_tick = None, math.inf

    def label(
        self, ticks: int, following: Detection | None, readable: bool, in_af: bool
    ) -> tuple[Note, bool]:
        """Emit the pending beat. Returns its note, and whether its interval has no gap at all."""
        assert self.pending is not None
        position, _, _, _, confidence, _, activity, floor = self.pending
        self.drop()
        at_s, rr_s = position / FS_HZ, self._pending_rr_s
        next_rr = following.position - position if following else math.nan
        confidences = confidence, following.probability if following else 0.0
        beat = self._meter.measure(ticks, (position, rr_s, next_rr, confidences, activity, floor))
        if beat.new_shape:
            self._chooser.forget(beat.cluster)
        if self._taps.want("beat"):
            self._taps.show(self._view(beat, at_s, next_rr))
        index, atrial, ventricular, qrs_ms = UNKNOWN, 0.0, 0.0, beat.qrs_ms
        if self._model is not None:
            shares = self._shares(self._model, beat, at_s, next_rr)
            atrial, ventricular = shares[ATRIAL], shares[VENTRICULAR] + 0.5 * shares[FUSION]
            if readable:
                blocked = shares[LEFT_BLOCK] + shares[RIGHT_BLOCK] > _LOOKS_BLOCKED
                width_ms = self._widest_ms(beat, next_rr) if blocked else qrs_ms
                index = self._chooser.choose(shares, beat.cluster, width_ms, in_af)
        self.log.label_last(index, atrial, ventricular)
        outlet, label, pr_ms, qt_ms = self._outlet, LABELS[index], beat.pr_ms, beat.qt_ms
        outlet.events.append(
            Beat(
                outlet.patient,
                outlet.t,
                outlet.time(at_s),
                label,
                round(10_000 * rr_s) / 10 if beat.whole else None,
                round(qrs_ms) if readable and qrs_ms > 0 else None,
                round(pr_ms) if readable and pr_ms > 0 else None,
                round(qt_ms) if readable and qt_ms > 0 else None,
            )
        )
        return Note(at_s, rr_s, label, ventricular, qrs_ms, beat.amplitudes), beat.whole

    def _widest_ms(self, beat: Measured, next_rr: float) -> float:
        """A block's late wave may show in one lead only, so the wider complex counts."""
        if beat.qrs_ms >= WIDE_QRS_MS or not beat.other_is_clean:
            return beat.qrs_ms
        lead = beat.signal[1 - beat.lead]
        other_ms = self._meter.qrs_ms(lead, self._pending_rr_s, next_rr / FS_HZ)
        return other_ms if other_ms > beat.qrs_ms or math.isnan(beat.qrs_ms) else beat.qrs_ms

    def _shares(self, model: Judge, beat: Measured, at_s: float, next_rr: float) -> list[float]:
        """The network is the dearest step, and on a run of plain beats it only repeats itself."""
        plain = beat.misfit < _PLAIN_MISFIT and beat.earliness > -_PLAIN_EARLINESS
        if plain and self._reuses_left and beat.cluster == self._plain_cluster:
            self._reuses_left -= 1
            return self._plain_shares
        shares = self._plain_shares = model.probabilities(self._view(beat, at_s, next_rr))
        ectopic = shares[ATRIAL] + shares[VENTRICULAR] + shares[FUSION]
        self._plain_cluster = beat.cluster
        self._reuses_left = _REUSES if plain and ectopic < _PLAIN_ECTOPY else 0
        return shares

    def _view(self, beat: Measured, at_s: float, next_rr: float) -> BeatView:
        rr_s, next_rr_s, meter = self._pending_rr_s, next_rr / FS_HZ, self._meter
        return BeatView(
            at_s, at_s, beat.signal, BEFORE, beat.lead, rr_s, next_rr_s, meter.timing, meter.shape
        )
