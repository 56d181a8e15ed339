"""Learns a patient's own beat shapes, one beat at a time and with no labels.

A cluster is a group of beats with like QRS complexes, and its template is their running mean.
`learn_beat` takes these steps:

1. Weight the two leads by how little noise each has, and how well its beats repeat.
2. Find the cluster whose QRS complex correlates best with the beat's, allowing a small shift.
3. If none is close enough, give the place of the rarest cluster to the new shape.
4. Average the beat into the template, and merge clusters that have come to look the same.
5. Choose the dominant cluster: the one that is common, narrow and on time. Frequency alone would
   not do, since in bigeminy the ventricular beat is as common as the normal one.

There is one more template, the sinus template. It averages only the dominant beats that end the
longer intervals, so it keeps the sinus P wave through a long atrial run.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.beats.morphology import (
    QRS_LENGTH,
    QRS_START,
    TINY,
    WAVE,
    log_qrs_width,
    normalise_qrs,
    qrs_extremes,
)
from ecgmon.dsp.kernels.jit import Single, State, single, summing_subroutine
from ecgmon.dsp.kernels.simd import dot

CLUSTERS = 8  # more would remember rare shapes for longer, but each beat is compared with all
MAX_SHIFT = 6  # samples, 48 ms: the detector may take one beat's R wave and the next one's S wave
MAX_REALIGNMENT = 14  # samples, 112 ms: the furthest that `alignment` looks, for a wide complex
EARLY_QRS_LENGTH = 20  # samples from QRS_START: the part that has arrived when a beat is detected
MIN_ESTABLISHED_MEMBERS = 3  # a cluster with fewer beats may be an artefact
MIN_LEARNING_RATE = 1 / 12  # a running mean follows about the last twelve beats

# Matching. A higher correlation splits one shape in noise, and a lower one joins different shapes.
_JOIN_CORRELATION = 0.9
_MERGE_CORRELATION = 0.96  # higher, since templates are less noisy than beats
_DOMINANT_MATCH_BONUS = 0.02  # keeps a near copy from splitting the dominant cluster's beats
_MIN_LEAD_VARIANCE = 0.03  # keeps a very clean lead from taking all the weight

# Each cluster's frequency is followed over two spans, by these factors per beat.
LONG_DECAY = 0.996  # about 250 beats
RECENT_DECAY = 0.9  # about 10 beats
_MAX_FREQUENCY_IN_VT = 0.1  # what a shape has after 25 beats

# A template takes the size of a beat that is outside these ratios to it, before they are averaged.
# That lets a change of gain through at once, and keeps a huge artefact from ruling the shape.
_RESCALE_BELOW = 0.4
_RESCALE_ABOVE = 2.5
_MAX_RESCALING = 1e3  # an empty template would ask for infinity

# A cluster's score for being dominant is the logarithm of its frequency, with these terms added.
_FEW_MEMBERS_PENALTY = 3  # a shape seen once or twice is more often an artefact than normal
_WIDTH_PENALTY = 3.0  # ventricular beats are wider than conducted ones
_EARLY_PENALTY = 5.0  # ectopic beats are usually premature
_RECENT_WEIGHT = 0.3  # lets a new normal shape take over, as after a change of posture
_RECENT_FLOOR = 1e-3  # bounds the penalty for a shape that has not been seen lately
_INCUMBENT_BONUS = 0.4  # keeps two close clusters from taking turns

# In both records, an axis of length 2 is the lead.
_CLUSTER = np.dtype(
    [
        ("wave", "f4", (2, WAVE)),  # the template
        ("unit_qrs", "f4", (2, QRS_LENGTH)),  # its complex, from `normalise_qrs`
        ("log_width", "f4", (2,)),
        ("members", "f4"),  # the number of its beats; 0 for a free place
        ("frequency", "f4"),  # the fraction of beats that are its own, by LONG_DECAY
        ("recent_frequency", "f4"),  # the same by RECENT_DECAY
        ("log_rr_ratio", "f4"),  # this and the next are running means of its beats' RrRatios
        ("next_log_rr_ratio", "f4"),
    ],
    align=True,
)
_MEMORY = np.dtype(
    [
        ("beats", "i8"),  # how many have been learned from
        ("dominant", "i8"),  # the index of the dominant cluster
        ("sinus_beats", "i8"),  # the number in the sinus template; 0 if there is none
        ("sinus", "f4", (2, WAVE)),
        ("lead_weights", "f4", (2,)),  # they add up to 1; 0 for a dead or absent lead
        # The current beat, with MAX_SHIFT more samples at each end, and its complex at each shift.
        ("padded_beat", "f4", (2, WAVE + 2 * MAX_SHIFT)),
        ("shifted_qrs", "f4", (2 * MAX_SHIFT + 1, 2, QRS_LENGTH)),
        # `alignment` keeps these: how often it has had to move a beat lately, and its work space.
        ("realignments", "i8"),
        ("surroundings", "f4", (2, EARLY_QRS_LENGTH + 2 * MAX_REALIGNMENT)),
        ("lag_correlations", "f4", (2 * MAX_REALIGNMENT + 1,)),
        # `templates` keeps the rest. The first three are running means of its measures.
        ("usual_qrs_dissimilarity", "f4", (2,)),
        ("usual_p_dissimilarity", "f4", (2,)),
        ("usual_p_distance", "f4", (2,)),
        ("previous_beat", "f4", (2, WAVE)),
        ("next_beat", "f4", (WAVE,)),  # of the lead that is being described
    ],
    align=True,
)


class RrRatios(NamedTuple):
    """A beat's timing, as logarithms of ratios between intervals. Below 0 is early."""

    before: float  # the interval that it ends, over the median of the last eight
    after: float  # the interval that it starts, over the same
    before_vs_slow: float  # the interval that it ends, over the longer recent ones


