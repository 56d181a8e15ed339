"""Analyses a whole record as fast as possible, for `ecgmon analyze` and `ecgmon report`.

1. `analyse_record` or `analyse_beats` chooses the engine: `Monitor` for a waveform, and
   `BeatMonitor` where there are only beat times.
2. The record is pushed through the engine piece by piece, as the caller iterates over the batches
   of events. A long waveform is therefore never in memory as a whole.
3. `write_results` writes the events as JSON lines, and the beats and the episodes of AF and
   flutter as WFDB annotations.

Example:
    A minute of beats, one each second:

    >>> import numpy as np
    >>> beats = Annotations(np.arange(60.0), ["N"] * 60)
    >>> analysis = analyse_beats("ann", beats, 250, Settings(), lambda fraction: None)
    >>> summary = list(analysis.batches)[-1][-1]
    >>> summary.beats, summary.mean_hr, summary.verdict
    (60, 60.0, 'normal')
"""

import heapq
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from ecgmon.dsp.errors import EcgmonError
from ecgmon.replay.file_record import FileRecord
from ecgmon.replay.pacing import first_sample
from ecgmon.replay.physionet.progress import Downloading
from ecgmon.replay.record import Annotations, Record
from ecgmon.replay.rr_record import RrRecord
from ecgmon.stream.compilation import ensure_compiled
from ecgmon.stream.engine.beat_monitor import BeatMonitor
from ecgmon.stream.engine.monitor import Monitor
from ecgmon.stream.events import Alert, Beat, Event, Summary, encode_lines
from ecgmon.stream.settings import Settings
from ecgmon.stream.storage.rhythm_labels import rhythm_changes
from ecgmon.stream.storage.wfdb_annotations import WfdbAnnotation, encode_annotations

ProgressCallback = Callable[[float], None]  # called with the fraction of the record that is done

# The size of a push changes no event. Larger ones save calls, but take more memory and move the
# progress bar less often.
_SECONDS_PER_PUSH = 600
_BEATS_PER_PUSH = 2000
# A file of RR intervals has no sample rate, so its annotations are timed in milliseconds.
_RR_RESOLUTION_HZ = 1000.0
# Only a whole file can be checked against its checksum. An analysis waits for that, unless it
# skips more than this share of the record, which would then be a long download for nothing.
_MOST_SKIPPED_SHARE = 0.25
_DOWNLOAD_SHARE = 0.8  # of the progress; at 170 kB/s a download takes far longer than its analysis


class RecordAnalysis(NamedTuple):
    """An analysis that runs as `batches` is iterated over."""

    batches: Iterator[list[Event]]  # the last event of the last batch is the summary
    fs_hz: float  # the time resolution for the annotation file
    notes: list[str]  # what was assumed or repaired in reading the record


class RecordOverview(NamedTuple):
    """What `ecgmon analyze` prints about a record."""

    summary: Summary
    alert_counts: Counter[str]  # episodes, by the alert's kind
    input_problem: str | None  # the cause of the first `bad_input` alert


def _await_download(record: Record, first: int, on_progress: ProgressCallback) -> float:
    """Wait for a record that is still arriving, and return the share of the progress it took."""
    if not isinstance(record, Downloading) or first > _MOST_SKIPPED_SHARE * (record.length or 0):
        return 0.0
    share = 0.0

    def report(fraction: float) -> None:
        nonlocal share
        share = _DOWNLOAD_SHARE * fraction
        on_progress(share)

    record.wait_for_all(report)
    return share


def analyse_waveform(
    record: Record, settings: Settings, start_s: float, on_progress: ProgressCallback
) -> Iterator[list[Event]]:
    """Run a waveform through a new `Monitor`.

    Args:
        record: The waveform.
        settings: How to analyse it.
        start_s: Where to begin. The events' times still count from the record's first sample.
        on_progress: Called with the fraction of the record that is done.

    Yields:
        The events of each piece of the record, and lastly those of its end.
    """
    next_sample = first_sample(record, start_s)
    done = _await_download(record, next_sample, on_progress)
    ensure_compiled()
    monitor = Monitor(
        record.fs_hz,
        len(record.lead_names),
        patient=record.name,
        unit=record.unit,
        settings=settings,
        start_s=next_sample / record.fs_hz,
    )
    for chunk in record.chunks(next_sample, round(_SECONDS_PER_PUSH * record.fs_hz)):
        yield monitor.push(chunk)
        next_sample += len(chunk)
        on_progress(done + (1 - done) * next_sample / (record.length or next_sample))
    yield monitor.finish()


