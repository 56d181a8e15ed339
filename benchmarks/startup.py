"""The time to `--help` and to the first waveform frame, with a warm cache, beside bare Python."""

import json
import subprocess
import sys
import time

from websockets.sync.client import connect

ECGMON = [sys.executable, "-m", "ecgmon"]
ROUNDS = 5


def seconds_for(*command: str) -> float:
    started = time.monotonic()
    subprocess.run(command, check=True, stdout=subprocess.DEVNULL)
    return time.monotonic() - started


def seconds_to_a_trace() -> float:
    started, command = time.monotonic(), [*ECGMON, "demo", "--no-browser", "--port", "0"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as demo:
        try:
            address = demo.stdout.readline().split()[2].replace("http", "ws")
            with connect(f"{address}ws", proxy=None) as socket:
                socket.send(json.dumps({"type": "subscribe", "waveforms": True}))
                while isinstance(socket.recv(), str):
                    pass
                return time.monotonic() - started
        finally:
            demo.kill()


bare_s = min(seconds_for(sys.executable, "-c", "") for _ in range(ROUNDS))
for name, run in (
    ("--help", lambda: seconds_for(*ECGMON, "--help")),
    ("first trace", seconds_to_a_trace),
):
    best_s = min(run() for _ in range(ROUNDS))
    print(f"{name:12}{best_s:5.2f} s, {best_s / bare_s:.0f} times Python's own start")
