"""Finds where a wave begins or ends, from the wavelet slopes on the way out from its peak.

1. Take CANDIDATES positions, going outwards from the peak.
2. Describe each by the wavelet moduli around it on two scales, free of gain and polarity.
3. Score each with a network that has one hidden layer of eight units.
4. The bound is the mean of the candidates under the softmax of their scores. Their standard
   deviation, the spread, says how uncertain it is.

Each of the four bounds has its own weights, which `ecgmon.training.wave_bounds` fits.
"""

from functools import cache
from pathlib import Path
from typing import NamedTuple, cast

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.errors import EcgmonError
from ecgmon.dsp.kernels.jit import kernel, subroutine, summing_subroutine
from ecgmon.dsp.wavelets.spline import DELAYS

WEIGHTS_FILE = Path(__file__).with_suffix(".npz")
WEIGHTS_VERSION = 1

# The four bounds. They are NumPy integers because Numba would compile a kernel for each Python one.
QRS_ONSET, QRS_END, P_ONSET, T_END = cast(list[int], np.arange(4))
STEPS = (-1, 1, -1, 2)  # samples from one candidate of each bound to the next
CANDIDATES = 40  # they reach 160 ms from the peak, or 320 ms for the end of T
HIDDEN = 8  # units

_FINER_SCALE = (1, 1, 2, 2)  # 2^2 and 2^3 for the QRS, 2^3 and 2^4 for P and T
_CONTEXT = 12  # candidates either side that a score looks at
_SPAN = CANDIDATES + 2 * _CONTEXT
_FLAT_SLOPE = 0.12  # of the steepest slope; below it, the signal starts to count as flat
_NEGLIGIBLE = -9.0  # a score this far below the best has no weight worth an exponential

# The channels: series that run outwards from the peak, from which the features are picked.
_FINE = 0  # the root of the finer scale's modulus
_COARSE = 1  # the same of the coarser scale
_CURVATURE = 2  # the root of the change in the finer scale
_SIGNED = 3  # the coarser scale, turned so that it is positive on leaving the peak
_SLOPE_AHEAD = 4  # the sum of the coarser modulus from here outwards
_FLAT_SO_FAR = 5  # how much flat signal lies between the peak and here
_NOISE = 6  # the sum of the curvature over the outer half; the same for all candidates
_DISTANCE = 7  # from the peak, in candidates
_CHANNELS = 8
# The first candidate's features, as indices into the flattened channels. Each channel is read at
# these offsets from the candidate.
_TAPS = np.array(
    [
        channel * _SPAN + _CONTEXT + offset
        for channel, offsets in {
            _FINE: (-6, -4, -2, 0, 2, 4, 6),
            _COARSE: (-8, -4, 0, 4, 8, 12),
            _CURVATURE: (-2, 0, 2),
            _SIGNED: (-8, -3, 2, 7),
            _SLOPE_AHEAD: (0,),
            _FLAT_SO_FAR: (0,),
            _NOISE: (0,),
            _DISTANCE: (0,),
        }.items()
        for offset in offsets
    ],
    np.uint64,
)
FEATURES = len(_TAPS)
# A hidden unit's row of weights has one for each feature, and then these two.
_BIAS = FEATURES
_OUTPUT = FEATURES + 1


class WaveBound(NamedTuple):
    """An onset or an end, in samples. Both fields are NaN if it was not found."""

    position: float
    spread: float  # its uncertainty


@cache
def load_weights(path: Path = WEIGHTS_FILE) -> Singles:
    """Load the scorer's weights.

    Args:
        path: A file that `ecgmon train wave_bounds` wrote. The default is the shipped one.

    Returns:
        An array of shape (bound, hidden unit, FEATURES + 2).

    Raises:
        EcgmonError: The file was made for another version of this code.
    """
    with np.load(path) as stored:
        weights: Singles = stored["weights"]
        if stored["version"] != WEIGHTS_VERSION or weights.shape != (4, HIDDEN, FEATURES + 2):
            raise EcgmonError(
                f"{path} was trained for another version of the delineator; "
                "upgrade ecgmon, or run `ecgmon train wave_bounds`"
            )
    return weights


