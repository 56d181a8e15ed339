"""Runs the engine on the start of a record, and keeps what each stage made of one beat.

This is the only picture script that uses ecgmon's internal names. Times are in seconds from the
record's start.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgmon import Monitor, as_dict
from ecgmon.dsp.delineation.waves import delineate
from ecgmon.dsp.features.catalogue import Extractor
from ecgmon.dsp.features.views import BeatView
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICK, TICKS_PER_S
from ecgmon.dsp.qrs.detector import QrsDetector
from ecgmon.dsp.wavelets.spline import DELAYS, spline_details
from ecgmon.models.shipped import load_models
from ecgmon.stream.engine import Workbench
from ecgmon.stream.engine.taps import Tap

_SAME_BEAT_S = 0.1
_DELINEATED_AFTER_R = 175  # samples, as in the engine when the next beat is not close
_SALIENCE_DELAY = DELAYS[3]  # samples; the detector keeps the time of the scale 2^4
# The beat model's waves: 88 samples at 125 Hz, of which the one at index 40 is the R peak.
_TEMPLATE_TIMES_S = (np.arange(88) - 40) / 125

Floats = NDArray[np.floating[Any]]


class Series(NamedTuple):
    """Values against time."""

    times_s: Floats
    values: Floats


class DetectorStages(NamedTuple):
    """From the samples to the detected beats."""

    raw: Series
    notched: Series  # at 250 Hz, still with its baseline
    clean: Series
    scales: list[Series]  # 2^1 to 2^5, each moved back by its delay
    salience: Series
    candidates: Series  # their salience
    detections: Series  # their probabilities
    decided_s: Floats  # when each detection was made


class BeatStages(NamedTuple):
    """From a detected beat to its label."""

    bounds_s: dict[str, float]  # `qrs_onset`, `qrs_end` and `t_end`
    templates: dict[str, Series]  # `beat`, `dominant` and `cluster`, with the R peak at time 0
    probabilities: dict[str, float]  # by label


@dataclass
class Stages:
    """All that the plots show."""

    detector: DetectorStages
    beat: BeatStages
    events: list[dict[str, Any]]


def _at_engine_rate(values: Floats, delay: float = 0.0) -> Series:
    return Series((np.arange(len(values)) - delay) / FS_HZ, values)


def _detector_stages(samples: Floats, fs_hz: float) -> DetectorStages:
    """Run the engine's first stages on their own, since a Monitor keeps them to itself."""
    front = FrontEnd(fs_hz, leads=1)
    front.push(samples[:, None].copy())
    notched = front.notched.span(0, front.notched.end)[0].copy()

    detector = QrsDetector(leads=1)
    beats = detector.follow(front)
    beats = beats[~beats["tentative"]]
    salience = detector.activity.span(0, detector.activity.end)[-1]
    tick_times_s = ((np.arange(len(salience)) + 0.5) * TICK - _SALIENCE_DELAY) / FS_HZ
    ticks = QrsDetector(leads=1).new_candidates(front)["tick"]

    return DetectorStages(
        raw=Series(np.arange(len(samples)) / fs_hz, samples),
        notched=_at_engine_rate(notched),
        clean=_at_engine_rate(front.clean.span(0, front.clean.end)[0]),
        scales=list(map(_at_engine_rate, spline_details(notched), DELAYS)),
        salience=Series(tick_times_s, salience),
        candidates=Series(tick_times_s[ticks], salience[ticks]),
        detections=Series(beats["position"] / FS_HZ, beats["probability"]),
        decided_s=beats["decided_tick"] / TICKS_PER_S,
    )


def _beat_stages(view: BeatView) -> BeatStages:
    """Read what the engine shows its beat model."""
    waves = delineate(
        view.signal[0, : view.r + _DELINEATED_AFTER_R],
        view.r,
        round(view.rr_s * FS_HZ),
        round(view.next_rr_s * FS_HZ),
    )
    first_sample = round(view.start_s * FS_HZ) - view.r
    bounds_s = {
        name: (first_sample + getattr(waves, name)) / FS_HZ
        for name in ("qrs_onset", "qrs_end", "t_end")
    }
    templates = {}
    for kind in ("beat", "dominant", "cluster"):
        features = [f"best_lead_{kind}_{index}" for index in range(len(_TEMPLATE_TIMES_S))]
        templates[kind] = Series(_TEMPLATE_TIMES_S, Extractor("beat", features)(view))
    model = load_models().beat
    probabilities = dict(zip(model.classes, model.probabilities(view), strict=True))
    return BeatStages(bounds_s, templates, probabilities)


def follow_beat(samples: Floats, fs_hz: float, beat_s: float, patient: str) -> Stages:
    """Analyse one lead's samples, in mV, and follow the beat near `beat_s`."""
    followed = []

    def on_beat(view: BeatView) -> None:
        if abs(view.start_s - beat_s) < _SAME_BEAT_S:
            followed.append(_beat_stages(view))

    workbench = Workbench(taps=[Tap("beat", on_beat)])
    monitor = Monitor(fs_hz, patient=patient, workbench=workbench)
    events = [as_dict(event) for event in monitor.push(samples)]
    if len(followed) != 1:
        raise LookupError(f"the engine found {len(followed)} beats near {beat_s} s")
    return Stages(_detector_stages(samples, fs_hz), followed[0], events)
