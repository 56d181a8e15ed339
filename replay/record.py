"""What every source of stored or simulated signal looks like to the rest of the program."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Protocol

from ecgmon.dsp.arrays import Floats
from ecgmon.stream.settings import Unit


@dataclass(frozen=True)
class Annotations:
    """Reference labels, in seconds from the record's first sample."""

    beat_times_s: Floats
    beat_labels: list[str]
    # (start, WFDB rhythm name without its bracket, such as "AFIB"); each lasts until the next.
    rhythms: list[tuple[float, str]] = field(default_factory=list)

    def until(self, end_s: float) -> "Annotations":
        count = int(self.beat_times_s.searchsorted(end_s))
        rhythms = [change for change in self.rhythms if change[0] < end_s]
        return Annotations(self.beat_times_s[:count], self.beat_labels[:count], rhythms)


class Record(Protocol):
    """One or two ECG leads that can be read in pieces."""

    name: str
    fs_hz: float
    unit: Unit
    lead_names: list[str]
    length: int | None  # samples a lead; None when it has no end
    simulated: bool

    def chunks(self, start: int = 0, size: int = 65536) -> Iterator[Floats]:
        """Arrays of shape (up to `size`, leads) from sample `start` on; NaN is a missing sample.

        May block on a disk or a download, so asyncio code calls it in a thread.
        """
        ...

    def reference(self) -> Annotations | None:
        """The labels that come with the record, if any."""
        ...
