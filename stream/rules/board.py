"""One patient's alerts. A new alert is held back while an open one explains it."""

import math

from ecgmon.stream.episodes import Episodes
from ecgmon.stream.events import PRIORITIES, Evidence
from ecgmon.stream.outlet import Outlet

_VENTRICULAR = ("vf", "vt")
_RHYTHMS = tuple(kind for kind, level in PRIORITIES.items() if level in ("high", "medium"))
_IRREGULAR = tuple(kind for kind in _RHYTHMS if kind not in ("bradycardia", "tachycardia"))

EXPLAINED_BY: dict[str, tuple[str, ...]] = {
    "vt": ("vf",),
    "extreme_tachycardia": _VENTRICULAR,
    "extreme_bradycardia": ("asystole", "vf"),
    "tachycardia": (*_VENTRICULAR, "extreme_tachycardia", "svt"),
    "bradycardia": ("asystole", "extreme_bradycardia", "idioventricular"),
    "pause": ("asystole", "vf", "extreme_bradycardia"),
    "af": _VENTRICULAR,
    "svt": (*_VENTRICULAR, "af"),
    "idioventricular": _VENTRICULAR,
    "bigeminy": _VENTRICULAR,
    "trigeminy": (*_VENTRICULAR, "bigeminy"),
    "frequent_pvc": (*_VENTRICULAR, "idioventricular", "bigeminy", "trigeminy"),
    "frequent_pac": ("af", "svt"),
    "dropped_beat": ("asystole", "extreme_bradycardia", "pause", "af"),
    "bundle_branch_block": (*_VENTRICULAR, "idioventricular"),
    "jitter": (*_IRREGULAR, "frequent_pac", "dropped_beat"),
    "shimmer": (*_IRREGULAR, "noise"),
    "entropy": (*_RHYTHMS, "noise"),
    "noise": (*_VENTRICULAR, "asystole", "signal_lost"),
}


class Board:
    """Rules say again and again what holds, so an alert that was held back is raised later."""

    def __init__(self, outlet: Outlet) -> None:
        self._outlet = outlet
        self._episodes = Episodes(outlet.patient, outlet.events)
        self.open = self._episodes.open
        self.seconds_of: dict[str, float] = {}  # the finished episodes of each kind, added up

    @property
    def now_s(self) -> float:
        return self._outlet.now_s

    def explained(self, kind: str) -> bool:
        return not self.open.keys().isdisjoint(EXPLAINED_BY.get(kind, ()))

    def begin(self, kind: str, onset_s: float, evidence: Evidence) -> None:
        if kind not in self.open and not self.explained(kind):
            self._episodes.begin(kind, self._outlet.t, self._outlet.time(onset_s), evidence)

    def end(self, kind: str, end_s: float) -> None:
        if kind in self.open:
            onset, end = self.open[kind].onset, self._outlet.time(min(end_s, self.now_s))
            self.seconds_of[kind] = self.seconds_of.get(kind, 0.0) + max(end - onset, 0.0)
            self._episodes.end(kind, self._outlet.t, end)

    def end_all(self) -> None:
        for kind in list(self.open):
            self.end(kind, self.now_s)


class Sustained:
    """An alert that needs its condition for `on_s`, and clears `off_s` after it last held."""

    def __init__(self, board: Board, kind: str, on_s: float, off_s: float) -> None:
        self._board, self.kind, self.on_s, self._off_s = board, kind, on_s, off_s
        self._open = board.open
        self._since_s = self._onset_s = self._until_s = math.nan
        self._seen_s = -math.inf

    @property
    def is_open(self) -> bool:
        return self.kind in self._open

    @property
    def is_explained(self) -> bool:
        return self._board.explained(self.kind)

    def holds(self, onset_s: float, until_s: float) -> bool:
        """The condition holds from `onset_s` to `until_s`. True if it is time to call `begin`."""
        now_s = self._board.now_s
        if math.isnan(self._since_s) or not self.on_s:
            self._since_s, self._onset_s = now_s, onset_s
        if self.is_explained and not self.is_open:
            self._since_s, self._onset_s = now_s, until_s
            return False
        self._seen_s, self._until_s = now_s, until_s
        return not self.is_open and now_s - self._since_s >= self.on_s

    def begin(self, evidence: Evidence) -> None:
        self._board.begin(self.kind, self._onset_s, evidence)

    def fails(self) -> None:
        self._since_s = math.nan
        if self.kind in self._open and self._board.now_s - self._seen_s >= self._off_s:
            self._board.end(self.kind, self._until_s)
