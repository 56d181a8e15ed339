"""The package as a user gets it: built from the tracked files, and run outside the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import time
import venv
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np
import pytest

from ecgmon.evaluation.corpus import Corpus
from ecgmon.replay.simulator.heart import Scene
from tests.support.live_programs import FIRST_START_S, eventually, free_port, shows
from tests.support.live_sensors import Board, confined_lsl, outlet, playing
from tests.support.signals import simulate

pytest_plugins = ["tests.support.live_fixtures"]
pytestmark = pytest.mark.timeout(600)  # whichever test is first compiles the kernels

ROOT = Path(__file__).parents[2]
SOURCES = ("dsp", "models", "stream", "replay", "dashboard", "ecgmon")


def files_under(folder):
    return {path.relative_to(folder) for path in folder.rglob("*") if path.is_file()}


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The `ecgmon` of a wheel, which has never been run."""
    pytest.importorskip("build")
    tmp_path = tmp_path_factory.mktemp("wheel")
    for name in SOURCES:
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / name, tmp_path / "source" / name, symlinks=True, ignore=skipped)
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, tmp_path / "source")
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path]
    subprocess.run(build, cwd=tmp_path / "source", check=True, capture_output=True)
    (wheel,) = tmp_path.glob("*.whl")
    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    pip = [sys.executable, "-m", "pip", "--python", python, "install", "--no-deps", "--no-index"]
    subprocess.run([*pip, wheel], check=True, capture_output=True)
    (site,) = (tmp_path / "env").glob("lib/*/site-packages")
    assert {path.name.partition("-")[0] for path in site.iterdir()} == {"ecgmon"}
    assert files_under(site / "ecgmon/dashboard/static") == files_under(ROOT / "dashboard/static")
    # The dependencies are borrowed; a folder on the path does not bring the editable install.
    (site / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    shutil.rmtree(tmp_path / "source")
    return tmp_path / "env/bin/ecgmon"


@pytest.fixture(scope="module")
def first_start(installed, tmp_path_factory):
    """What the demo's address answered until it was healthy, and then: pairs of / and /healthz."""
    demo = [installed, "demo", "--no-browser", "--port", "0"]
    options = {"cwd": tmp_path_factory.mktemp("demo"), "env": os.environ | {"ECGMON_TOKEN": ""}}
    answers = []
    with subprocess.Popen(demo, stdout=subprocess.PIPE, text=True, **options) as served:
        try:
            url = re.search(r"http://\S+/", served.stdout.readline())[0]
            with httpx.Client(base_url=url, trust_env=False, timeout=FIRST_START_S) as client:
                while not answers or not answers[-1][1].is_success:
                    health = client.get("healthz")
                    answers.append((client.get(""), health))
                    time.sleep(0.5)
        finally:
            served.kill()
    return answers


@pytest.fixture(scope="module")
def command(installed, first_start):
    return installed


def test_the_first_start_shows_its_progress_and_then_the_dashboard(first_start):
    (waiting, health), *_, (dashboard, _) = first_start
    assert "<progress" in waiting.text
    assert waiting.headers["Refresh"] == "1"
    assert health.status_code == 503
    percents = [int(re.search(r"\d+", health.text)[0]) for _, health in first_start[:-1]]
    assert percents == sorted(percents)
    assert percents[0] < 50 < percents[-1] <= 100
    assert "<title>ecgmon</title>" in dashboard.text


def test_analyze_works_from_a_wheel(command, tmp_path):
    signal, truth = simulate(Scene(20))
    np.round(1000 * signal).astype("<i2").tofile(tmp_path / "a.dat")
    (tmp_path / "a.hea").write_text("a 1 250 5000\na.dat 16 1000/mV 16 0 0 0 0 II\n")
    options = {"cwd": tmp_path, "text": True, "env": os.environ | {"ECGMON_TOKEN": ""}}
    run = subprocess.run([command, "analyze", "a", "--out", "."], capture_output=True, **options)
    assert run.stdout.startswith(f"a: normal, {len(truth)} beats")
    assert (run.returncode, run.stderr) == (0, "")  # so it compiled nothing


@pytest.fixture(scope="module")
def heart():
    """A minute of one lead in mV at 360 Hz: a real one, if there is a data folder."""
    folder = Path(os.environ.get("ECGMON_DATA") or "unset")
    if folder.is_dir():
        return Corpus(folder).load("mitdb/119").signal[: 60 * 360, :1]
    return simulate(Scene(60), fs=360)[0][:, :1]


@contextmanager
def monitoring(command, page, folder, *args):
    """Runs the monitor where no broker can be found, and gives the beats that the page gets."""
    beats = []

    def keep(frame):
        if isinstance(frame, str):
            beats.extend(each for each in json.loads(frame) if each["type"] == "beat")

    page.on("websocket", lambda socket: socket.on("framereceived", keep))
    monitor = [command, "monitor", "--no-browser", "--port", "0", *args]
    env = os.environ | {"ECGMON_TOKEN": "", "PATH": "", "PYTHONPATH": ""}
    with subprocess.Popen(monitor, stdout=subprocess.PIPE, cwd=folder, env=env, text=True) as run:
        try:
            announced = next(line for line in run.stdout if line.startswith("Dashboard at"))
            page.goto(re.search(r"http://\S+/", announced)[0])
            yield beats
            page.close()
            run.terminate()
            assert run.wait() == 0
        finally:
            run.kill()


def shows_beats(page, beats, patient):
    def rates_bpm():
        page.wait_for_timeout(20)  # Playwright hands over the frames only while it is called
        return [
            6e4 / each["rr_ms"] for each in beats if each["patient"] == patient and each["rr_ms"]
        ]

    eventually(lambda: len(rates_bpm()) >= 12)
    assert 55 < np.median(rates_bpm()) < 90
    shows(page, f'.tile:has-text("{patient}")', patient)


def test_monitor_and_publish_need_no_other_program(command, page, heart, tmp_path, monkeypatch):
    monkeypatch.setenv("ECGMON_MQTT_PORT", str(free_port()))
    np.savetxt(tmp_path / "ann.csv", heart[: 30 * 360], "%.3f")
    with monitoring(command, page, tmp_path) as beats:
        shows(page, "#source", "subscribed")
        publish = [command, "publish", "ann.csv", "--fs", "360", "--speed", "30"]
        subprocess.run(publish, cwd=tmp_path, check=True, env=os.environ | {"PYTHONPATH": ""})
        shows_beats(page, beats, "ann")


def test_a_serial_port_and_an_lsl_stream_end_as_beats(command, page, heart, tmp_path, monkeypatch):
    stream = outlet(confined_lsl(tmp_path, monkeypatch), "bob", fs_hz=360)
    board = Board(tmp_path / "ttyAnn")
    sensors = ("--sensor", board.path, "--fs", "360", "--sensor", "lsl")
    with (
        monitoring(command, page, tmp_path, *sensors) as beats,
        playing(board.print, np.round(512 + 100 * heart[:, 0])),
        playing(stream.push_chunk, heart.astype(np.float32)),
    ):
        shows_beats(page, beats, "ttyAnn")
        shows_beats(page, beats, "bob")
    board.unplug()
