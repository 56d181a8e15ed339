"""Finds the table in the first lines of a text file: its separator, its header and its start."""

import csv
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import takewhile
from statistics import mode
from typing import NamedTuple

import numpy as np

from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.formats.text.cells import (
    SHEET_ERROR,
    is_missing,
    is_number,
    is_time_of_day,
)
from ecgmon.replay.formats.text.characters import normalise
from ecgmon.replay.formats.text.labels import is_ecg, is_time, is_unit, voltage_unit

SPACES = " "
ONE_COLUMN = "\x1f"  # a separator that no file has
MAX_COLUMNS = 512  # a wider table most likely has its samples along the rows
_HEAD_LINES = 2000  # the data must begin within these; as many later lines are sampled
_BODY_LINES = 200  # about this many decide the separator and the columns' types
_HEADER_SEARCH_LINES = 8  # comments may stand between the header and the data
_CONFIRMING_ROWS = 3  # the data begins with this many rows in a run, since a title may be a number
_MIN_PAIR_FRACTION = 0.98  # of the rows must look like "12,34"; the rest may be garbled
_RISES_PER_FALL = 3  # a first column that rises more often is a time or a counter
_MAX_DIGITS = 20  # keeps a garbled number finite
_SEPARATOR_LINE = re.compile(r'"?sep=(\\t|[\t;,| ])"?[\t;,]*', re.IGNORECASE)
_TWO_INTEGERS = re.compile(r"([+-]?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?")


@dataclass(frozen=True)
class TableLayout:
    """Where a file's table is, and which of its columns can be read."""

    separator: str
    first_line: int  # of the data, from 0
    preamble: list[str]  # every line above the data
    header_lines: list[str]  # as they are spelled, so that a repeated header can be skipped
    names: list[str]  # "" where a column has none
    units: list[str]  # from a second header row; "" where a column has none
    numeric: list[int]  # the columns that mostly hold numbers
    time_of_day: list[int]  # the columns that mostly hold times such as 12:30:05


class _HeaderRow(NamedTuple):
    """A row of names or of units."""

    line: str
    cells: list[str]


def split(line: str, separator: str) -> list[str]:
    if separator == SPACES:
        line = line.replace("\t", " ").strip()
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return []
    return [normalise(cell).strip("'") for cell in cells]


def _mostly(holds: Callable[[str], object], items: Sequence[str]) -> bool:
    return sum(bool(holds(item)) for item in items) > len(items) / 2


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_time_of_day(cell)


def _has_content(line: str) -> bool:
    return bool(normalise(line).strip('\t;,| "'))


def _is_comment(line: str) -> bool:
    return line.lstrip('" ').startswith(("#", "%", "//")) and not re.match(SHEET_ERROR, line)


def _separator(body: list[str], lines: list[str], columns_chosen: bool) -> str:
    """Guesses the separator. Commas and spaces come last, as they also occur within cells."""
    unquoted = [re.sub(r'"[^"]*"', "0.0", normalise(line)) for line in body]
    for separator in "\t;|":
        if sum(separator in line for line in unquoted) > len(body) / 2:
            return separator
    spaced = _mostly(lambda line: " " in line and not is_number(line), unquoted)
    if spaced and _mostly(lambda line: all(map(_is_value, re.split(",? +", line))), unquoted):
        return "," if _mostly(lambda line: ", " in line, unquoted) else SPACES
    if any("," in line for line in unquoted):
        if _commas_are_decimal(unquoted, lines, columns_chosen):
            return ONE_COLUMN
        if _mostly(lambda line: "," in line, unquoted):
            return ","
    if spaced:
        return SPACES
    # What is left is one column, perhaps with empty ones beside it.
    return next((each for each in "\t;|" if each in body[0]), ONE_COLUMN)


