"""From what the user typed to a record."""

from collections.abc import Sequence
from pathlib import Path

from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.annotations import beside, read_annotations
from ecgmon.replay.physionet import DATABASES, Remote, is_on_physionet
from ecgmon.replay.record import Annotations, Record
from ecgmon.replay.wfdb_record import WfdbRecord, read_header
from ecgmon.stream.settings import Unit

_OWN_FILES = (".dat", ".mat", ".atr", ".qrs")


def record_path(spec: str) -> Path:
    """A record is named with or without `.hea`, or by its signal or annotation file."""
    path = Path(spec)
    if not path.name or (path.is_dir() and not beside(path, "hea").is_file()):
        raise EcgmonError(f"{spec!r} is a folder; name a record in it")
    if beside(path, "hea").is_file():
        return path
    if path.suffix == ".hea" or (path.suffix in _OWN_FILES and path.with_suffix(".hea").is_file()):
        return path.with_suffix("")
    return path


def _remote(spec: str) -> Remote:
    if is_on_physionet(plain := spec.removesuffix(".hea")):
        return Remote(plain)
    if Path(spec).is_file():
        raise EcgmonError(f"{spec} is not part of a WFDB record; convert it to one")
    raise EcgmonError(
        f"there is no record {spec}; give a WFDB record's path, or a name such as afdb/04015 "
        f"from PhysioNet's {', '.join(DATABASES)}"
    )


def open_record(
    spec: str, *, leads: Sequence[str] = (), fs_hz: float | None = None, unit: Unit | None = None
) -> Record:
    path = record_path(spec)
    if beside(path, "hea").is_file():
        return WfdbRecord(path, leads, fs_hz, unit)
    return _remote(spec).open(leads, fs_hz, unit)


def open_beats(spec: str, extension: str) -> tuple[Annotations, float]:
    """A record's annotations and its sample rate, with no need for its signal."""
    path = record_path(spec)
    if not beside(path, "hea").is_file():
        remote = _remote(spec)
        remote.fetch("hea")
        remote.fetch(extension)
        path = remote.path
    beats = read_annotations(path, extension)
    if not beats.beat_labels:
        raise EcgmonError(f"{beside(path, extension)} holds no beats; for afdb, give --beats qrs")
    return beats, float(read_header(path).fs)
