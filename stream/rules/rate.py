"""The heart rate, and the alerts on it and on single long intervals."""

import math
from collections import deque
from statistics import median

from ecgmon.stream.beats import Note
from ecgmon.stream.events import Evidence
from ecgmon.stream.rules.board import Board, Sustained
from ecgmon.stream.settings import Limits

HR_INTERVALS = 8
HR_SPAN_S = 8.0  # slow rates are averaged over fewer intervals, so that the number keeps up
SUSTAINED_S = 10.0
CLEARS_AFTER_S = 10.0
MARGIN = 0.08  # how far back across its limit the rate must come for an alert to clear
EVENT_SHOWN_S = 15.0  # how long a pause or a dropped beat stays open, so that repeats join it
_NEARLY = 1.2
_RATE_KINDS = ("bradycardia", "tachycardia", "extreme_bradycardia", "extreme_tachycardia")
# Well over the limit, fewer beats will do: 12 over 150 for 17 over 140, as bedside monitors alarm.
_WELL_OVER, _FEWER_BEATS = 15 / 14, 12 / 17
_SKIPPED = 1.7  # times the interval before
_DROPPED_TOLERANCE = 0.1  # of a whole multiple of the running interval
_STEADY_TOLERANCE = 0.1
_STEADY_INTERVALS = 3


def _bpm(intervals_s: list[float]) -> float:
    return 60 * len(intervals_s) / sum(intervals_s)


