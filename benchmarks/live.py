"""Patients through a real Mosquitto to a websocket client, in this build and in the release.

With no numbers, it compares the builds' latency, their processor time, and how many patients each
can keep within the budget. With numbers of patients, it measures only those, in this build.
"""

import argparse
import asyncio
import re
import tempfile
from pathlib import Path
from typing import NamedTuple

import httpx
import psutil
from builds import THIS_BUILD, Build, both_builds
from load import Ward

from ecgmon import Settings
from tests.support.live_programs import Mosquitto, Served, eventually, free_port

SMALL_WARD = 32
LARGE_WARD = 250
BUDGET_MS = Settings().latency_budget_ms
_GROWTH = 2 ** (1 / 3)  # of the ward, from one try to the next


class Figures(NamedTuple):
    patients: int
    p50_ms: float
    p99_ms: float
    cpu_ms: float  # for each patient and second
    megabytes: float  # for each patient
    none_lost: bool
    overloads: int
    as_analyze: bool | None  # None for the release, whose engine this process has not loaded

    @property
    def within_budget(self) -> bool:
        complete = self.none_lost and not self.overloads and self.as_analyze is not False
        return complete and self.p99_ms <= BUDGET_MS


def measure(folder: Path, build: Build, ward: Ward, embedded: bool = False) -> Figures:
    mosquitto = None if embedded else Mosquitto(folder)
    port = mosquitto.port if mosquitto else free_port()
    source = ("--mqtt", f"mqtt://127.0.0.1:{port}", *["--start-broker"] * embedded)
    arguments = ("monitor", *source, "--history", folder / "history.sqlite3")
    served = Served(folder / "log", arguments, 0, source_tree=build.folder)
    try:
        served.await_address()
        eventually(lambda: served.health() == 200)
        process = psutil.Process(served.process.pid)
        idle_s, idle_mb = sum(process.cpu_times()[:2]), process.memory_info().rss / 1e6

        async def run() -> None:
            listening = asyncio.create_task(ward.listen(served.port))
            await ward.publish(port)
            listening.cancel()

        asyncio.run(run())
        cpu_s, mb = sum(process.cpu_times()[:2]) - idle_s, process.memory_info().rss / 1e6 - idle_mb
        metrics = httpx.get(f"{served.url}/metrics", trust_env=False).text
    finally:
        served.kill()
        if mosquitto:
            mosquitto.kill()
    faults = sum(map(float, re.findall(r'ecgmon_faults_total{kind="\w+"} (\S+)', metrics)))
    return Figures(
        ward.patients,
        *ward.percentiles_ms(),
        cpu_ms=1000 * cpu_s / ward.seconds / ward.patients,
        megabytes=mb / ward.patients,
        none_lost=ward.all_analysed() and not faults,
        overloads=ward.overloads,
        as_analyze=ward.equals_analyze() if build is THIS_BUILD else None,
    )


def report(build: Build, ward: Ward, embedded: bool = False) -> Figures:
    """Measure one ward, and print its figures on a line."""
    with tempfile.TemporaryDirectory() as temporary:
        figures = measure(Path(temporary), build, ward, embedded)
    values = (round(each, 2) if isinstance(each, float) else each for each in figures)
    listed = ", ".join(f"{n} {value}" for n, value in zip(Figures._fields, values, strict=True))
    print(f"{build.name}: {listed}", flush=True)
    return figures


def capacity(build: Build, first: Figures, seconds: float, leads: int) -> int:
    """The largest ward within the budget, found in steps of a quarter from that of `first`."""
    patients = float(first.patients)
    if first.within_budget:
        while report(build, Ward(round(patients * _GROWTH), seconds, leads)).within_budget:
            patients *= _GROWTH
        return round(patients)
    while patients > SMALL_WARD:
        patients /= _GROWTH
        if report(build, Ward(round(patients), seconds, leads)).within_budget:
            return round(patients)
    raise SystemExit(f"{build.name} keeps no ward within the budget; is the machine busy?")


def compare(seconds: float, leads: int) -> None:
    release, ours = both_builds()
    for build in release, ours:
        report(build, Ward(SMALL_WARD, seconds, leads))
    before, now = (report(build, Ward(LARGE_WARD, seconds, leads)) for build in (release, ours))
    most_before = capacity(release, before, seconds, leads)
    most_now = capacity(ours, now, seconds, leads)
    print(f"At {LARGE_WARD} patients, the release takes {before.cpu_ms / now.cpu_ms:.2f} times the")
    print(f"processor time. Within {BUDGET_MS:g} ms, it holds {most_before} patients and this")
    print(f"build {most_now}, which is {most_now / most_before:.2f} times as many.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("patients", type=int, nargs="*")
    parser.add_argument("--seconds", type=float, default=40)
    parser.add_argument("--leads", type=int, choices=(1, 2), default=1)
    args = parser.parse_args()
    for count in args.patients:
        report(THIS_BUILD, Ward(count, args.seconds, args.leads))
    if not args.patients:
        compare(args.seconds, args.leads)
