"""Sliding windows of 30 RR intervals, with their jitter, shimmer, entropies and AF probability."""

import math
from typing import NamedTuple

import numpy as np

from ecgmon.dsp.beat_log import BeatLog
from ecgmon.dsp.features.irregularity import FEWEST_INTERVALS
from ecgmon.dsp.features.views import RR_WINDOW, RrView, ShortRrView
from ecgmon.dsp.perturbation import jitter, shimmer
from ecgmon.models.classifier import Judge
from ecgmon.models.shipped import Models
from ecgmon.stream.beats import LONGEST_RR_S
from ecgmon.stream.events import RrWindow
from ecgmon.stream.outlet import Outlet, measured
from ecgmon.stream.taps import Taps

HOP = 5  # intervals
LONGEST_BREAK_S = 20.0  # intervals on either side of a longer one do not share a window
# The RR model has seen far more AF patients; on held-out ones, the blend beat either alone.
RR_MODEL_SHARE = 0.15
_SUREST = 1e-4


class RrFindings(NamedTuple):
    """A window, for the rules. `middle_s` is the moment that its AF probability speaks of."""

    start_s: float
    middle_s: float
    end_s: float
    af_log_odds: float
    rate_bpm: float
    jitter: tuple[float, float, float, float]
    shimmer: list[tuple[float, float, float, float]]  # a lead
    view: RrView


def _log_odds(model: Judge | None, view: RrView, default: float) -> float:
    if model is None:
        return default
    other, af = model.probabilities(view)
    return math.log(max(af, _SUREST) / max(other, _SUREST))


def probability(log_odds: float) -> float:
    return 1 / (1 + math.exp(-log_odds))


class RrWindows:
    """Takes the beats whose intervals can be relied on. `leads` is 0 for beat times alone."""

    def __init__(self, leads: int, models: Models, taps: Taps, outlet: Outlet) -> None:
        self._leads, self._taps, self._outlet = leads, taps, outlet
        self._rr_model, self._model = models.af_rr, models.af if leads else None
        self._log = BeatLog(keep=RR_WINDOW)
        self._until_next = RR_WINDOW
        self._last_s = -math.inf
        self._any_window = False

    def add(self, source: BeatLog, at_s: float, rr_s: float) -> RrFindings | None:
        """Take the last row of `source`, and return the window that it completes, if any."""
        if not rr_s <= LONGEST_RR_S:
            return None
        if at_s - self._last_s > LONGEST_BREAK_S:
            self._log.clear()
            self._until_next = RR_WINDOW
        self._last_s = at_s
        self._log.copy_last_of(source)
        self._until_next -= 1
        if self._until_next:
            return None
        self._until_next, self._any_window = HOP, True
        findings = self._measure()
        self._emit(findings)
        self._taps.show(findings.view)
        return findings

    def restart(self) -> None:
        """The next window begins with the next interval."""
        self._last_s = -math.inf

    def remainder(self) -> RrFindings | None:
        """For a record too short for one window: what its few intervals say."""
        if self._any_window or len(self._log) < FEWEST_INTERVALS:
            return None
        findings = self._measure()
        self._taps.show(findings.view)
        return findings

    def _measure(self) -> RrFindings:
        beats = self._log.last(RR_WINDOW)
        times_s, rr_s = beats["at_s"], beats["rr_s"]
        start_s, end_s = float(times_s[0] - rr_s[0]), float(times_s[-1])
        view = (RrView if len(beats) == RR_WINDOW else ShortRrView)(
            start_s, end_s, beats, self._leads
        )
        view.rr_log_odds = _log_odds(self._rr_model, view, 0.0)
        log_odds = _log_odds(self._model, view, view.rr_log_odds)
        log_odds += RR_MODEL_SHARE * (view.rr_log_odds - log_odds)
        middle_s, rate_bpm = (
            float(times_s[len(beats) // 2 - 1]),
            60 * len(beats) / float(rr_s.sum()),
        )
        amplitudes = beats["amplitude"].T.astype(np.float64, order="C")
        shimmers = [shimmer(amplitudes[lead]) for lead in range(self._leads)]
        return RrFindings(
            start_s, middle_s, end_s, log_odds, rate_bpm, jitter(rr_s * 1000), shimmers, view
        )

    def _emit(self, findings: RrFindings) -> None:
        beats, outlet = findings.view.beats, self._outlet
        # A lead that was dead for part of the window has no shimmer, and no entropy either.
        live = [math.isfinite(lead[0]) for lead in findings.shimmer]
        shannon, log_energy = (
            [
                round(1e3 * total) / 1e3 if ok else None
                for total, ok in zip(sums, live, strict=False)
            ]
            for sums in (beats["shannon"].sum(0).tolist(), beats["log_energy"].sum(0).tolist())
        )
        outlet.events.append(
            RrWindow(
                outlet.patient,
                outlet.t,
                rr_ms=(np.rint(beats["rr_s"] * 10_000) / 10).tolist(),
                jitter=[round(1e5 * value) / 1e5 for value in findings.jitter],
                shimmer=[[measured(value, 5) for value in lead] for lead in findings.shimmer],
                shannon=shannon,
                log_energy=log_energy,
                af_probability=round(probability(findings.af_log_odds), 4),
            )
        )
