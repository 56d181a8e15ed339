"""Ventricular tachycardia, flutter and fibrillation, and the slow ventricular rhythm.

Two witnesses are heard: the beats' labels, which are quick and count exactly, and the strip
model, which needs no beats and knows what noise looks like.
"""

import math
from collections import deque
from collections.abc import Callable

from ecgmon.stream.beats import Note
from ecgmon.stream.events import Evidence
from ecgmon.stream.quality import MOST_DOUBT, Second
from ecgmon.stream.rules.board import Board, Sustained
from ecgmon.stream.rules.ectopy import RUN_CLEARS_S, run_evidence, run_rate_bpm
from ecgmon.stream.settings import Limits

# Probabilities and counts chosen on `train` patients.
VF_RAISES_AT, VF_SECONDS, VF_STAYS_AT = 0.7, 2, 0.4
VT_RAISES_AT, VT_SECONDS, VT_STAYS_AT = 0.8, 2, 0.4
RUN_CERTAINTY = 0.7  # the mean probability that a run's beats are ventricular
_FEWEST_VT_BEATS = 4  # in the three seconds that are judged
VF_CLEARS_S = 8.0
STRIP_LAG_S = 3.0  # of a rhythm that a strip must hold before the model names it


class VentricularRules:
    """`measure` gives the dominant rate and the size of the last seconds, for the evidence."""

    def __init__(self, board: Board, limits: Limits, measure: Callable[[], Evidence]) -> None:
        self._board, self._limits, self._measure = board, limits, measure
        self._vf = Sustained(board, "vf", 0, VF_CLEARS_S)
        self._vt = Sustained(board, "vt", 0, RUN_CLEARS_S)
        self._slow = Sustained(board, "idioventricular", 0, 2 * RUN_CLEARS_S)
        self._run: deque[Note] = deque(maxlen=limits.vt_beats)
        self._run_start_s = math.nan
        self._vf_shares: deque[float] = deque([0.0] * VF_SECONDS, VF_SECONDS)
        self._any_shares: deque[float] = deque([0.0] * VT_SECONDS, VT_SECONDS)

    @property
    def suspicious(self) -> bool:
        """Whether the waveform deserves a look even if its beats seem plain."""
        return len(self._run) >= 2 or self._any_shares[-1] > VT_STAYS_AT

    def beat(self, note: Note, readable: bool) -> None:
        if note.ventricular < 0.4 or not note.rr_s > 0:
            self._run.clear()
        if note.ventricular < 0.4:
            return
        if not self._run:
            self._run_start_s = note.at_s
        self._run.append(note)
        run = list(self._run)
        if len(run) < self._limits.vt_beats:
            return
        if sum(each.ventricular for each in run) < RUN_CERTAINTY * len(run):
            return
        if run_rate_bpm(run) <= self._limits.vt_bpm:
            if readable and self._slow.holds(self._run_start_s, note.at_s):
                self._slow.begin(run_evidence(run))
        elif (readable or self._any_shares[-1] > VT_STAYS_AT) and "vf" not in self._board.open:
            if self._vt.holds(self._run_start_s, note.at_s):
                self._vt.begin({**run_evidence(run), "limit_bpm": self._limits.vt_bpm})

    def second(self, second: Second, rate_bpm: float | None) -> None:
        now_s, waveform = self._board.now_s, second.waveform
        ventricular = waveform.vt + waveform.vf if any(second.live) else 0.0
        # A ventricular rhythm in which no beats can be told is flutter, whatever its shape.
        beatless = second.doubt >= MOST_DOUBT or second.beats < _FEWEST_VT_BEATS
        self._vf_shares.append(ventricular if beatless else min(waveform.vf, ventricular))
        self._any_shares.append(ventricular)
        if self._vf.is_open:
            vf = self._vf_shares[-1] > VF_STAYS_AT
        else:
            vf = min(self._vf_shares) > 0.5 and sum(self._vf_shares) > VF_RAISES_AT * VF_SECONDS
        if not vf:
            self._vf.fails()
        elif self._vf.holds(now_s - STRIP_LAG_S - VF_SECONDS + 1, now_s - 1):
            self._vf.begin({"probability": round(self._vf_shares[-1], 3), **self._measure()})
            self._board.end("vt", now_s - STRIP_LAG_S)
        fast = rate_bpm is None or rate_bpm > self._limits.vt_bpm
        needed = VT_STAYS_AT if self._vt.is_open else VT_RAISES_AT
        if vf or not fast or min(self._any_shares) < needed:
            self._vt.fails()
        elif self._vt.holds(now_s - STRIP_LAG_S - VT_SECONDS + 1, now_s - 2):
            self._vt.begin({"probability": round(ventricular, 3), **self._measure()})
        self._slow.fails()
