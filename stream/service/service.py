"""Joins the parts of the live service."""

import logging
import time

from ecgmon.stream.ingest.packets import MAX_PACKET_BYTES, Content, InputError
from ecgmon.stream.ingest.sensors.router import Router
from ecgmon.stream.service.dispatcher import Dispatcher
from ecgmon.stream.service.feed_runner import FeedRunner
from ecgmon.stream.service.guarded_sinks import GuardedSinks
from ecgmon.stream.service.inbox import Arrival, Inbox
from ecgmon.stream.service.limits import PatientLimits
from ecgmon.stream.service.metrics import Metrics
from ecgmon.stream.service.monitor_alerts import MonitorAlerts
from ecgmon.stream.service.record_input import RecordInput
from ecgmon.stream.service.roster import MAX_PATIENTS, Roster
from ecgmon.stream.service.scheduler import Scheduler
from ecgmon.stream.service.shedding import LoadShedding
from ecgmon.stream.service.status_reporter import StatusReporter
from ecgmon.stream.service.supervisor import Supervisor
from ecgmon.stream.settings import Settings
from ecgmon.stream.status import Recording
from ecgmon.stream.tasks import running

log = logging.getLogger(__name__)

_LAST_PACKETS_S = 0.5  # only an overloaded monitor needs longer, and then drops the rest


class Service:
    """Analyses many patients in one asyncio loop, and hands their events to sinks.

    Add sinks, start `run`, and give it input: a sensor's messages through `receive` or
    `receive_decoded`, or a record through `admit_record`. A cluster's worker has its own queue in
    JetStream, so it calls the `dispatcher`, the `runner` and the `supervisor` itself instead of
    `run`.

    Args:
        settings: The settings of all patients.
        inbox: The queue, for one of another size than the default.
        max_patients: How many patients may be admitted at once.

    Attributes:
        sinks: Where the events go.
        limits: Each patient's alarm limits.
        router: Says which topics carry sensors' messages.
        roster: The patients and their feeds.
        dispatcher: Gives a message to its patient's feed.
        runner: Analyses feeds, and publishes their output.
        supervisor: Checks for silence and overload.
        scheduler: The main loop over the inbox.
        reporter: The status for the page, and the metrics.

    Example:
        >>> service = Service(Settings())
        >>> service.receive("ecg/ann", b'{"fs": 250, "index": 0, "samples": [0.1, 0.2, 0.1]}')
        >>> service.close(within_s=60)
        >>> [(each.patient, each.t) for each in service.reporter.status().patients]
        [('ann', 0.012)]
    """

    def __init__(
        self, settings: Settings, *, inbox: Inbox | None = None, max_patients: int = MAX_PATIENTS
    ) -> None:
        inbox = Inbox() if inbox is None else inbox
        metrics = Metrics(settings.latency_budget_ms)
        alerts = self._alerts = MonitorAlerts()
        shedding = LoadShedding(alerts)
        self.sinks = GuardedSinks(alerts, shedding, metrics)
        self.limits = PatientLimits(settings.limits)
        self.router = Router(settings.sensors)
        self.runner = FeedRunner(self.sinks, alerts)
        self.roster = Roster(settings, self.limits, self.runner, self.sinks, metrics, max_patients)
        self.dispatcher = Dispatcher(self.router, self.roster, self.runner)
        self.supervisor = Supervisor(
            self.roster, inbox, self.runner, self.sinks, shedding, alerts, metrics
        )
        self.scheduler = Scheduler(
            inbox,
            self.dispatcher,
            self.runner,
            self.supervisor,
            metrics,
            self.roster.feeds,
            settings.latency_budget_ms / 1000,
        )
        self.reporter = StatusReporter(self.roster, self.limits, inbox, shedding, metrics)

    def receive(self, topic: str, payload: bytes) -> None:
        """Take a broker's message. A sensor cannot be held back, so this never waits."""
        if self.router.route(topic) is not None:
            # Enough of an oversized payload is kept for it to be refused in its turn.
            self.scheduler.submit(Arrival(topic, payload[: MAX_PACKET_BYTES + 1], time.monotonic()))

    def receive_decoded(self, patient: str, content: Content) -> None:
        """Take a packet of a sensor that this process or a page reads. This never waits either."""
        now = time.monotonic()
        if self.roster.feed_for(patient, None, now):
            self.scheduler.submit(Arrival(patient, content, now))

    def reject(self, patient: str, error: InputError) -> None:
        """Say in a `bad_input` alert why an admitted patient's input cannot be used."""
        if feed := self.roster.feeds.get(patient):
            self.runner.reject(feed, error)
            self.runner.publish([feed])

    def admit_record(self, patient: str, recording: Recording) -> RecordInput:
        """Admit a patient who is played from a record.

        Args:
            patient: The record's name.
            recording: What the page shows of the record.

        Returns:
            The object that takes the record's packets.

        Raises:
            EcgmonError: The name is taken, or there is no room.
        """
        self.roster.admit_record(patient, recording, time.monotonic())
        return RecordInput(patient, self.roster, self.scheduler, self.runner)

    def remove(self, patient: str) -> None:
        """If a patient is on the ward, analyse what they have sent, and end their alerts."""
        if patient not in self.roster.feeds:
            return
        self.scheduler.drain(_LAST_PACKETS_S)
        for sender in self.roster.senders_of(patient):
            self.scheduler.discard(sender)
        if patient in self.roster.feeds:  # or else they have just made room for a newcomer
            self.roster.remove(patient)

    def discharge(self, patient: str) -> None:
        """Remove a patient and end their stay. The next packet under the name begins another."""
        self.remove(patient)
        self.sinks.discharge(patient)

    async def run(self) -> None:
        """Analyse and supervise until cancelled."""
        async with running() as start:
            start(self.supervisor.run())
            await self.scheduler.run()

    def close(self, within_s: float) -> None:
        """After `run`: analyse what still waits for up to `within_s`, and end every alert."""
        if not self.scheduler.drain(within_s):
            log.warning("stopped before all waiting packets were analysed")
        for feed in self.roster.feeds.values():
            self.runner.finish(feed)
        self._alerts.resolve_all()
        self.sinks.announce(self._alerts.take())
