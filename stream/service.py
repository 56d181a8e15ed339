"""The asyncio pipeline: packets wait in the inbox, pass their patient's feed, and go to sinks."""

import asyncio
import logging
import time
from collections.abc import Sequence
from typing import Protocol

from ecgmon.dsp.errors import EcgmonError
from ecgmon.stream.engine import Waveform
from ecgmon.stream.events import Event
from ecgmon.stream.feed import Feed
from ecgmon.stream.inbox import Arrival, Inbox
from ecgmon.stream.latency import LatencyMeter
from ecgmon.stream.packets import MAX_PACKET_BYTES, Content, InputError, Packet, checked_name
from ecgmon.stream.sensors.router import Router, decode
from ecgmon.stream.settings import Limits, Settings
from ecgmon.stream.status import MONITOR_NAME, BrokerStatus, Recording, Status
from ecgmon.stream.tasks import running

log = logging.getLogger(__name__)

MAX_PATIENTS = 2000
_YIELDS_PLACE_AFTER_S = 60.0  # of silence, and only to a newcomer who would be refused
_COMPLAINT_LASTS_S = 10.0
_TICK_S = 0.1
# The MQTT client reads one message a turn of the loop. Analysis in short slices, and reading in
# between, keep a backlog in the inbox, where it is measured; the broker would drop it in silence.
_ANALYSE_FOR_S = 0.002
_READ_FOR_S = 0.01


class Sink(Protocol):
    """Takes what the service puts out. No method may wait."""

    def events(self, events: Sequence[Event]) -> None: ...

    def waveform(self, patient: str, waveform: Waveform) -> None:
        """Ignored unless a sink overrides it."""
        return

    def samples(self, patient: str, start_s: float, packet: Packet) -> None:
        """The raw samples, with the first one's place on the patient's time line."""
        return

    def forget(self, patient: str) -> None:
        """The patient's place went to another."""
        return


class Source(Protocol):
    """Brings packets to a service."""

    async def run(self) -> None:
        """Until cancelled."""

    def trouble(self) -> str | None:
        """Why no packets can come, if so."""

    async def flush(self) -> None:
        """Returns when what it has to send back is delivered."""


