"""The input of the atrial model: eight seconds of one lead, with its QRST complexes cancelled.

Atrial waves are small beside the ventricles' own. Subtracting the window's median beat from each
beat leaves them alone in the *residual* (Slocum's average beat subtraction). The row holds:

    signal:     the window, turned so that the QRS points up and scaled to it
    residual:   the same after the subtraction, with each QRS complex blanked
    rr, step:   at 16 Hz, the log of the current RR interval and its change from the last
    template:   the median beat, in which a P wave shows only if it keeps its place before the QRS
    lags:       the residual's autocorrelation, in which flutter waves show as a period
    MEASURES:   a few figures of the whole window
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.features.catalogue import group_values
from ecgmon.dsp.features.views import WINDOW, WINDOW_FS_HZ, Group, WindowView, numbered
from ecgmon.dsp.kernels.jit import kernel, subroutine
from ecgmon.dsp.measures.sorting import insertion_sort

RR_POINTS = 128
TEMPLATE = 112  # samples
LAGS = 64  # up to half a second, which is two flutter waves
_R = 48  # the R peak's index in the template, after 375 ms
_QRS_REACH = 8  # samples on either side of the R peak: 62 ms
_SAME_SHAPE = 0.7  # the correlation with the template from which it is subtracted from a beat
# Small waves are amplified by these factors, and large ones compressed.
_SIGNAL_GAIN = 10.0
_RESIDUAL_GAIN = 25.0
_MAX_LOG_RR = 1.5  # from 0.22 to 4.5 s, which keeps a long pause within the usual range
_SLOWEST_FLUTTER_BPM = 180  # the textbooks give 240 to 340, and drugs slow it
_FASTEST_FLUTTER_BPM = 380


class WindowMeasures(NamedTuple):
    """A step is the absolute log ratio of two successive RR intervals."""

    beats: float  # in tens
    log_rr: float  # of the median interval
    median_step: float  # this and the next two are square roots
    small_step: float  # the lower quartile
    second_step: float  # the median, between intervals two apart; small in bigeminy
    residual_size: float  # the log of its root mean square, over the QRS complex
    odd_beats: float  # the fraction that are not of the template's shape
    known_rr: float  # the fraction of the window whose interval is known


MEASURES = WindowMeasures._fields
_RESIDUAL_AT = WINDOW
_RR_AT = 2 * WINDOW
_TEMPLATE_AT = _RR_AT + 2 * RR_POINTS
_LAGS_AT = _TEMPLATE_AT + TEMPLATE
_MEASURES_AT = _LAGS_AT + LAGS
_ROW = _MEASURES_AT + len(MEASURES)


@subroutine
def _quantile(values: Floats, count: int, fraction: float) -> float:
    """Of the first `count` values, which it sorts; 0 if there are none."""
    insertion_sort(values[:count])
    return float(values[int(fraction * (count - 1) + 0.5)]) if count else 0.0


@subroutine
def _sample_at(samples: Singles, position: float) -> float:
    whole = int(position)
    return float(samples[whole] + (position - whole) * (samples[whole + 1] - samples[whole]))


@subroutine
def _median_beat(samples: Singles, positions: Floats) -> Floats:
    """Each of its samples comes from the beats whose neighbours' QRS complexes are not there."""
    template = np.zeros(TEMPLATE)
    values = np.empty(len(positions))
    for i in range(TEMPLATE):
        count = 0
        for beat in range(len(positions)):
            at = positions[beat] + i - _R
            first = positions[beat - 1] + _QRS_REACH if beat else 0.0
            last = positions[beat + 1] - _QRS_REACH if beat + 1 < len(positions) else WINDOW
            if max(first, 0) <= at < min(last, WINDOW - 1):
                values[count] = _sample_at(samples, at)
                count += 1
        template[i] = _quantile(values, count, 0.5)
    return template


@subroutine
def _is_usual_shape(samples: Singles, position: float, template: Floats) -> bool:
    """A complex at the window's edge counts as usual."""
    if not _QRS_REACH <= position < WINDOW - _QRS_REACH - 2:
        return True
    product = own = usual = 0.0
    for i in range(-_QRS_REACH, _QRS_REACH + 1):
        sample = _sample_at(samples, position + i)
        product += sample * template[_R + i]
        own += sample**2
        usual += template[_R + i] ** 2
    return bool(product > _SAME_SHAPE * np.sqrt(own * usual))


@subroutine
def _cancel_beats(samples: Singles, positions: Floats, template: Floats, out: Singles) -> int:
    """Write the residual, and return the number of beats of another shape, which are blanked."""
    for i in range(WINDOW):
        out[i] = samples[i]
    odd = 0
    for position in positions:
        is_usual = _is_usual_shape(samples, position, template)
        odd += not is_usual
        r = int(np.floor(position + 0.5))
        for i in range(max(r + _QRS_REACH, 0), min(r + TEMPLATE - _R - 2, WINDOW)):
            whole = int(i - position + _R)
            wave = template[whole] + (i - position + _R - whole) * (
                template[whole + 1] - template[whole]
            )
            out[i] = out[i] - wave if is_usual else 0.0
        for i in range(max(r - _QRS_REACH, 0), min(r + _QRS_REACH, WINDOW)):
            out[i] = 0.0
    return odd


