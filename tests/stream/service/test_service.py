import asyncio
import time
from dataclasses import replace

import pytest

from ecgmon.stream.engine.monitor import Monitor, warm_up
from ecgmon.stream.events import Alert, Summary
from ecgmon.stream.feed import latency_budget
from ecgmon.stream.feed.patient_feed import Feed
from ecgmon.stream.ingest.sensors.native import encode
from ecgmon.stream.service import dispatcher, roster, scheduler
from ecgmon.stream.service.inbox import Inbox
from ecgmon.stream.service.ports import Sink
from ecgmon.stream.service.service import Service
from ecgmon.stream.settings import Limits, Sensor, Settings
from ecgmon.stream.status import MONITOR_NAME, Recording
from ecgmon.stream.tasks import running
from tests.support.live_signal import ecg, packets

PATIENT = Settings(latency_budget_ms=1e6)  # a busy test machine is no overload


class Collector(Sink):
    def __init__(self, watched):
        self.all = []
        watched.sinks.add(self)

    def events(self, events):
        self.all += events

    def of(self, patient):
        return [event for event in self.all if event.patient == patient]

    def story(self, patient):
        return [f"{e.kind} {e.state}" for e in self.of(patient) if isinstance(e, Alert)]

    async def told(self, patient, what):
        async with asyncio.timeout(30):
            while what not in self.story(patient):  # noqa: ASYNC110
                await asyncio.sleep(0.01)


@pytest.fixture(scope="module", autouse=True)
def _compiled():
    warm_up(Settings())


def send(target, patient, some):
    for packet in some:
        target.receive(f"ecg/{patient}", encode(packet))


def test_a_malformed_feed_and_a_failing_engine_disturb_no_one_else(monkeypatch):
    reference = Monitor(250, patient="good")
    expected = reference.push(ecg(0, 5000)) + reference.finish()
    push = Monitor.detect_beats
    monkeypatch.setattr(
        Monitor, "detect_beats", lambda self, x: 1 / 0 if x.max() > 1e3 else push(self, x)
    )
    live = Service(PATIENT)
    heard = Collector(live)
    send(live, "failing", [replace(each, samples=each.samples + 2e3) for each in packets(0, 20)])
    for packet in packets(0, 20):
        send(live, "good", [packet])
        live.receive("ecg/garbled", b"\x00\xff")
    live.close(60)
    assert heard.of("good") == expected
    for patient in ("garbled", "failing"):
        assert heard.story(patient) == ["bad_input raised", "bad_input cleared"]
    assert {each.patient: each.counts.malformed for each in live.reporter.status().patients}[
        "garbled"
    ] == 100


def beside_a_bad_patient():
    """Asserts that a good patient's events are those of an engine alone."""
    reference, live = Monitor(250, patient="good"), Service(PATIENT)
    heard = Collector(live)
    for patient in ("bad", "good"):
        send(live, patient, packets(0, 10))
    while live.scheduler._inbox:
        live.scheduler._serve_batch()
        live.supervisor.check(live.roster.feeds["bad"].heard_at)
    live.close(60)
    assert heard.of("good") == reference.push(ecg(0, 2500)) + reference.finish()
    return heard


@pytest.mark.parametrize(
    "method",
    ["accept", "detect_beats", "analyse", "take_events", "check_silence", "check_budget", "finish"],
)
def test_a_failing_feed_is_one_alert_and_disturbs_no_one_else(method, monkeypatch, caplog):
    sound = getattr(Feed, method)

    def failing(self, *args, **options):
        return 1 / 0 if self.patient == "bad" else sound(self, *args, **options)

    monkeypatch.setattr(Feed, method, failing)
    heard = beside_a_bad_patient()
    name, cause = MONITOR_NAME, "the feed of 'bad' failed (ZeroDivisionError)"
    if method == "accept":
        name, cause = "bad", "a packet could not be analysed (ZeroDivisionError)"
    assert heard.story(name) == ["bad_input raised", "bad_input cleared"]
    assert heard.of(name)[0].evidence["cause"] == cause
    assert [record.exc_info[0] for record in caplog.records] == [ZeroDivisionError]


def test_a_failing_decoder_costs_only_its_packets(monkeypatch):
    decode = dispatcher.decode
    monkeypatch.setattr(
        dispatcher, "decode", lambda route, x: 1 / 0 if route.patient == "bad" else decode(route, x)
    )
    assert beside_a_bad_patient().story("bad") == ["bad_input raised", "bad_input cleared"]


async def test_a_full_queue_is_an_overload_of_the_flooder_alone(monkeypatch):
    monkeypatch.setattr(latency_budget, "_RECOVERY_S", 0.5)
    live = Service(PATIENT, inbox=Inbox(max_bytes=30_000))
    heard = Collector(live)
    send(live, "calm", packets(0, 1))
    send(live, "flood", packets(0, 20))
    async with running() as start:
        start(live.run())
        await heard.told("flood", "overload cleared")
    calm, flood = sorted(live.reporter.status().patients, key=lambda each: each.patient)
    raised = next(event for event in heard.of("flood") if isinstance(event, Alert))
    assert raised.evidence["dropped_packets"] == flood.counts.dropped > 50
    assert (calm.counts.dropped, calm.t) == (0, 1)
    assert "overload raised" not in heard.story("calm")


