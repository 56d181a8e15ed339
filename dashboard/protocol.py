"""What crosses the websocket beside events and status. docs/dashboard.md describes it."""

import struct

import msgspec

from ecgmon.dsp.grid import FS_HZ
from ecgmon.stream.engine import Waveform

FRAME_VERSION = 1
_FRAME_HEAD = struct.Struct("<BBHfd")  # version, leads, bytes of the name, rate, start


class Subscribe(msgspec.Struct, frozen=True, tag="subscribe", tag_field="type"):
    """From a client: what it wants beside the events."""

    status: bool = False
    reference: bool = False
    waveforms: bool = False
    recent_alerts: bool = False


class Reference(msgspec.Struct, frozen=True, tag="reference", tag_field="type"):
    """A record's own labels: the beats as (time, label) up to `t`, and the rhythm at `t`."""

    patient: str
    t: float
    beats: list[tuple[float, str]]
    rhythm: str | None


class Dropped(msgspec.Struct, tag="dropped", tag_field="type"):
    """All that this connection has lost by reading too slowly."""

    frames: int = 0
    events: int = 0


def encode_frame(patient: str, waveform: Waveform) -> bytes:
    name = patient.encode()
    head = _FRAME_HEAD.pack(
        FRAME_VERSION, len(waveform.samples), len(name), FS_HZ, waveform.start_s
    )
    padding = bytes(-len(name) % 4)  # a browser can view floats only at a multiple of 4
    return b"".join((head, name, padding, waveform.samples.astype("<f4", copy=False).tobytes()))
