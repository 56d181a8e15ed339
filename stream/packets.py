"""The native JSON packet: its topics, its limits, and the way to and from arrays."""

import codecs
import re
from dataclasses import dataclass

import msgspec
import numpy as np

from ecgmon.dsp.arrays import Floats
from ecgmon.dsp.errors import EcgmonError
from ecgmon.stream.settings import MAX_FS_HZ, MAX_LEADS, MIN_FS_HZ, UNITS, Unit

PACKET_TOPIC = "ecg/"
ALERT_TOPIC = "ecgmon/alerts/"

MAX_PACKET_BYTES = 1 << 20
MAX_PACKET_S = 60.0  # all other patients wait while one packet is analysed
MAX_PACKET_LEADS = 16  # a 12-lead recorder may send all that it has
MAX_NAME_CHARS = 128
MAX_INDEX = 1 << 48  # times in seconds still resolve a millisecond
MAX_SAMPLE = 1e12  # far above a 32-bit converter, far below where squares overflow
MIN_SPEED = 0.01
MAX_SPEED = 100_000.0  # more than any machine can play

_EXAMPLE = 'send JSON such as {"fs": 250, "unit": "mV", "samples": [0.12, null, 0.18]}'
# Wildcards, and the characters for which a broker may close the connection (MQTT 3.1.1, 1.5.3).
_NOT_IN_A_TOPIC = re.compile(r"[+#\x00-\x1f\x7f-\x9f\ud800-\udfff\ufdd0-\ufdef\ufffe\uffff]")


class InputError(EcgmonError):
    """A feed that cannot be used as it is. It becomes the evidence of a `bad_input` alert."""

    def __init__(self, cause: str, cure: str) -> None:
        super().__init__(f"{cause}; {cure}")
        self.cause = cause
        self.cure = cure


@dataclass(frozen=True, slots=True)
class Packet:
    """`samples` has the shape (n, leads). `speed` is seconds of signal per second of real time."""

    fs_hz: float
    unit: Unit
    samples: Floats
    index: int | None = None
    speed: float = 1.0

    @property
    def duration_s(self) -> float:
        return len(self.samples) / self.fs_hz


class _Wire(msgspec.Struct, omit_defaults=True, gc=False):
    fs: float
    samples: list[float | list[float | None] | None]
    unit: str | None = None
    index: int | float | None = None
    speed: float = 1.0


_decoder = msgspec.json.Decoder(_Wire)


def decode(payload: bytes) -> Packet:
    """Raises InputError. Leads after the second are left out."""
    if len(payload) > MAX_PACKET_BYTES:
        raise InputError(f"a packet is over {MAX_PACKET_BYTES} bytes", "send shorter packets")
    try:
        wire = _decoder.decode(payload.removeprefix(codecs.BOM_UTF8))
    except msgspec.ValidationError as error:
        raise InputError(f"a packet has the wrong shape ({error})", _EXAMPLE) from None
    except (msgspec.DecodeError, UnicodeError, RecursionError):
        cure = "write a missing sample as null, not NaN" if b"NaN" in payload else _EXAMPLE
        raise InputError("a packet is not JSON", cure) from None

    if not MIN_FS_HZ <= wire.fs <= MAX_FS_HZ:
        raise InputError(
            f"fs is {wire.fs:g} Hz", f"sample the ECG at {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz"
        )
    unit = "mV" if wire.unit is None else UNITS.get(wire.unit.casefold())
    if unit is None:
        raise InputError(f"the unit {wire.unit!r:.24} is unknown", "give mV, uV, V or adc")
    if wire.index is not None and not (0 <= wire.index <= MAX_INDEX and wire.index % 1 == 0):
        raise InputError(
            f"index is {wire.index!r:.24}", "count whole samples from 0, or leave index out"
        )
    if not MIN_SPEED <= wire.speed <= MAX_SPEED:
        raise InputError(
            f"speed is {wire.speed:g}", f"give {MIN_SPEED:g} to {MAX_SPEED:g}, or leave speed out"
        )

    index = None if wire.index is None else int(wire.index)
    packet = Packet(wire.fs, unit, _columns(wire), index, wire.speed)
    if packet.duration_s > MAX_PACKET_S:
        raise InputError(
            f"a packet holds {packet.duration_s:.1f} s of signal",
            f"send at most {MAX_PACKET_S:g} s at a time",
        )
    return packet


def _columns(wire: _Wire) -> Floats:
    try:
        leads = np.array(wire.samples, dtype=np.float64, ndmin=2)  # null becomes NaN
    except ValueError:
        raise InputError(
            "the leads of a packet differ in length", "send one list, or equal lists, one a lead"
        ) from None
    if leads.size == 0:
        raise InputError("a packet has no samples", "send a packet only when it has some")
    if len(leads) > MAX_PACKET_LEADS:
        raise InputError(
            f"a packet has {len(leads)} leads, over {MAX_PACKET_LEADS}",
            "send one list a lead, not one list a sample",
        )
    columns = np.ascontiguousarray(leads[:MAX_LEADS].T)
    if (np.abs(columns) > MAX_SAMPLE).any():
        raise InputError(f"a sample is beyond {MAX_SAMPLE:g}", "write a missing sample as null")
    return columns


def encode(packet: Packet) -> bytes:
    leads = packet.samples.T.tolist()  # msgspec writes NaN as null
    samples = leads[0] if len(leads) == 1 else leads
    return msgspec.json.encode(
        _Wire(packet.fs_hz, samples, packet.unit, packet.index, packet.speed)
    )


def patient_of(topic: str) -> str:
    """The name in a packet's topic. Raises InputError."""
    name = topic[len(PACKET_TOPIC) :]
    if not name.strip():
        raise InputError("a packet's topic names no patient", "publish to ecg/<patient>")
    if len(name) > MAX_NAME_CHARS:
        raise InputError(
            f"the name {name[:24]!r}... is too long", f"use at most {MAX_NAME_CHARS} characters"
        )
    return name


def topic_for(prefix: str, patient: str) -> str:
    return prefix + _NOT_IN_A_TOPIC.sub("_", patient[:MAX_NAME_CHARS])
