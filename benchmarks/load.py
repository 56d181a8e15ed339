"""A ward of sensors with real ECG, and a websocket client that times their events.

Both run in one process, so that they share a clock, and do little, so that they leave the monitor
its core. MQTT's few bytes are therefore written here, without a client library.
"""

import asyncio
import bisect
import gc
import json
import math
import struct
import sys
import time
from pathlib import Path

import msgspec
import numpy as np
from side_by_side import FS_HZ, at_250_hz
from websockets.asyncio.client import connect

from ecgmon import Monitor, as_dict

sys.path.insert(0, str(Path(__file__).parents[1]))  # for the tests' Mosquitto and NATS

PACKET_S = 0.25
_RECORDS = 22
_CHECKED = 10
_JOINING_S = 8.0  # sensors do not all start at once
_COMPARED = ("beat", "vitals", "rr_window", "rhythm")


class Stamp(msgspec.Struct, gc=False):
    type: str
    patient: str = ""
    t: float = 0.0
    kind: str = ""


def _framed(kind: int, body: bytes) -> bytes:
    size, head = len(body), bytearray([kind])
    while size >= 128:
        head.append(size & 127 | 128)
        size >>= 7
    return bytes(head) + bytes([size]) + body


class Ward:
    def __init__(self, patients: int, seconds: float, leads: int = 1) -> None:
        self.patients, self.seconds = patients, seconds
        self._count = round(seconds / PACKET_S)
        self._edges = [int(n * PACKET_S * FS_HZ) for n in range(self._count + 1)]
        self._signals = [
            each[300 * FS_HZ :, :leads][: self._edges[-1]] for each in at_250_hz(_RECORDS)
        ]
        self._payloads = [[self._payload(s, n) for n in range(self._count)] for s in self._signals]
        self._sent_at = np.zeros((patients, self._count))
        self._latencies_s: dict[tuple[int, int], float] = {}
        self._kept: dict[int, list[dict]] = {bed: [] for bed in range(min(_CHECKED, patients))}
        self.last_second = [0.0] * patients
        self.overloads = 0
        gc.disable()  # its pauses would be counted against the monitor

    def _payload(self, signal: np.ndarray, number: int) -> bytes:
        first, end = self._edges[number : number + 2]
        leads = signal[first:end].T.tolist()
        samples = leads if len(leads) > 1 else leads[0]
        return msgspec.json.encode({"fs": FS_HZ, "unit": "mV", "index": first, "samples": samples})

    async def publish(self, port: int) -> None:
        """At QoS 1, each patient at a phase of their own."""
        reader, writer = await asyncio.open_connection("127.0.0.1", port)
        # The longest keep-alive, since the embedded broker refuses a client that has none.
        writer.write(_framed(0x10, b"\0\4MQTT\4\2\xff\xff\0\4ward"))
        await reader.readexactly(4)
        acknowledgements = asyncio.create_task(reader.read())
        starts_s = np.random.default_rng(0).uniform(0, _JOINING_S, self.patients)
        due_s = starts_s[:, None] + PACKET_S * np.arange(self._count)
        origin = time.monotonic()
        for sent, flat in enumerate(np.argsort(due_s, None).tolist()):
            bed, number = divmod(flat, self._count)
            if (wait_s := origin + due_s[bed, number] - time.monotonic()) > 0:
                await asyncio.sleep(wait_s)
            topic = b"ecg/%d" % bed
            head = struct.pack(f">H{len(topic)}sH", len(topic), topic, sent % 65535 + 1)
            self._sent_at[bed, number] = time.monotonic()
            writer.write(_framed(0x32, head + self._payloads[bed % _RECORDS][number]))
        await asyncio.sleep(2)
        acknowledgements.cancel()
        writer.close()

    async def listen(self, port: int) -> None:
        split, stamp_of = msgspec.json.Decoder(list[msgspec.Raw]), msgspec.json.Decoder(Stamp)
        async with connect(f"ws://127.0.0.1:{port}/ws", proxy=None, max_size=None) as socket:
            async for text in socket:
                now = time.monotonic()
                for raw in split.decode(text):
                    stamp = stamp_of.decode(raw)
                    self.overloads += stamp.kind == "overload"
                    if stamp.type not in _COMPARED:
                        continue
                    bed, needed = int(stamp.patient), math.ceil(stamp.t * FS_HZ - 0.1)
                    number = min(bisect.bisect_left(self._edges, needed), self._count) - 1
                    self._latencies_s[bed, number] = now - self._sent_at[bed, number]
                    self.last_second[bed] = stamp.t
                    if bed in self._kept:
                        self._kept[bed].append(json.loads(bytes(raw)))

    def percentiles_ms(self) -> list[float]:
        """The 50th and 99th, of each packet that gave events, until the last of them came."""
        return (1000 * np.percentile(list(self._latencies_s.values()), (50, 99))).tolist()

    def all_analysed(self) -> bool:
        """A rebuilt engine counts its seconds from another sample, so its last may be short."""
        return min(self.last_second) > self._edges[-1] / FS_HZ - 1

    def equals_analyze(self) -> bool:
        for bed, heard in self._kept.items():
            signal = self._signals[bed % _RECORDS]
            events = map(as_dict, Monitor(FS_HZ, signal.shape[1], patient=str(bed)).push(signal))
            if heard != [event for event in events if event["type"] in _COMPARED]:
                return False
        return True
