"""Plays records as a sensor would send them, and their reference labels beside them."""

import asyncio
import bisect
from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from dataclasses import dataclass

import numpy as np

from ecgmon.dashboard.protocol import Reference
from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.pacing import paced
from ecgmon.replay.record import Annotations, Record
from ecgmon.stream.packets import MAX_SPEED, MIN_SPEED, Packet
from ecgmon.stream.service import Service
from ecgmon.stream.status import Recording

_SHORTEST_PACKET_S = 0.1
_LONGEST_PACKET_S = 1.0
_PACKETS_A_SECOND = 50  # at a high speed, packets grow instead of multiplying


@dataclass(frozen=True)
class Pace:
    speed: float = 1.0
    start_s: float = 0.0
    loop: bool = False

    def __post_init__(self) -> None:
        if not MIN_SPEED <= self.speed <= MAX_SPEED:
            raise EcgmonError(f"--speed is {self.speed:g}; give {MIN_SPEED:g} to {MAX_SPEED:g}")


async def packets_of(record: Record, pace: Pace) -> AsyncGenerator[Packet, None]:
    packet_s = min(max(pace.speed / _PACKETS_A_SECOND, _SHORTEST_PACKET_S), _LONGEST_PACKET_S)
    async for index, samples in paced(
        record, speed=pace.speed, start_s=pace.start_s, loop=pace.loop, packet_s=packet_s
    ):
        yield Packet(record.fs_hz, record.unit, samples, index, pace.speed)


def describe(record: Record, pace: Pace) -> Recording:
    duration = None if record.length is None or pace.loop else record.length / record.fs_hz
    return Recording(record.lead_names, record.simulated, duration)


async def play(
    record: Record, pace: Pace, service: Service, show: Callable[[Reference], None]
) -> None:
    """A record that cannot start raises EcgmonError. One that fails later raises an alert."""
    annotations = await asyncio.to_thread(record.reference)
    started = False
    try:
        async with aclosing(packets_of(record, pace)) as packets:
            async for packet in packets:
                started = True
                await service.play(record.name, packet)
                if annotations is not None:
                    show(_reference(record, annotations, packet))
    except (EcgmonError, OSError) as error:
        if not started:
            raise
        service.fail(record.name, str(error))
    else:
        service.end(record.name)


def _reference(record: Record, annotations: Annotations, packet: Packet) -> Reference:
    index = packet.index or 0
    position = index % record.length if record.length else index
    offset_s = (index - position) / record.fs_hz
    start_s = position / record.fs_hz
    end_s = (position + len(packet.samples)) / record.fs_hz
    first, last = np.searchsorted(annotations.beat_times_s, (start_s, end_s))
    beats = [
        (round(float(annotations.beat_times_s[i]) + offset_s, 3), annotations.beat_labels[i])
        for i in range(first, last)
    ]
    begun = bisect.bisect_left(annotations.rhythms, end_s, key=lambda change: change[0])
    rhythm = annotations.rhythms[begun - 1][1] if begun else None
    return Reference(record.name, round(end_s + offset_s, 3), beats, rhythm)
