"""The engine for beat times alone: rate, pauses, RR windows and AF, with no signal."""

import math
from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ecgmon.dsp.beat_log import UNKNOWN, BeatLog
from ecgmon.dsp.beat_meter import LONGEST_RR_S
from ecgmon.dsp.errors import EcgmonError
from ecgmon.models.shipped import Models, added_model, load_models
from ecgmon.stream.beats import Note
from ecgmon.stream.events import Beat, Event, Vitals
from ecgmon.stream.outlet import Outlet, measured
from ecgmon.stream.rr_windows import RrWindows
from ecgmon.stream.rules.rulebook import Rulebook
from ecgmon.stream.settings import Limits, Settings
from ecgmon.stream.taps import Tap, Taps

SHORTEST_RR_S = 0.15  # a beat that follows sooner is the same one, marked twice


class BeatMonitor:
    """Without a signal a long silence cannot be told from a lost one, so it is `signal_lost`."""

    def __init__(
        self,
        *,
        patient: str = "patient",
        settings: Settings | None = None,
        start_s: float = 0.0,
        models: Models | None = None,
        taps: Iterable[Tap] = (),
    ) -> None:
        settings = settings or Settings()
        for name in settings.models:
            card = added_model(name).card
            if card.scope != "rr_window" or not set(card.feature_versions) <= _FROM_TIMES_ALONE:
                raise EcgmonError(
                    f"the model {name} needs the signal; leave out --beats or --model"
                )
        outlet = self._outlet = Outlet(patient, start_s)
        models = models or load_models(names=("af_rr",))
        self._windows = RrWindows(0, models, Taps(settings.models, outlet, taps), outlet)
        self._rules = Rulebook(outlet, settings.limits)
        self._log = BeatLog(keep=8)
        self._last_s = math.nan
        self._next_second = 1

    def push(self, beat_times_s: ArrayLike) -> list[Event]:
        """Take the times of more beats, in seconds from the start and in order."""
        times_s = np.asarray(beat_times_s, np.float64).ravel()
        steps_s = np.diff(times_s, prepend=self._outlet.now_s)
        if not (np.isfinite(times_s).all() and (steps_s >= 0).all()):
            raise EcgmonError("the beat times go backwards or are not numbers; give them in order")
        for at_s in times_s.tolist():
            while self._next_second < at_s:
                self._second()
            if not at_s - self._last_s < SHORTEST_RR_S:
                self._beat(at_s)
        return self._outlet.take()

    def push_intervals(self, rr_s: list[float], break_s: float = 0.0) -> list[Event]:
        """Take the intervals that follow the last, or that follow a break with no beats known."""
        start_s = self._outlet.now_s + break_s
        if break_s or math.isnan(self._last_s):
            self._rules.interrupt()
            self._last_s = start_s
        return self.push(start_s + np.cumsum([each for each in rr_s if each >= SHORTEST_RR_S]))

    @property
    def t(self) -> float:
        return self._outlet.t

    def set_limits(self, limits: Limits) -> None:
        self._rules.set_limits(limits)

    def finish(self) -> list[Event]:
        self._rules.finish(self._windows.remainder())
        return self._outlet.take()

    def _second(self) -> None:
        outlet, rules = self._outlet, self._rules
        outlet.advance(float(self._next_second))
        self._next_second += 1
        if outlet.now_s - self._last_s > LONGEST_RR_S:
            rules.board.begin("signal_lost", self._last_s, {"cause": "no beat times"})
        rules.second(0 <= outlet.now_s - self._last_s <= LONGEST_RR_S)
        heart_rate = rules.rate.heart_rate()
        outlet.events.append(
            Vitals(outlet.patient, outlet.t, heart_rate and round(heart_rate, 1), None, [])
        )

    def _beat(self, at_s: float) -> None:
        outlet, rules = self._outlet, self._rules
        outlet.advance(at_s)
        rr_s, self._last_s = at_s - self._last_s, at_s
        rr_s = rr_s if rr_s <= LONGEST_RR_S else math.nan
        rules.board.end("signal_lost", at_s)
        rr_ms = measured(1000 * rr_s, 1)
        outlet.events.append(
            Beat(outlet.patient, outlet.t, outlet.time(at_s), "Q", rr_ms, None, None, None)
        )
        rules.rate.beat(at_s, rr_s)
        rules.labelled(Note(at_s, rr_s, "Q"), readable=True)
        row = self._log.rows[self._log.add()]
        row["at_s"], row["rr_s"], row["label"] = at_s, rr_s, UNKNOWN
        if window := self._windows.add(self._log, at_s, rr_s):
            rules.window(window)


_FROM_TIMES_ALONE = {"irregularity", "jitter", "intervals"}
