"""The bounded queue before the analysis. Patients take turns, so a flood delays only itself."""

from collections import OrderedDict, deque
from typing import NamedTuple

from ecgmon.stream.packets import Packet

MAX_WAITING_BYTES = 64 << 20
_ENTRY_BYTES = 512  # what an entry costs beside its samples, which also bounds their number


class Arrival(NamedTuple):
    """A payload is decoded only when its turn comes, so that reading stays quick."""

    patient: str
    content: bytes | Packet
    at: float

    @property
    def size(self) -> int:
        content = self.content
        return _ENTRY_BYTES + (
            len(content) if isinstance(content, bytes) else content.samples.nbytes
        )


class Inbox:
    def __init__(self, max_bytes: int = MAX_WAITING_BYTES) -> None:
        self._free = max_bytes
        self._queues: OrderedDict[str, deque[Arrival]] = OrderedDict()
        self._held: dict[str, int] = {}

    def __bool__(self) -> bool:
        return bool(self._queues)

    def __contains__(self, patient: str) -> bool:
        return patient in self._queues

    def put(self, arrival: Arrival) -> list[Arrival]:
        """Returns what was dropped to make room: the oldest of whoever holds the most."""
        self._queues.setdefault(arrival.patient, deque()).append(arrival)
        self._held[arrival.patient] = self._held.get(arrival.patient, 0) + arrival.size
        self._free -= arrival.size
        dropped = []
        while self._free < 0:
            dropped.append(self._pop(max(self._held, key=self._held.__getitem__)))
        return dropped

    def take(self) -> Arrival:
        patient = next(iter(self._queues))
        self._queues.move_to_end(patient)
        return self._pop(patient)

    def discard(self, patient: str) -> None:
        while patient in self._queues:
            self._pop(patient)

    def _pop(self, patient: str) -> Arrival:
        arrival = self._queues[patient].popleft()
        self._free += arrival.size
        self._held[patient] -= arrival.size
        if not self._queues[patient]:
            del self._queues[patient], self._held[patient]
        return arrival