class RateRules:
    def __init__(self, board: Board, limits: Limits) -> None:
        self._board = board
        self._intervals_s: deque[float] = deque()
        self.set_limits(limits)
        self._labels = ""
        self._beyond = False
        self._last_s = -math.inf
        self._rate_bpm: float | None = None
        self._slow = Sustained(board, "bradycardia", SUSTAINED_S, CLEARS_AFTER_S)
        self._fast = Sustained(board, "tachycardia", SUSTAINED_S, CLEARS_AFTER_S)
        self._very_slow = Sustained(board, "extreme_bradycardia", 0, CLEARS_AFTER_S)
        self._very_fast = Sustained(board, "extreme_tachycardia", 0, CLEARS_AFTER_S)
        self._pause = Sustained(board, "pause", 0, EVENT_SHOWN_S)
        self._dropped = Sustained(board, "dropped_beat", 0, 4 * EVENT_SHOWN_S)

    def set_limits(self, limits: Limits) -> None:
        self._limits = limits
        longest = max(limits.extreme_bradycardia_beats, limits.extreme_tachycardia_beats)
        self._intervals_s = deque(self._intervals_s, max(longest, HR_INTERVALS + 1))

    def heart_rate(self) -> float | None:
        current = self._board.now_s - self._last_s < self._limits.asystole_s
        return self._rate_bpm if current else None

    def interrupt(self) -> None:
        """Beats may have gone unseen, so no count of consecutive beats goes on."""
        self._intervals_s.clear()
        self._rate_bpm = None

    def labelled(self, note: Note) -> None:
        self._labels = self._labels[-_STEADY_INTERVALS:] + note.label

    def beat(self, at_s: float, rr_s: float) -> None:
        """A beat as soon as it is found; `rr_s` is NaN if the interval before it is unknown."""
        limits, self._last_s = self._limits, at_s
        if rr_s >= limits.pause_s:
            if self._pause.holds(at_s - rr_s, at_s):
                self._pause.begin({"pause_s": round(rr_s, 2), "limit_s": limits.pause_s})
            self._pause.fails()
        if not rr_s < limits.asystole_s:
            self.interrupt()
            return
        self._intervals_s.append(rr_s)
        intervals_s = list(self._intervals_s)
        if len(intervals_s) > _STEADY_INTERVALS and rr_s >= _SKIPPED * intervals_s[-2]:
            self._check_dropped(at_s, intervals_s)
        recent_s = intervals_s[-HR_INTERVALS:]
        while sum(recent_s) > HR_SPAN_S and len(recent_s) > 3:
            del recent_s[0]
        bpm = self._rate_bpm = _bpm(recent_s)
        # On most beats there is nothing to look at: no limit is near, and no alert is open.
        busy, count = not self._board.open.keys().isdisjoint(_RATE_KINDS), len(intervals_s)
        slowest_s = intervals_s[1 - limits.extreme_bradycardia_beats :]
        slow = busy or _bpm(slowest_s) < limits.extreme_bradycardia_bpm
        if slow and count + 1 >= limits.extreme_bradycardia_beats:
            self._check(self._very_slow, slowest_s, limits.extreme_bradycardia_bpm, -1)
        if busy or min(intervals_s) * limits.extreme_tachycardia_bpm < 60:
            self._check_very_fast(intervals_s)
        was_beyond = self._beyond
        if count >= 3:
            self._beyond = not limits.bradycardia_bpm <= bpm <= limits.tachycardia_bpm
        if count >= 3 and (busy or self._beyond or was_beyond):
            self._check(self._slow, recent_s, limits.bradycardia_bpm, -1)
            self._check(self._fast, recent_s, limits.tachycardia_bpm, +1)

    def second(self) -> None:
        if self._pause.is_open or self._dropped.is_open:
            self._pause.fails()
            self._dropped.fails()
        if self.heart_rate() is None:
            for rule in (self._slow, self._fast, self._very_slow, self._very_fast):
                rule.fails()

    def _check_very_fast(self, intervals_s: list[float]) -> None:
        beats, bpm = self._limits.extreme_tachycardia_beats, self._limits.extreme_tachycardia_bpm
        fewer, enough = max(round(_FEWER_BEATS * beats), 3), len(intervals_s) + 1
        if enough >= fewer and _bpm(intervals_s[1 - fewer :]) > _WELL_OVER * bpm:
            self._check(self._very_fast, intervals_s[1 - fewer :], bpm, +1)
        elif enough >= beats and (self._very_fast.is_open or _bpm(intervals_s[1 - beats :]) > bpm):
            self._check(self._very_fast, intervals_s[1 - beats :], bpm, +1)

    def _check(
        self, rule: Sustained, intervals_s: list[float], limit_bpm: float, side: int
    ) -> None:
        bpm, span_s = _bpm(intervals_s), sum(intervals_s)
        if rule.is_open:
            beyond = side * (bpm / limit_bpm - 1) > -MARGIN
        else:
            beyond = side * (bpm - limit_bpm) > 0
            # One pause among normal beats is a pause, not a slow rate.
            beyond = beyond and (side > 0 or 60 / sorted(intervals_s)[-2] < limit_bpm * _NEARLY)
        if not beyond:
            rule.fails()
        elif rule.holds(self._last_s - span_s, self._last_s - span_s / 2):
            evidence: Evidence = {"hr": round(bpm, 1), "limit_bpm": limit_bpm}
            rule.begin({**evidence, "beats": len(intervals_s) + 1})

    def _check_dropped(self, at_s: float, intervals_s: list[float]) -> None:
        """A steady rhythm that skips exactly one or two beats: sinoatrial or AV block."""
        rr_s, before_s = intervals_s[-1], intervals_s[-1 - _STEADY_INTERVALS : -1]
        usual_s = median(before_s)
        multiple = round(rr_s / usual_s)
        if (
            multiple in (2, 3)
            and abs(rr_s / usual_s / multiple - 1) < _DROPPED_TOLERANCE
            and max(before_s) - min(before_s) < _STEADY_TOLERANCE * usual_s
            and not set(self._labels) & set("AV")
            and self._dropped.holds(at_s - rr_s, at_s)
        ):
            self._dropped.begin(
                {
                    "rr_ms": round(1000 * rr_s),
                    "usual_rr_ms": round(1000 * usual_s),
                    "beats_dropped": multiple - 1,
                }
            )
