"""Parses numbers and times of day, as people and spreadsheets spell them."""

import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ecgmon.dsp.arrays import Floats
from ecgmon.replay.formats.spool import as_samples
from ecgmon.replay.formats.text.characters import normalise

DAY_S = 86400.0
SHEET_ERROR = r"#N/A|#[A-Z/0]+[!?]"
# `!` is what SparkFun's AD8232 sketch prints while a lead is off.
_MISSING = re.compile(rf"|nan|n/?a|null|none|-+|!|-?inf(inity)?|{SHEET_ERROR}", re.IGNORECASE)
_NUMBER = re.compile(
    r"'?(\()?([+-]?(?:\d[\d.,' ]*|[.,]\d+)(?:e[+-]?\d+)?)(?(1)\))(-?) ?(?:[mu\u03bc]?[vs])?",
    re.IGNORECASE | re.ASCII,
)
_SPACED = re.compile(r"[+-]?\d{1,3}([ ']\d{3})+([.,]\d+)?")
# Numbers in which the mark could separate thousands.
_GROUPED = {
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(,\d{3})+(\.\d*)?"),
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(\.\d{3})+(,\d*)?"),
}
_OTHER_MARK = {".": ",", ",": "."}
_TIME_OF_DAY = re.compile(
    r"(?<![\d:])(?:(\d{1,3}):)?(\d\d?):(\d\d)(?:[.,:](\d+))?(?!\d)"
    r" ?(?:([ap])\.?m\.?)? ?(?:utc|gmt)?(?:([+-]\d\d):?(\d\d))?",
    re.IGNORECASE | re.ASCII,
)
_LONGEST_CELL = 64  # longer text is neither a number nor a time, and is not searched
_INTEGERS_ONE_IN = 20  # a column of decimals has fewer bare integers than one in this many


class _DecimalMark(NamedTuple):
    """What one column's numbers show of their decimal mark."""

    mark: str | None  # None if no number has a point or a comma
    is_ambiguous: bool  # whether it could separate thousands instead


def _digits(cell: str) -> str | None:
    """Returns a number's text without its unit. Accountants' "(5)" and "5-" become "-5"."""
    match = _NUMBER.fullmatch(normalise(cell).strip("\"'")) if len(cell) < _LONGEST_CELL else None
    if not match:
        return None
    digits = match[2].strip()
    if _SPACED.fullmatch(digits):
        digits = re.sub("[ ']", "", digits)
    return f"-{digits}" if match[1] or match[3] else digits


def number(cell: str, decimal: str = ".") -> float:
    """Parses a cell, or returns NaN. `decimal` settles only ambiguous cases, such as 1,234."""
    digits = _digits(cell) or ""
    for mark in _OTHER_MARK:
        certain = digits.count(mark) > 1 or _OTHER_MARK[mark] in digits
        if (certain or mark != decimal) and _GROUPED[mark].fullmatch(digits):
            digits = digits.replace(mark, "")
            break
    try:
        return float(digits.replace(",", "."))
    except ValueError:
        return math.nan


def is_number(cell: str) -> bool:
    return not math.isnan(number(cell))


def is_missing(cell: str) -> bool:
    return _MISSING.fullmatch(cell) is not None


def is_time_of_day(cell: str) -> bool:
    return len(cell) < _LONGEST_CELL and _TIME_OF_DAY.search(cell) is not None


def _decimal_mark(cells: Sequence[str]) -> _DecimalMark:
    numbers = [digits for digits in map(_digits, cells) if digits]
    mark = max(_OTHER_MARK, key=lambda mark: sum(mark in each for each in numbers))
    marked = [each for each in numbers if mark in each]
    if not marked:
        return _DecimalMark(None, is_ambiguous=True)
    if not all(map(_GROUPED[mark].fullmatch, marked)):
        return _DecimalMark(mark, is_ambiguous=False)
    # Among 987 and 1,012 the mark separates thousands. Decimals would be on nearly every number.
    bare = [len(each.lstrip("+-")) for each in numbers if mark not in each and each != "0"]
    among_integers = len(bare) > len(numbers) / _INTEGERS_ONE_IN and max(bare) <= 3
    if among_integers or any(each.count(mark) > 1 or _OTHER_MARK[mark] in each for each in marked):
        return _DecimalMark(_OTHER_MARK[mark], is_ambiguous=False)
    return _DecimalMark(mark, is_ambiguous=True)


def decimal_marks(columns: dict[int, list[str]]) -> dict[int, str]:
    """Returns each column's decimal mark. A column that is ambiguous follows the others."""
    found = {at: _decimal_mark(cells) for at, cells in columns.items()}
    surest = sorted(found.values(), key=lambda each: each.is_ambiguous)
    common = next((mark for mark, _ in surest if mark), ".")
    return {at: common if unsure or not mark else mark for at, (mark, unsure) in found.items()}


def numbers(column: Any, decimal: str) -> Floats:
    """Converts a pandas column to finite numbers or NaN."""
    if column.dtype.kind in "iuf":
        values: Floats = column.to_numpy(np.float64)
    else:
        codes, spellings = pd.factorize(column)
        # The code of an empty cell is -1.
        values = np.array([*(number(str(each), decimal) for each in spellings), np.nan])[codes]
    return as_samples(values)


def iso_seconds(column: Any) -> Floats:
    """Converts a pandas column of ISO 8601 times to Unix seconds or NaN."""
    times = pd.to_datetime(column, format="ISO8601", utc=True, errors="coerce")
    elapsed = times.dt.tz_localize(None).to_numpy("datetime64[us]") - np.datetime64(0, "us")
    return np.asarray(elapsed / np.timedelta64(1, "s"), np.float64)


def _second_of_day(cell: str) -> float:
    match = _TIME_OF_DAY.search(cell if cell.isascii() else normalise(cell))
    if not match:
        return math.nan
    hours, minutes, seconds, fraction, half, zone_hours, zone_minutes = match.groups("")
    hour = int(hours or 0) % 12 + 12 * (half in "pP") if half else int(hours or 0)
    total = hour * 3600 + int(minutes) * 60 + float(f"{seconds}.{fraction}")
    if zone_hours:
        total -= int(zone_hours) * 3600 + int(zone_hours[0] + zone_minutes) * 60
    return total


class TimeOfDayParser:
    """Converts the successive blocks of a pandas column of times to seconds.

    It ignores the date and counts a day at each midnight, so the date's spelling does not matter.
    """

    def __init__(self) -> None:
        self._last_s: list[float] = []  # the last time of the previous block, if any

    def __call__(self, column: Any) -> Floats:
        codes, spellings = pd.factorize(column)
        times_s: Floats = np.array([*(_second_of_day(str(s)) for s in spellings), np.nan])[codes]
        known = np.isfinite(times_s)
        if known.any():
            running = np.unwrap(np.r_[self._last_s, times_s[known]], period=DAY_S)
            times_s[known] = running[len(self._last_s) :]
            self._last_s = [running[-1]]
        return times_s
