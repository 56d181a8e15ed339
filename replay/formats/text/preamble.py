"""Finds the sample rate, the unit and the lead in the lines above a table.

Nothing else is kept of those lines, since they may hold a person's name and date of birth.
"""

import json
import re
from dataclasses import dataclass, field

from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.formats.rates import MAX_FILE_FS_HZ
from ecgmon.replay.formats.text.characters import normalise
from ecgmon.replay.formats.text.labels import is_unit, voltage_unit
from ecgmon.stream.settings import MIN_FS_HZ, Unit

_VALUE = r"(?<![\d.])(\d{1,5}(?:[.,]\d+)?)"
_KEYED_RATE = re.compile(
    rf"(?:sampl\w*[ _]?(?:rate|freq\w*)|\bfs|\bsrate)(?:[ _(\[]*hz)?\W{{1,8}}?{_VALUE} ?(k?)"
)
_HERTZ = re.compile(rf"{_VALUE} ?(k?)(?:hz|hertz|sps)\b")
# Lines whose frequency is probably a filter's or another sensor's.
_FILTER = re.compile(r"filt|notch|pass|band|cut|mains|[hl]pf|acc|gyro")
_APPLE_WATCH = re.compile(r"watch\d+[,.;\t]\d")
# An Apple Watch's rate in any language: a key, a number near 512, and a word.
_APPLE_RATE = re.compile(r"[^\d]+[,;\t|]\"?(5\d\d(?:[.,]\d+)?) ?()[^\d]+")
_ECG_LOGGER = {"time", "ecg", "hr", "rr", "marker"}  # that app's header; its samples are in mV
_MAX_LINE_CHARS = 300  # the rest of a line is not searched, which bounds the time


@dataclass(frozen=True)
class Preamble:
    """What a file states about its samples. Any of it may be absent."""

    rates_hz: list[float] = field(default_factory=list)
    unit: Unit | None = None
    lead: str | None = None
    names: list[str] = field(default_factory=list)  # of the columns, in place of a header row
    sensors: dict[int, str] = field(default_factory=dict)  # by column, where only some are signals
    all_leads: bool = False  # the columns cannot have names, so the first two are taken


def _rates_hz(lines: list[str]) -> list[float]:
    """Prefers rates with a key such as "fs", and otherwise takes any supported rate in hertz."""
    lines = [line.casefold() for line in lines]
    unfiltered = [line for line in lines if not _FILTER.search(line)]
    keyed = [*filter(None, map(_KEYED_RATE.search, unfiltered))]
    keyed = keyed or [*filter(None, map(_KEYED_RATE.search, lines))]
    found = keyed or [*filter(None, map(_HERTZ.search, unfiltered))]
    if not found and any(map(_APPLE_WATCH.search, lines)):
        found = [*filter(None, map(_APPLE_RATE.fullmatch, lines))]
    rates = {float(rate[1].replace(",", ".")) * (1000 if rate[2] else 1) for rate in found}
    return sorted(rate for rate in rates if keyed or MIN_FS_HZ <= rate <= MAX_FILE_FS_HZ)


def _opensignals(line: str) -> Preamble:
    """Reads OpenSignals' JSON header. Each device's sensors are the last of its columns."""
    names: list[str] = []
    sensors: dict[int, str] = {}
    try:
        devices = json.loads(line[line.index("{") : line.rindex("}") + 1]).values()
        for device in sorted(devices, key=lambda device: device.get("position", 0)):
            names += map(str, device["column"])
            sensors |= enumerate(map(str, device["sensor"]), len(names) - len(device["sensor"]))
        return Preamble(
            sorted({float(device["sampling rate"]) for device in devices}),
            names=names,
            sensors=sensors,
        )
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
        raise EcgmonError(
            "its OpenSignals header is damaged; export it again, or delete the lines that begin "
            "with # and give --fs and --lead"
        ) from None


def read_preamble(lines: list[str]) -> Preamble:
    lines = [normalise(line) for line in lines]
    for line in lines:
        if re.match(r'"?# ?\{', line) and '"sensor"' in line:
            return _opensignals(line.replace('""', '"') if line.startswith('"') else line)
    lines = [line[:_MAX_LINE_CHARS] for line in lines]
    is_apple = any(_APPLE_WATCH.search(line.casefold()) for line in lines)
    return Preamble(_rates_hz(lines), _unit(lines, is_apple), "I" if is_apple else None)


def _unit(lines: list[str], is_apple: bool) -> Unit | None:
    for line in lines:
        cells = [cell.strip() for cell in re.findall(r'[^,;\t|:=" ][^,;\t|:="]*', line.casefold())]
        if set(cells) >= _ECG_LOGGER:
            return "mV"
        if len(cells) == 2 or is_apple:  # a key and its value
            for cell in filter(is_unit, cells):
                # A lone V may be a person's initial, so it counts only beside the word "unit".
                if (unit := voltage_unit(cell)) and (unit != "V" or "unit" in line.casefold()):
                    return unit
    return None
