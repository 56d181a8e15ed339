"""Alerts on the order of the beats' labels: runs, patterns and counts."""

from collections import deque
from itertools import pairwise
from statistics import median

from ecgmon.stream.beats import Note
from ecgmon.stream.events import Evidence
from ecgmon.stream.outlet import measured
from ecgmon.stream.rules.board import Board, Sustained
from ecgmon.stream.settings import Limits
from ecgmon.stream.signal_windows import WINDOW_S

# "n" is any beat conducted from above. Both patterns need three ventricular beats in their places.
PATTERNS = {"bigeminy": "nVnVnVn", "trigeminy": "nnVnnVnnVn"}
PATTERN_CLEARS_S = 20.0
COUNT_S = 60.0
COUNT_CLEARS_AT = 0.5  # of the limit
BLOCK_BEATS, BLOCK_RAISES_AT, BLOCK_CLEARS_AT = 30, 24, 6
SVT_JUMP = 0.8  # the RR ratio that sets a sudden onset apart from a sinus tachycardia
SVT_STEADY = 0.08  # the median step between intervals, over the interval; AF is beyond it
SVT_BEFORE = 5
SVT_CERTAINTY = 0.9
RUN_CLEARS_S = 5.0
_SOONER = 0.95  # than the interval before
_CONDUCTED = str.maketrans("NLRA/F", "nnnnnV")


def run_rate_bpm(run: list[Note]) -> float:
    return 60 * (len(run) - 1) / (run[-1].at_s - run[0].at_s)


def run_evidence(run: list[Note]) -> Evidence:
    widths_ms = [note.qrs_ms for note in run if note.qrs_ms > 0]
    qrs_ms = measured(median(widths_ms), 0) if widths_ms else None
    return {"beats": len(run), "hr": round(run_rate_bpm(run), 1), "qrs_ms": qrs_ms}


