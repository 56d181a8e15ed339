"""Deals what the service puts out to every viewer, and remembers what a newcomer must be told."""

import asyncio
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import msgspec

from ecgmon.dashboard.protocol import Reference, Subscribe, encode_frame
from ecgmon.dashboard.viewer import Viewer
from ecgmon.stream.engine import Waveform
from ecgmon.stream.events import Alert, Event, Summary
from ecgmon.stream.service import Sink
from ecgmon.stream.status import Status

RECENT_ALERTS = 200
_STATUS_EVERY_S = 1.0  # the page takes 2.5 s without one for a lost connection

_encode = msgspec.json.Encoder().encode


class Hub(Sink):
    def __init__(self, status: Callable[[], Status]) -> None:
        self.watched = asyncio.Event()  # set once anyone has connected
        self._status = status
        self._viewers: set[Viewer] = set()
        self._open_alerts: dict[str, bytes] = {}
        self._cleared_alerts: deque[bytes] = deque(maxlen=RECENT_ALERTS)
        self._summaries: dict[str, bytes] = {}

    @property
    def idle(self) -> bool:
        return all(viewer.idle for viewer in self._viewers)

    @contextmanager
    def viewer(self) -> Iterator[Viewer]:
        viewer = Viewer()
        standing = (*self._open_alerts.values(), *self._summaries.values())
        viewer.put_events((text, True) for text in standing)
        self._viewers.add(viewer)
        self.watched.set()
        try:
            yield viewer
        finally:
            self._viewers.remove(viewer)

    def subscribe(self, viewer: Viewer, wants: Subscribe) -> None:
        if wants.status and not viewer.wants.status:
            viewer.put_status(_encode(self._status()))
        if wants.recent_alerts and not viewer.wants.recent_alerts:
            viewer.put_events((text, True) for text in self._cleared_alerts)
        viewer.wants = wants

    def events(self, events: Sequence[Event]) -> None:
        encoded = []
        for event in events:
            text = _encode(event)
            encoded.append((text, isinstance(event, Alert | Summary)))
            if isinstance(event, Summary):
                self._summaries[event.patient] = text
            elif isinstance(event, Alert) and event.state == "raised":
                self._open_alerts[event.id] = text
            elif isinstance(event, Alert):
                self._open_alerts.pop(event.id, None)
                self._cleared_alerts.append(text)
        for viewer in self._viewers:
            viewer.put_events(encoded)

    def waveform(self, patient: str, waveform: Waveform) -> None:
        frame = b""
        for viewer in self._viewers:
            if viewer.wants.waveforms:
                frame = frame or encode_frame(patient, waveform)
                viewer.put_frame(frame)

    def forget(self, patient: str) -> None:
        self._summaries.pop(patient, None)

    def reference(self, reference: Reference) -> None:
        for viewer in self._viewers:
            if viewer.wants.reference:
                viewer.put_events([(_encode(reference), False)])

    async def run(self) -> None:
        """Sends the status until cancelled."""
        while True:
            await asyncio.sleep(_STATUS_EVERY_S)
            if viewers := [viewer for viewer in self._viewers if viewer.wants.status]:
                status = _encode(self._status())
                for viewer in viewers:
                    viewer.put_status(status)