def _commas_are_decimal(body: list[str], lines: list[str], columns_chosen: bool) -> bool:
    """Tells whether `-1,195` is one number or two, and raises EcgmonError if nothing shows it."""
    values = [line for line in body if _is_value(line.partition(",")[0])]
    pairs = [match for match in map(_TWO_INTEGERS.fullmatch, values) if match]
    if not values or len(pairs) < _MIN_PAIR_FRACTION * len(values):
        return False
    steps = np.diff([float(pair[1][:_MAX_DIGITS]) for pair in pairs])
    if np.sum(steps > 0) > _RISES_PER_FALL * np.sum(steps < 0) + len(steps) / 4:
        return False  # the first is a time or a count
    if any(pair[1] == "-0" or re.match(r"0\d", pair[2] or "") for pair in pairs):
        return True  # no integer is spelled -0 or 05
    if sum(pair[2] is None for pair in pairs) > 1:  # one may be a last line that was cut
        return True
    above = takewhile(lambda line: not _TWO_INTEGERS.fullmatch(normalise(line)), lines)
    titles = [split(line, ",") or [""] for line in above if _has_content(line)]
    if titles:
        return len(titles[-1]) == 1 or (len(titles) > 2 and is_unit(titles[-1][-1]))
    if columns_chosen:
        return False
    raise EcgmonError(
        "its rows may be two columns, or one with decimal commas; choose a column with --lead, "
        "or put a line that names the one column at its top"
    )


def _columns_where(holds: Callable[[str], bool], rows: list[list[str]]) -> list[int]:
    width = min(max(map(len, rows)), MAX_COLUMNS)
    cells = (
        [row[at] for row in rows if at < len(row) and not is_missing(row[at])]
        for at in range(width)
    )
    return [at for at, column in enumerate(cells) if _mostly(holds, column)]


def _first_row(
    rows: dict[int, list[str]], numeric: list[int], time_of_day: list[int]
) -> int | None:
    """Returns the number of the line at which the data begins."""
    valued = sorted(numeric + time_of_day)

    def is_data(row: list[str]) -> bool:
        """Most cells must fit. The first breaks a tie, so that "Age,45" is not data."""
        cells = {at: row[at] for at in valued if at < len(row) and row[at]}
        fit = [
            is_missing(cell) or (is_time_of_day if at in time_of_day else is_number)(cell)
            for at, cell in cells.items()
        ]
        return bool(fit) and 2 * sum(fit) + fit[0] > len(fit)

    run: list[int] = []
    for line, row in rows.items():
        if is_data(row):
            run.append(line)
        elif len(row) > valued[-1] or not run or len(rows[run[0]]) <= valued[-1]:
            run = []  # a short line between two rows is a note that ran over
        if len(run) == _CONFIRMING_ROWS:
            break
    return run[0] if run else None


def _header(above: list[str], separator: str, width: int) -> list[_HeaderRow]:
    """Returns the last line or two above the data, if they have a cell for each column."""
    lines = [line for line in above if _has_content(line) and re.search(r"[^\W_]", line)]
    found: list[_HeaderRow] = []
    for line in reversed(lines[-_HEADER_SEARCH_LINES:]):
        cells = split(line.lstrip("#%/ ") if _is_comment(line) else line, separator)
        if separator == SPACES and len(cells) > width:  # "time (s)  ecg (mV)"
            cells = re.findall(r"[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]])?", normalise(line).lstrip("#%/"))
        fits = len(cells) >= width and (separator != SPACES or len(cells) == width)
        if fits and (width > 1 or not _is_comment(line) or line is lines[-1]):
            found.insert(0, _HeaderRow(line, cells))
            if len(found) == 2 or not any(map(is_unit, cells)):
                break
        elif not _is_comment(line):
            break
    return found


def _names_a_column(cell: str) -> bool:
    return bool(is_time(cell) or is_ecg(cell) or voltage_unit(cell))


def _is_damaged_row(row: _HeaderRow) -> bool:
    """Whether what looks like a header is rather a row of data with a stray word in it."""
    number = r"\d" if len(row.cells) == 1 else r"\d[.,]\d"
    has_number = any(is_number(cell) or re.search(number, cell) for cell in row.cells)
    return has_number and not any(map(_names_a_column, row.cells))


