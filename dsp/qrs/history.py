"""Learns from the QRS classifier's decisions, and places fiducial points by what it has learned.

`history` is a record of `state.HISTORY`, and `pending` one of `state.PENDING`.
"""

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.grid import FS_HZ, TICK
from ecgmon.dsp.kernels.jit import Single, State, single, summing_subroutine
from ecgmon.dsp.kernels.simd import dot
from ecgmon.dsp.qrs.candidates import DOWNWARD, SNIPPET_CENTRE, TINY, UPWARD, WAVELET_DELAY
from ecgmon.dsp.qrs.state import (
    BEATS_KEPT,
    CERTAIN_NON_BEAT_LOG_ODDS,
    LONGEST_RR,
    REJECTIONS_KEPT,
    SHAPE_SAMPLES,
    contrast,
)

_SHAPE_BEFORE_PEAK = 22  # samples of a shape that precede the fiducial point

# Hysteresis. Lower ratios keep the fiducial point steadier, but follow a true change later.
_KEEP_POLARITY_RATIO = 0.6  # the usual peak is used while it has this much of the opposite one
_SWITCH_LEAD_RATIO = 0.5  # the preferred lead changes below this much of the other's mean SNR
_KEEP_LEAD_RATIO = _SWITCH_LEAD_RATIO**2  # for one candidate, whose SNR varies more than the mean
_POLARITY_BONUS = 0.1  # for the present polarity, so that a biphasic complex does not flip it

_LEARNING_RATE = 0.15  # of the running means, which thus span about seven beats
_RR_SPREAD_GAIN = 4  # an interval of 5/3 or 3/5 of the usual one counts as fully irregular
_LARGEST_SNR = 30  # two leads above it are equally good
# A beat is stored as at most this many times the usual activity. An artefact that passed for a
# beat must not make the true ones after it look tiny.
_LARGEST_GROWTH = 3.0

_BEAT_LIKE_CORRELATION = 0.95  # a rejected wave that matches a beat this well may be one
_FALSE_START_SILENCE = 5.0 * FS_HZ  # samples; longer than the slowest rhythm's interval
_FALSE_START_CONSISTENCY = 0.7  # true beats correlate better than this on some lead


@summing_subroutine
def peak_direction(history: State, candidate: State, lead: int) -> int:
    """UPWARD or DOWNWARD: the usual direction, unless the opposite peak is much stronger."""
    usual = UPWARD if history.polarity[lead] >= 0 else DOWNWARD
    opposite = 1 - usual
    ratio = _KEEP_POLARITY_RATIO if history.beat_count else 1.0
    strength = candidate.pair_strength
    return usual if strength[lead, usual] >= ratio * strength[lead, opposite] else opposite


@summing_subroutine
def stream_position(candidate: State, in_snippet: Single) -> float:
    """Where a place in a candidate's snippet lies in the signal, in samples at 250 Hz."""
    snippet_start = candidate.tick * TICK + TICK // 2 - SNIPPET_CENTRE
    return float(snippet_start - WAVELET_DELAY + np.float64(in_snippet))


@summing_subroutine
def place_fiducial_point(history: State, pending: State, leads: int) -> None:
    """Set a candidate's lead, position and shape.

    Keeping to one lead and one polarity keeps the RR intervals free of false jitter.
    """
    candidate, lead = pending.candidate, history.preferred_lead
    if leads == 2:
        snr = candidate.activity[lead] / (candidate.floor[lead] + TINY)
        other_snr = candidate.activity[1 - lead] / (candidate.floor[1 - lead] + TINY)
        if snr < (_KEEP_LEAD_RATIO if history.beat_count else 1.0) * other_snr:
            lead = 1 - lead
    crossing = candidate.crossing[lead, peak_direction(history, candidate, lead)]
    pending.lead = lead
    pending.position = stream_position(candidate, crossing)
    left = int(crossing + 0.5) - _SHAPE_BEFORE_PEAK
    for each in range(leads):
        snippet = candidate.snippet[each]
        scale = single(1) / np.sqrt(TINY + dot(snippet, left, snippet, left, SHAPE_SAMPLES))
        for i in range(SHAPE_SAMPLES):
            pending.shape[each, i] = scale * candidate.snippet[each, np.uint64(left + i)]


