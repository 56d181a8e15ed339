"""The input of the waveform model: four seconds of one lead, and where its gaps are.

A row holds STRIP samples at 125 Hz, then the MEASURES, and then MASK values that are 1 in a gap.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Flags, Singles
from ecgmon.dsp.features.views import STRIP, Group, StripView, numbered
from ecgmon.dsp.grid import DEAD, FS_HZ, TICK
from ecgmon.dsp.kernels.jit import kernel, subroutine, summing_subroutine

STRIP_SAMPLES = 2 * STRIP + 1  # at 250 Hz
STRIP_TICKS = -(-STRIP_SAMPLES // TICK)
MASK = STRIP // 4
# The sizes are log ratios to the patient's usual R wave. "Late" is of the newest 2.5 s.
_SIZES = ("size_known", "size", "late_size", "late_peak")
# See `StripView.background` and `Periodicity` for the others.
MEASURES = (*_SIZES, "background", "regularity", "period")
_SIZE_KNOWN = STRIP + MEASURES.index("size_known")
_SIZE = STRIP + MEASURES.index("size")
_BACKGROUND = STRIP + MEASURES.index("background")
_REGULARITY = STRIP + MEASURES.index("regularity")
_PERIOD = STRIP + MEASURES.index("period")

_LATE = STRIP * 5 // 8  # samples: the newest 2.5 s
_PEAK_PER_MEAN = 8  # brings a mean absolute value to about the scale of an R peak
_MAX_LOG_SIZE = 2  # keeps a flat line or an artefact within the range that the model learned
_COMPRESSION = 0.25  # a sample grows only with its root from about eight times the mean size

# The autocorrelation is taken at a quarter of the engine's rate, and these are in its samples.
_COARSE_FS_HZ = FS_HZ / 4
_CORRELATED_SAMPLES = 192  # the newest 3 s
_SHORTEST_PERIOD = 8  # 470 a minute
_LONGEST_PERIOD = 48  # 80 a minute
# A multiple of the period matches as well as the period itself. So a longer lag wins only if the
# best one so far has under this fraction of its correlation.
_LONGER_LAG_DISCOUNT = 0.85


class Periodicity(NamedTuple):
    """How the newest 3 s of a strip repeat themselves."""

    regularity: float  # the peak of their autocorrelation, from 0 to 1
    period_s: float  # the lag of that peak


@subroutine
def _observed(status: Flags) -> Singles:
    """1 or 0 for each sample at 125 Hz."""
    observed = np.empty(STRIP, np.float32)
    for i in range(STRIP):
        tick = (2 * i + 1 + STRIP_TICKS * TICK - STRIP_SAMPLES) // TICK
        observed[i] = status[tick] & DEAD == 0
    return observed


@kernel
def _describe_wave(signal: Singles, observed: Singles, qrs_size: float, out: Singles) -> None:
    """Halve the rate and scale to the mean size; a root keeps artefacts from dominating.

    `out` gets the samples, and then the _SIZES.
    """
    size = late_size = late_peak = 1e-30
    count, late_count = max(observed.sum(), 1), max(observed[STRIP - _LATE :].sum(), 1)
    for i in range(STRIP):
        halved = 0.25 * (signal[2 * i] + signal[2 * i + 2]) + 0.5 * signal[2 * i + 1]
        out[i] = observed[i] * halved
        size += abs(out[i]) / count
        if i >= STRIP - _LATE:
            late_size += abs(out[i]) / late_count
            late_peak = max(late_peak, abs(out[i]))
    for i in range(STRIP):
        scaled = out[i] / (2 * size)
        out[i] = scaled / np.sqrt(1 + _COMPRESSION * abs(scaled))
    out[STRIP:] = 0
    if qrs_size > 0:
        out[_SIZE_KNOWN] = 1
        for i, value in enumerate((_PEAK_PER_MEAN * size, _PEAK_PER_MEAN * late_size, late_peak)):
            out[_SIZE + i] = min(max(0.5 * np.log(value / qrs_size), -_MAX_LOG_SIZE), _MAX_LOG_SIZE)


@summing_subroutine
def _periodicity(wave: Singles, observed: Singles) -> Periodicity:
    """Only the observed samples are correlated."""
    coarse = np.empty(_CORRELATED_SAMPLES, np.float32)
    seen = np.empty(_CORRELATED_SAMPLES, np.float32)
    for i in range(_CORRELATED_SAMPLES):
        at = STRIP - 2 * (_CORRELATED_SAMPLES - i)
        seen[i] = observed[at] * observed[at + 1]
        coarse[i] = seen[i] * (wave[at] + wave[at + 1])
    coarse -= seen * (coarse.sum() / max(seen.sum(), np.float32(1)))
    matches = np.zeros(_LONGEST_PERIOD + 2)
    for lag in range(_SHORTEST_PERIOD - 1, len(matches)):
        product = early = late = np.float32(1e-12)
        later, later_seen = coarse[lag:], seen[lag:]
        for i in range(len(later)):
            product += coarse[i] * later[i]
            early += coarse[i] * coarse[i] * later_seen[i]
            late += later[i] * later[i] * seen[i]
        matches[lag] = (product - 1e-12) / (np.sqrt(early) * np.sqrt(late))
    regularity = 0.0
    period = float(_LONGEST_PERIOD)
    for lag in range(_SHORTEST_PERIOD, _LONGEST_PERIOD + 1):
        before, here, after = matches[lag - 1], matches[lag], matches[lag + 1]
        if before < here >= after and _LONGER_LAG_DISCOUNT * here > regularity:
            regularity = here
            period = lag + 0.5 * (after - before) / (2 * here - before - after)  # a parabola's top
    return Periodicity(regularity, period / _COARSE_FS_HZ)


@kernel
def _describe(signal: Singles, status: Flags, qrs_size: float, background: float) -> Singles:
    out = np.empty(STRIP + len(MEASURES) + MASK, np.float32)
    observed = _observed(status)
    _describe_wave(signal, observed, qrs_size, out)
    out[_BACKGROUND] = min(background, 1.0)
    out[_REGULARITY], out[_PERIOD] = _periodicity(out, observed)
    for i in range(MASK):
        out[STRIP + len(MEASURES) + i] = 1 - observed[4 * i + 2]
    return out


def _strip_with_gaps(view: StripView) -> Singles:
    return _describe(view.signal, view.status, view.qrs_size, view.background)


def _strip(view: StripView) -> Singles:
    """For models that were trained on unbroken strips."""
    out = np.empty(STRIP + len(_SIZES), np.float32)
    _describe_wave(view.signal, np.ones(STRIP, np.float32), view.qrs_size, out)
    return out


def periodicity(view: StripView) -> Periodicity:
    """Measure how well the newest 3 s of a strip repeat themselves, and after how long."""
    row = _strip_with_gaps(view)
    return Periodicity(float(row[_REGULARITY]), float(row[_PERIOD]))


_UNBROKEN_NAMES = (*numbered("strip", STRIP), *(f"strip_{name}" for name in _SIZES))
_WITH_GAPS_NAMES = (*numbered("wave", STRIP), *MEASURES, *numbered("gap", MASK))
GROUPS = (
    Group("strip", "strip", 1, _UNBROKEN_NAMES, _strip),
    Group("strip_with_gaps", "strip", 1, _WITH_GAPS_NAMES, _strip_with_gaps),
)
