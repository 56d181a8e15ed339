"""Asystole: a heart that was beating, a live lead, and nothing on it."""

import math

from ecgmon.dsp import spans
from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import DEAD, FS_HZ, TICK, TICKS_PER_S
from ecgmon.stream.beats import Detection
from ecgmon.stream.quality import QUIET_SHARE, QualityWatch, Second
from ecgmon.stream.rules.board import Board
from ecgmon.stream.settings import Limits

_SHOWING_TICKS = 2  # a beat just inside the limit is not found by then, but shows as activity
_RECHECK_TICKS = 12
_DECIDING_TICKS = 26  # a tentative beat is settled by then
_MOST_DEAD_TICKS = 10
_LOOK_BACK_S = 4.0
_FAINT_SHARE = 0.12  # of the usual beat: silence, whatever shape the strip model sees in it
_QUIET_AT = 0.5
_BLIND_S = 30  # of noise or no signal, after which the monitor no longer claims asystole


class AsystoleRule:
    """Looks at the tick `due_tick`, and not only once a second, since every moment counts."""

    def __init__(self, board: Board, limit_s: float, front: FrontEnd, watch: QualityWatch) -> None:
        self._board, self._limit_s, self._front, self._watch = board, limit_s, front, watch
        self._last_position = -math.inf
        self._last_beat_s = self._silent_until_s = -math.inf
        self._blind_s = 0
        self.due_tick = math.inf

    def set_limits(self, limits: Limits) -> None:
        self._limit_s = limits.asystole_s

    @property
    def silent(self) -> bool:
        return (
            "asystole" in self._board.open and self._board.now_s - self._last_beat_s > self._limit_s
        )

    def detected(self, beat: Detection) -> None:
        if beat.tentative:
            if beat.probability > 0.5 and self.due_tick < math.inf:
                self.due_tick = max(self.due_tick, beat.known + _DECIDING_TICKS)
            return
        at_s = beat.position / FS_HZ
        # One stray beat does not end it; two within the limit do.
        if at_s - self._last_beat_s < self._limit_s:
            self._board.end("asystole", self._last_beat_s)
        self._last_position, self._last_beat_s = beat.position, at_s
        self.due_tick = (
            math.ceil(beat.position / TICK + self._limit_s * TICKS_PER_S) + _SHOWING_TICKS
        )

    def second(self, second: Second) -> None:
        self._blind_s = 0 if second.readable else self._blind_s + 1
        if self._blind_s >= _BLIND_S or "vf" in self._board.open:
            self._board.end("asystole", self._board.now_s - self._blind_s)

    def check(self, ticks: int) -> None:
        self.due_tick = ticks + _RECHECK_TICKS
        watch, status = self._watch, self._front.status
        if "asystole" in self._board.open or not watch.established:
            return
        span = round(min(self._limit_s, _LOOK_BACK_S) * TICKS_PER_S)
        end = ticks - status.start
        if spans.blind_ticks(status.data, DEAD, end - span, end) > _MOST_DEAD_TICKS:
            # The silence counts from the gap's end.
            self._silent_until_s = self._board.now_s - span / TICKS_PER_S
            return
        share = watch.activity_since(self._last_position, ticks)
        if share > QUIET_SHARE or not any(watch.second.live):
            self._silent_until_s = self._board.now_s - self._limit_s
            return
        onset_s = max(self._last_beat_s, self._silent_until_s)
        reading, _ = watch.read_waveform(ticks, watch.second.live)
        organised = reading.ecg + reading.vt + reading.vf
        if self._board.now_s - onset_s < self._limit_s or organised > _QUIET_AT:
            return
        if reading.quiet > _QUIET_AT or share < _FAINT_SHARE:
            evidence = {
                "no_beat_for_s": round(self._board.now_s - onset_s, 1),
                "limit_s": self._limit_s,
                "activity_of_usual_qrs": round(share, 2),
            }
            self._board.end("vf", onset_s)
            self._board.begin("asystole", onset_s, {**evidence})
