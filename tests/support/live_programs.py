"""Real programs for the live tests: Mosquitto, ecgmon itself and Chromium, all on loopback."""

import asyncio
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion
from websockets.sync.client import connect

ECGMON = [sys.executable, "-c", "from ecgmon.cli.main import main; main()"]
FIRST_START_S = 180  # the kernels may have to be compiled
PATIENCE_S = 60


def eventually(condition, within_s=PATIENCE_S):
    """The condition's first true value."""
    deadline = time.monotonic() + within_s
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {within_s} s"
        time.sleep(0.02)
    return value


async def until(condition):
    """`eventually`, for a test with an event loop."""
    async with asyncio.timeout(PATIENCE_S):
        while not condition():  # noqa: ASYNC110
            await asyncio.sleep(0.01)


def shows(page, selector, text):
    eventually(lambda: text in page.locator(selector).first.inner_text())


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def run_ecgmon(*args):
    return subprocess.run(
        [*ECGMON, *map(str, args)], capture_output=True, text=True, timeout=FIRST_START_S
    )


@contextmanager
def running_ecgmon(*args):
    with subprocess.Popen([*ECGMON, *map(str, args)]) as process:
        try:
            yield process
        finally:
            process.kill()


def program(name):
    path = shutil.which(name) or shutil.which(name, path="/usr/sbin:/usr/local/sbin")
    if path is None:
        pytest.skip(f"{name} is not installed")
    return path


class Mosquitto:
    def __init__(self, folder, login=None, more=()):
        self.port = free_port()
        self.url = f"mqtt://127.0.0.1:{self.port}"
        self._program = program("mosquitto")
        self._config = folder / "mosquitto.conf"
        # Started as root it would change to a user who cannot read the test's folder.
        lines = [f"listener {self.port} 127.0.0.1", "set_tcp_nodelay true", "user root"]
        lines += more
        if login:
            passwords = folder / "passwords"
            subprocess.run([program("mosquitto_passwd"), "-c", "-b", passwords, *login], check=True)
            lines.append(f"password_file {passwords}")
        else:
            lines.append("allow_anonymous true")
        self._config.write_text("\n".join(lines) + "\n")
        self.start()

    def start(self):
        self._process = subprocess.Popen(
            [self._program, "-c", self._config], stderr=subprocess.DEVNULL
        )
        eventually(self._listening)

    def kill(self):
        self._process.kill()
        self._process.wait()

    def _listening(self):
        assert self._process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    @contextmanager
    def client(self, subscribe=None):
        """A paho client. What it receives collects in its `received`, as (topic, JSON)."""
        client = Client(CallbackAPIVersion.VERSION2)
        received, subscribed = [], []
        client.received = received
        client.on_message = lambda _, __, got: received.append((got.topic, json.loads(got.payload)))
        client.on_subscribe = lambda *_: subscribed.append(True)
        client.connect("127.0.0.1", self.port)
        client.loop_start()
        try:
            if subscribe:
                client.subscribe(subscribe, qos=1)
                eventually(lambda: subscribed)
            yield client
        finally:
            client.disconnect()
            client.loop_stop()


class Listener:
    """A websocket client that keeps all it has read."""

    def __init__(self, socket):
        self.socket = socket
        self.messages = []
        self.frames = []

    def ask(self, kind, **fields):
        """The reply to one of the page's requests."""
        number = len(self.messages)
        self.socket.send(json.dumps({"type": kind, "number": number, **fields}))
        return self.until(type="reply", number=number)

    def until(self, **fields):
        """The first message, read already or still to come, with these fields."""
        deadline = time.monotonic() + PATIENCE_S
        checked = 0
        while True:
            for message in self.messages[checked:]:
                if fields.items() <= message.items():
                    return message
            checked = len(self.messages)
            assert time.monotonic() < deadline, f"no {fields} among {self.having(type='alert')}"
            self.read()

    def having(self, **fields):
        return [message for message in self.messages if fields.items() <= message.items()]

    def read(self):
        message = self.socket.recv(PATIENCE_S)
        if isinstance(message, bytes):
            self.frames.append(message)
        else:
            self.messages += json.loads(message)


class Served:
    """A serving command in a process of its own."""

    def __init__(self, log_path: Path, args, port, source_tree=None):
        self._log_path = log_path
        with log_path.open("w") as log:
            self.process = subprocess.Popen(
                [*ECGMON, *map(str, args), "--no-browser", "--port", str(port)],
                stdout=log,
                stderr=log,
                env={**os.environ, "ECGMON_TOKEN": ""},
                cwd=source_tree,
            )

    def await_address(self):
        self.port = int(eventually(self._announced, FIRST_START_S)[1])
        self.url = f"http://127.0.0.1:{self.port}"

    def _announced(self):
        assert self.process.poll() is None, self.log
        return re.search(r"https?://127\.0\.0\.1:(\d+)/", self.log)

    @property
    def log(self):
        return self._log_path.read_text()

    def health(self):
        return httpx.get(f"{self.url}/healthz", trust_env=False, timeout=PATIENCE_S).status_code

    @contextmanager
    def listener(self, headers=None, **wants):
        url = f"ws://127.0.0.1:{self.port}/ws"
        with connect(url, additional_headers=headers, proxy=None, max_queue=None) as socket:
            if wants:
                socket.send(json.dumps({"type": "subscribe", **wants}))
            yield Listener(socket)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(PATIENCE_S)

    def kill(self):
        self.process.kill()
        self.process.wait()
