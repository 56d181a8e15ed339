"""A partition's alerts, kept whole from one worker to the next."""

from collections import deque
from collections.abc import Mapping

from msgspec.structs import replace

from ecgmon.stream.cluster.wire import Checkpoint
from ecgmon.stream.events import PRIORITIES, Alert

_ENDED_KEPT = 200


class Ledger:
    """While `rebuilding`, alerts were told by the last worker, and are only noted.

    Afterwards an episode that the rebuilt engine has open too goes on under its first id. So
    does the alarm of a patient who was silent throughout, when their new feed raises it again.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.rebuilding = True
        self.open = {alert.id: alert for alert in checkpoint.open}
        self.ended = deque(checkpoint.ended, _ENDED_KEPT)
        self.unsent = list(checkpoint.unsent)
        self.unheard: dict[str, list[Alert]] = {}  # open ones that no new engine has taken up
        for alert in checkpoint.open:
            self.unheard.setdefault(alert.patient, []).append(alert)
        self._rebuilt: dict[str, Alert] = {}
        self._told_as: dict[str, Alert | None] = {}

    def alarms_to_resume(self, patient: str) -> tuple[Alert, ...]:
        return tuple(filter(_is_alarm, self.unheard.get(patient, ())))

    def take(self, alert: Alert) -> None:
        if self.rebuilding:
            if alert.state == "raised":
                self._rebuilt[alert.id] = alert
            else:
                self._rebuilt.pop(alert.id, None)
        elif alert.id not in self._told_as:
            if not (alert.state == "raised" and self._continues(alert)):
                self._tell(alert)
        elif told := self._told_as.pop(alert.id):
            self._close(told, alert.t, alert.end or alert.t)

    def go_on(self, times_s: Mapping[str, float]) -> None:
        """The rebuilding is over. `times_s` has the signal time of each patient that it met."""
        self.rebuilding = False
        for alert in self._rebuilt.values():
            if self._continues(alert):
                continue
            same = alert.patient, alert.kind
            if any(each[:2] == same and alert.onset < each[2] for each in self.ended):
                self._told_as[alert.id] = None
            else:
                self._tell(alert)
        self._rebuilt.clear()
        for patient, t in times_s.items():
            for told in self.unheard.pop(patient, ()):  # the new engine does not hold it open
                self._close(told, t, t)

    def heard(self, patient: str, t: float) -> None:
        """A silent patient is back. Their feed finds for itself what is wrong with the signal."""
        if self.rebuilding or patient not in self.unheard:
            return
        for told in [each for each in self.unheard[patient] if not _is_alarm(each)]:
            self._take_up(told)
            self._close(told, t, t)

    def _continues(self, alert: Alert) -> bool:
        """Pairs a new engine's alert with the last worker's open one of its kind, if any."""
        for told in self.unheard.get(alert.patient, ()):
            if told.kind == alert.kind:
                self._take_up(told)
                self._told_as[alert.id] = told
                return True
        return False

    def _take_up(self, told: Alert) -> None:
        self.unheard[told.patient].remove(told)
        if not self.unheard[told.patient]:
            del self.unheard[told.patient]

    def _close(self, told: Alert, t: float, end: float) -> None:
        self._tell(replace(told, t=max(t, told.t), state="cleared", end=max(end, told.onset)))

    def _tell(self, alert: Alert) -> None:
        self.unsent.append(alert)
        if alert.end is None:
            self.open[alert.id] = alert
        else:
            self.open.pop(alert.id, None)
            self.ended.append((alert.patient, alert.kind, alert.end))


def _is_alarm(alert: Alert) -> bool:
    """One that an engine can resume: not technical, nor of a kind that this release lacks."""
    return PRIORITIES.get(alert.kind, "technical") != "technical"
