"""The alarms that all viewers share. Kept in memory, so they outlast a failing disk."""

import time
from collections.abc import Iterator

from msgspec.structs import replace

from ecgmon.dashboard.protocol import Alarm
from ecgmon.stream.events import Alert

MAX_ENDED = 500
MAX_LATCHED = 10_000  # bounds a ward that no one attends; the history still has the older ones


class AlarmBoard:
    def __init__(self) -> None:
        self._open: dict[str, Alarm] = {}
        self._latched: dict[str, Alarm] = {}
        self._ended: dict[str, Alarm] = {}

    def __iter__(self) -> Iterator[Alarm]:
        for group in (self._open, self._latched, self._ended):
            yield from group.values()

    @property
    def open_alerts(self) -> list[Alert]:
        return [alarm.alert for alarm in self._open.values()]

    def take(self, alert: Alert) -> Alarm:
        """An event may come twice, after a failure in the batch that brought it."""
        if ended := self._latched.get(alert.id) or self._ended.get(alert.id):
            return ended
        known = self._open.get(alert.id)
        return self.put(replace(known, alert=alert) if known else Alarm(alert, time.time()))

    def acknowledge(self, alert_id: str) -> Alarm | None:
        """None if it is no longer active, or someone else was quicker."""
        alarm = self._open.get(alert_id) or self._latched.get(alert_id)
        if alarm is None or alarm.acknowledged_at is not None:
            return None
        return self.put(replace(alarm, acknowledged_at=time.time()))

    def put(self, alarm: Alarm) -> Alarm:
        alert = alarm.alert
        self._open.pop(alert.id, None)
        self._latched.pop(alert.id, None)
        if alert.state == "raised":
            self._open[alert.id] = alarm
            return alarm
        group, most = (self._latched, MAX_LATCHED) if alarm.active else (self._ended, MAX_ENDED)
        group[alert.id] = alarm
        if len(group) > most:
            del group[next(iter(group))]
        return alarm
