"""A partition's alerts, kept whole from one worker to the next."""

from collections import deque
from collections.abc import Mapping

from msgspec.structs import replace

from ecgmon.stream.cluster.wire import Checkpoint
from ecgmon.stream.events import Alert

_ENDED_KEPT = 200


class Ledger:
    """While `rebuilding`, alerts were told by the last worker, and are only noted.

    Afterwards an episode that the rebuilt engine has open too goes on under its first id.
    """

    def __init__(self, checkpoint: Checkpoint) -> None:
        self.rebuilding = True
        self.open = {alert.id: alert for alert in checkpoint.open}
        self.ended = deque(checkpoint.ended, _ENDED_KEPT)
        self.unsent = list(checkpoint.unsent)
        self.unheard: dict[str, list[Alert]] = {}  # those of patients who sent nothing lately
        self._rebuilt: dict[str, Alert] = {}
        self._told_as: dict[str, Alert | None] = {}

    def take(self, alert: Alert) -> None:
        if self.rebuilding:
            if alert.state == "raised":
                self._rebuilt[alert.id] = alert
            else:
                self._rebuilt.pop(alert.id, None)
        elif alert.id not in self._told_as:
            self._tell(alert)
        elif told := self._told_as.pop(alert.id):
            self._close(told, alert.t, alert.end or alert.t)

    def go_on(self, times_s: Mapping[str, float]) -> None:
        """The rebuilding is over. `times_s` has the signal time of each patient that it met."""
        self.rebuilding = False
        unmatched = list(self.open.values())
        for alert in self._rebuilt.values():
            same = alert.patient, alert.kind
            told = next((each for each in unmatched if (each.patient, each.kind) == same), None)
            if told is not None:
                unmatched.remove(told)
                self._told_as[alert.id] = told
            elif any(each[:2] == same and alert.onset < each[2] for each in self.ended):
                self._told_as[alert.id] = None
            else:
                self._tell(alert)
        self._rebuilt.clear()
        for told in unmatched:
            self.unheard.setdefault(told.patient, []).append(told)
        for patient, t in times_s.items():
            self.heard(patient, t)

    def heard(self, patient: str, t: float) -> None:
        """What the new engine does not hold open is over."""
        for told in self.unheard.pop(patient, ()):
            self._close(told, t, t)

    def _close(self, told: Alert, t: float, end: float) -> None:
        self._tell(replace(told, t=max(t, told.t), state="cleared", end=max(end, told.onset)))

    def _tell(self, alert: Alert) -> None:
        self.unsent.append(alert)
        if alert.end is None:
            self.open[alert.id] = alert
        else:
            self.open.pop(alert.id, None)
            self.ended.append((alert.patient, alert.kind, alert.end))
