"""Compares a beat with the patient's templates, which gives the beat model's `shape` features.

The features are one flat row:

    the better lead:  three waves (WAVE_KINDS), then its LeadMeasures
    the other lead:   the same; a copy of the better lead if there is no other
    both leads:       the ClusterMeasures

Each lead is turned so that its dominant complex points up, and is scaled to that complex, so the
features depend on neither polarity nor gain. The measures' names are stored in model cards.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.beats.beat_log import P_BINS
from ecgmon.dsp.beats.clustering import (
    LONG_DECAY,
    MAX_SHIFT,
    MIN_LEARNING_RATE,
    RECENT_DECAY,
    ClusterMatch,
    RrRatios,
    learn_beat,
    learn_sinus_beat,
)
from ecgmon.dsp.beats.morphology import (
    P_LENGTH,
    P_START,
    QRS_LENGTH,
    QRS_START,
    R_INDEX,
    T_LENGTH,
    T_START,
    TINY,
    dissimilarity,
    halve_rate,
    log_qrs_width,
    p_slope_distance,
    qrs_extremes,
)
from ecgmon.dsp.beats.morphology import WAVE as WAVE
from ecgmon.dsp.kernels.jit import Single, State, single, summing_subroutine


class LeadMeasures(NamedTuple):
    """How a beat compares with the templates and its neighbours, in one lead.

    A name with "vs" is a `dissimilarity`: of the part that it names (`qrs`, `p` or `t`), or else
    of the QRS complex. The first of the two waves is the beat's, unless another is named.
    "Cluster" is the template of the beat's own cluster, and "unhurried" is the sinus template.
    """

    qrs_vs_dominant: Single
    p_vs_dominant: Single
    t_vs_dominant: Single
    qrs_cluster_vs_dominant: Single
    p_cluster_vs_dominant: Single
    t_cluster_vs_dominant: Single
    qrs_vs_cluster: Single
    p_vs_cluster: Single
    qrs_vs_previous: Single
    previous_vs_dominant: Single
    next_vs_dominant: Single
    next_vs_beat: Single
    size: Single  # this and the next are log ratios to the dominant complex, from peak to peak
    cluster_size: Single
    width: Single  # this and the next two are from `log_qrs_width`
    dominant_width: Single
    cluster_width: Single
    usual_qrs_misfit: Single  # the running mean of `qrs_vs_dominant`, mostly over dominant beats
    usual_p_misfit: Single  # the same of `p_vs_dominant`
    noise: Single  # the noise floor over the beat's size, up to 1
    p_vs_unhurried: Single
    dominant_p_vs_unhurried: Single
    p_distance: Single  # the log `p_slope_distance` from the sinus template, less its usual value
    usual_p_distance: Single  # that usual value, among sinus beats
    previous_p_vs_beat: Single
    next_p_vs_beat: Single


class ClusterMeasures(NamedTuple):
    """How common and how early the beat's own cluster is, and the dominant one."""

    is_dominant: Single
    members: Single  # 1 over their number, so 1 for a new shape
    share: Single  # the fraction of about the last 250 beats that were its own
    recent_share: Single  # the same of about the last 10
    timing: Single  # the mean of its beats' `RrRatios.before`
    next_timing: Single  # the mean of their `RrRatios.after`
    dominant_share: Single
    dominant_recent_share: Single
    dominant_timing: Single
    beats_seen: Single  # 1 over the root of their number: high while the templates are new
    two_leads: Single


class BeatContext(NamedTuple):
    """Where a beat is in its signal, and the circumstances in which it came."""

    r: float  # the index of its fiducial point
    next_r: float  # that of the next beat; 0 if there is none
    ratios: RrRatios
    noise: Singles  # each of two leads' noise floor over the beat's size; infinite if not live
    in_vt: bool  # VT or VF is under way


class TemplateMatch(NamedTuple):
    """What the engine needs of a comparison, beside the features."""

    cluster: int
    is_new_cluster: bool
    is_dominant: bool
    qrs_dissimilarity: float  # from the dominant template, in the better lead


# For a beat of the dominant cluster, the third wave is the sinus template.
WAVE_KINDS = ("beat", "dominant", "cluster")
LEAD_MEASURES = LeadMeasures._fields
CLUSTER_MEASURES = ClusterMeasures._fields
_LEAD_WAVES = len(WAVE_KINDS) * WAVE
LEAD_ROW = _LEAD_WAVES + len(LEAD_MEASURES)
ROW = 2 * LEAD_ROW + len(CLUSTER_MEASURES)

# Bounds that keep an artefact or a flat lead within the range that the model was trained on.
_MAX_SAMPLE = single(5)  # this and the next three are ratios to the dominant complex
_MIN_SIZE = 0.1
_MIN_P_DISTANCE = 0.01
_MAX_SIZE = 10
_MAX_BEATS_SEEN = 25  # from here on, the templates no longer count as new

_MIN_SINUS_LOG_RATIO = -0.1  # a sinus beat's interval is at most 10 % shorter than the slow ones
_NEW_SHAPE_SLOWDOWN = 3  # a beat that fits no cluster may be noise or ectopy, so it counts for less

