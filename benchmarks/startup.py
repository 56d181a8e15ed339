"""The time from starting the demo to its page and its first beat, in this build and the release."""

import json
import os
import subprocess
import sys
import tempfile
import time
from typing import NamedTuple

import httpx
from builds import Build, both_builds
from websockets.sync.client import connect

WARM_ROUNDS = 3


class Start(NamedTuple):
    page_s: float
    first_beat_s: float


def start(build: Build, cache: str) -> Start:
    command = [sys.executable, "-m", "ecgmon", "demo", "--no-browser", "--port", "0"]
    environment = os.environ | {"NUMBA_CACHE_DIR": cache, "ECGMON_TOKEN": ""}
    options = {"cwd": build.folder, "env": environment, "stderr": subprocess.DEVNULL}
    started = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **options) as demo:
        try:
            address = demo.stdout.readline().split()[2]
            httpx.get(address, trust_env=False).raise_for_status()
            page_s = time.monotonic() - started
            with connect(f"{address.replace('http', 'ws')}ws", proxy=None) as socket:
                while not any(event["type"] == "beat" for event in json.loads(socket.recv())):
                    pass
                return Start(page_s, time.monotonic() - started)
        finally:
            demo.kill()


first_beats_s = []
for build in both_builds():
    with tempfile.TemporaryDirectory() as empty:
        cold = start(build, empty)
        warm = min(start(build, empty) for _ in range(WARM_ROUNDS))
    for cache, times in ("empty", cold), ("filled", warm):
        print(
            f"{build.name}, {cache} cache: the page after {times.page_s:.1f} s, "
            f"the first beat after {times.first_beat_s:.1f} s"
        )
    first_beats_s.append(cold.first_beat_s)
print(
    f"From an empty cache, this build is {first_beats_s[0] / first_beats_s[1]:.2f} times as fast."
)
