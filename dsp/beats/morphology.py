"""The waveform of one beat in one lead, and measures of its shape.

A wave is WAVE samples at 125 Hz, half the engine's rate, with the fiducial point (usually the R
peak) at R_INDEX. Beats and templates have this same form.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.kernels.jit import Single, single, summing_subroutine
from ecgmon.dsp.kernels.simd import dot

WAVE = 88  # samples: from 320 ms before the R peak to 384 ms after it
R_INDEX = 40

# The fixed parts of a wave that are compared, so that no comparison depends on delineation.
P_START = 8  # 256 ms before the R peak
P_LENGTH = 24  # up to 64 ms before it
QRS_START = 30  # 80 ms before it
QRS_LENGTH = 24  # up to 112 ms after it; `dot` needs a multiple of eight
T_START = 54  # 112 ms after it
T_LENGTH = 32  # up to 368 ms after it

TINY = single(1e-30)  # keeps a flat wave from dividing by zero
_P_SLOPE_STEP = 3  # samples; a slope over 24 ms ignores the baseline, and is less noisy than over 8
_QRS_MEAN_WEIGHTS = np.full(QRS_LENGTH, 1 / QRS_LENGTH, np.float32)


class QrsExtremes(NamedTuple):
    """The lowest and the highest sample of a QRS complex."""

    low: Single
    high: Single


@summing_subroutine
def halve_rate(signal: Singles, start: float, out: Singles) -> None:
    """Fill `out` with the smoothed `signal` at half its rate, from the fractional index `start`."""
    whole = int(np.floor(start))
    part = single(start - whole)
    if 1 <= whole <= len(signal) - 1 - 2 * len(out):  # all inside, so the loop can use SIMD
        inside = signal[whole - 1 :]
        for i in range(len(out)):
            early = inside[2 * i] + single(2) * inside[2 * i + 1] + inside[2 * i + 2]
            late = inside[2 * i + 1] + single(2) * inside[2 * i + 2] + inside[2 * i + 3]
            out[i] = single(0.25) * (early + part * (late - early))
        return
    for i in range(len(out)):
        at = min(max(whole + 2 * i, 1), len(signal) - 3)
        early = signal[at - 1] + 2 * signal[at] + signal[at + 1]
        late = signal[at] + 2 * signal[at + 1] + signal[at + 2]
        out[i] = 0.25 * (early + part * (late - early))


@summing_subroutine
def correlation(a: Singles, b: Singles, start: int, count: int) -> Single:
    """Pearson's r over `count` samples from `start`; 0 if either wave is flat there."""
    sum_a = sum_b = aa = bb = ab = single(0)
    for i in range(count):
        sum_a += a[np.uint64(start + i)]
        sum_b += b[np.uint64(start + i)]
    mean_a, mean_b = sum_a / single(count), sum_b / single(count)
    for i in range(count):
        x, y = a[np.uint64(start + i)] - mean_a, b[np.uint64(start + i)] - mean_b
        aa += x * x
        bb += y * y
        ab += x * y
    return single(ab / (np.sqrt(aa) * np.sqrt(bb) + TINY))


@summing_subroutine
def dissimilarity(
    a: Singles, b: Singles, start: int = QRS_START, count: int = QRS_LENGTH
) -> Single:
    """The root of 1 - r: 0 for the same shape, and 1 for an unrelated one.

    The root spreads out the close matches. The QRS complexes are compared by default.
    """
    return single(np.sqrt(max(1 - correlation(a, b, start, count), 0)))


@summing_subroutine
def p_slope_distance(a: Singles, b: Singles) -> Single:
    """The Euclidean distance between the slopes of two P waves.

    Unlike a correlation, it tells a P wave that is gone from one that was always faint.
    """
    total = TINY
    for i in range(P_START, P_START + P_LENGTH - _P_SLOPE_STEP):
        total += ((a[i + _P_SLOPE_STEP] - a[i]) - (b[i + _P_SLOPE_STEP] - b[i])) ** 2
    return single(np.sqrt(total))


@summing_subroutine
def normalise_qrs(wave: Singles, start: int, out: Singles) -> None:
    """Copy the complex at `start` with mean 0 and length 1, so that a dot product gives r."""
    mean = dot(wave, start, _QRS_MEAN_WEIGHTS, 0, QRS_LENGTH)
    for i in range(QRS_LENGTH):
        out[i] = wave[np.uint64(start + i)] - mean
    scale = single(1) / np.sqrt(TINY + dot(out, 0, out, 0, QRS_LENGTH))
    for i in range(QRS_LENGTH):
        out[i] *= scale


@summing_subroutine
def qrs_extremes(wave: Singles) -> QrsExtremes:
    low = high = wave[R_INDEX]
    for i in range(QRS_START, QRS_START + QRS_LENGTH):
        low, high = min(low, wave[i]), max(high, wave[i])
    return QrsExtremes(low, high)


@summing_subroutine
def log_qrs_width(wave: Singles) -> Single:
    """The log ratio of the complex's size to its slope, which grows with its width.

    It needs no onset or end, and so holds up in noise.
    """
    mean = dot(wave, QRS_START, _QRS_MEAN_WEIGHTS, 0, QRS_LENGTH)
    size = slope = TINY
    for i in range(QRS_START, QRS_START + QRS_LENGTH):
        size += (wave[i] - mean) ** 2
        slope += (wave[i + 1] - wave[i - 1]) ** 2
    return single(0.5 * np.log(size / slope))