# Finding where a wide complex begins, to keep it out of the logged P wave.
_MAX_QRS_OVERLAP = 9  # samples, 72 ms
_QRS_SLOPE_FRACTION = 0.3  # of the steepest slope; a P wave stays under it
_MIN_LEAD_WEIGHT = 0.1  # in a noisier lead, noise would pass for the complex
_FIRST_P_SAMPLE = 2  # of a wave: 304 ms before the R peak


@summing_subroutine
def _put_wave(wave: Singles, scale: Single, out: Singles) -> None:
    for i in range(WAVE):
        out[i] = min(max(wave[i] * scale, -_MAX_SAMPLE), _MAX_SAMPLE)


@summing_subroutine
def _log_size_ratio(wave: Singles, dominant_size: Single) -> Single:
    low, high = qrs_extremes(wave)
    return single(np.log(min(max((high - low) / dominant_size, _MIN_SIZE), _MAX_SIZE)))


@summing_subroutine
def _describe_lead(
    memory: State, clusters: State, match: ClusterMatch, lead: int, noise: float, out: Singles
) -> LeadMeasures:
    """Put one lead's waves and measures in `out`, and return the measures."""
    beat = memory.padded_beat[lead, match.shift :]
    cluster = clusters[match.cluster].wave[lead]
    dominant = clusters[memory.dominant].wave[lead]
    sinus = memory.sinus[lead] if memory.sinus_beats else dominant
    previous, following = memory.previous_beat[lead], memory.next_beat

    low, high = qrs_extremes(dominant)
    size = high - low + TINY
    scale = single(1 if high >= -low else -1) / size
    _put_wave(beat, scale, out)
    _put_wave(dominant, scale, out[WAVE:])
    _put_wave(sinus if match.cluster == memory.dominant else cluster, scale, out[2 * WAVE :])

    p_distance = min(max(p_slope_distance(beat, sinus) / size, _MIN_P_DISTANCE), _MAX_SIZE)
    measures = LeadMeasures(
        qrs_vs_dominant=dissimilarity(beat, dominant),
        p_vs_dominant=dissimilarity(beat, dominant, P_START, P_LENGTH),
        t_vs_dominant=dissimilarity(beat, dominant, T_START, T_LENGTH),
        qrs_cluster_vs_dominant=dissimilarity(cluster, dominant),
        p_cluster_vs_dominant=dissimilarity(cluster, dominant, P_START, P_LENGTH),
        t_cluster_vs_dominant=dissimilarity(cluster, dominant, T_START, T_LENGTH),
        qrs_vs_cluster=dissimilarity(beat, cluster),
        p_vs_cluster=dissimilarity(beat, cluster, P_START, P_LENGTH),
        qrs_vs_previous=dissimilarity(beat, previous),
        previous_vs_dominant=dissimilarity(previous, dominant),
        next_vs_dominant=dissimilarity(following, dominant),
        next_vs_beat=dissimilarity(following, beat),
        size=_log_size_ratio(beat, size),
        cluster_size=_log_size_ratio(cluster, size),
        width=log_qrs_width(beat),
        dominant_width=clusters[memory.dominant].log_width[lead],
        cluster_width=clusters[match.cluster].log_width[lead],
        usual_qrs_misfit=memory.usual_qrs_dissimilarity[lead],
        usual_p_misfit=memory.usual_p_dissimilarity[lead],
        noise=single(min(noise, 1)),
        p_vs_unhurried=dissimilarity(beat, sinus, P_START, P_LENGTH),
        dominant_p_vs_unhurried=dissimilarity(dominant, sinus, P_START, P_LENGTH),
        p_distance=single(single(0.5 * np.log(p_distance)) - memory.usual_p_distance[lead]),
        usual_p_distance=memory.usual_p_distance[lead],
        previous_p_vs_beat=dissimilarity(beat, previous, P_START, P_LENGTH),
        next_p_vs_beat=dissimilarity(beat, following, P_START, P_LENGTH),
    )
    for i in range(len(measures)):
        out[_LEAD_WAVES + i] = measures[i]
    return measures


@summing_subroutine
def _describe_cluster(memory: State, clusters: State, own: int, out: Singles) -> None:
    cluster, dominant = clusters[own], clusters[memory.dominant]
    # The frequencies start at 0, and add up to only this much so far.
    total, recent_total = 1 - LONG_DECAY**memory.beats, 1 - RECENT_DECAY**memory.beats
    measures = ClusterMeasures(
        is_dominant=single(own == memory.dominant),
        members=single(1 / cluster.members),
        share=single(cluster.frequency / total),
        recent_share=single(cluster.recent_frequency / recent_total),
        timing=cluster.log_rr_ratio,
        next_timing=cluster.next_log_rr_ratio,
        dominant_share=single(dominant.frequency / total),
        dominant_recent_share=single(dominant.recent_frequency / recent_total),
        dominant_timing=dominant.log_rr_ratio,
        beats_seen=single(1 / max(np.sqrt(min(memory.beats, _MAX_BEATS_SEEN)), 1)),
        two_leads=single(memory.lead_weights[0] > 0 and memory.lead_weights[1] > 0),
    )
    for i in range(len(measures)):
        out[i] = measures[i]


