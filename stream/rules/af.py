"""Atrial fibrillation, from the windows' probabilities, by a cumulative sum.

Evidence against the present state adds up until it is enough. The sum's last zero is the most
likely moment of the change (Page 1954), which dates the onset or the end back.
"""

import math

from ecgmon.dsp.features import atrial
from ecgmon.stream.events import Evidence
from ecgmon.stream.rr_windows import RrFindings, probability
from ecgmon.stream.rules.board import Board

# In log odds, summed over overlapping windows; chosen on `train` patients.
TO_RAISE, TO_CLEAR = 9.0, 12.0
MOST_FROM_A_WINDOW = 3.0
UNSEEN_S = 60.0  # without a window for this long, the monitor no longer claims AF


class AfRule:
    def __init__(self, board: Board) -> None:
        self._board = board
        self._sum = 0.0
        self._change_s = 0.0
        self._windows = 0
        self._total_log_odds = 0.0
        self.latest: RrFindings | None = None

    @property
    def suspected(self) -> bool:
        """In AF, or in a window that looks like it."""
        return "af" in self._board.open or (self.latest is not None and self.latest.af_log_odds > 0)

    @property
    def mean_log_odds(self) -> float:
        return self._total_log_odds / self._windows if self._windows else -math.inf

    def window(self, window: RrFindings) -> None:
        board, before, self.latest = self._board, self.latest, window
        log_odds = min(max(window.af_log_odds, -MOST_FROM_A_WINDOW), MOST_FROM_A_WINDOW)
        self._windows += 1
        self._total_log_odds += log_odds
        in_af = "af" in board.open
        if self._sum == 0:
            joined = before is not None and before.end_s > window.start_s
            self._change_s = (
                (before.middle_s + window.middle_s) / 2 if before and joined else window.start_s
            )
        self._sum = max(self._sum + (-log_odds if in_af else log_odds), 0.0)
        if in_af and self._sum >= TO_CLEAR:
            board.end("af", self._change_s)
            self._sum = 0.0
        elif not in_af and self._sum >= TO_RAISE:
            board.begin("af", self._change_s, _evidence(window))
            self._sum = 0.0

    def second(self) -> None:
        if self.latest is not None and self._board.now_s - self.latest.end_s > UNSEEN_S:
            self._board.end("af", self._change_s if self._sum else self.latest.end_s)
            self.latest, self._sum = None, 0.0

    def finish(self) -> None:
        """The record ends, so evidence that is half-way to a change is all there will be."""
        if "af" in self._board.open and self._sum >= TO_CLEAR / 2:
            self._board.end("af", self._change_s)


def _evidence(window: RrFindings) -> Evidence:
    evidence: Evidence = {
        "af_probability": round(probability(window.af_log_odds), 3),
        "hr": round(window.rate_bpm, 1),
        "mean_rr_change_ms": round(window.jitter[0]),
    }
    if window.view.leads:
        evidence["p_wave_correlation"] = round(atrial.p_wave_correlation(window.view), 2)
    return evidence
