"""Where the engine's stages put their events, and the one place that knows the time."""

import math

from ecgmon.stream.events import Event

_POWERS = [10.0**digits for digits in range(7)]


def measured(value: float, digits: int) -> float | None:
    """A figure for an event: rounded, and None where it could not be measured."""
    scale = _POWERS[digits]  # several times as fast as round(value, digits)
    return round(value * scale) / scale if math.isfinite(value) else None


class EventBuffer:
    """Stages count seconds from the engine's first sample; events count from `start_s`."""

    __slots__ = ("_start_s", "events", "now_s", "patient", "t")

    def __init__(self, patient: str, start_s: float) -> None:
        self.patient = patient
        self.events: list[Event] = []
        self._start_s = start_s
        self.advance(0.0)

    def advance(self, now_s: float) -> None:
        self.now_s = now_s
        # A tenth of a millisecond is finer than a sample at any rate.
        self.t = round((self._start_s + now_s) * 1e4) / 1e4

    def time(self, seconds: float) -> float:
        return round((self._start_s + (seconds if seconds > 0 else 0.0)) * 1e3) / 1e3

    def take(self) -> list[Event]:
        events = self.events.copy()
        self.events.clear()
        return events
