"""Cuts a record into packets, and gives them out as a sensor would send them."""

from collections.abc import AsyncGenerator
from dataclasses import dataclass

from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.pacing import paced
from ecgmon.replay.record import Record
from ecgmon.stream.packets import MAX_SPEED, MIN_SPEED, Packet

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