@subroutine
def _put_intervals(positions: Floats, log_rr: Floats, out: Singles) -> int:
    """Write the `rr` and `step` rows, and return the number of their points that are known."""
    known = 0
    scale = RR_POINTS / WINDOW
    for beat in range(1, len(positions)):
        if np.isnan(log_rr[beat]):
            continue
        step = log_rr[beat] - log_rr[beat - 1]
        first = max(int(positions[beat - 1] * scale), 0)
        for i in range(first, min(int(positions[beat] * scale), RR_POINTS)):
            out[i] = log_rr[beat]
            out[RR_POINTS + i] = 0.0 if np.isnan(step) else np.arcsinh(10 * step) / 2
            known += 1
    return known


@subroutine
def _step_quantile(log_rr: Floats, apart: int, fraction: float) -> float:
    steps = np.empty(len(log_rr))
    count = 0
    for beat in range(apart, len(log_rr)):
        step = abs(log_rr[beat] - log_rr[beat - apart])
        if not np.isnan(step):
            steps[count] = step
            count += 1
    return float(np.sqrt(_quantile(steps, count, fraction)))


@subroutine
def _put_autocorrelation(residual: Singles, out: Singles) -> None:
    """Of the slope over 31 ms, so that what is left of the baseline does not dominate."""
    slope = np.zeros(WINDOW + LAGS + 1, np.float32)
    power = 1e-6
    for i in range(4, WINDOW):
        slope[i] = residual[i] - residual[i - 4]
        power += slope[i] ** 2
    sums = np.zeros(LAGS, np.float32)
    for i in range(WINDOW):
        later = slope[i + 1 :]
        for lag in range(LAGS):
            sums[lag] += slope[i] * later[lag]
    for lag in range(LAGS):
        out[lag] = sums[lag] / power


@subroutine
def _compressed(value: float) -> float:
    """Linear near 0, and like a square root far from it."""
    return float(value / np.sqrt(1 + abs(value)) / 2)


@kernel
def _describe(samples: Singles, positions: Floats, log_rr: Floats, out: Singles) -> None:
    template = _median_beat(samples, positions)
    low = high = 0.0
    for i in range(_R - _QRS_REACH, _R + _QRS_REACH + 1):
        low, high = min(low, template[i]), max(high, template[i])
    if not high > low:
        return
    scale = (1.0 if high >= -low else -1.0) / (high - low)
    residual = out[_RESIDUAL_AT:_RR_AT]
    odd = _cancel_beats(samples, positions, template, residual)
    power = 0.0
    for i in range(WINDOW):
        out[i] = _compressed(min(max(samples[i] * scale, -3.0), 3.0) * _SIGNAL_GAIN)
        residual[i] = _compressed(min(max(residual[i] * scale, -1.0), 1.0) * _RESIDUAL_GAIN)
        power += residual[i] ** 2
    for i in range(TEMPLATE):
        out[_TEMPLATE_AT + i] = _compressed(
            min(max(template[i] * scale, -3.0), 3.0) * _RESIDUAL_GAIN
        )
    _put_autocorrelation(residual, out[_LAGS_AT:_MEASURES_AT])
    known = _put_intervals(positions, log_rr, out[_RR_AT:_TEMPLATE_AT])
    intervals = log_rr[~np.isnan(log_rr)]
    measures = WindowMeasures(
        beats=len(positions) / 10,
        log_rr=_quantile(intervals, len(intervals), 0.5),
        median_step=_step_quantile(log_rr, 1, 0.5),
        small_step=_step_quantile(log_rr, 1, 0.25),
        second_step=_step_quantile(log_rr, 2, 0.5),
        residual_size=np.log(power / WINDOW + 1e-4) / 2,
        odd_beats=odd / len(positions),
        known_rr=known / RR_POINTS,
    )
    for i in range(len(measures)):
        out[_MEASURES_AT + i] = measures[i]


def _features(view: WindowView) -> Singles:
    out = np.zeros(_ROW, np.float32)
    positions = (view.beat_times_s - view.start_s) * WINDOW_FS_HZ
    log_rr = np.log(view.rr_s).clip(-_MAX_LOG_RR, _MAX_LOG_RR)
    _describe(view.samples, positions, log_rr, out)
    return out


_NAMES = (
    *numbered("atrial_signal", WINDOW),
    *numbered("atrial_residual", WINDOW),
    *numbered("atrial_rr", RR_POINTS),
    *numbered("atrial_step", RR_POINTS),
    *numbered("atrial_template", TEMPLATE),
    *numbered("atrial_lag", LAGS),
    *(f"atrial_{name}" for name in MEASURES),
)
_GROUP = Group("atrial_activity", "window", 1, _NAMES, _features)
GROUPS = (_GROUP,)


def flutter_rate_bpm(view: WindowView) -> float:
    """The strongest frequency of the residual, among those that flutter can have."""
    residual = group_values(_GROUP, view)[_RESIDUAL_AT:_RR_AT]
    spectrum = np.abs(np.fft.rfft(residual, 60 * WINDOW_FS_HZ))  # a bin for each cycle a minute
    return float(
        _SLOWEST_FLUTTER_BPM + spectrum[_SLOWEST_FLUTTER_BPM:_FASTEST_FLUTTER_BPM].argmax()
    )
