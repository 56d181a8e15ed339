"""Reads a table that has a row for each recording, with all of its samples in one cell.

Withings exports its ECGs so, in `signal.csv`.
"""

import re
from collections.abc import Iterator
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from ecgmon.dsp.arrays import Floats
from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.file_record import FileRecord
from ecgmon.replay.formats.blocks import BlockJoiner
from ecgmon.replay.formats.options import ReadOptions
from ecgmon.replay.formats.text import cells, labels
from ecgmon.replay.formats.text.characters import normalise
from ecgmon.replay.formats.text.table import text_blocks
from ecgmon.stream.settings import Unit

_SEARCHED_LINES = 20  # the header and a first recording are among these
_MIN_SAMPLES = 500  # a cell with fewer holds a packet of a recording, and not a whole one
_LIST = re.compile(rf"[\s\[(]*+(?:[-+\u2212]?[\d.]++(?:[eE][-+]?\d+)?[,; ]++){{{_MIN_SAMPLES}}}")
_BETWEEN_SAMPLES = re.compile(r"\s*[,;]\s*|\s+")
_WITHINGS_COLUMN = "wearposition"
_MAX_MV = 50  # no ECG in millivolts is larger, and hardly any in microvolts is smaller
_OTHER_TYPE = re.compile(r"phono|steth|sound|pleth|\bp[cp]g", re.IGNORECASE)  # of a recording


class ListColumn(NamedTuple):
    """The column whose cells are recordings, and the table around it."""

    separator: str
    names: list[str]
    place: int  # among the names


def _cells(line: str, separator: str) -> list[str]:
    """Splits a row. The csv module would refuse a cell as long as a recording."""
    cell = rf'(?:^|(?<=[{separator}])) *(?:"((?:[^"]|"")*+)"|([^{separator}]*))'
    return [(quoted or bare).strip() for quoted, bare in re.findall(cell, line)]


def find_list_column(text: str) -> ListColumn | None:
    """Returns the column of recordings in the table with which `text` begins, if it has one."""
    lines = text.split("\n", _SEARCHED_LINES)[:_SEARCHED_LINES]
    for number, line in enumerate(lines):
        for separator in ",\t;|" if len(line) > 2 * _MIN_SAMPLES else "":
            row = _cells(line, separator)
            listed = [at for at, cell in enumerate(row) if _LIST.match(cell)]
            for above in lines[:number] if listed and len(row) > 1 else ():
                names = list(map(normalise, _cells(above, separator)))
                if len(names) >= len(row) and names[listed[0]]:
                    named = (at for at in listed if labels.is_ecg(names[at]))
                    return ListColumn(separator, names, next(named, listed[0]))
    return None


def _rows(path: Path, column: ListColumn) -> Iterator[list[str]]:
    """Yields the rows that hold an ECG."""
    types = [at for at, name in enumerate(column.names) if name.casefold() == "type"]
    for line in chain.from_iterable(text.split("\n") for text in text_blocks(path)):
        row = _cells(line, column.separator) + [""] * len(column.names)
        if _LIST.match(row[column.place]) and not any(_OTHER_TYPE.search(row[at]) for at in types):
            yield row


def _unit(column: ListColumn, samples: Floats) -> Unit:
    if stated := labels.voltage_unit(column.names[column.place]):
        return stated
    if _WITHINGS_COLUMN not in map(str.casefold, column.names):
        return "adc"
    # Withings gives microvolts for a watch, and millivolts for a blood pressure monitor.
    return "mV" if (samples % 1 > 0).any() and np.nanmax(abs(samples)) < _MAX_MV else "uV"


def open_row_recordings(path: Path, column: ListColumn, options: ReadOptions) -> FileRecord:
    """Joins the recordings in the order of their rows. `--lead` chooses some by their number."""
    name = column.names[column.place]
    lead_name = labels.safe_display_name(name) or "signal 1"
    own_names = {each.casefold() for each in (name, labels.without_unit(name), lead_name)}
    wanted = {lead for lead in options.leads if lead.casefold() not in own_names}
    rates = [at for at, each in enumerate(column.names) if labels.is_sample_rate(each)]
    joiner = BlockJoiner([lead_name], options)
    count = 0
    for count, row in enumerate(_rows(path, column), 1):
        if wanted and str(count) not in wanted:
            continue
        fs_hz = cells.number(row[rates[0]].casefold().removesuffix("hz")) if rates else np.nan
        if np.isnan(fs_hz) and not options.fs_hz:
            raise EcgmonError(
                f"its recording {count} does not state its sample rate; give it with --fs"
            )
        spelled = _BETWEEN_SAMPLES.split(row[column.place].strip('[]() "'))
        samples = cells.numbers(pd.Series(spelled), ".")
        joiner.add([samples[:, None]], fs_hz, [_unit(column, samples)])
    if unknown := wanted - {str(number + 1) for number in range(count)}:
        raise EcgmonError(
            f"there is no recording {min(unknown)!r}; give --lead a number from 1 to {count}"
        )
    record = joiner.record(path.stem)
    if count > 1 and not wanted:
        record.breaks.remarks.append("--lead NUMBER reads one of them")
    return record
