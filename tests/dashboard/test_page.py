"""The page in real Chromium. The `page` fixture fails a test on any console error."""

import json
import signal

from ecgmon.stream.sensors.native import encode
from tests.live_programs import eventually, running_ecgmon
from tests.live_signal import packets

pytest_plugins = ["tests.live_fixtures"]

UNKNOWN = "\u2013\u2013"
HOSTILE = '<img src=x onerror="document.title=1"></h2><b>&amp;'
TRACE_PIXELS = """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height)
    .data.filter((value, i, all) => i % 4 === 1 && value > 200 && all[i - 1] < 100).length"""


def record_events(page):
    events = []

    def keep(frame):
        events.extend(json.loads(frame) if isinstance(frame, str) else [])

    page.on("websocket", lambda socket: socket.on("framereceived", keep))
    return events


def shows(page, selector, text):
    eventually(lambda: text in page.locator(selector).first.inner_text())


def test_af_published_to_mosquitto_is_raised_in_the_browser(page, serve, mosquitto, data_dir):
    served = serve("monitor", "--mqtt", mosquitto.url)
    events = record_events(page)
    page.goto(served.url)
    shows(page, "#source", "subscribed")
    record = data_dir / "ltafdb-excerpts/104"
    with running_ecgmon("publish", record, "--mqtt", mosquitto.url, "--speed", 30):
        alert = page.locator('#open-alerts [data-kind="af"]').inner_text()
        shows(page, ".top-alert", "Atrial fibrillation")
        eventually(lambda: int(page.inner_text(".af").strip("%\u2013") or 0) > 50)
        assert page.locator("canvas").evaluate(TRACE_PIXELS) > 500
    assert "medium" in alert.lower()
    raised = next(event for event in events if event.get("kind") == "af")
    assert 106 < raised["t"] <= 106 + 45
    assert not any(event.get("kind") == "bad_input" for event in events)


def test_the_demo_is_marked_as_simulated_and_alerts_inside_a_minute(page, serve):
    events = record_events(page)
    page.goto(serve("demo", "--speed", 15).url)
    page.locator('.alert:not([data-kind="overload"])').first.wait_for()
    first = min(e["t"] for e in events if e["type"] == "alert" and e["kind"] != "overload")
    assert first < 60
    assert page.locator(".simulated:visible").count() == page.locator(".tile").count() >= 4
    page.set_viewport_size({"width": 360, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 360


def test_a_replay_shows_its_reference_and_then_that_it_ended(page, serve, data_dir):
    served = serve(
        "replay", data_dir / "mitdb/101", "--start", "29:25", "--speed", 10, "--token", "key"
    )
    page.goto(f"{served.url}/?token=key")
    assert page.url == f"{served.url}/"
    shows(page, ".reference", "Normal")
    shows(page, ".notice", "Ended")
    page.reload()
    shows(page, ".notice", "beats in")
    assert page.inner_text(".hr") == UNKNOWN
    assert page.locator(".simulated:visible").count() == 0


def test_names_stay_text_and_no_stale_number_is_shown(page, serve, mosquitto, tmp_path):
    config = tmp_path / "settings.toml"
    config.write_text("[limits]\nsignal_lost_s = 600\n")
    command = ("monitor", "--mqtt", mosquitto.url, "--config", config)
    served = serve(*command)
    page.goto(served.url)
    shows(page, "#empty", mosquitto.url)

    def send(start_s):
        with mosquitto.client() as sensor:
            for packet in packets(start_s, start_s + 10, packet_s=1):
                sensor.publish(f"ecg/{HOSTILE}", encode(packet), qos=1).wait_for_publish()
        shows(page, ".hr", "75")

    send(0)
    assert page.inner_text(".name") == HOSTILE
    shows(page, "#latency-text", "100 ms")

    mosquitto.kill()
    shows(page, "#banner", "broker")
    shows(page, ".notice", "No signal")
    assert page.inner_text('[data-kind="signal_lost"] .who') == HOSTILE
    assert page.inner_text(".hr") == UNKNOWN
    assert page.locator(".layout img, .layout b").count() == 0
    mosquitto.start()
    shows(page, "#source", "subscribed")
    send(10)

    served.process.send_signal(signal.SIGSTOP)  # the socket stays open, and falls silent
    shows(page, "#banner", "Connection to the monitor lost")
    assert page.inner_text(".hr") == UNKNOWN
    served.kill()
    serve(*command, port=served.port)
    shows(page, "#link", "Connected")
    send(0)
    assert page.locator("#banner").is_hidden()


def test_readings_of_added_models_are_shown_until_they_are_stale(page, serve, mosquitto):
    sockets = []
    page.route_web_socket(
        "**/ws", lambda socket: socket.on_message(lambda _: sockets.append(socket))
    )
    page.goto(serve("monitor", "--mqtt", mosquitto.url).url)
    eventually(lambda: page.title() and sockets)

    def tell(t, clock_s, *events):
        patient = {"patient": "bed", "t": t, "state": "live", "speed": 1}
        status = {"type": "status", "clock_s": clock_s, "latency": {}, "patients": [patient]}
        sockets[-1].send(json.dumps([status, *({"patient": "bed", "t": t, **e} for e in events)]))

    prediction = {"type": "prediction", "model": "mine", "label": "af", "confidence": 0.87}
    tell(10, 1000, prediction, {"type": "vitals", "hr": 61, "quality": 1})
    shows(page, ".prediction", "Atrial fibrillation 87%")
    tell(60, 1001, {"type": "vitals", "hr": 62, "quality": 1})
    shows(page, ".hr", "62")
    assert page.inner_text(".prediction dd") == UNKNOWN
    tell(61, 990)  # as if it had taken over ten seconds to arrive
    shows(page, "#banner", "fallen behind")
    assert page.inner_text(".hr") == UNKNOWN
