"""Runs the QRS detector that the settings choose, and gives its beats as `Detection`s."""

import math
from collections import deque

import numpy as np

from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICK, TICKS_PER_S
from ecgmon.dsp.kernels import spans
from ecgmon.dsp.qrs.classifier import BEAT
from ecgmon.dsp.qrs.detector import QrsDetector
from ecgmon.stream.engine.beats import Detection
from ecgmon.stream.settings import Detector

# BEAT with each pair of leads as a nested record, which `tolist` turns into a tuple. Converting
# whole rows so is many times as quick as reading them field by field.
_BEAT_WITH_TUPLES = np.dtype(
    [
        (name, [("", BEAT[name].base)] * 2 if BEAT[name].shape else BEAT[name])
        for name in BEAT.names or ()
    ],
    align=True,
)
_SAME_BEAT = 0.1 * FS_HZ  # samples between the detectors' R peaks; half the refractory period
_SPLINE_BEATS_KEPT = 3 * FS_HZ  # samples; well over the db4 detector's delay of 1.2 s
_QRS_TICKS = 4  # hold a complex's activity, from the R peak's tick on, given the wavelets' delay


class BeatSource:
    """Gives the beats of the spline detector or of the db4 detector, in one form.

    The spline detector always runs, because signal quality rests on its expected errors, and
    because later stages need its measures of each beat.

    Args:
        front: The front end whose signal is searched.
        spline: The spline detector. Nothing else may advance it.
        choice: Whose beats to give.
    """

    def __init__(self, front: FrontEnd, spline: QrsDetector, choice: Detector) -> None:
        self._front = front
        self._spline = spline
        self._leads = range(len(front.notched.data))
        self._db4 = None
        if choice == "db4":
            from ecgmon.dsp.qrs.db4_detector import Db4Detector

            self._db4 = Db4Detector(len(self._leads))
        self._db4_samples = 0  # given to the db4 detector so far
        self._spline_beats: deque[Detection] = deque()  # recent ones, to match db4 beats with

    def follow(self) -> list[Detection]:
        """The detections of the ticks that the front end has completed since the last call."""
        rows = self._spline.follow(self._front)
        beats = (
            list(map(Detection._make, rows.view(_BEAT_WITH_TUPLES).tolist())) if len(rows) else []
        )
        if self._db4 is None:
            return beats
        self._spline_beats.extend(beats)
        start = self._db4_samples
        end = self._db4_samples = self._front.ticks * TICK
        beats = [
            self._db4_detection(beat.position, decided_tick=math.ceil(beat.samples_taken / TICK))
            for beat in self._db4.push(self._front.notched.span(start, end))
        ]
        while self._spline_beats and self._spline_beats[0].position < end - _SPLINE_BEATS_KEPT:
            self._spline_beats.popleft()
        return [beat for beat in beats if any(beat.activity)]

    def _db4_detection(self, position: int, decided_tick: int) -> Detection:
        """A db4 beat, with what the spline wavelets measured at that place."""
        for beat in self._spline_beats:
            if abs(beat.position - position) < _SAME_BEAT and beat.decided_tick <= decided_tick:
                return beat._replace(
                    position=float(position),
                    decided_tick=decided_tick,
                    tentative=False,
                    fine_offset=0.0,
                )
        buffer = self._spline.activity
        first = position // TICK - buffer.start
        end = min(first + _QRS_TICKS, decided_tick - buffer.start)
        activity, floor = [0.0, 0.0], [0.0, 0.0]
        for lead in self._leads:
            activity[lead] = spans.peak(buffer.data, lead, first, end)
            floor[lead] = spans.total(buffer.data, lead, first - TICKS_PER_S, first) / TICKS_PER_S
        return Detection(
            position=float(position),
            decided_tick=decided_tick,
            lead=0,
            tentative=False,
            probability=0.5,  # the db4 detector gives none
            correlation=(0.0, 0.0),
            activity=(activity[0], activity[1]),
            noise_floor=(floor[0], floor[1]),
            sharpness=(math.inf, math.inf),  # so that it is never dropped as a P wave
            fine_modulus=(math.inf, math.inf),
        )
