"""Finds the P and T waves of a beat as pairs of modulus maxima on the wavelet scale 2^4.

1. Replace the QRS complexes by straight lines, since at this scale they would cover both waves.
2. Within the span where the wave can be, score each zero crossing of the slope by the maxima on
   its two sides, and by how near it is to the wave's usual place. The best one is the peak.
3. Accept a T wave if its slopes are above the noise. Accept a P wave by a logistic regression on
   its size, its place and its resemblance to the previous beat's.
4. Count earlier copies of the P wave, which were not conducted.

Positions are indices into the beat's signal at 250 Hz. The fitted figures come from the training
records of ludb and qtdb, and those for the presence of P also from mitdb, ltafdb and cinc2017.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.grid import FS_HZ
from ecgmon.dsp.kernels.jit import kernel, subroutine, summing_subroutine

# The rows of the wavelet transform that hold the scales 2^1, 2^3 and 2^4. The first is the noise.
_SCALE_1 = 0
_SCALE_3 = 2
_SCALE_4 = 3
# These take a scale's delay off, so that slope[i] is at sample i + 0.5.
_LAG_3 = 7
_LAG_4 = 15
_PADDING = _LAG_4 + 1

# Martínez et al.: the fraction of the nearest maximum that is left at a wave's bound.
_T_ONSET_FRACTION = 0.25
_P_END_FRACTION = 0.9

# Times that are given "at an RR of 1 s" grow with the root of RR, as in Bazett's formula.
_MAX_RR_S = 1.5  # they grow no further in a pause

_T_REACH = 45  # samples from a T wave's peak to its steepest slopes
_T_EARLIEST = 8  # samples from the end of the QRS complex to the earliest peak
_T_LATEST_S = 0.65  # the latest peak after R, at an RR of 1 s
_T_USUAL_S = 0.24  # the usual one
_T_WIDTH_S = 0.07  # how fast a peak's score falls away from the usual place
_T_PER_QRS = 0.49  # a QRS that ends later delays the T wave by this fraction
_T_RISE_POWER = 0.71  # the rising slope's part in a peak's score; the falling one has the rest
_T_LEVEL = 0.43  # the weight of a peak's distance from the baseline
_T_MIN_SLOPE = 0.01  # as a fraction of the QRS amplitude
_T_MIN_OVER_NOISE = 1.0  # the least ratio of its slope to the noise

_P_REACH = 16  # samples from a P wave's peak to its steepest slopes
_P_EARLIEST = 100  # samples before the QRS onset: the peak of a PR of about 450 ms
_P_LATEST = 3  # samples before the QRS onset
_P_USUAL = 21.0  # samples before the QRS onset
_P_EARLY_WIDTH = 45.0  # as _T_WIDTH_S, in samples; wide, since AV block makes PR much longer
_P_LATE_WIDTH = 9.6  # the same on the side of the QRS complex
_P_RISE_POWER = 0.61  # as for T
_P_LEVEL = 0.21  # as for T
_P_AFTER_S = 0.42  # the earliest peak after the previous R, at an RR of 1 s
_P_HALF = 16  # samples either side of a peak that are compared with another P wave
_P_DRIFT = 3  # samples by which PR may differ from the previous beat's
_SHORTEST_PP = 70  # 280 ms; faster atrial waves are flutter or fibrillation
_BLOCKED_P_SIMILARITY = 0.85  # a lower one finds more blocked P waves, and takes more T waves

# These shape the evidence for a P wave, so _P_WEIGHTS hold only for these values.
_UNKNOWN_SIMILARITY = 0.6  # stands in when there is no previous beat
_LONGEST_PAUSE = 60  # samples before the wave that are searched for fibrillation
_SHORTEST_PAUSE = 12
_NOISE_FLOOR = 0.05  # of the wave's own slope; it bounds the ratios on a noiseless signal
_SMALL_LOG_SIZE = -2.0  # against the QRS complex; below this, a smaller wave is less likely a P
_LARGE_LOG_SIZE = -1.5  # above this, a larger one is likelier
_WIDE_QRS_S = 0.11  # a wider complex is often ventricular, and has no P wave of its own
_CLEAR_OF_T_S = 0.6  # after the previous R; an earlier wave may be that beat's T wave


class QrsComplex(NamedTuple):
    """The complex whose P and T waves are sought."""

    onset: float
    end: float
    size: float  # from peak to peak


class BlankedSignal(NamedTuple):
    """A signal with its QRS complexes taken out."""

    signal: Singles
    qrs_size: float  # of the beat's own complex, from peak to peak


class PWave(NamedTuple):
    """The P wave before a complex. The first three fields are NaN if there is none."""

    peak: float
    end: float
    height: float  # with its sign, as a fraction of the QRS size
    waves: int  # how many there are since the previous T wave, with this one
    probability: float  # that the best candidate is a P wave


class TWave(NamedTuple):
    """The T wave after a complex. Both fields are NaN if there is none."""

    onset: float
    peak: float


class CandidatePeaks(NamedTuple):
    """The likeliest peaks of P and T, each NaN if there is none."""

    p_peak: float
    t_peak: float


class _PeakSearch(NamedTuple):
    """Where to look for a peak, and how to score it. The constants for T explain the fields."""

    start: int
    end: int
    usual: float
    early_width: float
    late_width: float
    reach: int
    rise_power: float
    level_weight: float


class _PCandidate(NamedTuple):
    """The likeliest peak of a P wave."""

    peak: int  # -1 if there is none
    pause_start: int  # the sample from which the previous T wave is over


class _BlockedPWaves(NamedTuple):
    """The P waves before the conducted one."""

    waves: int
    latest_peak: int  # -1 if there is none


class _PEvidence(NamedTuple):
    """The inputs of the logistic regression that accepts a P wave."""

    small_size: float  # this and the next are its log slope against the QRS size, each clipped
    large_size: float
    over_pause: float  # the log ratio of its slope to that of the pause before it
    over_noise: float
    similarity: float  # to the previous beat's
    close_similarity: float  # the fourth power of that
    unusual_place: float
    qrs_s: float
    since_previous_r_s: float


_P_INTERCEPT = -1.38
_P_WEIGHTS = _PEvidence(
    small_size=0.39,
    large_size=0.17,
    over_pause=0.88,
    over_noise=-0.92,
    similarity=1.01,
    close_similarity=2.46,
    unusual_place=-0.49,
    qrs_s=-21.47,
    since_previous_r_s=8.51,
)


@subroutine
def _bridge(signal: Singles, start: int, stop: int) -> None:
    """Draw a straight line from `start` to `stop`."""
    start, stop = max(start, 0), min(stop, len(signal) - 1)
    for i in range(start + 1, stop):
        signal[i] = signal[start] + (signal[stop] - signal[start]) * (i - start) / (stop - start)


@kernel
def without_qrs(signal: Singles, onset: float, end: float, rr: int) -> BlankedSignal:
    """Replace a beat's QRS complex and the previous beat's by straight lines.

    Args:
        signal: One lead at 250 Hz.
        onset: The index at which the complex begins.
        end: The index at which it ends.
        rr: The samples since the previous beat; 0 if unknown.

    Returns:
        A copy of the signal, and the size of the complex. The copy holds its last value for a few
        more samples, to make up for the delay of the scale 2^4.
    """
    out = np.empty(len(signal) + _PADDING, np.float32)
    for i in range(len(signal)):
        out[i] = signal[i]
    for i in range(len(signal), len(out)):
        out[i] = signal[-1]
    start, stop = max(round(onset), 0), round(end)
    low = high = out[start]
    for value in out[start : stop + 1]:
        low, high = min(low, value), max(high, value)
    _bridge(out, start, stop)
    if rr:
        _bridge(out, start - rr, stop - rr)
    return BlankedSignal(out, high - low)


@subroutine
def _steepest(slope: Singles, start: int, step: int, reach: int) -> int:
    """The modulus maximum of the run of one sign that begins at `start`."""
    best = start
    for i in range(start + step, min(max(start + step * reach, -1), len(slope)), step):
        if (slope[i] > 0) != (slope[start] > 0):
            break
        if abs(slope[i]) > abs(slope[best]):
            best = i
    return best


@subroutine
def _fade(slope: Singles, maximum: int, step: int, fraction: float, limit: float) -> float:
    """Where the modulus, going outwards, falls to `fraction` of a maximum or rises again."""
    i = maximum
    while 0 < i < len(slope) - 1 and step * (limit - i) > 1.5:
        if abs(slope[i]) < fraction * abs(slope[maximum]) or abs(slope[i + step]) > abs(slope[i]):
            break
        i += step
    return i + 0.5


@subroutine
def _best_peak(signal: Singles, slope: Singles, search: _PeakSearch) -> int:
    """The zero crossing with the strongest pair of maxima, near the usual place; or -1."""
    best, best_score = -1, -np.inf
    for i in range(max(search.start, 1), min(search.end, len(slope))):
        if (slope[i - 1] > 0) == (slope[i] > 0):
            continue
        rise = abs(slope[_steepest(slope, i - 1, -1, search.reach)])
        fall = abs(slope[_steepest(slope, i, 1, search.reach)])
        # The dip between two waves has steep sides too, but it does not leave the baseline.
        level = max(signal[i] if slope[i - 1] > 0 else -signal[i], 0.0)
        away = (i - search.usual) / (search.early_width if i < search.usual else search.late_width)
        score = search.rise_power * np.log(rise + search.level_weight * level)
        score -= np.log1p(away * away)
        score += (1 - search.rise_power) * np.log(fall)
        if score > best_score:
            best, best_score = i, score
    return best


@summing_subroutine
def _mean_modulus(values: Singles) -> float:
    total = np.float32(0)
    for i in range(len(values)):
        total += abs(values[i])
    return float(total) / max(len(values), 1)


@summing_subroutine
def _similarity(slope: Singles, one: int, other: int) -> float:
    """1 for two equal waves; it falls with a difference in shape and with one in size."""
    if min(one, other) < _P_HALF or max(one, other) + _P_HALF > len(slope):
        return 0.0
    first, second = slope[one - _P_HALF : one + _P_HALF], slope[other - _P_HALF : other + _P_HALF]
    product = energy = np.float32(0)
    for i in range(len(first)):
        product += first[i] * second[i]
        energy += first[i] * first[i] + second[i] * second[i]
    return float(2 * product / energy) if energy > 0 else 0.0


@subroutine
def _best_similarity(slope: Singles, peak: int, near: int, drift: int) -> float:
    best = 0.0
    for other in range(near - drift, near + drift + 1):
        best = max(best, _similarity(slope, peak, other))
    return best


@kernel
def find_t_wave(
    signal: Singles, details: Singles, r: int, qrs: QrsComplex, previous_rr: int, next_rr: int
) -> TWave:
    """`signal` is from `without_qrs`, and `details` is its transform. An unknown interval is 0."""
    slope = details[_SCALE_4, _LAG_4:]
    rr = ((previous_rr or next_rr or FS_HZ) + (next_rr or previous_rr or FS_HZ)) / 2
    root_rr = np.sqrt(min(rr / FS_HZ, _MAX_RR_S))
    delay = _T_PER_QRS * (qrs.end - r)
    width = _T_WIDTH_S * FS_HZ * root_rr
    search = _PeakSearch(
        start=int(qrs.end) + _T_EARLIEST,
        end=int(r + delay + _T_LATEST_S * FS_HZ * root_rr),
        usual=r + delay + _T_USUAL_S * FS_HZ * root_rr,
        early_width=width,
        late_width=width,
        reach=_T_REACH,
        rise_power=_T_RISE_POWER,
        level_weight=_T_LEVEL,
    )
    peak = _best_peak(signal, slope, search)
    if peak < 0:
        return TWave(np.nan, np.nan)
    rise, fall = _steepest(slope, peak - 1, -1, _T_REACH), _steepest(slope, peak, 1, _T_REACH)
    noise = _mean_modulus(details[_SCALE_1, search.start : search.end])
    if abs(slope[rise] - slope[fall]) / 2 < max(_T_MIN_SLOPE * qrs.size, _T_MIN_OVER_NOISE * noise):
        return TWave(np.nan, np.nan)
    return TWave(max(_fade(slope, rise, -1, _T_ONSET_FRACTION, qrs.end), qrs.end), float(peak))


@subroutine
def _blocked_p_waves(details: Singles, peak: int, start: int) -> _BlockedPWaves:
    """Find the waves since `start` that resemble the P wave at `peak`."""
    slope, fine = details[_SCALE_4, _LAG_4:], details[_SCALE_3, _LAG_3:]
    count = 0
    latest = -1
    i = peak - _SHORTEST_PP
    while i > max(start, 0):
        crosses = (slope[i - 1] > 0) != (slope[i] > 0)
        if crosses and _best_similarity(fine, peak, i, 1) > _BLOCKED_P_SIMILARITY:
            count += 1
            latest = max(latest, i)
            i -= _SHORTEST_PP
        i -= 1
    return _BlockedPWaves(count, latest)


@subroutine
def _p_evidence(
    details: Singles, peak: int, pause_start: int, r: int, qrs: QrsComplex, rr: int
) -> _PEvidence:
    slope, fine = details[_SCALE_4, _LAG_4:], details[_SCALE_3, _LAG_3:]
    start = max(peak - _P_HALF, 0)
    strength = _mean_modulus(slope[start : peak + _P_HALF])
    floor = _NOISE_FLOOR * strength
    # Fibrillation fills the pause before the wave with more waves like it.
    pause = min(max(pause_start, start - _LONGEST_PAUSE), start - _SHORTEST_PAUSE)
    pause_strength = _mean_modulus(fine[max(pause, 0) : start])
    noise = _mean_modulus(details[_SCALE_1, max(pause, 0) : peak + _P_HALF])
    similarity = _UNKNOWN_SIMILARITY
    if rr and peak - rr >= _P_HALF + _P_DRIFT:
        similarity = _best_similarity(fine, peak, peak - rr, _P_DRIFT)
    log_size = np.log(strength / qrs.size)
    return _PEvidence(
        small_size=min(log_size, _SMALL_LOG_SIZE),
        large_size=max(log_size, _LARGE_LOG_SIZE),
        over_pause=np.log(strength / (pause_strength + floor)),
        over_noise=np.log(strength / (noise + floor)),
        similarity=similarity,
        close_similarity=similarity**4,
        unusual_place=abs(np.log((qrs.onset - peak) / _P_USUAL)),
        qrs_s=max((qrs.end - qrs.onset) / FS_HZ, _WIDE_QRS_S),
        since_previous_r_s=min((peak - r + rr) / FS_HZ, _CLEAR_OF_T_S) if rr else _CLEAR_OF_T_S,
    )


@kernel
def _p_candidate(
    signal: Singles, details: Singles, r: int, qrs_onset: float, rr: int
) -> _PCandidate:
    pause_start = 0
    if rr:
        pause_start = r - rr + int(_P_AFTER_S * FS_HZ * np.sqrt(min(rr / FS_HZ, _MAX_RR_S)))
    search = _PeakSearch(
        start=max(int(qrs_onset) - _P_EARLIEST, pause_start, _P_HALF),
        end=int(qrs_onset) - _P_LATEST,
        usual=qrs_onset - _P_USUAL,
        early_width=_P_EARLY_WIDTH,
        late_width=_P_LATE_WIDTH,
        reach=_P_REACH,
        rise_power=_P_RISE_POWER,
        level_weight=_P_LEVEL,
    )
    return _PCandidate(_best_peak(signal, details[_SCALE_4, _LAG_4:], search), pause_start)


@subroutine
def find_p_wave(signal: Singles, details: Singles, r: int, qrs: QrsComplex, rr: int) -> PWave:
    """The arguments are those of `find_t_wave`; `rr` is the interval that the beat ends."""
    peak, pause_start = _p_candidate(signal, details, r, qrs.onset, rr)
    if peak < 0:
        return PWave(np.nan, np.nan, np.nan, 0, 0.0)
    blocked = _blocked_p_waves(details, peak, pause_start) if rr else _BlockedPWaves(0, -1)
    if blocked.waves:
        pause_start = blocked.latest_peak + _P_HALF
    log_odds = _P_INTERCEPT
    evidence = _p_evidence(details, peak, pause_start, r, qrs, rr)
    for i in range(len(evidence)):
        log_odds += _P_WEIGHTS[i] * evidence[i]
    probability = 1 / (1 + np.exp(-log_odds)) if np.isfinite(log_odds) else 0.0
    if probability < 0.5:
        return PWave(np.nan, np.nan, np.nan, 0, probability)
    slope = details[_SCALE_4, _LAG_4:]
    fall = _steepest(slope, peak, 1, _P_REACH)
    end = min(_fade(slope, fall, 1, _P_END_FRACTION, qrs.onset), qrs.onset)
    baseline = (signal[peak - _P_HALF] + signal[min(peak + _P_HALF, int(qrs.onset))]) / 2
    height = abs(signal[peak] - baseline) if slope[peak - 1] > 0 else -abs(signal[peak] - baseline)
    return PWave(float(peak), end, height / qrs.size, 1 + blocked.waves, probability)


def peak_candidates(
    signal: Singles,
    details: Singles,
    r: int,
    qrs: QrsComplex,
    previous_rr: int,
    next_rr: int,
) -> CandidatePeaks:
    """Find the peaks of P and T, for fitting the scorer of their bounds.

    Args:
        signal: The signal from `without_qrs`.
        details: Its wavelet transform, from `spline_details`.
        r: The index of the R peak.
        qrs: The beat's QRS complex.
        previous_rr: The interval that the beat ends, in samples; 0 if unknown.
        next_rr: The interval that it starts, likewise.

    Returns:
        The two peaks. That of P is given however unlikely it is to be a P wave.
    """
    p_peak = _p_candidate(signal, details, r, qrs.onset, previous_rr).peak
    t_peak = find_t_wave(signal, details, r, qrs, previous_rr, next_rr).peak
    return CandidatePeaks(p_peak if p_peak >= 0 else np.nan, t_peak)