class ClusterMatch(NamedTuple):
    """The cluster that fits a beat, and how the beat lines up with its template."""

    cluster: int
    shift: int  # where the aligned wave starts in `padded_beat`; MAX_SHIFT if it is not moved
    correlation: float


def new_memory() -> State:
    """What is kept of a patient beside the clusters, as an array of one record."""
    return np.zeros(1, _MEMORY)


def new_clusters() -> State:
    return np.zeros(CLUSTERS, _CLUSTER)


@summing_subroutine
def _weighted_correlation(a: Singles, b: Singles, lead_weights: Singles) -> Single:
    """Of two normalised complexes, each of shape (2, QRS_LENGTH)."""
    first, second = dot(a, 0, b, 0, QRS_LENGTH), dot(a, QRS_LENGTH, b, QRS_LENGTH, QRS_LENGTH)
    return lead_weights[0] * first + lead_weights[1] * second


@summing_subroutine
def _weigh_leads(memory: State, noise: Singles) -> None:
    total = TINY
    for lead in range(2):
        variance = _MIN_LEAD_VARIANCE + memory.usual_qrs_dissimilarity[lead] ** 2 + noise[lead] ** 2
        memory.lead_weights[lead] = 1 / variance if noise[lead] < np.inf else 0
        total += memory.lead_weights[lead]
    for lead in range(2):
        memory.lead_weights[lead] /= total


@summing_subroutine
def _nearest_cluster(memory: State, clusters: State) -> ClusterMatch:
    shifted = memory.shifted_qrs
    for shift in range(2 * MAX_SHIFT + 1):
        for lead in range(2):
            normalise_qrs(memory.padded_beat[lead], QRS_START + shift, shifted[shift, lead])
    nearest = 0
    nearest_shift = MAX_SHIFT
    best = -1.0
    for index in range(CLUSTERS):
        if clusters[index].members == 0:
            continue
        template = clusters[index].unit_qrs
        bonus = _DOMINANT_MATCH_BONUS if index == memory.dominant else 0.0
        for shift in range(2 * MAX_SHIFT + 1):
            match = bonus + _weighted_correlation(shifted[shift], template, memory.lead_weights)
            if match > best:
                nearest, nearest_shift, best = index, shift, match
    return ClusterMatch(nearest, nearest_shift, best)


@summing_subroutine
def _age_clusters(memory: State, clusters: State, in_vt: bool) -> int:
    """Let the frequencies decay by one beat, and return the rarest cluster but the dominant one."""
    rarest = (memory.dominant + 1) % CLUSTERS
    for index in range(CLUSTERS):
        if not (in_vt and index == memory.dominant):
            clusters[index].frequency *= LONG_DECAY
        clusters[index].recent_frequency *= RECENT_DECAY
        if index != memory.dominant and clusters[index].frequency < clusters[rarest].frequency:
            rarest = index
    return int(rarest)


