"""A partition and its successor, with the test in the place of NATS."""

import asyncio
import time
from contextlib import asynccontextmanager
from types import SimpleNamespace

import msgspec
import pytest

pytest.importorskip("nats", reason="the nats extra is not installed")

from ecgmon.stream.cluster import lease, partition
from ecgmon.stream.cluster.follower import Stored
from ecgmon.stream.cluster.ledger import Ledger
from ecgmon.stream.events import Alert
from ecgmon.stream.sensors.native import encode
from ecgmon.stream.service import Service
from ecgmon.stream.settings import Limits, Settings
from ecgmon.stream.status import MONITOR_NAME
from ecgmon.stream.tasks import running
from tests.live_signal import RUN_OF_VT, scripted
from tests.stored_events import until

SUBJECT = "ecgmon.in.0.ecg.bed"
PAYLOADS = [encode(packet) for packet in scripted(RUN_OF_VT)]


class Nats:
    """The connection, its bucket and its streams, for one partition."""

    breaks = 0

    def __init__(self):
        self.client = self.streams = self.bucket = self
        self.checkpoint, self.stored, self.alerts = None, [], []
        self.seq = 0  # as far as the current worker has read

    async def read(self, key):
        return self.checkpoint, 0

    async def update(self, key, value, revision):
        self.checkpoint = value
        return 0

    async def publish(self, subject, payload, headers):
        self.alerts.append(msgspec.json.decode(payload, type=Alert))

    async def subscribe(self, subject, cb):
        self._hear = cb

    async def flush(self): ...

    async def send(self, subject, payload): ...

    async def copy(self, payloads):
        for payload in payloads:
            await self._hear(SimpleNamespace(subject=SUBJECT, data=payload))

    def follower(self, nats, stream, subjects, after, take):
        async def run():
            self.seq = after
            while True:
                for payload in self.stored[self.seq :]:
                    self.seq += 1
                    take(Stored(SUBJECT, payload, self.seq, time.time()))
                follower.caught_up.set()
                await asyncio.sleep(0.01)

        follower = SimpleNamespace(run=run, pending=0, caught_up=asyncio.Event())
        return follower

    def story(self, patient="bed"):
        return [(each.kind, each.state) for each in self.alerts if each.patient == patient]


@pytest.fixture
def nats(monkeypatch):
    nats = Nats()
    monkeypatch.setattr(partition, "Follower", nats.follower)
    monkeypatch.setattr(lease, "_LAPSES_S", 0)
    return nats


@asynccontextmanager
async def worker(nats):
    settings = Settings(latency_budget_ms=1e6, limits=Limits(signal_lost_s=600))
    working = partition.Partition(nats, 0, Service(settings))
    await working.acquire()
    async with running() as start:
        start(working.run())
        await until(lambda: working._current)
        yield working
    await working.release()


async def test_an_alert_that_the_ledger_fails_on_is_published_once(nats, monkeypatch):
    take = Ledger.take
    monkeypatch.setattr(Ledger, "take", lambda self, a: 1 / 0 if a.kind == "vt" else take(self, a))
    async with worker(nats):
        nats.stored = PAYLOADS
        await until(lambda: nats.story(MONITOR_NAME))
    assert nats.story() == [("vt", "raised"), ("vt", "cleared")]
    assert nats.story(MONITOR_NAME)[0] == ("storage", "raised")


async def test_a_workers_alert_about_itself_is_cleared_by_its_successor(nats):
    async with worker(nats) as first:
        first.service.show("bed", None)
        await until(lambda: nats.story(MONITOR_NAME))
    async with worker(nats):
        pass
    assert nats.story(MONITOR_NAME) == [("storage", "raised"), ("storage", "cleared")]


@pytest.mark.parametrize("copied_s", [29, 45], ids=["amid the episode", "after it"])
async def test_alerts_from_copies_ahead_of_the_stream_are_not_repeated(nats, copied_s):
    async with worker(nats) as first:
        await nats.copy(PAYLOADS[:copied_s])
        nats.stored = PAYLOADS[:20]
        await until(lambda: any(feed.t >= copied_s for feed in first.service.feeds.values()))
    assert nats.story() == [("vt", "raised"), ("vt", "cleared")][: 1 if copied_s < 31 else 2]
    nats.stored = PAYLOADS
    async with worker(nats):
        pass
    assert nats.story() == [("vt", "raised"), ("vt", "cleared")]
    assert nats.alerts[0].id == nats.alerts[1].id


async def test_copies_that_the_stream_lost_do_not_silence_the_packets_after_them(nats):
    async with worker(nats) as first:
        await nats.copy(PAYLOADS[:12])
        nats.stored = PAYLOADS[:10]
        await until(lambda: any(feed.t >= 12 for feed in first.service.feeds.values()))
    nats.stored = PAYLOADS[:10] + PAYLOADS[12:]
    async with worker(nats):
        pass
    assert [each for each in nats.story() if each[0] == "vt"] == [
        ("vt", "raised"), ("vt", "cleared")
    ]  # fmt: skip
