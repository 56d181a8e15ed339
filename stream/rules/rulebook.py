"""The rules that need only beats and their windows, and the record's summary."""

import math

from ecgmon.dsp.beat_log import LABELS
from ecgmon.stream.beats import Note
from ecgmon.stream.events import PRIORITIES, Summary, Verdict
from ecgmon.stream.outlet import Outlet
from ecgmon.stream.rr_windows import RrFindings
from ecgmon.stream.rules.af import MOST_FROM_A_WINDOW, AfRule
from ecgmon.stream.rules.board import Board
from ecgmon.stream.rules.departure import Departure
from ecgmon.stream.rules.ectopy import EctopyRules
from ecgmon.stream.rules.rate import RateRules
from ecgmon.stream.settings import Limits

CLINICAL_AF_S = 30.0  # the shortest episode that is called AF in the clinic
VERDICT_LOG_ODDS = 0.75  # the best F1 on held-out `train` recordings
LEAST_READABLE = 0.5  # of a record, for a verdict other than `noisy`
FEWEST_BEATS = 5
NORMAL_BPM = (50.0, 100.0)
MOST_ECTOPY = 0.02  # of a normal record's beats
_OWN_BASELINE = ("jitter", "shimmer", "entropy")


class Rulebook:
    def __init__(self, outlet: Outlet, limits: Limits) -> None:
        self._outlet = outlet
        board = self.board = Board(outlet)
        self.rate = RateRules(board, limits)
        self.af = AfRule(board)
        self._ectopy = EctopyRules(board, limits)
        self._jitter = Departure(board, "jitter", math.log(3), floor=0.01)
        self._shimmer = Departure(board, "shimmer", math.log(3), floor=0.02)
        self._entropy = Departure(board, "entropy", 0.5, floor=None)
        self._labels = dict.fromkeys(LABELS, 0)
        self._intervals, self._interval_time_s, self._readable_s = 0, 0.0, 0

    def set_limits(self, limits: Limits) -> None:
        self.rate.set_limits(limits)
        self._ectopy.set_limits(limits)

    def interrupt(self) -> None:
        self.rate.interrupt()
        self._ectopy.interrupt()

    def labelled(self, note: Note, readable: bool) -> None:
        self._labels[note.label] += 1
        if not readable:
            return
        if note.rr_s > 0:
            self._intervals += 1
            self._interval_time_s += note.rr_s
        self.rate.labelled(note)
        self._ectopy.beat(note, self.af.suspected)

    def window(self, window: RrFindings) -> None:
        self.af.window(window)
        self._jitter.see(window.jitter[1], window.middle_s)
        self._shimmer.see(window.shimmer, window.middle_s)

    def signal_window(self, rhythms: dict[str, float], entropy: float, lead: int) -> None:
        self._ectopy.rhythm(rhythms)
        # Another lead has another entropy, so the baseline is the first lead's alone.
        self._entropy.see(entropy if lead == 0 else math.nan, self.board.now_s)

    def second(self, readable: bool) -> None:
        self._readable_s += readable
        self.rate.second()
        self.af.second()
        if self.board.open:
            for rule in (self._ectopy, self._jitter, self._shimmer, self._entropy):
                rule.second()

    def finish(self, remainder: RrFindings | None) -> None:
        """Clear what is open and emit the summary. `remainder` stands in for any full window."""
        outlet, board = self._outlet, self.board
        self.af.finish()
        board.end_all()
        log_odds = self.af.mean_log_odds
        if remainder:
            log_odds = min(remainder.af_log_odds, MOST_FROM_A_WINDOW)
        judged_s = max(self._readable_s, self._interval_time_s)
        af_s = board.seconds_of.get("af", 0.0)
        if not af_s and log_odds > VERDICT_LOG_ODDS:
            af_s = judged_s  # too short for an alert, but AF as far as it goes
        mean_hr = 60 * self._intervals / self._interval_time_s if self._intervals else None
        outlet.events.append(
            Summary(
                outlet.patient,
                outlet.t,
                duration=round(outlet.now_s, 3),
                beats=sum(self._labels.values()),
                mean_hr=mean_hr and round(mean_hr, 1),
                af_burden=round(min(af_s / judged_s, 1.0), 4) if log_odds > -math.inf else None,
                verdict=self._verdict(af_s, log_odds, judged_s, mean_hr),
            )
        )

    def _verdict(self, af_s: float, log_odds: float, judged_s: float, bpm: float | None) -> Verdict:
        found = {kind for kind in self.board.seconds_of if kind not in (*_OWN_BASELINE, "af")}
        levels = {PRIORITIES[kind] for kind in found}
        if af_s >= CLINICAL_AF_S or (
            log_odds > VERDICT_LOG_ODDS and 3 * judged_s > self._outlet.now_s
        ):
            return "af"
        too_little = (
            judged_s < LEAST_READABLE * self._outlet.now_s or self._intervals < FEWEST_BEATS
        )
        if too_little or bpm is None:
            return "other" if "high" in levels else "noisy"
        beats = sum(self._labels.values())
        ectopic = sum(self._labels[label] for label in "AVF") > MOST_ECTOPY * beats
        usual_rate = NORMAL_BPM[0] <= bpm <= NORMAL_BPM[1]
        return "other" if af_s or ectopic or not usual_rate or levels - {"technical"} else "normal"