def _header_past_damage(above: list[str], separator: str, width: int) -> list[_HeaderRow]:
    """Returns the header, and looks beyond damaged first rows for one that names its columns."""
    found = nearest = _header(above, separator, width)
    for _ in range(_HEADER_SEARCH_LINES):
        if not found or not _is_damaged_row(found[-1]):
            break
        above = above[: len(above) - 1 - above[::-1].index(found[-1].line)]
        found = _header(above, separator, width)
    is_sure = any(_names_a_column(cell) for row in found for cell in row.cells)
    return found if is_sure else nearest


def _body_sample(lines: Iterable[str]) -> list[str]:
    """Samples the later half of the lines with digits, which is past any preamble."""
    with_digits = [line for line in lines if re.search(r"\d", line)]
    return with_digits[len(with_digits) // 2 :: len(with_digits) // (2 * _BODY_LINES) + 1]


def _usual_width(rows: list[list[str]]) -> int:
    """Returns the commonest number of cells, without the empty ones at a row's end."""
    return mode(max((at + 1 for at, cell in enumerate(row) if cell), default=1) for row in rows)


def _has_sample(row: list[str] | None, numeric: list[int]) -> bool:
    cells = [row[at] for at in numeric if at < len(row)] if row else []
    return any(map(is_number, cells)) and all(re.search(r"\d", cell) for cell in cells)


def _no_table() -> EcgmonError:
    return EcgmonError(
        "it holds no table of numbers; give a table with a row for each sample, "
        "an EDF file or a WFDB record"
    )


def find_layout(lines: list[str], columns_chosen: bool) -> TableLayout:
    """Finds the table by working upwards from lines that are surely data.

    Those lines give the separator and the columns' types. The first run of rows that fit the types
    is the start of the data, and the header is just above it.

    Args:
        lines: The file's first block of lines.
        columns_chosen: Whether the user chose a column, which makes "12,34" two numbers if nothing
            else settles it.

    Raises:
        EcgmonError: There is no table, or it is ambiguous or too wide.
    """
    # A sample of the later lines too, since a lead may be off for a long time at first.
    lines = lines[:_HEAD_LINES] + lines[_HEAD_LINES :: len(lines) // _HEAD_LINES + 1]
    content = {
        at: line for at, line in enumerate(lines) if _has_content(line) and not _is_comment(line)
    }
    body = _body_sample(content.values())
    if not body:
        raise _no_table()

    declared = _SEPARATOR_LINE.fullmatch(lines[0].lstrip("\ufeff"))
    separator = declared[1].replace("\\t", "\t") if declared else ""
    if not separator or not any(separator in line for line in body):
        separator = _separator(body, lines, columns_chosen)

    rows = [split(line, separator) for line in body]
    numeric = _columns_where(is_number, rows)
    time_of_day = _columns_where(is_time_of_day, rows)
    head_rows = {at: split(line, separator) for at, line in content.items() if at < _HEAD_LINES}
    first = _first_row(head_rows, numeric, time_of_day) if numeric else None
    if first is None:
        raise _no_table()

    above = lines[bool(declared) : first]
    header = _header_past_damage(above, separator, _usual_width(rows))
    # A row below the header keeps its place if every column has digits and one is a number.
    while (
        header and above[-1] != header[-1].line and _has_sample(head_rows.get(first - 1), numeric)
    ):
        first -= 1
        above.pop()
    header_cells = [row.cells for row in header]
    width = max(map(len, [*rows, *header_cells]))
    if width > MAX_COLUMNS:
        raise EcgmonError(
            f"it has {width} columns, and at most {MAX_COLUMNS} are read; "
            "save it with a row for each sample"
        )
    names, units = (cells + [""] * (width - len(cells)) for cells in [*header_cells, [], []][:2])
    header_lines = [row.line for row in header]
    return TableLayout(separator, first, above, header_lines, names, units, numeric, time_of_day)