@summing_subroutine
def _qrs_overlap(wave: Singles, lead_weights: Singles) -> int:
    """How many samples a wide complex with a late fiducial point reaches into the P wave's span."""
    overlap = 0
    for lead in range(2):
        steepest = TINY
        for i in range(QRS_START - MAX_SHIFT, QRS_START + QRS_LENGTH):
            steepest = max(steepest, abs(wave[lead, i + 1] - wave[lead, i - 1]))
        for back in range(_MAX_QRS_OVERLAP if lead_weights[lead] > _MIN_LEAD_WEIGHT else 0):
            i = P_START + P_LENGTH + 1 - back
            if abs(wave[lead, i + 1] - wave[lead, i - 1]) > _QRS_SLOPE_FRACTION * steepest:
                overlap = max(overlap, back + 1)
    return overlap


@summing_subroutine
def _log_p_wave(scaled_beat: Singles, qrs_overlap: int, bins: Singles) -> None:
    """Average the span before the complex in pairs of samples."""
    for i in range(P_BINS):
        at = _FIRST_P_SAMPLE + 2 * i - qrs_overlap
        bins[i] = 0.5 * (scaled_beat[max(at, 0)] + scaled_beat[max(at + 1, 0)])


@summing_subroutine
def _remember_lead(
    memory: State,
    clusters: State,
    match: ClusterMatch,
    lead: int,
    measures: LeadMeasures,
    is_sinus: bool,
) -> None:
    """Update the lead's running means, and keep its wave for the next beat's comparison."""
    if is_sinus and memory.sinus_beats:
        rate = max(1 / memory.sinus_beats, MIN_LEARNING_RATE)
        memory.usual_p_distance[lead] += rate * measures.p_distance
    is_dominant = match.cluster == memory.dominant
    if is_dominant or clusters[match.cluster].members == 1:
        slowdown = 1 if is_dominant else _NEW_SHAPE_SLOWDOWN
        rate = max(1 / memory.beats, MIN_LEARNING_RATE) / slowdown
        usual_qrs, usual_p = memory.usual_qrs_dissimilarity, memory.usual_p_dissimilarity
        usual_qrs[lead] += rate * (measures.qrs_vs_dominant - usual_qrs[lead])
        usual_p[lead] += rate * (measures.p_vs_dominant - usual_p[lead])
    for i in range(WAVE):
        memory.previous_beat[lead, i] = memory.padded_beat[lead, match.shift + i]


@summing_subroutine
def compare(
    memory: State, clusters: State, signal: Singles, beat: BeatContext, row: State, out: Singles
) -> TemplateMatch:
    """Learn from a beat in `signal` (leads, n), and put its ROW features in `out`.

    It also fills in `qrs_correlation` and `p_wave` in the beat's `row` of the log.
    """
    for lead in range(len(signal)):
        halve_rate(signal[lead], beat.r - 2 * (R_INDEX + MAX_SHIFT), memory.padded_beat[lead])
    match = learn_beat(memory, clusters, beat.noise, beat.ratios, beat.in_vt)
    is_dominant = match.cluster == memory.dominant
    is_sinus = is_dominant and beat.ratios.before_vs_slow > _MIN_SINUS_LOG_RATIO

    weights = memory.lead_weights
    better_lead = 0 if weights[0] >= weights[1] else 1
    qrs_overlap = _qrs_overlap(clusters[memory.dominant].wave, weights)
    qrs_dissimilarity = single(0)
    out[:] = 0
    for lead in range(len(signal)):
        if weights[lead] == 0:
            continue
        memory.next_beat[:] = 0
        if beat.next_r > 0:
            start = beat.next_r - 2 * (R_INDEX + MAX_SHIFT - match.shift)
            halve_rate(signal[lead], start, memory.next_beat)
        features = out[LEAD_ROW * (lead != better_lead) :]
        measures = _describe_lead(memory, clusters, match, lead, beat.noise[lead], features)
        if lead == better_lead:
            qrs_dissimilarity = measures.qrs_vs_dominant
        row.qrs_correlation[lead] = 1 - measures.qrs_vs_dominant**2
        _log_p_wave(features, qrs_overlap, row.p_wave[lead])
        _remember_lead(memory, clusters, match, lead, measures, is_sinus)
    if not weights[1 - better_lead] > 0:
        for i in range(LEAD_ROW):
            out[LEAD_ROW + i] = out[i]
    _describe_cluster(memory, clusters, match.cluster, out[2 * LEAD_ROW :])

    if is_sinus:  # only now, so that the beat was not compared with itself
        learn_sinus_beat(memory, match.shift)
    is_new_cluster = clusters[match.cluster].members == 1
    return TemplateMatch(match.cluster, is_new_cluster, is_dominant, qrs_dissimilarity)
