"""Measures and labels each beat, once the next one has come or is overdue."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ecgmon.dsp import spans, timing
from ecgmon.dsp.beat_log import (
    ATRIAL,
    FUSION,
    LABELS,
    LEFT_BLOCK,
    RIGHT_BLOCK,
    UNKNOWN,
    VENTRICULAR,
    BeatLog,
    fill_row,
    measure_amplitudes,
)
from ecgmon.dsp.delineation import Waves, delineate
from ecgmon.dsp.features.views import BeatView
from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import DEAD, FS_HZ, INCOMPLETE, TICK, TICKS_PER_S
from ecgmon.dsp.perturbation import energy_entropies
from ecgmon.dsp.qrs_judge import REFRACTORY
from ecgmon.dsp.templates import NEW_CLUSTER, QRS_MISFIT, Templates
from ecgmon.models.classifier import Judge
from ecgmon.stream.events import Beat
from ecgmon.stream.labels import WIDE_QRS_MS, LabelChooser
from ecgmon.stream.outlet import Outlet
from ecgmon.stream.taps import Taps

LONGEST_WAIT_S = 2.3  # for the next beat; with the filters' delay, a label is out within 2.5 s
LONGEST_RR_S = 6.0
_BEFORE = 2 * FS_HZ
_AFTER, _LEAST_AFTER, _CLEAR_OF_NEXT = 175, 38, 15  # samples: 0.7 s, 0.15 s and 60 ms
_NEXT_QRS = 45  # samples of the next beat that have arrived when it is found
_PLAIN_MISFIT, _PLAIN_EARLINESS, _PLAIN_ECTOPY = 0.15, 0.06, 0.03
_REUSES = 3
_LOOKS_BLOCKED = 0.7
_CLEAN_LEAD = 0.15  # its floor over its beats' size


class Detection(NamedTuple):
    """A row of `qrs_judge.BEAT`."""

    position: float
    known: int
    lead: int
    tentative: bool
    probability: float
    likeness: Sequence[float]
    activity: Sequence[float]
    floor: Sequence[float]


class Note(NamedTuple):
    """What the rules know of a beat. `rr_s` is NaN when a beat may have been missed before it."""

    at_s: float
    rr_s: float
    label: str
    ventricular: float = 0.0
    qrs_ms: float = math.nan
    amplitudes: tuple[float, float] = (0.0, 0.0)


def _delineated(view: BeatView, lead: int) -> Waves:
    previous_rr = round(view.rr_s * FS_HZ) if view.rr_s > 0 else 0
    next_rr = round(view.next_rr_s * FS_HZ) if view.next_rr_s > 0 else 0
    after = min(max(next_rr - _CLEAR_OF_NEXT, _LEAST_AFTER), _AFTER) if next_rr else _AFTER
    return delineate(view.signal[lead, : view.r + after], view.r, previous_rr, next_rr)


class BeatLabeller:
    """`log` has a row for every beat that it has labelled."""

    def __init__(self, front: FrontEnd, model: Judge | None, taps: Taps, outlet: Outlet) -> None:
        self._front, self._model, self._taps, self._outlet = front, model, taps, outlet
        self._leads = len(front.clean.data)
        self._templates = Templates()
        self._intervals_s = np.full(timing.HISTORY + 1, np.nan)
        self._resting_s = math.nan
        self._chooser = LabelChooser()
        self._plain_shares: list[float] = []
        self._plain_cluster = self._reuses_left = 0
        self._noise = np.full(2, np.inf, np.float32)
        self.log = BeatLog(keep=48)
        self.pending: Detection | None = None
        self._pending_rr_s = math.nan
        self._pending_whole = False
        self._pending_entropies = np.zeros((2, 2))

    @property
    def due_tick(self) -> float:
        if self.pending is None:
            return math.inf
        return math.ceil(self.pending.position / TICK + LONGEST_WAIT_S * TICKS_PER_S)

    def aligned(self, beat: Detection, last_position: float) -> Detection:
        tape, known = self._front.notched, beat.known * TICK
        hop = self._templates.hop(tape.data, beat.position - tape.start, known - tape.start)
        if hop and max(last_position + REFRACTORY, 0) < beat.position + hop < known:
            return beat._replace(position=beat.position + hop)
        return beat

    def hold(self, beat: Detection, rr_s: float) -> None:
        """Keep a beat until `label` is called. `rr_s` is NaN unless the interval is unbroken."""
        self.pending, self._pending_rr_s = beat, rr_s
        if not rr_s <= LONGEST_RR_S:
            self._pending_whole = rr_s > 0
            return
        front, end = self._front, round(beat.position)
        start = round(beat.position - rr_s * FS_HZ)
        status, first = front.status.data, start // TICK - front.status.start
        last = end // TICK - front.status.start
        self._pending_whole = not spans.blind_ticks(status, DEAD | INCOMPLETE, first, last + 1)
        interval = front.signal(beat.known, start, end)
        for lead in range(self._leads):
            self._pending_entropies[lead] = energy_entropies(interval[lead])

    def label(
        self, ticks: int, following: Detection | None, readable: bool, in_af: bool
    ) -> tuple[Note, bool]:
        """Emit the pending beat. Returns its note, and whether its interval has no gap at all."""
        beat, self.pending = self.pending, None
        assert beat is not None
        row = self.log.add()
        view, cluster = self._view(beat, following, ticks, row)
        self._taps.show(view)
        rr_s, waves = self._pending_rr_s, _delineated(view, view.lead)
        label, atrial, ventricular = UNKNOWN, 0.0, 0.0
        if self._model is not None:
            shares = self._shares(self._model, view, cluster)
            atrial, ventricular = shares[ATRIAL], shares[VENTRICULAR] + 0.5 * shares[FUSION]
            if readable:
                width_ms = self._width_ms(view, waves.qrs_ms, shares)
                label = self._chooser.choose(shares, cluster, width_ms, in_af)
        found = waves.qrs_ms, waves.pr_ms, float(waves.p_count), float(waves.p_polarity)
        chances = beat.probability, atrial, ventricular
        fill_row(row, (view.start_s, rr_s), label, chances, found, self._pending_entropies)
        amplitudes = measure_amplitudes(row, view.signal, view.r, self._noise)
        outlet = self._outlet
        rr_ms = round(10_000 * rr_s) / 10 if self._pending_whole else None
        intervals_ms = (waves.qrs_ms, waves.pr_ms, waves.qt_ms)
        qrs_ms, pr_ms, qt_ms = [round(ms) if readable and ms > 0 else None for ms in intervals_ms]
        at = outlet.time(view.start_s)
        outlet.events.append(
            Beat(outlet.patient, outlet.t, at, LABELS[label], rr_ms, qrs_ms, pr_ms, qt_ms)
        )
        note = Note(view.start_s, rr_s, LABELS[label], ventricular, waves.qrs_ms, amplitudes)
        return note, self._pending_whole

    def _width_ms(self, view: BeatView, qrs_ms: float, shares: list[float]) -> float:
        """A block's late wave may show in one lead only, so the wider complex counts."""
        blocked, other = shares[LEFT_BLOCK] + shares[RIGHT_BLOCK] > _LOOKS_BLOCKED, 1 - view.lead
        if not blocked or qrs_ms >= WIDE_QRS_MS or not self._noise[other] < _CLEAN_LEAD:
            return qrs_ms
        return float(np.fmax(qrs_ms, _delineated(view, other).qrs_ms))

    def _shares(self, model: Judge, view: BeatView, cluster: int) -> list[float]:
        """The network is the dearest step, and on a run of plain beats it only repeats itself."""
        plain = view.shape[QRS_MISFIT] < _PLAIN_MISFIT and abs(view.timing[0]) < _PLAIN_EARLINESS
        if plain and self._reuses_left and cluster == self._plain_cluster:
            self._reuses_left -= 1
            return self._plain_shares
        shares = self._plain_shares = model.probabilities(view)
        ectopic = shares[ATRIAL] + shares[VENTRICULAR] + shares[FUSION]
        self._plain_cluster = cluster
        self._reuses_left = _REUSES if plain and ectopic < _PLAIN_ECTOPY else 0
        return shares

    def _view(
        self, beat: Detection, following: Detection | None, ticks: int, row: np.ndarray
    ) -> tuple[BeatView, int]:
        start = round(beat.position) - _BEFORE
        next_rr = following.position - beat.position if following else math.nan
        after = max(_AFTER, int(next_rr) + _NEXT_QRS) if following else _AFTER
        signal = self._front.signal(ticks, start, start + _BEFORE + after)
        intervals_s = self._intervals_s
        intervals_s[:-1] = intervals_s[1:]
        intervals_s[-1] = self._pending_rr_s
        next_confidence = following.probability if following else 0.0
        times = timing.describe_timing(
            intervals_s, self._resting_s, next_rr / FS_HZ, beat.probability, next_confidence
        )
        self._resting_s = timing.resting_interval(self._resting_s, self._pending_rr_s)
        for lead in range(self._leads):
            activity = beat.activity[lead]
            self._noise[lead] = min(beat.floor[lead] / activity, 10.0) if activity else math.inf
        r = beat.position - start
        next_r = r + next_rr if following else 0.0
        earliness = float(times[0]), float(times[1]), float(times[timing.AGAINST_SLOW])
        cluster, shape = self._templates.compare(signal, r, next_r, self._noise, earliness, row)
        if shape[NEW_CLUSTER] == 1:
            self._chooser.forget(cluster)
        at_s = beat.position / FS_HZ
        # The first lead is the one that intervals are customarily read from.
        lead = 0 if self._noise[0] <= max(self._noise[1] * 2, _CLEAN_LEAD) else 1
        rr_s = self._pending_rr_s
        view = BeatView(at_s, at_s, signal, _BEFORE, lead, rr_s, next_rr / FS_HZ, times, shape)
        return view, cluster
