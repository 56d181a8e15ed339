"""The state machine behind every alert."""

import math
from enum import Enum, auto
from typing import NamedTuple

from ecgmon.stream.events import Details

# What was counted towards an alert survives this much time that could not be judged.
SHORT_GAP_S = 5.0


class Evidence(Enum):
    """What an observation says of a condition. UNKNOWN is no evidence of a normal rhythm."""

    FOR = auto()
    AGAINST = auto()
    UNKNOWN = auto()


FOR, AGAINST, UNKNOWN = Evidence


class Sighting(NamedTuple):
    """When a condition was seen to hold, and the figures that an alert would give for it."""

    onset_s: float
    until_s: float
    details: Details


class Condition:
    """Whether one kind of alert holds, by the time observed for it and against it.

    An absent condition becomes present after `raise_after_s` of evidence for it, with none
    against in between. A present one becomes absent after `clear_after_s` of evidence against it,
    with none for it in between. Time that could not be judged counts towards neither. It never
    ends a present condition, and it undoes a count only when it lasts over SHORT_GAP_S.
    """

    def __init__(self, kind: str, raise_after_s: float = 0.0, clear_after_s: float = 0.0) -> None:
        self.kind = kind
        self.raise_after_s = raise_after_s
        self.clear_after_s = clear_after_s
        self.present = False
        self.onset_s = math.nan  # NaN while nothing speaks for it
        self.end_s = math.nan  # until when it is known to have held
        self.details: Details = {}
        self.for_s = self.against_s = self._unknown_s = 0.0

    def observe(self, evidence: Evidence, seconds: float, sighting: Sighting | None = None) -> None:
        """Take an observation of `seconds`. Evidence FOR needs its `sighting`."""
        if evidence is FOR:
            assert sighting is not None
            self.support(seconds, sighting)
        elif evidence is AGAINST:
            self.contradict(seconds)
        else:
            self.pass_unknown(seconds)

    def support(self, seconds: float, sighting: Sighting) -> None:
        """Evidence for it."""
        if not self.present:
            if math.isnan(self.onset_s):
                self.onset_s = sighting.onset_s
            self.for_s += seconds
            self.details = sighting.details
            self.present = self.for_s >= self.raise_after_s
        if not sighting.until_s < self.end_s:
            self.end_s = sighting.until_s
        self.against_s = self._unknown_s = 0.0

    def contradict(self, seconds: float, ended_s: float | None = None) -> None:
        """Evidence against it. `ended_s` dates its end, if the last sighting does not."""
        if self.present:
            self.against_s += seconds
            if ended_s is not None:
                self.end_s = ended_s
            if self.against_s < self.clear_after_s:
                return
        self.dismiss()

    def pass_unknown(self, seconds: float) -> None:
        """Time that could not be judged."""
        self._unknown_s += seconds
        if self._unknown_s > SHORT_GAP_S and not self.present:
            self.dismiss()

    def dismiss(self) -> None:
        """Make it absent, and forget what was counted."""
        self.present, self.onset_s = False, math.nan
        self.for_s = self.against_s = self._unknown_s = 0.0

    def resume(self) -> None:
        """It was present when an earlier analysis of this patient stopped."""
        self.present, self.onset_s, self.end_s = True, 0.0, 0.0
