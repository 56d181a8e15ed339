"""`ecgmon analyze` on ten hours of two leads, against the release, wfdb's XQRS and NeuroKit.

Ours is the whole command in a process of its own, with its start-up and its output. The rivals
are given one lead, in memory.
"""

import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import wfdb
from builds import Build, both_builds
from side_by_side import FS_HZ, ten_hours
from wfdb.processing import xqrs_detect

NEUROKIT_S = 600  # it takes too long for more
# A child's peak memory starts at its parent's, so a small process stands between.
_MEASURED = """import os, subprocess, sys
child = subprocess.Popen(sys.argv[1:], stdout=subprocess.DEVNULL)
_, status, usage = os.wait4(child.pid, 0)
print(usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)
sys.exit(status)"""


class Cost(NamedTuple):
    cpu_s: float
    peak_mb: float
    real_s: float


def command(build: Build, *args: str | Path) -> Cost:
    started = time.monotonic()
    line = [sys.executable, "-c", _MEASURED, sys.executable, "-m", "ecgmon", *args]
    cpu_s, peak_mb = map(float, subprocess.check_output(line, cwd=build.folder).split())
    return Cost(cpu_s, peak_mb, time.monotonic() - started)


def cpu_seconds(run: Callable[[], object]) -> float:
    started = time.process_time()
    run()
    return time.process_time() - started


def neurokit_seconds(lead: np.ndarray) -> float:
    with warnings.catch_warnings(action="ignore"):
        import neurokit2

        part = lead[: NEUROKIT_S * FS_HZ]
        return cpu_seconds(lambda: neurokit2.ecg_process(part, FS_HZ)) * len(lead) / len(part)


def main(folder: Path) -> None:
    signal = ten_hours()
    for name, part in ("ten", signal), ("one", signal[: len(signal) // 10]):
        wfdb.wrsamp(
            name, FS_HZ, ["mV"] * 2, ["ECG1", "ECG2"], part, fmt=["16"] * 2, write_dir=folder
        )
    release, ours = both_builds()
    hour_mb = command(ours, "analyze", folder / "one", "--out", folder).peak_mb
    release_s = command(release, "analyze", folder / "ten", "--out", folder).cpu_s
    ours_s, ours_mb, _ = command(ours, "analyze", folder / "ten", "--out", folder)
    lead, signal_s = np.ascontiguousarray(signal[:, 0]), len(signal) / FS_HZ
    print(f"ecgmon analyze  {ours_s:6.1f} s, {signal_s / ours_s:.0f} times real time")
    for name, theirs_s in (
        ("the release", release_s),
        ("XQRS", cpu_seconds(lambda: xqrs_detect(lead, FS_HZ, verbose=False))),
        ("NeuroKit", neurokit_seconds(lead)),
    ):
        print(f"{name:16}{theirs_s:6.1f} s; ecgmon takes {ours_s / theirs_s:.3f} of that")
    print(f"memory          {ours_mb:.0f} MB, {ours_mb / hour_mb:.2f} times that for one hour")
    report_s = command(ours, "report", folder / "ten", "--out", folder).real_s
    print(f"ecgmon report   {report_s:6.1f} s of real time")


with tempfile.TemporaryDirectory() as temporary:
    main(Path(temporary))
