"""Puts a source, the service and the web server together, and takes them down in order."""

import asyncio
import socket
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

from starlette.types import ASGIApp

from ecgmon.dashboard.access import Access, AccessMiddleware
from ecgmon.dashboard.admission.broker_panel import BrokerPanel
from ecgmon.dashboard.admission.replays import PageReplays
from ecgmon.dashboard.admission.routes import Admission
from ecgmon.dashboard.admission.sensors import PageSensors
from ecgmon.dashboard.admission.stays import Stays
from ecgmon.dashboard.app import make_app
from ecgmon.dashboard.first_start import FirstStart
from ecgmon.dashboard.hub import Hub
from ecgmon.dashboard.live_review import LiveReview
from ecgmon.dashboard.playback import Pace
from ecgmon.dashboard.player import Player
from ecgmon.dashboard.report.formatting import name_of
from ecgmon.dashboard.request_handler import RequestHandler
from ecgmon.dashboard.server import WebServer
from ecgmon.replay.record import Record
from ecgmon.replay.rr_record import RrRecord
from ecgmon.stream.mqtt.broker import Broker
from ecgmon.stream.mqtt.sensor_access import SensorAccess
from ecgmon.stream.notifications.notifier import Notifier
from ecgmon.stream.service.ports import Source
from ecgmon.stream.service.service import Service
from ecgmon.stream.settings import Settings
from ecgmon.stream.storage.alert_log import AlertLog
from ecgmon.stream.storage.history import History
from ecgmon.stream.storage.memory_keeper import MemoryKeeper
from ecgmon.stream.storage.recorder import Recorder
from ecgmon.stream.tasks import Start, cancel, running, stop_on_signals

_FIRST_VIEWER_S = 2.0  # a record waits this long for someone to see its start
_FLUSH_S = 2.0  # at a stop, for the waiting packets and again for the last alerts
_POLL_S = 0.02  # too short to notice at a stop


class Station:
    """A whole monitor in one process. Give it records or a source, then `serve` and `close`.

    Args:
        settings: The settings of all patients.
        history: The history's file. With None it is kept in memory.
        record: The folder for recordings of the raw signal, if they are wanted.
    """

    def __init__(
        self, settings: Settings, history: Path | None = None, record: Path | None = None
    ) -> None:
        self._settings = settings
        service = self._service = Service(settings)
        recorder = None if record is None else Recorder(record, service.sinks.announce)
        self._history = History(history, settings.retention_days, service.sinks.announce)
        self._stores: list[History | Recorder | MemoryKeeper] = [self._history]
        if recorder is not None:
            self._stores.append(recorder)
        self._review = LiveReview(settings, self._history, recorder)
        self._hub = Hub(service.reporter.status)
        for store in self._stores:
            service.sinks.add_store(store)
        service.sinks.add(self._hub, AlertLog())
        self.notifier = Notifier(settings.notifications, service.sinks, name_of)
        self._players: dict[str, Player] = {}
        self._requests = RequestHandler(service, self._hub, self._history, self._players)
        self._replays = PageReplays(service, self._hub, self._players)
        self._sensors = PageSensors(service)
        self._playing: dict[str, asyncio.Task[None]] = {}  # the records of `add_records`
        stays = Stays(service, self._history, self._stop_input)
        self._admission = Admission(self._sensors, self._replays, stays, self._requests.keep_limits)
        self._source: Source | None = None

    def add_records(self, records: Sequence[Record | RrRecord], pace: Pace) -> None:
        """Play each record as one patient, once `serve` has started."""
        for record in records:
            self._players[record.name] = Player(record, pace, self._service, self._hub)

    def listen_to(self, connect: Callable[[Service], Source]) -> None:
        """Take live patients from the source that `connect` makes for the service."""
        self._source = connect(self._service)
        self._source.retract(self._history.closed_at_start())

    def show_broker(self, broker: Broker, login: SensorAccess) -> None:
        """Have the page say how a sensor reaches the MQTT broker, and what `doctor` sees there.

        Args:
            broker: How this process connects to it.
            login: What to enter in a sensor.
        """
        self._admission.broker_panel = BrokerPanel(self._service, self._settings, broker, login)

    def remember_patients(self, source: str) -> None:
        """Keep the live patients' memories for the next monitor of `source`, and go on from any."""
        keeper = MemoryKeeper(self._service, self._history.memories(source))
        self._stores.append(keeper)
        self._service.sinks.add_store(keeper)

    async def serve(
        self,
        listener: socket.socket,
        access: Access,
        on_ready: Callable[[], None],
        first_start: FirstStart | None = None,
    ) -> None:
        """Until Ctrl-C or SIGTERM. A failure of any part but a sink stops all, and is raised.

        Args:
            listener: The page's socket.
            access: Who may connect.
            on_ready: Is called once the page is served.
            first_start: Compiles the engine, if that is still to do. No input is taken meanwhile.
        """
        stop = stop_on_signals()
        routes = [*self._admission.routes(), self._review.route()]
        app: ASGIApp = make_app(self._hub, self._requests, self._trouble, self._metrics, routes)
        if first_start:
            app = first_start.in_front_of(app)
        server = WebServer(AccessMiddleware(app, access, listener.getsockname()[1]), access.tls)
        async with running() as start:
            serving = start(server.serve([listener]))
            on_ready()
            try:
                if first_start:
                    await first_start.run(until=stop)
                if not stop.is_set():
                    await self._monitor(start, until=stop)
            finally:
                server.drop_stalled_clients()
                server.should_exit = True
                await asyncio.wait([serving])

    def close(self) -> None:
        with ExitStack() as stack:  # each is closed, even if one before it fails
            stack.callback(self._review.close)  # last, as it may wait for a report to be made
            for store in reversed(self._stores):
                stack.callback(store.close)

    async def _monitor(self, start: Start, until: asyncio.Event) -> None:
        """Take input and analyse it, and at the end see the last events out."""
        analysis = [start(self._service.run()), start(self._replays.run())]
        self._playing = {name: start(self._play(each)) for name, each in self._players.items()}
        analysis += self._playing.values()
        sinks: list[History | Recorder | MemoryKeeper | Hub] = [*self._stores, self._hub]
        for sink in sinks:
            start(self._service.sinks.keep_running(sink, sink.run))
        start(self._service.sinks.keep_running(self.notifier, self.notifier.run))
        if self._source is not None:
            start(self._source.run())
        await until.wait()
        await cancel(analysis)
        self._service.close(_FLUSH_S)
        await self.notifier.flush(_FLUSH_S)
        await self._flush()

    def _trouble(self) -> str | None:
        source_trouble = self._source.trouble() if self._source else None
        return self._service.scheduler.trouble() or source_trouble

    def _metrics(self) -> bytes:
        return self._service.reporter.prometheus_text(self._hub.gauges())

    async def _play(self, player: Player) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_FIRST_VIEWER_S):
                await self._hub.watched.wait()
        await player.run()

    async def _stop_input(self, patient: str) -> None:
        if playing := self._playing.pop(patient, None):
            del self._players[patient]
            await cancel([playing])
        elif patient in self._replays.patients:
            await self._replays.remove(patient)
        elif patient in self._sensors.patients:
            self._sensors.remove(patient)

    async def _flush(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(_FLUSH_S):
                if self._source is not None:
                    await self._source.flush()
                while not self._hub.idle:  # noqa: ASYNC110 (no one event covers all viewers)
                    await asyncio.sleep(_POLL_S)