@summing_subroutine
def _median(ring: Singles, count: int) -> Single:
    """The lower median of a ring to which `count` values, none negative, have been written."""
    count = min(count, BEATS_KEPT)
    median = single(0)
    for i in range(count):
        below = 0
        for j in range(BEATS_KEPT):
            below += (j < count) & (ring[j] < ring[i])
        median = max(median, ring[i] if below <= (count - 1) // 2 else single(0))
    return median


@summing_subroutine
def _learn_rr(history: State, rr: float) -> None:
    history.rrs[history.rr_count % BEATS_KEPT] = rr
    history.rr_count += 1
    history.usual_rr = _median(history.rrs, history.rr_count)
    spread = _RR_SPREAD_GAIN * abs(contrast(rr, history.usual_rr))
    rate = max(_LEARNING_RATE, 1 / history.rr_count)
    history.rr_spread += rate * (min(spread, 1) - history.rr_spread)


@summing_subroutine
def learn_beat(history: State, pending: State, leads: int) -> None:
    """Add an accepted beat's interval, size and shape, and review the preferred lead."""
    candidate = pending.candidate
    rr = pending.position - history.last_beat
    if history.last_beat > history.live_since and rr < LONGEST_RR:
        _learn_rr(history, rr)
    slot = history.beat_count % BEATS_KEPT
    history.beat_count += 1
    history.last_beat = pending.position
    count = history.beat_count
    rate = single(max(_LEARNING_RATE, 1 / count))
    for lead in range(leads):
        usual = history.usual_activity[lead]
        ceiling = _LARGEST_GROWTH * usual if usual > 0 else np.inf
        history.activities[lead, slot] = min(candidate.activity[lead], ceiling)
        history.fine_moduli[lead, slot] = candidate.fine_modulus[lead]
        history.sharp_moduli[lead, slot] = candidate.sharp_modulus[lead]
        history.slow_moduli[lead, slot] = candidate.slow_modulus[lead]
        for i in range(SHAPE_SAMPLES):
            history.shapes[lead, slot, i] = pending.shape[lead, i]

        history.usual_activity[lead] = _median(history.activities[lead], count)
        history.usual_fine_modulus[lead] = _median(history.fine_moduli[lead], count)
        history.usual_sharp_modulus[lead] = _median(history.sharp_moduli[lead], count)
        history.usual_slow_modulus[lead] = _median(history.slow_moduli[lead], count)

        history.consistency[lead] += rate * (pending.correlation[lead] - history.consistency[lead])
        snr = candidate.activity[lead] / (candidate.floor[lead] + TINY)
        history.snr[lead] += rate * (min(snr, _LARGEST_SNR) - history.snr[lead])
        strength = candidate.pair_strength
        upward = contrast(strength[lead, UPWARD], strength[lead, DOWNWARD])
        bonus = _POLARITY_BONUS * np.sign(history.polarity[lead])
        history.polarity[lead] += rate * (upward + bonus - history.polarity[lead])

    preferred = history.preferred_lead
    if count == 1:
        history.preferred_lead = pending.lead
    elif leads == 2 and history.snr[preferred] < _SWITCH_LEAD_RATIO * history.snr[1 - preferred]:
        history.preferred_lead = 1 - preferred


@summing_subroutine
def learn_rejection(history: State, pending: State, leads: int) -> None:
    """Add a rejected wave's size and shape, but only if it is certainly no beat.

    A true beat among the rejected shapes would get all that follow it rejected too.
    """
    unlike_beats = pending.correlation[pending.lead] < _BEAT_LIKE_CORRELATION
    certain = pending.log_odds <= CERTAIN_NON_BEAT_LOG_ODDS
    if not (history.beat_count >= 2 and unlike_beats and certain):
        return
    slot = history.rejection_count % REJECTIONS_KEPT
    history.rejection_count += 1
    for lead in range(leads):
        history.rejected_activities[lead, slot] = pending.candidate.activity[lead]
        for i in range(SHAPE_SAMPLES):
            history.rejected_shapes[lead, slot, i] = pending.shape[lead, i]


@summing_subroutine
def forget_false_start(history: State, position: float) -> None:
    """Start afresh if the beats were never alike and have stopped by `position`.

    Such beats were artefacts, as before the electrodes make contact. If they were kept, they
    would make the first true beats look too large or too small.
    """
    stopped = position - history.last_beat > _FALSE_START_SILENCE
    consistency = max(history.consistency[0], history.consistency[1])  # .max() is slow to compile
    if not (history.beat_count and stopped and consistency < _FALSE_START_CONSISTENCY):
        return
    history.beat_count = history.rejection_count = history.rr_count = 0
    history.last_beat = -np.inf
    history.last_probability = history.rr_spread = 0
    for lead in range(2):
        history.usual_activity[lead] = history.usual_fine_modulus[lead] = 0
        history.usual_sharp_modulus[lead] = history.usual_slow_modulus[lead] = 0
        history.polarity[lead] = history.snr[lead] = history.consistency[lead] = 0
        for i in range(BEATS_KEPT):
            history.activities[lead, i] = history.slow_moduli[lead, i] = 0
            history.shapes[lead, i, :] = 0
        for i in range(REJECTIONS_KEPT):
            history.rejected_activities[lead, i] = 0
            history.rejected_shapes[lead, i, :] = 0
