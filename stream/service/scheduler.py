"""The main loop: takes batches from the inbox through decoding, analysis and the sinks."""

import asyncio
import time
from collections.abc import Sized
from typing import NamedTuple

from ecgmon.stream.feed.patient_feed import Feed
from ecgmon.stream.service.dispatcher import Dispatcher
from ecgmon.stream.service.feed_runner import FeedRunner
from ecgmon.stream.service.inbox import Arrival, Inbox
from ecgmon.stream.service.metrics import Metrics
from ecgmon.stream.service.supervisor import Supervisor

STUCK_AFTER_S = 5.0  # far longer than any batch takes
_BATCH_BYTES = 48 << 10  # some fifty packets, and ten milliseconds
# A tick is this long for each patient, so that a small ward hardly waits.
_TICK_FOR_A_PATIENT_S = 1e-4
_LONGEST_TICK_OF_BUDGET = 0.25


class _Served(NamedTuple):
    feed: Feed
    arrived_at: float


class Scheduler:
    """Serves the inbox once a tick, and lets the event loop run in between.

    A processor that wakes for a single packet spends most of its time refilling its caches. So
    packets gather for a tick, and then go through each stage together. Those that a sender has in
    one batch go through the engine in a single push. A backlog is served without waiting.

    Args:
        inbox: Where the packets wait.
        dispatcher: Decodes them.
        runner: Analyses them, and publishes the events.
        supervisor: Is told each packet's latency.
        metrics: Takes each stage's time.
        patients: All on the ward. Their number sets the tick's length.
        budget_s: The latency budget, of which a tick is at most a quarter.
    """

    def __init__(
        self,
        inbox: Inbox,
        dispatcher: Dispatcher,
        runner: FeedRunner,
        supervisor: Supervisor,
        metrics: Metrics,
        patients: Sized,
        budget_s: float,
    ) -> None:
        self._inbox = inbox
        self._dispatcher = dispatcher
        self._runner = runner
        self._supervisor = supervisor
        self._metrics = metrics
        self._patients = patients
        self._longest_tick_s = _LONGEST_TICK_OF_BUDGET * budget_s
        self._arrived = asyncio.Event()
        self._inbox_shrank = asyncio.Event()
        self._served_at = time.monotonic()

    @property
    def tick_s(self) -> float:
        """The time from the start of one batch to that of the next."""
        return min(_TICK_FOR_A_PATIENT_S * len(self._patients), self._longest_tick_s)

    def submit(self, arrival: Arrival) -> None:
        """Queue an arrival without waiting. A full inbox drops older ones."""
        if not self._inbox:
            self._served_at = arrival.at
        for dropped in self._inbox.put(arrival):
            self._dispatcher.count_dropped(dropped, arrival.at)
        self._arrived.set()

    async def served(self, sender: str) -> None:
        """Return once nothing of the sender's waits."""
        while sender in self._inbox:
            self._inbox_shrank.clear()
            await self._inbox_shrank.wait()

    def discard(self, sender: str) -> None:
        """Throw away what the sender has waiting."""
        self._inbox.discard(sender)
        self._inbox_shrank.set()

    def trouble(self) -> str | None:
        """Why the analysis is not healthy, if so."""
        if self._inbox and time.monotonic() - self._served_at > STUCK_AFTER_S:
            return f"packets wait, and none was analysed for {STUCK_AFTER_S:g} s"
        return None

    async def run(self) -> None:
        """Serve until cancelled."""
        due = 0.0
        while True:
            if not self._inbox:
                self._arrived.clear()
                await self._arrived.wait()
                continue
            if (early_s := due - time.monotonic()) > 0:
                await asyncio.sleep(early_s)
            started_at = time.monotonic()
            served = self._serve_batch()
            due = started_at if self._inbox else started_at + self.tick_s
            # In this turn the viewers' tasks write to their sockets, and the broker's is read. So
            # a backlog stays in the inbox, where it is measured; the broker would drop it.
            await asyncio.sleep(0)
            now = time.monotonic()
            for feed, arrived_at in served:
                self._supervisor.record_latency(feed, now - arrived_at, now)
            self._inbox_shrank.set()

    def drain(self, within_s: float) -> bool:
        """Serve all that waits, without yielding. Returns False if the time ran out first."""
        deadline = time.monotonic() + within_s
        while self._inbox and time.monotonic() < deadline:
            self._serve_batch()
        return not self._inbox

    def _serve_batch(self) -> list[_Served]:
        inbox, metrics = self._inbox, self._metrics
        started_at = time.monotonic()
        served: list[_Served] = []
        count = 0
        size_after = inbox.size - _BATCH_BYTES
        while inbox and inbox.size > size_after:
            for arrival in inbox.take_turn():
                count += 1
                metrics.queue.add(started_at - arrival.at)
                if feed := self._dispatcher.deliver(arrival):
                    served.append(_Served(feed, arrival.at))
        feeds = dict.fromkeys([each.feed for each in served])
        decoded_at = time.monotonic()
        self._runner.analyse(feeds)
        analysed_at = time.monotonic()
        self._runner.publish(feeds)
        self._served_at = time.monotonic()
        metrics.decoding.add(decoded_at - started_at, count)
        metrics.analysis.add(analysed_at - decoded_at, count)
        metrics.sinks.add(self._served_at - analysed_at, count)
        return served