async def test_time_spent_in_the_analysis_counts_against_the_budget(monkeypatch):
    push = Monitor.detect_beats
    monkeypatch.setattr(Monitor, "detect_beats", lambda self, x: time.sleep(0.06) or push(self, x))
    live = Service(Settings(latency_budget_ms=5))
    heard = Collector(live)
    async with running() as start:
        start(live.run())
        send(live, "bed", packets(0, 1))
        await heard.told("bed", "overload raised")
    assert live.reporter.status().latency.p99_ms >= 60


async def test_a_record_waits_instead_of_overflowing():
    live = Service(PATIENT, inbox=Inbox(max_bytes=2000))
    record = live.admit_record("record", Recording(["II"], False, 10))
    async with running() as start:
        start(live.run())
        for packet in packets(0, 10):
            await record.play(packet)
    (status,) = live.reporter.status().patients
    assert (status.t, status.counts.dropped) == (10, 0)


async def test_a_lost_broker_is_a_lost_signal_even_for_long_packets():
    live = Service(PATIENT)
    heard = Collector(live)
    async with running() as start:
        start(live.run())
        send(live, "bed", packets(0, 60, packet_s=60))
        live.supervisor.on_broker_lost()
        await heard.told("bed", "signal_lost raised")
    assert "broker" in heard.all[-1].evidence["cause"]


async def test_a_patient_too_many_is_refused_until_a_silent_one_makes_room(monkeypatch):
    monkeypatch.setattr(roster, "YIELDS_PLACE_AFTER_S", 0)
    live = Service(PATIENT, max_patients=1)
    heard = Collector(live)
    async with running() as start:
        start(live.run())
        send(live, "first", packets(0, 1))
        send(live, "second", packets(0, 1))
        await heard.told(MONITOR_NAME, "bad_input raised")
        assert "'second' is not monitored" in heard.of(MONITOR_NAME)[0].evidence["cause"]
        live.supervisor.on_broker_lost()
        await heard.told("first", "signal_lost raised")
        send(live, "second", packets(1, 2))
        await heard.told("first", "signal_lost cleared")
    assert [each.patient for each in live.reporter.status().patients] == [MONITOR_NAME, "second"]


async def test_a_topic_without_a_name_is_reported_for_a_while(monkeypatch):
    monkeypatch.setattr(roster, "_REFUSAL_SHOWN_S", 0)
    live = Service(PATIENT)
    heard = Collector(live)
    async with running() as start:
        start(live.run())
        live.receive("ecg", encode(packets(0, 1)[0]))
        await heard.told(MONITOR_NAME, "bad_input cleared")
    assert heard.all[0].evidence["cure"] == "publish to ecg/<patient>"
    assert live.reporter.status().patients == []


async def test_a_lost_broker_takes_only_its_own_patients():
    service = Service(Settings(sensors=(Sensor(topic="bed"),), limits=Limits(signal_lost_s=600)))
    first, second = packets(0, 0.4)
    service.receive("bed", encode(first))  # a topic may be its patient's whole name
    service.receive("ecg/moved", encode(first))
    service.scheduler.drain(60)
    service.receive_decoded("moved", second)
    service.receive_decoded("from a page", first)
    record = service.admit_record("record", Recording([], False, None))
    async with running() as start:
        start(service.scheduler.run())
        await record.play(first)
    service.supervisor.on_broker_lost()
    service.supervisor.check(time.monotonic())
    states = {patient: feed.state for patient, feed in service.roster.feeds.items()}
    assert states == {"bed": "lost", "moved": "live", "from a page": "live", "record": "live"}


def test_packets_that_wait_at_a_discharge_are_the_last_patients(monkeypatch):
    monkeypatch.setattr("ecgmon.stream.service.service._LAST_PACKETS_S", 60)
    service, heard = Service(PATIENT), []
    sink = Collector(service)
    sink.events = lambda events: heard.extend(e.duration for e in events if type(e) is Summary)
    sink.discharge = heard.append
    for number, packet in enumerate(packets(0, 2)):
        service.receive("ecg/ann", encode(packet))
        if number == 0:
            service.scheduler.drain(60)
    service.discharge("ann")
    service.receive("ecg/ann", encode(packets(2, 3)[0]))
    service.close(60)
    assert heard == [2, "ann", 0.2]


async def test_packets_gather_for_a_tick_and_give_the_events_of_an_engine_alone(monkeypatch):
    live, batches = Service(PATIENT), []
    heard, analyse = Collector(live), live.runner.analyse
    monkeypatch.setattr(live.runner, "analyse", lambda f: batches.append(len(f)) or analyse(f))
    monkeypatch.setattr(scheduler, "_TICK_FOR_A_PATIENT_S", 0.1)
    async with running() as start:
        start(live.scheduler.run())
        for packet in packets(0, 10):
            for patient in "abc":
                send(live, patient, [packet])
                await asyncio.sleep(0)  # each could now be served alone
        await live.scheduler.served("ecg/c")
    live.close(60)
    assert len(batches) < 20
    assert max(batches) == 3
    reference = Monitor(250, patient="b")
    assert heard.of("b") == reference.push(ecg(0, 2500)) + reference.finish()


@pytest.mark.parametrize(
    ("patients", "budget_ms", "tick_ms"),
    [(1, 100, 0.1), (32, 100, 3.2), (400, 100, 25), (32, 4, 1)],
)
def test_a_tick_grows_with_the_ward_up_to_a_quarter_of_the_budget(patients, budget_ms, tick_ms):
    live = Service(Settings(latency_budget_ms=budget_ms))
    for number in range(patients):
        live.roster.feed_for(f"bed{number}", None, 0.0)
    assert 1000 * live.scheduler.tick_s == pytest.approx(tick_ms)
