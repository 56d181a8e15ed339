import json
import struct

import numpy as np
import pytest

from ecgmon.dashboard import viewer as limits
from ecgmon.dashboard.hub import Hub
from ecgmon.dashboard.protocol import Reference, Subscribe
from ecgmon.dashboard.viewer import TooSlowError
from ecgmon.stream.engine import Waveform
from ecgmon.stream.episodes import Episodes
from ecgmon.stream.events import Vitals
from ecgmon.stream.service import Service
from ecgmon.stream.settings import Settings

EVERYTHING = Subscribe(status=True, reference=True, waveforms=True, recent_alerts=True)
VITALS = Vitals("bed", 1.0, 75.0, 1.0, [])


@pytest.fixture
def hub():
    return Hub(Service(Settings()).status)


def alerts(count):
    """Raised, cleared, raised, and so on."""
    events = []
    episodes = Episodes("bed", events)
    for second in range(count):
        episodes.begin("af", second, second, {})
        episodes.end("af", second, second)
    return events[:count]


async def read(viewer):
    messages, frames = [], []
    while not viewer.idle:
        message = await viewer.next_message()
        if isinstance(message, bytes):
            frames.append(message)
        else:
            messages += json.loads(message)
    return messages, frames


async def test_a_silent_client_gets_open_alerts_and_events_and_nothing_else(hub):
    earlier = alerts(3)
    hub.events(earlier)
    with hub.viewer() as viewer:
        hub.events([VITALS])
        hub.waveform("bed", Waveform(0.0, np.zeros((1, 5), np.float32)))
        hub.reference(Reference("bed", 1.0, [], "N"))
        (alert, vitals), frames = await read(viewer)
    assert (alert["id"], vitals["type"], frames) == (earlier[2].id, "vitals", [])


async def test_a_subscriber_gets_the_rest_and_frames_as_documented(hub):
    hub.events(alerts(2))
    with hub.viewer() as viewer:
        hub.subscribe(viewer, EVERYTHING)
        hub.waveform("béd x", Waveform(1.5, np.array([[1, 2], [3, 4]], np.float32)))
        hub.reference(Reference("bed", 1.0, [], "N"))
        messages, frames = await read(viewer)
    assert [message["type"] for message in messages] == ["status", "alert", "reference"]
    assert frames == [struct.pack("<BBHfd8s4f", 1, 2, 6, 250, 1.5, "béd x".encode(), 1, 2, 3, 4)]


async def test_a_stalled_client_loses_frames_then_routine_events_but_no_alert(hub):
    sent = alerts(30)
    waveform = Waveform(0.0, np.zeros((2, 15_000), np.float32))
    quick_events = quick_frames = 0
    with hub.viewer() as stalled, hub.viewer() as quick:
        stalled.wants = quick.wants = Subscribe(waveforms=True)
        for alert in sent:
            hub.events([alert, *[VITALS] * 1000])
            hub.waveform("bed", waveform)
            messages, frames = await read(quick)
            quick_events += len(messages)
            quick_frames += len(frames)
        messages, frames = await read(stalled)
    assert (quick_events, quick_frames) == (30_030, 30)
    got = [message for message in messages if message["type"] == "alert"]
    assert [(a["id"], a["state"]) for a in got if a["kind"] == "af"] == [
        (a.id, a.state) for a in sent
    ]
    assert [a["state"] for a in got if a["kind"] == "overload"] == ["raised", "cleared"]
    assert stalled.dropped.frames == 30 - len(frames) > 0
    assert stalled.dropped.events == 30_000 - (len(messages) - len(got)) > 0


async def test_a_client_that_cannot_even_take_the_alerts_is_cut_off(hub, monkeypatch):
    monkeypatch.setattr(limits, "MAX_ALERTS", 5)
    with hub.viewer() as viewer:
        hub.events(alerts(6))
        with pytest.raises(TooSlowError):
            await viewer.next_message()
