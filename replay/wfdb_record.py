"""A WFDB record on disk, read in pieces."""

import math
import re
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ecgmon.dsp.arrays import Floats
from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.annotations import beside, read_reference
from ecgmon.replay.channels import choose_leads
from ecgmon.replay.record import Annotations
from ecgmon.stream.settings import MILLIVOLTS_PER_UNIT, UNITS, Unit, check_rate

# Called with a signal file's name and how many of its bytes are needed; returns once they are in.
AwaitBytes = Callable[[str, float], None]
_SAMPLE_BYTES = {"8": 1, "80": 1, "212": 1.5, "310": 4 / 3, "311": 4 / 3, "24": 3, "32": 4}
_SAMPLE_BYTES |= dict.fromkeys(("16", "61", "160"), 2)
_SLACK_BYTES = 4096  # for skew, and for formats that pack several samples together
_NO_FILE = "~"
_DIFFERENCES = "8"  # the format whose samples each rest on all before them
_MICROVOLTS = re.compile(rb"/(\xc2?\xb5|\xce\xbc)V")  # a micro sign or a mu; UTF-8 or Latin-1


def read_header(record: Path) -> Any:
    import wfdb

    try:
        header = wfdb.rdheader(str(record.absolute()), rd_segments=True)
    except FileNotFoundError as error:
        raise EcgmonError(
            f"{error.filename} does not exist; get all of the record's files"
        ) from None
    except Exception as error:  # wfdb raises whatever its parser happens to meet
        raise EcgmonError(
            f"{beside(record, 'hea')} is not a WFDB header ({error}); get it again"
        ) from error
    for each in signal_headers(header):
        path = beside(record if each is header else record.with_name(each.record_name), "hea")
        if len(each.file_name or ()) != each.n_sig:
            raise EcgmonError(f"{path} does not describe its {each.n_sig} signals; get it again")
        _restore_microvolts(each, path)
    return header


def _restore_microvolts(header: Any, path: Path) -> None:
    """wfdb drops what is not ASCII, which makes volts of microvolts."""
    lines = [line.split() for line in path.read_bytes().splitlines()]
    signals = [fields for fields in lines if fields and not fields[0].startswith(b"#")]
    for index, fields in enumerate(signals[-header.n_sig :]):
        if len(fields) > 2 and _MICROVOLTS.search(fields[2]):
            header.units[index] = "uV"


def signal_headers(header: Any) -> list[Any]:
    """The headers that describe signals: a record's own, or its segments'."""
    return [
        each for each in getattr(header, "segments", [header]) if each is not None and each.n_sig
    ]


class WfdbRecord:
    """`fs_hz` and `unit` replace the header's."""

    simulated = False

    def __init__(
        self,
        path: Path,
        leads: Sequence[str] = (),
        fs_hz: float | None = None,
        unit: Unit | None = None,
        await_bytes: AwaitBytes | None = None,
    ) -> None:
        self._path, self._await_bytes = path, await_bytes
        self.name = path.name
        header = self._header = read_header(path)
        described = signal_headers(header)
        without = (
            f"its beat times can still be analysed: ecgmon analyze {path} --beats qrs --out DIR"
        )
        if not described:
            raise EcgmonError(f"the record {self.name} has no signals; {without}")
        first = described[0]
        names = [name or f"signal {index + 1}" for index, name in enumerate(first.sig_name)]
        channels = choose_leads(names, first.units, leads)
        self._per_frame = first.samps_per_frame[channels[0]] or 1
        self._channels = [c for c in channels if (first.samps_per_frame[c] or 1) == self._per_frame]
        self.lead_names = [names[channel] for channel in self._channels]
        self._header_fs_hz = float(header.fs) * self._per_frame
        self.fs_hz = fs_hz or self._header_fs_hz
        check_rate(self.fs_hz, "; if the header is wrong, give --fs")
        units = [UNITS.get(first.units[channel].casefold(), "adc") for channel in self._channels]
        self.unit: Unit = unit or units[0]
        scales = [MILLIVOLTS_PER_UNIT.get(each, 1.0) for each in units]
        self._scales = 1.0 if unit or len(set(units)) == 1 else np.array(scales) / scales[0]
        files = {name for each in described for name in each.file_name} - {_NO_FILE}
        if first is header:  # the other channels' files are not needed
            files = {first.file_name[channel] for channel in self._channels}
        absent = sorted(name for name in files if not (path.parent / name).is_file())
        if absent and await_bytes is None:
            hint = f", or {without}" if beside(path, "qrs").is_file() else ""
            raise EcgmonError(
                f"the signal file {path.parent / absent[0]} does not exist; get it{hint}"
            )
        self._files = sorted(files)
        # wfdb reads part of a record only if the header has its length.
        in_pieces = header.sig_len and not any(_DIFFERENCES in each.fmt for each in described)
        self._whole = None if in_pieces else self._read(0, None)
        self.length: int | None = (
            header.sig_len * self._per_frame if self._whole is None else len(self._whole)
        )

    def chunks(self, start: int = 0, size: int = 65536) -> Iterator[Floats]:
        for first in range(start, self.length or 0, size):
            end = min(first + size, self.length or 0)
            if self._whole is not None:
                yield self._whole[first:end]
                continue
            frames = self._read(first // self._per_frame, -(-end // self._per_frame))
            yield frames[first % self._per_frame :][: end - first]

    def reference(self) -> Annotations | None:
        if self.fs_hz != self._header_fs_hz:
            return None  # its times rest on the rate that was replaced
        return read_reference(self._path, (self.length or 0) / self.fs_hz)

    def _bytes_needed(self, file: str, frames: int | None) -> float:
        header = self._header
        if frames is None or hasattr(header, "segments"):
            return math.inf
        signals = [index for index, name in enumerate(header.file_name) if name == file]
        sample_bytes = _SAMPLE_BYTES.get(header.fmt[signals[0]], math.inf)
        frame_bytes = sample_bytes * sum(header.samps_per_frame[index] or 1 for index in signals)
        return float(frames * frame_bytes + (header.byte_offset[signals[0]] or 0) + _SLACK_BYTES)

    def _read(self, first_frame: int, end_frame: int | None) -> Floats:
        import wfdb

        if self._await_bytes:
            for file in self._files:
                self._await_bytes(file, self._bytes_needed(file, end_frame))
        try:
            piece = wfdb.rdrecord(
                str(self._path.absolute()),
                first_frame,
                end_frame,
                self._channels,
                smooth_frames=self._per_frame == 1,
            )
        except Exception as error:
            at_s = first_frame / self._header.fs
            raise EcgmonError(
                f"the signal of {self._path} cannot be read after {at_s:g} s: its file is damaged, "
                "or shorter than its header says; get it again"
            ) from error
        samples = piece.p_signal if self._per_frame == 1 else np.column_stack(piece.e_p_signal)
        return np.ascontiguousarray(samples * self._scales, np.float64)
