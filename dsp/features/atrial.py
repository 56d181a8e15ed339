"""Features of atrial activity in an RR window, which tell AF from other irregular rhythms.

A P wave comes at the same place before every conducted beat, so it survives averaging; the
f waves of AF do not. That holds for a P wave too small to find in a single beat.

Each beat counts by its probability of being conducted, which is 1 less that of being ventricular.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.beats.beat_log import P_BINS
from ecgmon.dsp.features.views import Group, RrView
from ecgmon.dsp.kernels.jit import Single, State, kernel, single, subroutine


class _PWaveFeatures(NamedTuple):
    """How alike the beats are in one span before the QRS complex, in one lead."""

    coherence: float  # the mean correlation between two beats
    agreement: float  # the fraction of the beats that correlate well with the mean wave
    size: float  # the log size of the part that they have in common
    residue: float  # the mean log size of the rest
    late_coherence: float  # the coherence of the beats that end the longer intervals
    sharp_coherence: float  # the coherence of the slopes, which slow waves affect less


class _EctopyFeatures(NamedTuple):
    """How much of the window is ectopic, and how irregular the rest of it is."""

    ventricular_share: Single  # this and the next are means of the beats' probabilities
    atrial_share: Single
    beat_doubt: Single  # the root of the mean probability that a beat is a false detection
    conducted_pairs: Single  # the fraction of pairs of intervals with no ventricular beat
    conducted_step: Single  # the mean root of the absolute log ratio in such pairs
    conducted_calm: Single  # the fraction of such pairs that are nearly equal


class _ConductionFeatures(NamedTuple):
    """Fractions of the conducted beats, by their PR intervals."""

    pr_share: Single  # those that have one
    late_pr_share: Single  # the same among the beats that end the longer intervals
    same_pr_share: Single  # the largest set that have the same one


# A logged P wave has bins of 16 ms from 304 ms before the R peak, or earlier for a wide QRS.
# Span 0 is long enough to hold the P wave of a long PR interval. Span 1 starts later, and so stays
# clear of the T wave at fast rates.
_SPAN_STARTS = (1, 6)
_SPAN_END = P_BINS - 1
_SPAN_ROW = len(_PWaveFeatures._fields)

_LEAD_NAMES = (
    *(f"p{span}_{name}" for span in range(len(_SPAN_STARTS)) for name in _PWaveFeatures._fields),
    "qrs_misfit",  # the root mean square of the beats' dissimilarity from the dominant template
)
_LEAD_ROW = len(_LEAD_NAMES)
_LONG_COHERENCE = _LEAD_NAMES.index("p0_coherence")
_SHORT_COHERENCE = _LEAD_NAMES.index("p1_coherence")
_QRS_DISSIMILARITY = _LEAD_NAMES.index("qrs_misfit")
# The best lead is the more coherent one. A single live lead stands in both places.
_NAMES = (
    *(f"{which}_{name}" for which in ("best", "other") for name in _LEAD_NAMES),
    *_EctopyFeatures._fields,
    "rr_log_odds",  # of AF, by the model that reads the intervals alone
)
_BEST_SHORT_COHERENCE = _NAMES.index("best_p1_coherence")
_RR_LOG_ODDS = _NAMES.index("rr_log_odds")

_LONGER_RR = 0.99  # of the mean; just under 1, so that every beat of a regular rhythm counts
_AGREEING_CORRELATION = 0.8  # a higher one passes fewer f waves, and fewer noisy P waves
_MIN_PAIR_WEIGHT = 0.5  # with less, no two beats count, and a correlation means nothing
_MAX_STEP = 0.5  # a log ratio; a pause counts for no more
_CALM_STEP = 0.05  # a log ratio: intervals within 5 % are nearly equal
_PRIOR_PAIRS = 0.1  # keeps the means finite when every beat is ventricular
_SAME_PR_MS = 12.0  # three samples, for the delineator's error
_TINY = 1e-12
_MIN_SIZE = 1e-3  # of the QRS size, where the logarithm of a P wave's size levels off


@subroutine
def _detrend(wave: Singles, out: Floats) -> None:
    """Take off the mean and slope, which are baseline and the tail of the T wave."""
    count = len(out)
    centre = (count - 1) / 2
    mean = slope = 0.0
    for i in range(count):
        mean += wave[i] / count
        slope += wave[i] * (i - centre) * 12 / (count * (count * count - 1))
    for i in range(count):
        out[i] = wave[i] - mean - slope * (i - centre)


@subroutine
def _coherence(waves: Floats, weights: Floats, mean: Floats) -> float:
    """The mean correlation between two different rows. Fills `mean` with their mean direction."""
    mean[:] = 0
    total = squares = length = 0.0
    for beat in range(len(waves)):
        energy = _TINY
        for i in range(len(mean)):
            energy += waves[beat, i] ** 2
        for i in range(len(mean)):
            mean[i] += weights[beat] * waves[beat, i] / np.sqrt(energy)
        total += weights[beat]
        squares += weights[beat] ** 2
    for i in range(len(mean)):
        length += mean[i] ** 2
    for i in range(len(mean)):
        mean[i] /= np.sqrt(length + _TINY)
    pairs = total**2 - squares
    return max(length - squares, -pairs) / pairs if pairs > _MIN_PAIR_WEIGHT else 0.0


@subroutine
def _mean_rr_s(beats: State) -> float:
    mean_s = 0.0
    for beat in range(len(beats)):
        mean_s += beats[beat].rr_s / len(beats)
    return mean_s


@subroutine
def _describe_span(beats: State, lead: int, first_bin: int) -> _PWaveFeatures:
    count = len(beats)
    bins = _SPAN_END - first_bin
    waves, slopes = np.empty((count, bins)), np.empty((count, bins - 1))
    weights, late_weights = np.empty(count), np.empty(count)
    mean_rr_s = _mean_rr_s(beats)
    for beat in range(count):
        _detrend(beats[beat].p_wave[lead, first_bin:_SPAN_END], waves[beat])
        for i in range(bins - 1):
            slopes[beat, i] = waves[beat, i + 1] - waves[beat, i]
        weights[beat] = (1 - beats[beat].ventricular) * (beats[beat].amplitude[lead] > 0)
        # Amid ectopy, the beats that end the longer intervals are the sinus ones.
        late_weights[beat] = weights[beat] * (beats[beat].rr_s >= _LONGER_RR * mean_rr_s)

    mean = np.empty(bins)
    coherence = _coherence(waves, weights, mean)
    agreeing = size = residue = 0.0
    for beat in range(count):
        along = 0.0
        energy = _TINY
        for i in range(bins):
            along += waves[beat, i] * mean[i]
            energy += waves[beat, i] ** 2
        agreeing += weights[beat] * (along > _AGREEING_CORRELATION * np.sqrt(energy))
        size += weights[beat] * along
        residue += weights[beat] * np.log(np.sqrt(max(energy - along**2, 0)) + _MIN_SIZE)
    total = weights.sum() + _TINY
    return _PWaveFeatures(
        coherence=coherence,
        agreement=agreeing / total,
        size=np.log(abs(size) / total + _MIN_SIZE),
        residue=residue / total,
        late_coherence=_coherence(waves, late_weights, mean),
        sharp_coherence=_coherence(slopes, weights, mean[:-1]),
    )


@subroutine
def _describe_ectopy(beats: State) -> _EctopyFeatures:
    count = len(beats)
    ventricular = atrial = false_beats = single(0)
    pairs = steps = calm = 0.0
    for beat in range(count):
        ventricular = single(ventricular + beats[beat].ventricular / count)
        atrial = single(atrial + beats[beat].atrial / count)
        false_beats = single(false_beats + (1 - beats[beat].confidence) / count)
        if beat >= 2:
            weight = 1.0
            for back in range(3):  # the three beats that bound the two intervals
                weight *= 1 - beats[beat - back].ventricular
            step = abs(np.log(beats[beat].rr_s / beats[beat - 1].rr_s))
            pairs += weight
            steps += weight * np.sqrt(min(step, _MAX_STEP))
            calm += weight * (step < _CALM_STEP)
    return _EctopyFeatures(
        ventricular_share=ventricular,
        atrial_share=atrial,
        beat_doubt=np.sqrt(false_beats),
        conducted_pairs=single(pairs / count),
        conducted_step=single(steps / (pairs + _PRIOR_PAIRS)),
        conducted_calm=single(calm / (pairs + _PRIOR_PAIRS)),
    )


@kernel
def _describe_atria(beats: State, leads: int, out: Singles) -> None:
    """Fill in all of _NAMES but the last."""
    rows = np.zeros((2, _LEAD_ROW), np.float32)
    coherence = np.full(2, -np.inf)  # stays so for a lead that is dead for most of the beats
    for lead in range(leads):
        row = rows[lead]
        live = 0
        for beat in range(len(beats)):
            live += beats[beat].amplitude[lead] > 0
            row[_QRS_DISSIMILARITY] += (1 - beats[beat].qrs_correlation[lead]) / len(beats)
        row[_QRS_DISSIMILARITY] = np.sqrt(max(row[_QRS_DISSIMILARITY], 0))
        for span in range(len(_SPAN_STARTS)):
            p_wave = _describe_span(beats, lead, _SPAN_STARTS[span])
            for i in range(_SPAN_ROW):
                row[span * _SPAN_ROW + i] = p_wave[i]
        if 2 * live >= len(beats):
            coherence[lead] = row[_LONG_COHERENCE] + row[_SHORT_COHERENCE]
    best = 0 if coherence[0] >= coherence[1] else 1
    other = 1 - best if coherence[1 - best] > -np.inf else best
    for i in range(_LEAD_ROW):
        out[i], out[_LEAD_ROW + i] = rows[best, i], rows[other, i]
    ectopy = _describe_ectopy(beats)
    for i in range(len(ectopy)):
        out[2 * _LEAD_ROW + i] = ectopy[i]


@kernel
def _describe_conduction(beats: State, out: Singles) -> None:
    mean_rr_s = _mean_rr_s(beats)
    total = late_total = 0.0
    with_pr = late_with_pr = most_alike = single(0)
    for beat in range(len(beats)):
        weight = 1 - beats[beat].ventricular
        late_weight = weight * (beats[beat].rr_s >= _LONGER_RR * mean_rr_s)
        total += weight
        late_total += late_weight
        if beats[beat].pr_ms > 0:
            with_pr = single(with_pr + weight)
            late_with_pr = single(late_with_pr + late_weight)
            alike = 0.0
            for other in range(len(beats)):
                same = abs(beats[other].pr_ms - beats[beat].pr_ms) < _SAME_PR_MS
                alike += (1 - beats[other].ventricular) * same
            most_alike = single(max(most_alike, alike))
    features = _ConductionFeatures(
        pr_share=single(with_pr / (total + 1)),
        late_pr_share=single(late_with_pr / (late_total + 1)),
        same_pr_share=single(most_alike / (total + 1)),
    )
    for i in range(len(features)):
        out[i] = features[i]


def _conduction(view: RrView) -> Singles:
    out = np.zeros(len(_ConductionFeatures._fields), np.float32)
    _describe_conduction(view.beats, out)
    return out


def _atrial(view: RrView) -> Singles:
    out = np.zeros(len(_NAMES), np.float32)
    _describe_atria(view.beats, view.leads, out)
    out[_RR_LOG_ODDS] = view.rr_log_odds
    return out


def p_wave_correlation(view: RrView) -> float:
    """Measure how alike the beats are just before the QRS complex, in the better lead.

    Args:
        view: A window that has at least one lead.

    Returns:
        The mean correlation between two beats: near 1 with clear P waves, and near 0 without.
    """
    return float(_atrial(view)[_BEST_SHORT_COHERENCE])


GROUPS = (
    Group("atrial", "rr_window", 1, _NAMES, _atrial),
    Group("conduction", "rr_window", 1, _ConductionFeatures._fields, _conduction),
)
