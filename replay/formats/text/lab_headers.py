"""Parses the headers that LabChart and Biopac's AcqKnowledge write above their text exports.

LabChart has a line for each setting, with a cell for each channel:

    Interval=       0.001 s
    ChannelTitle=   ECG        Pulse
    Range=          2.000 mV   10.000 V

AcqKnowledge has the name and the unit of each channel on lines of their own:

    2 msec/sample
    1 channels
    ECG100C
    mV
    sec    CH1
           10000
"""

import math
import re
from collections.abc import Callable
from itertools import takewhile
from typing import NamedTuple

from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.formats.text.cells import DAY_S, number
from ecgmon.replay.formats.text.characters import normalise
from ecgmon.replay.formats.text.labels import time_unit_s
from ecgmon.replay.formats.text.layout import MAX_COLUMNS, split

DATA_ROW = re.compile(r"""[\s"']*[-+\u2212]?[.,]?\d""")
_START_CHARS = 4000  # a header begins within these, below a title or the file's name
_NUMBER = r"\d{1,9}(?:[.,]\d*)?(?:[eE][+-]?\d{1,3})?"
_PADDING = "\t;,| \"'"  # what a spreadsheet puts around a lone cell
_SETTING = re.compile(r"""["' ]*([A-Za-z]+) ?=["']?(.*)""")
_QUANTITY = re.compile(rf"""({_NUMBER})[ "']*([^\s\d;,|"'/]*)""")
_CHANNEL_COUNT = re.compile(r"(\d{1,4}) channels?", re.IGNORECASE)
_COLUMN_NAME = re.compile(r"\bCH ?\d+", re.IGNORECASE)
_COUNTS = re.compile(r"""(?:[\t;,| "']*+\d++(?: samples)?+)++[\t;,| "']*""", re.IGNORECASE)
_HERTZ = {"hz": 1.0, "khz": 1e3}


class BlockHeader(NamedTuple):
    """What a header says of the rows below it."""

    lines: int  # how many it takes up
    fs_hz: float
    names: list[str]  # of the channels, which are the last columns
    units: list[str]
    start_s: float = math.nan  # when the block began, if that is known
    columns: tuple[str, ...] = ()  # other names of the channels, such as "CH1"


class HeaderSyntax(NamedTuple):
    """How one program's headers are found and parsed."""

    first_line: re.Pattern[str]
    confirmation: re.Pattern[str]  # a second line, since the first may stand above any table
    parse: Callable[[list[str]], BlockHeader]  # takes the lines from the first one on


def _rate_hz(line: str, program: str) -> float:
    """Reads the time between two samples, such as "0.5 msec", or else a rate such as "2 kHz"."""
    if quantity := _QUANTITY.search(normalise(line)):
        value = float(quantity[1].replace(",", "."))
        if hertz := _HERTZ.get(quantity[2].casefold()):
            return value * hertz
        if period_s := value * (time_unit_s(quantity[2] or "s") or 0):
            # The period is rounded, as to 0.00333333 s for 300 Hz.
            return float(f"{1 / period_s:.5g}")
    raise _damaged(program)


def _damaged(program: str) -> EcgmonError:
    return EcgmonError(
        f"its {program} header is damaged; export it again, or delete the header and give --fs"
    )


def _cells(values: str) -> list[str]:
    """Splits what follows a setting's name. The first character shows the separator."""
    values = values.strip(" ")
    if values[:1] and values[0] in "\t;,|":
        cells = split(values, values[0])[1:]
    else:
        cells = re.split(r"\t| {2,}", values)
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _labchart(lines: list[str]) -> BlockHeader:
    settings: dict[str, str] = {}
    count = 0
    for at, line in enumerate(takewhile(lambda line: not DATA_ROW.match(line), lines)):
        if setting := _SETTING.match(line):
            settings[setting[1].casefold()] = setting[2]
            count = at + 1
    names, ranges, converted, date = (
        _cells(settings.get(key, ""))
        for key in ("channeltitle", "range", "unitname", "exceldatetime")
    )
    width = len(names) or len(ranges)
    if not 0 < width <= MAX_COLUMNS:
        raise _damaged("LabChart")
    names, ranges, converted = (cells + [""] * width for cells in (names, ranges, converted))
    # A channel has its range's unit unless it was converted to another. "*" says that it was not.
    units = [
        unit.strip("*") or limit.lstrip("+-\xb1.,0123456789 ")
        for limit, unit in zip(ranges[:width], converted, strict=False)
    ]
    start_s = number(date[0]) * DAY_S if date else math.nan
    fs_hz = _rate_hz(settings.get("interval", ""), "LabChart")
    return BlockHeader(count, fs_hz, names[:width], units, start_s)


def _acqknowledge(lines: list[str]) -> BlockHeader:
    cells = [normalise(line).strip(_PADDING) for line in lines]
    stated = _CHANNEL_COUNT.match(cells[1]) if len(cells) > 1 else None
    end = 2 + 2 * int(stated[1]) if stated else 0
    if not 2 < end < len(cells):
        raise _damaged("AcqKnowledge")
    names, units = cells[2:end:2], cells[3:end:2]
    if columns := tuple(_COLUMN_NAME.findall(cells[end])):
        if not _COLUMN_NAME.search(re.split(r"[\t;,|]", cells[end])[-1]):
            raise _damaged("AcqKnowledge")  # its columns were moved, so the names no longer fit
        end += 1
        # The row with each channel's number of samples would pass for the first samples.
        end += end < len(lines) and bool(_COUNTS.fullmatch(lines[end]))
    return BlockHeader(end, _rate_hz(lines[0], "AcqKnowledge"), names, units, columns=columns)


def _line(pattern: str) -> re.Pattern[str]:
    return re.compile(rf"""^["' \ufeff]{{,9}}{pattern}""", re.MULTILINE | re.IGNORECASE)


_SYNTAXES = (
    HeaderSyntax(_line("Interval ?="), _line("(ChannelTitle|Range) ?="), _labchart),
    HeaderSyntax(_line(rf"{_NUMBER} ?\w+/sample"), _line(r"\d+ channel"), _acqknowledge),
)


def header_syntax(text: str) -> HeaderSyntax | None:
    """Returns the syntax of the header with which `text` begins, or None if it has neither."""
    start = text[:_START_CHARS]
    found = (s for s in _SYNTAXES if s.first_line.search(start) and s.confirmation.search(start))
    return next(found, None)
