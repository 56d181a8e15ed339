"""The undecimated quadratic-spline wavelet transform (Mallat and Zhong 1992).

Each scale is the slope of the signal smoothed to that scale, so a wave shows as a pair of
opposite modulus maxima with a zero crossing at its peak.
"""

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.kernels.jit import kernel, subroutine

SCALES = 5  # at 250 Hz the coarsest passes 2 to 7 Hz, the band of the P and T waves
DELAYS = (0.5, 2.5, 6.5, 14.5, 30.5)  # samples, for the scales 2^1 to 2^5
PAST_SAMPLES = 61  # that the coarsest scale depends on


@subroutine
def _difference(smooth: Singles, step: int, detail: Singles) -> None:
    """The wavelet filter (2, -2), with its taps `step` samples apart."""
    earlier, later = smooth[PAST_SAMPLES - step :], smooth[PAST_SAMPLES:]
    for i in range(len(detail)):
        detail[i] = np.float32(2) * (later[i] - earlier[i])


@subroutine
def _smooth(source: Singles, step: int, target: Singles) -> None:
    """The smoothing filter (1, 3, 3, 1) / 8, with its taps `step` samples apart."""
    target[: 3 * step] = source[0]
    second, third, newest = source[step:], source[2 * step :], source[3 * step :]
    out = target[3 * step :]
    for i in range(len(out)):
        inner = np.float32(0.375) * (second[i] + third[i])
        out[i] = np.float32(0.125) * (source[i] + newest[i]) + inner


@subroutine
def continue_details(signal: Singles, details: Singles) -> None:
    """Transform the next part of a stream.

    Args:
        signal: PAST_SAMPLES earlier samples, followed by the n new ones.
        details: Receives the scales 2^1 to 2^5 of the new samples, in the shape (5, n).
    """
    source = signal
    spare = np.empty((2, len(signal)), np.float32)
    for scale in range(SCALES):
        _difference(source, 1 << scale, details[scale])
        if scale < SCALES - 1:
            _smooth(source, 1 << scale, spare[scale % 2])
            source = spare[scale % 2]


@kernel
def spline_details(signal: Singles) -> Singles:
    """Transform a whole signal, as if its first sample had always been there.

    Args:
        signal: The n samples of one lead.

    Returns:
        The scales 2^1 to 2^5, in the shape (5, n). Each lags the signal by its item of DELAYS.
    """
    details = np.empty((SCALES, len(signal)), np.float32)
    if len(signal):
        padded = np.full(PAST_SAMPLES + len(signal), signal[0], np.float32)
        for i in range(len(signal)):
            padded[PAST_SAMPLES + i] = signal[i]
        continue_details(padded, details)
    return details