class Service:
    def __init__(
        self, settings: Settings, *, inbox: Inbox | None = None, max_patients: int = MAX_PATIENTS
    ) -> None:
        self.sinks: list[Sink] = []
        self.broker: BrokerStatus | None = None
        self._settings = settings
        self._inbox = Inbox() if inbox is None else inbox
        self._max_patients = max_patients
        self._feeds: dict[str, Feed] = {}
        self.router = Router(settings.sensors)
        self._latest: dict[str, str] = {}  # the patient of each topic's last message
        self._limits: dict[str, Limits] = {}
        self._meter = LatencyMeter(settings.latency_budget_ms)
        self._arrivals = 0
        self._arrived = asyncio.Event()
        self._progressed = asyncio.Event()
        self._broker_lost_at = 0.0
        self._complained_at = 0.0
        self._longest_silent: Feed | None = None

    def receive(self, topic: str, payload: bytes) -> None:
        """Take a sensor's message. A sensor cannot be held back, so this never waits."""
        if self.router.route(topic) is not None:
            # Enough of an oversized payload is kept for it to be refused in its turn.
            self._enqueue(Arrival(topic, payload[: MAX_PACKET_BYTES + 1], time.monotonic()))

    def admit(self, patient: str, recording: Recording) -> None:
        """Announce a patient whose packets will come through `play`."""
        if patient in self._feeds:
            raise EcgmonError(f"two records are named {patient!r}; rename one")
        self._admit(patient, time.monotonic(), recording)

    async def play(self, patient: str, packet: Content) -> None:
        """Take a record's packet, and wait for its turn: a record slows down, and loses nothing."""
        self._enqueue(Arrival(patient, packet, time.monotonic()))
        while patient in self._inbox:
            self._progressed.clear()
            await self._progressed.wait()

    def end(self, patient: str) -> None:
        feed = self._feeds[patient]
        feed.finish()
        self._emit(feed)

    def fail(self, patient: str, cause: str) -> None:
        """A record broke off before its end."""
        feed = self._feeds[patient]
        feed.reject(InputError(cause, "the rest of the record is not played"))
        self._emit(feed)

    def seek(self, patient: str) -> None:
        """A record jumps: its next packet starts a new time line."""
        feed = self._feeds[patient]
        self._inbox.discard(patient)
        self._progressed.set()
        feed.finish(summarise=False)
        self._emit(feed)
        self._feeds[patient] = self._new_feed(patient, time.monotonic(), feed.recording)

    def pause(self, patient: str) -> None:
        """A record stands still until its next packet, which is no loss of signal."""
        self._feeds[patient].pause()

    def limits_of(self, patient: str) -> Limits:
        return self._limits.get(patient, self._settings.limits)

    def set_limits(self, patient: str, limits: Limits | None) -> None:
        """None returns to those of the settings."""
        if limits is None:
            self._limits.pop(patient, None)
        else:
            self._limits[patient] = limits
        if patient in self._feeds:
            self._feeds[patient].set_limits(self.limits_of(patient))

    def announce(self, events: Sequence[Event]) -> None:
        for sink in self.sinks:
            sink.events(events)

    def broker_lost(self) -> None:
        self._broker_lost_at = time.monotonic()

    def status(self) -> Status:
        now = time.monotonic()
        patients = [feed.status() for feed in self._feeds.values()]
        return Status(round(now, 3), self._meter.status(now), self.broker, patients)

    async def run(self) -> None:
        """Runs until cancelled."""
        async with running() as start:
            start(self._watch())
            await self._work()

    def close(self, within_s: float) -> None:
        """After `run`: analyse what still waits, and end every patient's stream."""
        deadline = time.monotonic() + within_s
        while self._inbox and time.monotonic() < deadline:
            self._analyse(self._inbox.take())
        if self._inbox:
            log.warning("stopped before all waiting packets were analysed")
        for patient in self._feeds:
            self.end(patient)

    def _admit(self, patient: str, now: float, recording: Recording | None = None) -> None:
        if patient == MONITOR_NAME:
            raise InputError(f"the name {MONITOR_NAME} is reserved", "choose another")
        if len(self._feeds) - (MONITOR_NAME in self._feeds) >= self._max_patients:
            leaving, self._longest_silent = self._longest_silent, None
            if leaving is None or not self._yields_place(leaving, now):
                raise InputError(
                    f"{patient!r} is not monitored: there are {self._max_patients} patients",
                    "use a second monitor and broker",
                )
            log.warning("%r has been silent longest and makes room", leaving.patient)
            self._forget(leaving.patient)
        self._feeds[patient] = self._new_feed(patient, now, recording)

    def _new_feed(self, patient: str, now: float, recording: Recording | None) -> Feed:
        feed = Feed(patient, self._settings, now, recording)
        feed.set_limits(self.limits_of(patient))
        feed.on_samples = self._pass_samples
        return feed

    def _pass_samples(self, patient: str, start_s: float, packet: Packet) -> None:
        for sink in self.sinks:
            sink.samples(patient, start_s, packet)

    def _yields_place(self, feed: Feed, now: float) -> bool:
        silent = feed.state != "live" and now - feed.heard_at >= _YIELDS_PLACE_AFTER_S
        return silent and feed.patient != MONITOR_NAME and feed.sender not in self._inbox

    def _forget(self, patient: str) -> None:
        self.end(patient)
        self._latest.pop(self._feeds.pop(patient).sender, None)
        for sink in self.sinks:
            sink.forget(patient)

    def _complain(self, error: InputError, now: float) -> None:
        if MONITOR_NAME not in self._feeds:
            self._feeds[MONITOR_NAME] = Feed(MONITOR_NAME, self._settings, now)
        self._complained_at = now
        self._feeds[MONITOR_NAME].reject(error)
        self._emit(self._feeds[MONITOR_NAME])

    def _enqueue(self, arrival: Arrival) -> None:
        for dropped in self._inbox.put(arrival):
            if feed := self._feed_of(dropped.sender, arrival.at):
                feed.drop(arrival.at)
        self._arrivals += 1
        self._arrived.set()

    async def _work(self) -> None:
        while True:
            if not self._inbox:
                self._arrived.clear()
                await self._arrived.wait()
                continue
            done: list[tuple[Feed | None, float]] = []
            deadline = time.monotonic() + _ANALYSE_FOR_S
            while self._inbox and (not done or time.monotonic() < deadline):
                arrival = self._inbox.take()
                done.append((self._analyse(arrival), arrival.at))
            seen = self._arrivals
            await asyncio.sleep(0)  # the viewers' tasks write to their sockets in this turn
            now = time.monotonic()
            for feed, arrived_at in done:
                if feed is not None:
                    self._measure(feed, now - arrived_at, now)
            self._progressed.set()
            await self._let_input_in(seen, now + _READ_FOR_S)

    async def _let_input_in(self, seen: int, deadline: float) -> None:
        await asyncio.sleep(0)
        while self._arrivals != seen and time.monotonic() < deadline:
            seen = self._arrivals
            await asyncio.sleep(0)

    def _analyse(self, arrival: Arrival) -> Feed | None:
        sender, content, at = arrival
        feed: Feed | None
        if not isinstance(content, bytes):
            feed = self._feeds[sender]
            feed.accept(content, at)
        else:
            route = self.router.route(sender)
            try:
                found = route and decode(route, content)
                feed = self._feed_for(found[0], sender, at) if found else None
            except InputError as error:
                if feed := self._feed_of(sender, at):
                    feed.reject(error)
            else:
                if feed and found:
                    feed.accept(found[1], at)
        if feed is not None:
            self._emit(feed)
        return feed

    def _feed_for(self, patient: str, sender: str, now: float) -> Feed | None:
        if patient not in self._feeds or patient == MONITOR_NAME:
            try:
                self._admit(checked_name(patient), now)
            except InputError as error:
                self._complain(error, now)
                return None
        feed = self._feeds[patient]
        if feed.sender != sender:
            self._latest.pop(feed.sender, None)
        feed.sender, self._latest[sender] = sender, patient
        return feed

    def _feed_of(self, sender: str, now: float) -> Feed | None:
        """For a message that cannot name its patient: the topic's last, or else its own."""
        patient = self._latest.get(sender)
        if patient is None:
            route = self.router.route(sender)
            if route is None or route.polar_only:
                return self._feeds.get(sender)
            patient = route.patient
        return self._feed_for(patient, sender, now)

    def _emit(self, feed: Feed) -> None:
        if events := feed.take_events():
            self.announce(events)
        for waveform in feed.waveforms:
            for sink in self.sinks:
                sink.waveform(feed.patient, waveform)
        feed.waveforms.clear()

    def _measure(self, feed: Feed, latency_s: float, now: float) -> None:
        self._meter.add(1000 * latency_s, now)
        feed.budget.add(1000 * latency_s, now)

    async def _watch(self) -> None:
        while True:
            due = time.monotonic() + _TICK_S
            await asyncio.sleep(_TICK_S)
            now = time.monotonic()
            self._check(now, stalled_s=now - due)

    def _check(self, now: float, stalled_s: float) -> None:
        for feed in self._feeds.values():
            if stalled_s > _TICK_S:
                # Packets lay unread in the socket meanwhile: that is our delay, not their silence.
                if feed.state == "live":
                    self._measure(feed, stalled_s, now)
            elif feed.sender not in self._inbox:
                if feed.heard_at < self._broker_lost_at:
                    feed.lose("the connection to the broker was lost")
                feed.check_silence(now)
            feed.check_budget(now)
            self._emit(feed)
        if MONITOR_NAME in self._feeds and now - self._complained_at > _COMPLAINT_LASTS_S:
            self._forget(MONITOR_NAME)
        if len(self._feeds) >= self._max_patients:
            silent = (feed for feed in self._feeds.values() if self._yields_place(feed, now))
            self._longest_silent = min(silent, key=lambda feed: feed.heard_at, default=None)