@summing_subroutine
def _fill_channels(details: Singles, peak: int, bound: int, channels: Singles) -> bool:
    """Compute the channels for one bound. False on a flat lead."""
    step, scale = STEPS[bound], _FINER_SCALE[bound]
    last = details.shape[1] - 1
    span = channels.shape[1]
    # With the delay rounded outwards, both sides start half a sample from the peak.
    fine_lag, coarse_lag = int(DELAYS[scale]) + (step > 0), int(DELAYS[scale + 1]) + (step > 0)
    for i in range(span):
        at = peak + (i - _CONTEXT) * step
        channels[_FINE, i] = details[scale, np.uint64(min(max(at + fine_lag, 0), last))]
        channels[_SIGNED, i] = details[scale + 1, np.uint64(min(max(at + coarse_lag, 0), last))]
    steepest = leaving = np.float32(0)
    for i in range(2 * _CONTEXT):
        steepest = max(steepest, abs(channels[_FINE, i]))
    for i in range(_CONTEXT, _CONTEXT + _CONTEXT // 2):
        leaving += channels[_SIGNED, i]
    if not steepest > 0:
        return False

    gain = np.float32(1) / steepest
    signed_gain = gain if leaving > 0 else -gain
    channels[_CURVATURE, 0] = channels[_CURVATURE, span - 1] = 0
    for i in range(span - 2):
        channels[_CURVATURE, i + 1] = np.sqrt(
            abs(channels[_FINE, i + 2] - channels[_FINE, i]) * gain
        )
    for i in range(span):
        channels[_FINE, i] = np.sqrt(abs(channels[_FINE, i]) * gain)
    for i in range(span):
        channels[_SIGNED, i] *= signed_gain
    for i in range(span):
        channels[_COARSE, i] = np.sqrt(abs(channels[_SIGNED, i]))
    noise = ahead = flatness = np.float32(0)
    for i in range(span // 2, span):
        noise += channels[_CURVATURE, i]
    for i in range(CANDIDATES):
        near, far = _CONTEXT + i, _CONTEXT + CANDIDATES - 1 - i
        ahead += abs(channels[_SIGNED, far])
        flatness += max(np.float32(0), np.float32(_FLAT_SLOPE) - abs(channels[_SIGNED, near]))
        channels[_SLOPE_AHEAD, far] = ahead
        channels[_FLAT_SO_FAR, near] = flatness
        channels[_NOISE, near] = noise
        channels[_DISTANCE, near] = i
    return True


@kernel
def candidate_features(details: Singles, peak: int, bound: int) -> Singles:
    """Compute the scorer's inputs, for fitting it.

    Args:
        details: The signal's wavelet transform, from `spline_details`.
        peak: The index of the wave's peak.
        bound: QRS_ONSET, QRS_END, P_ONSET or T_END.

    Returns:
        An array of shape (CANDIDATES, FEATURES).
    """
    channels = np.zeros((_CHANNELS, _SPAN), np.float32)
    _fill_channels(details, peak, bound, channels)
    features = np.empty((CANDIDATES, FEATURES), np.float32)
    for i in range(CANDIDATES):
        for tap in range(FEATURES):
            features[i, tap] = channels.ravel()[_TAPS[tap] + np.uint64(i)]
    return features


@summing_subroutine
def _add_unit(channels: Singles, unit: Singles, scores: Singles) -> None:
    """Add one hidden unit's output to every candidate's score."""
    for i in range(len(scores)):
        total = unit[_BIAS]
        for tap in range(FEATURES):
            total += unit[tap] * channels[_TAPS[tap] + np.uint64(i)]
        scores[i] += unit[_OUTPUT] * max(total, np.float32(0))


@subroutine
def locate_bound(details: Singles, peak: float, bound: int, weights: Singles) -> WaveBound:
    """Find one bound of the wave at `peak`, which is NaN if there is no such wave."""
    channels = np.empty((_CHANNELS, _SPAN), np.float32)
    if np.isnan(peak) or not _fill_channels(details, round(peak), bound, channels):
        return WaveBound(np.nan, np.nan)
    scores = np.zeros(CANDIDATES, np.float32)
    flat = channels.ravel()
    for unit in range(HIDDEN):
        _add_unit(flat, weights[bound, unit], scores)
    best = scores[0]
    for i in range(CANDIDATES):
        best = max(best, scores[i])
    total = first_moment = second_moment = 0.0
    for i in range(CANDIDATES):
        if scores[i] - best > _NEGLIGIBLE:
            weight = np.exp(scores[i] - best)
            total += weight
            first_moment += weight * i
            second_moment += weight * i * i
    mean = first_moment / total
    spread = np.sqrt(max(second_moment / total - mean * mean, 0.0))
    return WaveBound(round(peak) + mean * STEPS[bound], spread * abs(STEPS[bound]))
