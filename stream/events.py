"""What the monitor says. The same objects go to files, the websocket and MQTT."""

from collections.abc import Iterable
from typing import Any, Literal

import msgspec

Priority = Literal["high", "medium", "low", "technical"]
Verdict = Literal["normal", "af", "other", "noisy"]
Details = dict[str, float | int | str | None]  # the figures in an alert's `evidence`

# From the most urgent down.
PRIORITIES: dict[str, Priority] = {
    **dict.fromkeys(("asystole", "vf", "vt", "extreme_bradycardia", "extreme_tachycardia"), "high"),
    **dict.fromkeys(("af", "svt", "pause", "bradycardia", "tachycardia"), "medium"),
    **dict.fromkeys(("idioventricular", "bigeminy", "trigeminy", "frequent_pvc"), "medium"),
    **dict.fromkeys(("frequent_pac", "dropped_beat", "bundle_branch_block"), "low"),
    **dict.fromkeys(("jitter", "shimmer", "entropy"), "low"),
    **dict.fromkeys(("lead_off", "noise", "signal_lost", "bad_input"), "technical"),
    **dict.fromkeys(("data_loss", "cannot_analyse", "overload", "storage"), "technical"),
}


class Event(msgspec.Struct, tag_field="type", frozen=True, gc=False):
    """`t` is the second of the patient's signal at which the monitor knew."""

    patient: str
    t: float


class Beat(Event, tag="beat", frozen=True):
    """`at` is the R peak. `rr_ms` is None for the first beat and after a gap or noise."""

    at: float
    label: str
    rr_ms: float | None
    qrs_ms: int | None
    pr_ms: int | None
    qt_ms: int | None


class Vitals(Event, tag="vitals", frozen=True):
    """Once a second of signal. `quality` runs from 0 (unusable) to 1."""

    hr: float | None
    quality: float | None
    lead_quality: list[float]


class RrWindow(Event, tag="rr_window", frozen=True):
    """Measures of 30 RR intervals. `shimmer`, `shannon` and `log_energy` have an item a lead."""

    rr_ms: list[float]
    jitter: list[float]  # J1 to J4
    shimmer: list[list[float | None]]  # S1 to S4
    shannon: list[float | None]
    log_energy: list[float | None]
    af_probability: float | None


class Rhythm(Event, tag="rhythm", frozen=True):
    """The rhythm of the last 1024 samples at 128 Hz."""

    renyi: float | None
    label: str
    probabilities: dict[str, float]


class Prediction(Event, tag="prediction", frozen=True):
    """What a model added with `--model` says of the signal from `start` to `end`."""

    model: str
    start: float
    end: float
    label: str
    confidence: float


class Alert(Event, tag="alert", frozen=True):
    """An episode is raised once and cleared once, under one `id`."""

    id: str
    kind: str
    priority: Priority
    state: Literal["raised", "cleared"]
    onset: float
    end: float | None
    evidence: Details


class Summary(Event, tag="summary", frozen=True):
    """The last event of a record. `af_burden` is a fraction of the time that could be judged."""

    duration: float
    beats: int
    mean_hr: float | None
    af_burden: float | None
    verdict: Verdict


AnyEvent = Beat | Vitals | RrWindow | Rhythm | Prediction | Alert | Summary

_encoder = msgspec.json.Encoder()


def as_dict(event: Event) -> dict[str, Any]:
    """The event as the JSON object that files and sockets carry."""
    return dict(msgspec.to_builtins(event))


def encode_lines(events: Iterable[Event]) -> bytes:
    """One JSON object a line."""
    return _encoder.encode_lines(events)