def _from_beats(
    name: str, beats: Annotations, settings: Settings, on_progress: ProgressCallback
) -> Iterator[list[Event]]:
    monitor = BeatMonitor(patient=name, settings=settings)
    times_s = beats.beat_times_s
    for first in range(0, len(times_s), _BEATS_PER_PUSH):
        yield monitor.push(times_s[first : first + _BEATS_PER_PUSH])
        on_progress(first / len(times_s))
    yield monitor.finish()


def analyse_beats(
    name: str, beats: Annotations, fs_hz: float, settings: Settings, on_progress: ProgressCallback
) -> RecordAnalysis:
    """Prepare the analysis of annotated beat times, with no waveform.

    Args:
        name: The patient's name in the events.
        beats: The annotations, of which only the beats' times are used.
        fs_hz: The sample rate of the annotated record.
        settings: How to analyse the beats.
        on_progress: Called with the fraction of the beats that is done.

    Returns:
        The analysis, which has not run yet.
    """
    return RecordAnalysis(_from_beats(name, beats, settings, on_progress), fs_hz, [])


def analyse_record(
    record: Record | RrRecord, settings: Settings, start_s: float, on_progress: ProgressCallback
) -> RecordAnalysis:
    """Prepare the analysis of a waveform or of a list of RR intervals.

    Args:
        record: The opened record.
        settings: How to analyse it.
        start_s: Where in a waveform to begin.
        on_progress: Called with the fraction of the record that is done.

    Returns:
        The analysis, which has not run yet.

    Raises:
        EcgmonError: `start_s` is not 0 for a list of RR intervals.
    """
    if not isinstance(record, RrRecord):
        notes = record.breaks.notes() if isinstance(record, FileRecord) else []
        return RecordAnalysis(
            analyse_waveform(record, settings, start_s, on_progress), record.fs_hz, notes
        )
    if start_s:
        raise EcgmonError(f"{record.name} is a list of RR intervals; leave out --start")
    beats = Annotations(record.beat_times_s, ["Q"] * len(record.beat_times_s))
    return RecordAnalysis(
        _from_beats(record.name, beats, settings, on_progress), _RR_RESOLUTION_HZ, record.notes
    )


@contextmanager
def _atomic_file(path: Path) -> Iterator[BinaryIO]:
    """Open a file that replaces `path` only once it has been written in full."""
    partial = path.with_name(f"{path.name}.partial")
    try:
        with partial.open("wb") as file:
            yield file
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def write_results(
    batches: Iterable[list[Event]], fs_hz: float, out: Path, name: str
) -> RecordOverview:
    """Write `NAME.events.jsonl` and `NAME.ecgmon`.

    Earlier files of those names are replaced only once the new ones are complete.

    Args:
        batches: The record's events, ending with its summary.
        fs_hz: The time resolution of the annotation file.
        out: The folder to write in, which must exist.
        name: The stem of both files' names.

    Returns:
        The record's summary, and a count of its alerts.
    """
    # Compact arrays, because a day's record has about 100,000 beats.
    times_s = array("d")
    labels = bytearray()
    alerts: list[Alert] = []
    with _atomic_file(out / f"{name}.events.jsonl") as lines:
        for events in batches:
            lines.write(encode_lines(events))
            for event in events:
                if isinstance(event, Beat):
                    times_s.append(event.at)
                    labels += event.label.encode()
                elif isinstance(event, Alert) and event.state == "cleared":
                    alerts.append(event)
        beats = (
            WfdbAnnotation(at_s, chr(label)) for at_s, label in zip(times_s, labels, strict=True)
        )
        with _atomic_file(out / f"{name}.ecgmon") as annotations:
            in_order = heapq.merge(rhythm_changes(alerts), beats)
            annotations.write(encode_annotations(fs_hz, in_order))
    summary = events[-1]
    assert isinstance(summary, Summary)
    causes = (str(alert.evidence["cause"]) for alert in alerts if alert.kind == "bad_input")
    return RecordOverview(summary, Counter(alert.kind for alert in alerts), next(causes, None))
