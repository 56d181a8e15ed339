"""Puts a source, the service and the web server together, and takes them down in order."""

import asyncio
import signal
import socket
from collections.abc import Callable, Sequence
from contextlib import suppress

from ecgmon.dashboard.access import Access, Gate
from ecgmon.dashboard.app import make_app
from ecgmon.dashboard.hub import Hub
from ecgmon.dashboard.playback import Pace, describe, play
from ecgmon.dashboard.server import WebServer
from ecgmon.replay.record import Record
from ecgmon.stream.service import Service, Source
from ecgmon.stream.settings import Settings
from ecgmon.stream.sinks import AlertLog
from ecgmon.stream.tasks import cancel, running

_FIRST_VIEWER_S = 2.0  # a record waits this long for someone to see its start
_FLUSH_S = 2.0
_POLL_S = 0.02


class Station:
    """Give it records or a source, then `serve`."""

    def __init__(self, settings: Settings) -> None:
        self._service = Service(settings)
        self._hub = Hub(self._service.status)
        self._service.sinks += [self._hub, AlertLog()]
        self._records: list[tuple[Record, Pace]] = []
        self._source: Source | None = None

    def add_records(self, records: Sequence[Record], pace: Pace) -> None:
        for record in records:
            self._service.admit(record.name, describe(record, pace))
            self._records.append((record, pace))

    def listen_to(self, connect: Callable[[Service], Source]) -> None:
        self._source = connect(self._service)

    async def serve(
        self, listener: socket.socket, access: Access, on_ready: Callable[[], None]
    ) -> None:
        """Until Ctrl-C or SIGTERM. Whatever stops a part stops the whole, and is raised."""
        stop = _stop_on_signals()
        app = Gate(make_app(self._hub, self._trouble), access, listener.getsockname()[1])
        server = WebServer(app)
        async with running() as start:
            serving = start(server.serve([listener]))
            analysis = [start(self._service.run())]
            analysis += [start(self._play(record, pace)) for record, pace in self._records]
            start(self._hub.run())
            if self._source is not None:
                start(self._source.run())
            on_ready()
            try:
                await stop.wait()
                await cancel(analysis)
                self._service.close(_FLUSH_S)
                await self._flush()
            finally:
                server.drop_stalled_clients()
                server.should_exit = True
                await asyncio.wait([serving])

    def _trouble(self) -> str | None:
        return self._source.trouble() if self._source else None

    async def _play(self, record: Record, pace: Pace) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_VIEWER_S):
                await self._hub.watched.wait()
        await play(record, pace, self._service, self._hub.reference)

    async def _flush(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_FLUSH_S):
                if self._source is not None:
                    await self._source.flush()
                while not self._hub.idle:  # noqa: ASYNC110 (no one event covers all viewers)
                    await asyncio.sleep(_POLL_S)


def _stop_on_signals() -> asyncio.Event:
    stop = asyncio.Event()
    loop = asyncio.get_running_loop()

    def handle(number: int, frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)  # a second one ends the process at once
        loop.call_soon_threadsafe(stop.set)

    # Not loop.add_signal_handler, which Windows lacks.
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, handle)
    return stop
