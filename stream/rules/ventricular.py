"""Ventricular tachycardia, flutter and fibrillation, and the slow ventricular rhythm.

Two witnesses are heard: the beats' labels, which are quick and count exactly, and the strip
model, which needs no beats and knows what noise looks like.
"""

import math
from collections import deque

import numpy as np

from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICK
from ecgmon.stream.beats import Note
from ecgmon.stream.events import Evidence
from ecgmon.stream.quality import MOST_DOUBT, Second
from ecgmon.stream.rules.board import Board, Sustained
from ecgmon.stream.rules.ectopy import RUN_CLEARS_S, run_evidence, run_rate_bpm
from ecgmon.stream.settings import Limits

_SPECTRUM_S = 4
_RATE = "dominant_rate_per_min"
# Probabilities and counts chosen on `train` patients.
RAISES_AT, STAYS_AT = 0.8, 0.4
SECONDS, SECONDS_AMID_NOISE = 2, 4
RUN_CERTAINTY = 0.7  # the mean probability that a run's beats are ventricular
IN_A_RUN = 0.15  # for each of them: the first is often a fusion beat
FLUTTER_PER_MIN = 200.0
_FEWEST_VT_BEATS = 4  # in the three seconds that are judged
NARROW_QRS_MS = 100.0
VF_CLEARS_S = 8.0
STRIP_LAG_S = 3.0  # of a rhythm that a strip must hold before the model names it


def _lasts(shares: deque[float], seconds: int) -> bool:
    if shares[-1] < 0.5:
        return False
    latest = list(shares)[-seconds:]
    return min(latest) > 0.5 and sum(latest) > RAISES_AT * seconds


class VentricularRules:
    def __init__(self, board: Board, limits: Limits, front: FrontEnd, calibrated: bool) -> None:
        self._board, self._limits, self._front, self._calibrated = board, limits, front, calibrated
        self._vf = Sustained(board, "vf", 0, VF_CLEARS_S)
        self._vt = Sustained(board, "vt", 0, RUN_CLEARS_S)
        self._slow = Sustained(board, "idioventricular", 0, 2 * RUN_CLEARS_S)
        self._run: deque[Note] = deque(maxlen=limits.vt_beats)
        self._run_start_s = math.nan
        self._narrow: deque[float] = deque(maxlen=2 * _FEWEST_VT_BEATS)  # the times of narrow beats
        self._vf_shares: deque[float] = deque([0.0] * SECONDS_AMID_NOISE, SECONDS_AMID_NOISE)
        self._any_shares: deque[float] = deque([0.0] * SECONDS_AMID_NOISE, SECONDS_AMID_NOISE)

    def set_limits(self, limits: Limits) -> None:
        self._limits, self._run = limits, deque(self._run, limits.vt_beats)

    @property
    def suspicious(self) -> bool:
        """Whether the waveform deserves a look even if its beats seem plain."""
        return len(self._run) >= 2 or self._any_shares[-1] > STAYS_AT

    def beat(self, note: Note, readable: bool) -> None:
        narrow = readable and note.ventricular < 0.4 and note.qrs_ms < NARROW_QRS_MS
        self._narrow.append(note.at_s if narrow else -math.inf)
        if note.ventricular < IN_A_RUN or not note.rr_s > 0:
            self._run.clear()
        if note.ventricular < IN_A_RUN:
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
            return
        believed = readable or self._any_shares[-1] > STAYS_AT
        if believed and self._vt.holds(self._run_start_s, note.at_s):
            self._vt.begin({**run_evidence(run), "limit_bpm": self._limits.vt_bpm})

    def second(self, ticks: int, second: Second, rate_bpm: float | None) -> None:
        now_s, waveform = self._board.now_s, second.waveform
        ventricular = waveform.vt + waveform.vf if any(second.live) else 0.0
        flutter = ventricular > STAYS_AT and self._is_flutter(ticks, second)
        if not (ventricular or self._under_way()):
            return
        self._vf_shares.append(ventricular if flutter else min(waveform.vf, ventricular))
        # Whatever the strip looks like, a rhythm of narrow beats is not ventricular.
        narrow = sum(at_s > now_s - STRIP_LAG_S for at_s in self._narrow) if ventricular else 0
        self._any_shares.append(0.0 if 2 * narrow > second.beats else ventricular)
        # In hours of noise some seconds are bound to look like VF, so there it must last longer.
        seconds = SECONDS_AMID_NOISE if "noise" in self._board.open else SECONDS
        vf = (
            self._vf_shares[-1] > STAYS_AT if self._vf.is_open else _lasts(self._vf_shares, seconds)
        )
        if not vf:
            self._vf.fails()
        elif self._vf.holds(now_s - STRIP_LAG_S - seconds + 1, now_s - 1):
            self._vf.begin(
                {"probability": round(self._vf_shares[-1], 3), **self._measure(ticks, second)}
            )
            self._board.end("vt", now_s - STRIP_LAG_S)
        fast = rate_bpm is None or rate_bpm > self._limits.vt_bpm
        vt = (
            self._any_shares[-1] > STAYS_AT
            if self._vt.is_open
            else _lasts(self._any_shares, seconds)
        )
        # A short, fast run outpaces the detector, and fills a strip for a second only.
        burst = self._any_shares[-1] > 0.5 and waveform.vt > waveform.vf and len(self._run) >= 2
        vt |= burst and seconds == SECONDS
        if vf or not fast or not vt:
            self._vt.fails()
        elif self._vt.holds(now_s - STRIP_LAG_S - seconds + 1, now_s - 2):
            self._vt.begin({"probability": round(ventricular, 3), **self._measure(ticks, second)})
        self._slow.fails()

    def _under_way(self) -> bool:
        alerts = not self._board.open.keys().isdisjoint(("vf", "vt", "idioventricular"))
        return alerts or any(self._vf_shares) or any(self._any_shares)

    def _is_flutter(self, ticks: int, second: Second) -> bool:
        """A fast ventricular rhythm in which no beats can be told, whatever its shape."""
        if second.doubt < MOST_DOUBT and second.beats >= _FEWEST_VT_BEATS:
            return False
        return (
            self._vf.is_open or float(self._measure(ticks, second)[_RATE] or 0) >= FLUTTER_PER_MIN
        )

    def _measure(self, ticks: int, second: Second) -> Evidence:
        """The dominant rate and the size of the last seconds, for rhythms without clear beats."""
        end = ticks * TICK
        signal = self._front.signal(ticks, end - _SPECTRUM_S * FS_HZ, end)
        lead = signal[int(np.argmax(second.lead_quality))]
        power = np.abs(np.fft.rfft(lead * np.hanning(len(lead)), 4 * len(lead)))
        rates_bpm = 60 * np.fft.rfftfreq(4 * len(lead), 1 / FS_HZ)
        power[(rates_bpm < 90) | (rates_bpm > 600)] = 0
        evidence: Evidence = {_RATE: round(float(rates_bpm[power.argmax()]))}
        if self._calibrated:
            evidence["amplitude_mv"] = round(float(np.ptp(np.percentile(lead, [2, 98]))), 2)
        return evidence
