from dataclasses import replace

import numpy as np
import pytest

from ecgmon.stream.engine import Monitor
from ecgmon.stream.events import Alert, Beat, Summary
from ecgmon.stream.feed import Feed
from ecgmon.stream.packets import InputError, Packet
from ecgmon.stream.settings import Settings
from tests.live_signal import PEAK_S, RR_S, ecg, packets


@pytest.fixture
def feed():
    return Feed("bed", Settings(), 0.0)


def send(feed, some, late_s=0.0, stretch=1.0):
    """Each packet arrives when its last sample was taken."""
    for packet in some:
        feed.accept(packet, late_s + stretch * (packet.index / packet.fs_hz + packet.duration_s))


def alerts(events, kind=None):
    return [event for event in events if isinstance(event, Alert) and kind in (None, event.kind)]


def story(events, kind=None):
    return [f"{alert.kind} {alert.state}" for alert in alerts(events, kind)]


def assert_beats_on_time(events, until_s):
    beats = [event for event in events if isinstance(event, Beat)]
    assert beats[-1].at > until_s - 3
    assert [beat.at % RR_S for beat in beats] == pytest.approx([PEAK_S] * len(beats), abs=0.02)
    assert all(beat.rr_ms is None or abs(beat.rr_ms - 800) < 20 for beat in beats)


def test_repeats_and_overlaps_change_nothing(feed):
    for packet in packets(0, 30):
        start = max(0, packet.index - 7)
        overlapping = Packet(250, "mV", ecg(start, packet.index + 50 - start), start)
        send(feed, [overlapping, packet])
    feed.finish()
    engine = Monitor(250, patient="bed")
    assert feed.take_events() == engine.push(ecg(0, 7500)) + engine.finish()


def test_a_monitor_that_joins_late_keeps_the_sensors_time(feed):
    send(feed, packets(1000, 1010))
    events = feed.take_events()
    assert_beats_on_time(events, 1010)
    assert story(events) == []


@pytest.mark.parametrize("gap_s", [3.2, 10, 600])
@pytest.mark.parametrize("noticed", [True, False])
def test_a_silence_is_one_alert(feed, gap_s, noticed):
    send(feed, packets(0, 12))
    feed.check_silence(15.1)
    assert feed.state == "live"
    if noticed:
        feed.check_silence(15.3)
        assert feed.state == "lost"
    send(feed, packets(12 + gap_s, 24 + gap_s))
    events = feed.take_events()
    assert story(events) == ["signal_lost raised", "signal_lost cleared"]
    cleared = alerts(events)[1]
    assert (cleared.onset, cleared.end) == pytest.approx((12, 12 + gap_s), abs=0.5)
    assert_beats_on_time(events, 24 + gap_s)


def test_nulls_and_silence_in_turn_are_one_alert(feed):
    def nulls(start_s, end_s):
        return [replace(each, samples=each.samples * np.nan) for each in packets(start_s, end_s)]

    send(feed, packets(0, 10) + nulls(10, 16))
    feed.check_silence(20)
    send(feed, nulls(22, 24) + packets(24, 34))
    feed.check_silence(40)
    send(feed, nulls(40, 50))
    assert story(feed.take_events()) == [
        f"signal_lost {s}" for s in ("raised", "cleared", "raised")
    ]


def test_long_packets_get_their_time(feed):
    send(feed, packets(0, 10, packet_s=10))
    feed.check_silence(22.9)
    assert feed.state == "live"
    feed.check_silence(23)
    assert feed.state == "lost"


@pytest.mark.parametrize(
    "changed",
    [
        packets(12, 24, fs_hz=500),
        [replace(each, unit="uV", samples=1000 * each.samples) for each in packets(12, 24)],
        [replace(each, samples=np.hstack([each.samples] * 2)) for each in packets(12, 24)],
    ],
    ids=["fs", "unit", "leads"],
)
def test_another_format_goes_on_along_the_same_time_line(feed, changed):
    send(feed, packets(0, 12) + changed)
    events = feed.take_events()
    assert feed.t == pytest.approx(24)
    assert_beats_on_time(events, 24)
    assert not any(isinstance(event, Summary) for event in events)
    assert story(events) == []


def test_time_goes_on_through_a_restart(feed):
    send(feed, packets(0, 20))
    send(feed, packets(0, 10), late_s=21.6)
    assert (feed.t, feed.counts.restarts) == (pytest.approx(31.6), 1)
    assert_beats_on_time(feed.take_events(), 31.6)


def test_malformed_packets_are_one_episode_until_good_ones_last(feed):
    for second in range(0, 12, 2):
        feed.reject(InputError("the cause", "the cure"))
        send(feed, packets(second, second + 2))
    (raised,) = alerts(feed.take_events())
    assert (raised.kind, raised.evidence) == (
        "bad_input",
        {"cause": "the cause", "cure": "the cure"},
    )
    send(feed, packets(12, 16))
    assert story(feed.take_events()) == ["bad_input cleared"]
    assert feed.counts.malformed == 6


def test_an_index_stuck_at_zero_is_explained(feed):
    for step, packet in enumerate(packets(0, 2)):
        feed.accept(replace(packet, index=0), 0.2 * step)
    (raised,) = alerts(feed.take_events(), "bad_input")
    assert "index" in raised.evidence["cure"]


def test_a_wrong_rate_is_explained(feed):
    send(feed, packets(0, 70), stretch=0.5)
    (raised,) = alerts(feed.take_events(), "bad_input")
    assert "500 samples arrive a second but fs is 250" in raised.evidence["cause"]


def test_a_declared_speed_is_no_wrong_rate(feed):
    send(feed, packets(0, 70, speed=2), stretch=0.5)
    assert story(feed.take_events()) == []


def test_a_failed_engine_is_replaced_and_its_alerts_are_closed(feed, monkeypatch, caplog):
    flat = [replace(each, samples=0 * each.samples) for each in packets(10, 20)]
    send(feed, packets(0, 10) + flat)
    with monkeypatch.context() as broken:
        broken.setattr(Monitor, "push", lambda *_: 1 / 0)
        send(feed, packets(20, 21))
    send(feed, packets(21, 32))
    events = feed.take_events()
    assert story(events) == [
        "lead_off raised",
        "lead_off cleared",
        "bad_input raised",
        "bad_input cleared",
    ]
    assert_beats_on_time(events, 32)
    assert (feed.counts.resets, len(caplog.records)) == (5, 1)


def test_finishing_clears_every_alert_before_the_summary(feed):
    send(feed, packets(0, 10))
    feed.reject(InputError("cause", "cure"))
    feed.check_silence(20)
    feed.take_events()
    feed.finish()
    events = feed.take_events()
    assert story(events) == ["bad_input cleared", "signal_lost cleared"]
    assert isinstance(events[-1], Summary)