class EctopyRules:
    def __init__(self, board: Board, limits: Limits) -> None:
        self._board = board
        self._notes: deque[Note] = deque()
        self.set_limits(limits)
        self._labels = ""
        self._last_ventricular_s = 0.0
        self._patterns = {kind: Sustained(board, kind, 0, PATTERN_CLEARS_S) for kind in PATTERNS}
        self._counts = {
            "V": (deque[float](), Sustained(board, "frequent_pvc", 0, COUNT_S / 2)),
            "A": (deque[float](), Sustained(board, "frequent_pac", 0, COUNT_S / 2)),
        }
        self._svt = Sustained(board, "svt", 0, RUN_CLEARS_S)
        self._block = Sustained(board, "bundle_branch_block", 0, COUNT_S)
        counted = (rule for _, rule in self._counts.values())
        rules = (*self._patterns.values(), self._svt, self._block, *counted)
        self._lapsing = [(rule.kind, rule) for rule in rules]

    def set_limits(self, limits: Limits) -> None:
        self._limits = limits
        self._notes = deque(self._notes, max(BLOCK_BEATS, limits.svt_beats + SVT_BEFORE))

    def interrupt(self) -> None:
        self._notes.clear()
        self._labels = ""

    def beat(self, note: Note, af_suspected: bool) -> None:
        if not note.rr_s > 0:
            self.interrupt()
        self._notes.append(note)
        self._labels = self._labels[1 - BLOCK_BEATS :] + note.label
        if note.label == "V":
            self._last_ventricular_s = note.at_s
        if "V" in self._labels[-2:] or "F" in self._labels[-2:]:
            self._check_patterns()
        # A run of early atrial beats is one event: it is as often a change of rate or of rhythm.
        sudden = len(self._notes) < 2 or note.rr_s < _SOONER * self._notes[-2].rr_s
        if note.label == "V" or (note.label == "A" and sudden and not self._labels.endswith("AA")):
            self._count(note)
        if note.rr_s * self._limits.svt_bpm < 60 * (1.15 if self._svt.is_open else 1):
            self._check_svt(af_suspected)
        if note.label in "LR":
            self._check_block(note)

    def rhythm(self, probabilities: dict[str, float]) -> None:
        """The rhythm model names an SVT whose onset was not seen, and bridges a broken pattern."""
        now_s, run = self._board.now_s, list(self._notes)[-self._limits.svt_beats :]
        for kind, rule in self._patterns.items():
            if rule.is_open and probabilities.get(kind, 0.0) > 0.5:
                rule.holds(now_s - WINDOW_S, min(now_s - WINDOW_S / 2, self._last_ventricular_s))
        svt = probabilities.get("svt", 0.0)
        if svt > SVT_CERTAINTY and len(run) == self._limits.svt_beats and _is_steady(run):
            fast = run_rate_bpm(run) > self._limits.svt_bpm
            if fast and self._svt.holds(now_s - WINDOW_S, run[-1].at_s):
                self._svt.begin({**run_evidence(run), "probability": round(svt, 3)})

    def second(self) -> None:
        # Each holds only at the beats that show it, and lapses when they stop coming.
        for kind, rule in self._lapsing:
            if kind in self._board.open:
                rule.fails()

    def _check_patterns(self) -> None:
        kinds = self._labels.translate(_CONDUCTED)
        for kind, pattern in PATTERNS.items():
            if kinds.endswith(pattern):
                notes, rule = list(self._notes)[-len(pattern) :], self._patterns[kind]
                if rule.holds(notes[pattern.index("V")].at_s, notes[-1].at_s):
                    labels = self._labels[-len(pattern) :]
                    rule.begin({"beat_labels": labels, "hr": round(run_rate_bpm(notes), 1)})

    def _count(self, note: Note) -> None:
        times_s, rule = self._counts[note.label]
        limits = self._limits
        limit = limits.frequent_pvc_per_min if note.label == "V" else limits.frequent_pac_per_min
        if not rule.is_open and rule.is_explained:
            times_s.clear()
        times_s.append(note.at_s)
        while times_s[0] < note.at_s - COUNT_S:
            times_s.popleft()
        enough = len(times_s) >= limit * (COUNT_CLEARS_AT if rule.is_open else 1)
        if enough and rule.holds(times_s[0], note.at_s):
            rule.begin({"in_last_minute": len(times_s), "limit_per_min": limit})

    def _check_svt(self, af_suspected: bool) -> None:
        notes, count = list(self._notes), self._limits.svt_beats
        run, before = notes[-count:], notes[-count - SVT_BEFORE : -count]
        if self._svt.is_open:
            if not af_suspected or _is_steady(run):
                self._svt.holds(run[0].at_s, run[-1].at_s)
            return
        before_s = [note.rr_s for note in before if note.rr_s > 0]
        if len(before_s) < 2 or af_suspected or not _is_steady(run):
            return
        bpm, before_bpm = run_rate_bpm(run), 60 / median(before_s)
        conducted = sum(note.label in "NLRA" for note in run) >= count - 1
        sudden = before_bpm < SVT_JUMP * bpm and run[0].rr_s < 60 / before_bpm
        fast = bpm > self._limits.svt_bpm
        if conducted and sudden and fast and self._svt.holds(run[0].at_s, run[-1].at_s):
            self._svt.begin({**run_evidence(run), "hr_before": round(before_bpm, 1)})

    def _check_block(self, note: Note) -> None:
        count = self._labels.count(note.label)
        if count < (BLOCK_CLEARS_AT if self._block.is_open else BLOCK_RAISES_AT):
            return
        if self._block.is_open:
            self._block.holds(note.at_s, note.at_s)
            return
        blocked = [each for each in self._notes if each.label == note.label]
        if self._block.holds(blocked[0].at_s, note.at_s):
            side = "left" if note.label == "L" else "right"
            qrs_ms = run_evidence(blocked)["qrs_ms"]
            self._block.begin({"side": side, "beats": count, "qrs_ms": qrs_ms})


def _is_steady(run: list[Note]) -> bool:
    steps = [abs(later.rr_s / earlier.rr_s - 1) for earlier, later in pairwise(run[1:])]
    return bool(steps) and median(steps) < SVT_STEADY
