"""Calls each kernel of the default engine on blank input, which compiles it or loads it.

The runs need no result of one another, so they can compile side by side.
"""

from collections.abc import Callable
from types import ModuleType

import numpy as np

from ecgmon.dsp.beats.beat_log import BEAT_ROW, BeatLog
from ecgmon.dsp.beats.beat_meter import BeatMeter, BeatToMeasure
from ecgmon.dsp.features import atrial, atrial_window, irregularity, rhythm, sinus_timing, strip
from ecgmon.dsp.features.views import (
    RR_WINDOW,
    WINDOW,
    BeatView,
    RrView,
    StripView,
    View,
    WindowView,
)
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.filters.resample import resample_span
from ecgmon.dsp.grid import FS_HZ
from ecgmon.dsp.kernels import spans
from ecgmon.dsp.kernels.jit import State
from ecgmon.dsp.measures.rr_summary import summarise
from ecgmon.dsp.qrs.detector import QrsDetector


def _regular_beats() -> State:
    beats = np.zeros(RR_WINDOW, BEAT_ROW)
    beats["at_s"], beats["rr_s"] = np.arange(RR_WINDOW), 1
    return beats


def _compute(view: View, *modules: ModuleType) -> None:
    for module in modules:
        for group in module.GROUPS:
            group.compute(view)


def _filters() -> None:
    front = FrontEnd(FS_HZ, 1)
    front.push(np.zeros((1, 1)))
    resample_span(np.zeros(FS_HZ, np.float32), FS_HZ // 2, 1.0, 1)


def _spans() -> None:
    status, rows = np.zeros((1, 1), np.uint8), np.zeros((1, 1), np.float32)
    spans.ticks_flagged(status, 0, 0, 0, 1)
    spans.ticks_flagged_on_all_leads(status, 0, 0, 1)
    spans.any_flagged(status, 0, 0, 1)
    spans.blank_missing(rows, status, 0)
    spans.total(rows, 0, 0, 1)
    spans.peak(rows, 0, 0, 1)
    spans.largest(np.zeros((1, 1)))


def _detector() -> None:
    QrsDetector(1).follow(FrontEnd(FS_HZ, 1))


def _beat_meter() -> None:
    front = FrontEnd(FS_HZ, 1)
    meter = BeatMeter(front, BeatLog(keep=1))
    beat = BeatToMeasure(-1.0 * FS_HZ, 1.0, np.nan, 1.0, 0.0, (1.0, 0.0), (0.0, 0.0))
    meter.qrs_ms(meter.measure(0, beat, in_vt=False).signal[0], 1.0, 1.0)
    front.signal(0, -FS_HZ, 0)


def _beat_features() -> None:
    BeatMeter(FrontEnd(FS_HZ, 1), BeatLog(keep=1)).fiducial_offset(-1.0 * FS_HZ, 0)
    blank = np.zeros(1, np.float32)
    view = BeatView(0, 0, blank, 0, 0, 1.0, 1.0, blank, blank, _regular_beats(), 1.0)
    _compute(view, sinus_timing)


def _strip_features() -> None:
    signal, status = (
        np.zeros(strip.STRIP_SAMPLES, np.float32),
        np.zeros(strip.STRIP_TICKS, np.uint8),
    )
    strip.periodicity(StripView(0, 0, signal, 0.0, status, 0.0))


def _window_features() -> None:
    beats = _regular_beats()[:8]
    samples = np.random.default_rng(0).normal(size=WINDOW).astype(np.float32)
    times_s, rr_s = beats["at_s"].copy(), beats["rr_s"].copy()
    view = WindowView(0.0, 8.0, samples, beats, beats[:0], 0.0, [0.2] * 5, times_s, rr_s)
    _compute(view, atrial_window, rhythm)


def _rr_window_features() -> None:
    summarise(_regular_beats(), 1)
    _compute(RrView(0.0, 30.0, _regular_beats(), 1), irregularity, atrial)


# With each one's rough percentage of the time to compile, by which they are shared out.
TRIAL_RUNS: dict[Callable[[], None], int] = {
    _beat_meter: 40,
    _detector: 19,
    _rr_window_features: 11,
    _filters: 10,
    _window_features: 9,
    _beat_features: 5,
    _strip_features: 4,
    _spans: 2,
}