@summing_subroutine
def _add_member(cluster: State, memory: State, shift: int, ratios: RrRatios) -> None:
    cluster.members += 1
    cluster.frequency += 1 - LONG_DECAY
    cluster.recent_frequency += 1 - RECENT_DECAY
    rate = single(max(1 / cluster.members, MIN_LEARNING_RATE))
    cluster.log_rr_ratio += rate * (ratios.before - cluster.log_rr_ratio)
    cluster.next_log_rr_ratio += rate * (ratios.after - cluster.next_log_rr_ratio)
    for lead in range(2):
        if memory.lead_weights[lead] == 0 and cluster.members > 1:
            continue
        wave, beat = cluster.wave[lead], memory.padded_beat[lead, shift:]
        low, high = qrs_extremes(wave)
        beat_low, beat_high = qrs_extremes(beat)
        ratio = min((beat_high - beat_low) / (high - low + TINY), _MAX_RESCALING)
        rescale = ratio < _RESCALE_BELOW or ratio > _RESCALE_ABOVE
        kept = single((1 - rate) * (ratio if rescale else 1))
        for i in range(WAVE):
            wave[i] = kept * wave[i] + rate * beat[i]
        normalise_qrs(wave, QRS_START, cluster.unit_qrs[lead])
        cluster.log_width[lead] = log_qrs_width(wave)


@summing_subroutine
def _merge_duplicates(memory: State, clusters: State, own: int) -> None:
    """Free the rarer clusters that look like `own`, which inherits their frequencies."""
    weights = memory.lead_weights
    for index in range(CLUSTERS):
        kept, other = clusters[own], clusters[index]
        if index == own or not 0 < other.frequency < kept.frequency:
            continue
        if _weighted_correlation(kept.unit_qrs, other.unit_qrs, weights) > _MERGE_CORRELATION:
            kept.frequency += other.frequency
            kept.recent_frequency += other.recent_frequency
            other.members = other.frequency = other.recent_frequency = 0


@summing_subroutine
def _choose_dominant(memory: State, clusters: State) -> None:
    weights = memory.lead_weights
    winner, best = 0, -np.inf
    for index in range(CLUSTERS):
        cluster = clusters[index]
        if cluster.members == 0:
            continue
        width = weights[0] * cluster.log_width[0] + weights[1] * cluster.log_width[1]
        score = np.log(cluster.frequency + TINY)
        score = score - _FEW_MEMBERS_PENALTY / cluster.members - _WIDTH_PENALTY * width
        recency = _RECENT_WEIGHT * np.log(cluster.recent_frequency + _RECENT_FLOOR)
        score += _EARLY_PENALTY * min(cluster.log_rr_ratio, 0) + recency
        score += _INCUMBENT_BONUS * (index == memory.dominant)
        if score > best:
            winner, best = index, score
    if winner != memory.dominant:
        memory.sinus_beats = 0
    memory.dominant = winner


@summing_subroutine
def learn_beat(
    memory: State, clusters: State, noise: Singles, ratios: RrRatios, in_vt: bool
) -> ClusterMatch:
    """Put the beat in `memory.padded_beat` into a cluster, and say which.

    `noise` is each lead's noise floor over the beat's size, or infinity for a dead or absent lead.
    `in_vt` keeps the dominant cluster as it is, or minutes of VT would take its place.
    """
    _weigh_leads(memory, noise)
    own, shift, correlation = _nearest_cluster(memory, clusters)
    rarest = _age_clusters(memory, clusters, in_vt)
    if correlation < _JOIN_CORRELATION:
        own = rarest
        shift = MAX_SHIFT
        clusters[own].members = clusters[own].frequency = clusters[own].recent_frequency = 0
    frequency = clusters[own].frequency
    _add_member(clusters[own], memory, shift, ratios)
    if in_vt and frequency > _MAX_FREQUENCY_IN_VT:
        clusters[own].frequency = frequency
    _merge_duplicates(memory, clusters, own)
    if not (in_vt and clusters[memory.dominant].members >= MIN_ESTABLISHED_MEMBERS):
        _choose_dominant(memory, clusters)
    memory.beats += 1
    return ClusterMatch(own, shift, correlation)


@summing_subroutine
def learn_sinus_beat(memory: State, shift: int) -> None:
    """Average the current beat into the sinus template."""
    memory.sinus_beats += 1
    rate = single(max(1 / memory.sinus_beats, MIN_LEARNING_RATE))
    for lead in range(2):
        for i in range(WAVE if memory.lead_weights[lead] > 0 else 0):  # a dead lead keeps its own
            change = memory.padded_beat[lead, shift + i] - memory.sinus[lead, i]
            memory.sinus[lead, i] += rate * change
