"""A worker's processor time beside the single process's, and the time that it takes to recover."""

import argparse
import asyncio
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import psutil
from builds import THIS_BUILD
from live import measure
from load import Ward

from tests.support.live_cluster import Cluster
from tests.support.live_programs import Served, eventually

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("patients", type=int, nargs="?", default=100)
args = parser.parse_args()
MEASURED_S = 50
KILLED_AT_S = 120  # late enough that the successor has a full stretch to rebuild from
SECONDS = 150


class Result(NamedTuple):
    cores: list[float]  # used by the worker, the monitor and the NATS nodes
    recovery_s: float


def cpu_s(*pids: int) -> float:
    return sum(sum(psutil.Process(pid).cpu_times()[:2]) for pid in pids)


async def run(cluster: Cluster, served: Served, ward: Ward) -> Result:
    worker = cluster.workers[0]
    groups = [worker.process.pid], [served.process.pid], [n.process.pid for n in cluster.nodes]
    listening = asyncio.create_task(ward.listen(served.port))
    publishing = asyncio.create_task(ward.publish(cluster.nodes[0].mqtt_port))
    await asyncio.sleep(10)
    before = [cpu_s(*group) for group in groups]
    await asyncio.sleep(MEASURED_S)
    spent = [(cpu_s(*g) - earlier) / MEASURED_S for g, earlier in zip(groups, before, strict=True)]
    print("p50 {:.1f} ms, p99 {:.1f} ms".format(*ward.percentiles_ms()))
    await asyncio.sleep(KILLED_AT_S - MEASURED_S - 10)
    worker.kill()
    killed_at = time.monotonic()
    await asyncio.to_thread(cluster.worker("0-7").await_live, 8)
    recovery_s = time.monotonic() - killed_at
    await publishing
    await asyncio.sleep(2)
    listening.cancel()
    return Result(spent, recovery_s)


with tempfile.TemporaryDirectory() as temporary:
    folder = Path(temporary)
    single = measure(folder, THIS_BUILD, Ward(args.patients, MEASURED_S)).cpu_ms
    single *= args.patients / 1000
    ward, cluster = Ward(args.patients, SECONDS), Cluster(folder)
    served = None
    try:
        cluster.worker("0-7").await_live(8)
        served = Served(
            folder / "log", ("monitor", "--nats", cluster.urls(), "--history", folder / "h"), 0
        )
        served.await_address()
        eventually(lambda: served.health() == 200)
        with cluster.nodes[0].sensor():
            spent, recovery_s = asyncio.run(run(cluster, served, ward))
    finally:
        cluster.close()
        if served:
            served.kill()
names = "single process", "worker", "monitor", "3 NATS nodes"
for name, cores in zip(names, (single, *spent), strict=True):
    each_ms = 1000 * cores / args.patients
    print(f"{name:16}{each_ms:.2f} ms a patient and second, {cores / single:.2f} times")
print(f"live again {recovery_s:.1f} s after kill -9; all analysed: {ward.all_analysed()}")
