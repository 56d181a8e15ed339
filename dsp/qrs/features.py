"""Computes the inputs of the QRS networks into `state.features`. `feature_layout` lists them.

The constants here only bring each feature into a useful range. The networks were trained with
them, so a change to any of them needs new weights.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.grid import FS_HZ, TICK
from ecgmon.dsp.kernels.jit import Single, State, single, summing_subroutine
from ecgmon.dsp.kernels.simd import dot
from ecgmon.dsp.qrs.candidates import CONTEXT_PAIRS, UPWARD
from ecgmon.dsp.qrs.feature_layout import LATER_PAIRS, OUTLINE_POINTS
from ecgmon.dsp.qrs.history import peak_direction
from ecgmon.dsp.qrs.state import (
    BEATS_KEPT,
    CERTAIN_NON_BEAT_LOG_ODDS,
    LONGEST_RR,
    LONGEST_WAIT_TICKS,
    QUEUE_LENGTH,
    REFRACTORY,
    SHAPE_SAMPLES,
    contrast,
)

# Reference times, in samples
_DEFAULT_RR = 0.8 * FS_HZ  # 75 beats a minute, until an interval has been measured
_T_WAVE_LIMIT = 0.36 * FS_HZ  # a wave sooner than this after a beat may be its T wave
_SETTLING = 0.5 * FS_HZ  # soon after a gap, a wave may belong to a beat that was not seen
_LONGEST_RR_SHOWN = 2 * LONGEST_RR  # keeps the interval finite before the first beat

# A contrast is most sensitive near a ratio of 1, so the smaller quantity is scaled up.
_FLOOR_GAIN = 4
_BACKGROUND_GAIN = 2

_OUTLINE_GAIN = 4  # a shape has a norm of 1, so its samples are small
_LOG_ODDS_LIMIT = 12  # its negative also stands for "no such candidate"
_LOG_ODDS_UNIT = 6
_CANDIDATE_COUNT_UNIT = 4


class _ShapeMatch(NamedTuple):
    """How a shape compares with a ring of stored ones."""

    correlation: Single  # the best, or 0 if none is positive
    activity: Single  # of the wave that gave it
    correlation_sum: Single


@summing_subroutine
def _match_shape(shape: Singles, shapes: Singles, activities: Singles) -> _ShapeMatch:
    best = activity = total = single(0)
    for i in range(len(activities)):
        correlation = dot(shape, 0, shapes, i * SHAPE_SAMPLES, SHAPE_SAMPLES)
        total += correlation
        activity = activities[i] if correlation > best else activity
        best = max(best, correlation)
    return _ShapeMatch(best, activity, total)


@summing_subroutine
def _usual_rr(history: State) -> float:
    usual: float = history.usual_rr if history.rr_count else _DEFAULT_RR
    return usual


@summing_subroutine
def _elapsed(history: State, pending: State) -> float:
    """The samples since the last beat, or since the end of a gap if that came later."""
    elapsed: float = max(pending.position - max(history.last_beat, history.live_since), 0.0)
    return elapsed


@summing_subroutine
def _compare_with_history(history: State, pending: State, lead: int, out: State) -> None:
    """Size and shape against the recent beats and rejections. Also sets `pending.correlation`."""
    candidate = pending.candidate
    size = candidate.activity[lead]
    shape = pending.shape[lead]
    beat = _match_shape(shape, history.shapes[lead], history.activities[lead])
    rejection = _match_shape(
        shape, history.rejected_shapes[lead], history.rejected_activities[lead]
    )
    pending.correlation[lead] = beat.correlation

    usual_size = history.usual_activity[lead]
    last = (history.beat_count - 1) % BEATS_KEPT
    out.size_vs_usual_beat = contrast(size, usual_size)
    out.size_vs_last_beat = contrast(size, history.activities[lead, last])
    out.size_vs_matching_beat = contrast(size, beat.activity)
    out.size_vs_matching_rejection = contrast(size, rejection.activity)
    out.sharp_vs_usual_beat = contrast(
        candidate.sharp_modulus[lead], history.usual_sharp_modulus[lead]
    )
    out.distance_to_beats = np.sqrt(max(1 - beat.correlation, 0))
    out.mean_beat_correlation = beat.correlation_sum / max(1, min(history.beat_count, BEATS_KEPT))
    out.distance_to_rejections = np.sqrt(max(1 - rejection.correlation, 0))
    out.usual_beat_vs_floor = contrast(usual_size, _FLOOR_GAIN * candidate.floor[lead])
    out.beat_consistency = history.consistency[lead]


@summing_subroutine
def _compare_with_surroundings(candidate: State, lead: int, out: State) -> None:
    size = candidate.activity[lead]
    out.live = 1
    out.live_fraction = candidate.live_fraction[lead]
    out.size_vs_floor = contrast(size, _FLOOR_GAIN * candidate.floor[lead])
    out.size_vs_past_mean = contrast(size, _BACKGROUND_GAIN * candidate.past_mean[lead])
    out.size_vs_past_peak = contrast(size, candidate.past_peak[lead])
    out.size_vs_before_peak = contrast(size, candidate.before_peak[lead])
    out.size_vs_after_peak = contrast(size, candidate.after_peak[lead])
    out.size_vs_flanks = contrast(size, _BACKGROUND_GAIN * candidate.flank_mean[lead])


@summing_subroutine
def _describe_moduli(history: State, pending: State, lead: int, out: State) -> None:
    candidate = pending.candidate
    sharp, broad = candidate.sharp_modulus[lead], candidate.broad_modulus[lead]
    out.fine_vs_sharp = contrast(candidate.fine_modulus[lead], sharp)
    out.sharp_vs_broad = contrast(sharp, broad)
    out.broad_vs_slow = contrast(broad, candidate.slow_modulus[lead])

    direction = peak_direction(history, candidate, lead)
    strength = candidate.pair_strength[lead, direction]
    out.pair_vs_size = contrast(2 * strength, candidate.activity[lead])
    out.pair_balance = candidate.pair_balance[lead, direction]
    out.pair_vs_opposite_pair = contrast(strength, candidate.pair_strength[lead, 1 - direction])
    fiducial = candidate.crossing[pending.lead, peak_direction(history, candidate, pending.lead)]
    out.peak_offset_ticks = abs(candidate.crossing[lead, direction] - fiducial) / TICK


@summing_subroutine
def _describe_narrow_beat(history: State, pending: State, lead: int, out: State) -> None:
    """What tells a narrow beat from motion artefact, which has little fine activity."""
    candidate = pending.candidate
    fine, usual = candidate.fine_modulus[lead], history.usual_fine_modulus[lead]
    floor = _FLOOR_GAIN * candidate.fine_floor[lead]
    out.fine_vs_usual_beat = contrast(fine, usual)
    out.fine_vs_floor = contrast(fine, floor)
    out.fine_vs_past_peak = contrast(fine, candidate.fine_past_peak[lead])
    out.fine_vs_before_peak = contrast(fine, candidate.fine_before_peak[lead])
    out.fine_vs_flanks = contrast(fine, _BACKGROUND_GAIN * candidate.fine_flank_mean[lead])
    out.usual_fine_vs_floor = contrast(usual, floor)
    fiducial = candidate.crossing[pending.lead, peak_direction(history, candidate, pending.lead)]
    out.fine_offset_ticks = abs(candidate.fine_centre[lead] - fiducial) / TICK


@summing_subroutine
def _describe_rhythm(history: State, pending: State, out: State) -> None:
    elapsed = _elapsed(history, pending)
    usual_rr = _usual_rr(history)
    last_rr = history.rrs[(history.rr_count - 1) % BEATS_KEPT] if history.rr_count else usual_rr
    out.after_gap = history.live_since > history.last_beat
    out.elapsed_vs_usual_rr = contrast(elapsed, usual_rr)
    out.elapsed_vs_last_rr = contrast(elapsed, last_rr)
    out.elapsed_vs_t_wave_limit = contrast(elapsed, _T_WAVE_LIMIT)
    out.elapsed_vs_longest_rr = contrast(elapsed, LONGEST_RR)
    out.elapsed_rr_mismatch = abs(out.elapsed_vs_usual_rr)
    out.usual_rr_vs_default = contrast(usual_rr, _DEFAULT_RR)
    out.last_rr_vs_usual = contrast(last_rr, usual_rr)
    out.rr_spread = history.rr_spread
    out.history_fraction = min(history.beat_count, BEATS_KEPT) / BEATS_KEPT
    out.last_probability = history.last_probability
    out.recent_uncertainty = history.uncertainty
    out.live_time_vs_settling = contrast(max(pending.position - history.live_since, 0.0), _SETTLING)


@summing_subroutine
def _describe_wide_beat(history: State, pending: State, leads: int, out: State) -> None:
    """What tells a wide or a slow beat from a P or T wave, also just after a gap."""
    candidate = pending.candidate
    last = (history.beat_count - 1) % BEATS_KEPT
    for lead in range(leads):
        if candidate.live[lead]:
            on_lead = out.wide_beat_leads[int(lead != pending.lead)]
            size, slow = candidate.activity[lead], candidate.slow_modulus[lead]
            on_lead.slow_vs_usual_beat = contrast(slow, history.usual_slow_modulus[lead])
            on_lead.slow_vs_last_beat = contrast(slow, history.slow_moduli[lead, last])
            on_lead.size_vs_long_past_peak = contrast(size, candidate.long_past_peak[lead])
            on_lead.last_beat_correlation = dot(
                pending.shape[lead], 0, history.shapes[lead], last * SHAPE_SAMPLES, SHAPE_SAMPLES
            )
    rr = min(pending.position - history.last_beat, _LONGEST_RR_SHOWN)
    out.rr_vs_t_wave_limit = contrast(rr, _T_WAVE_LIMIT)
    out.rr_vs_usual_rr = contrast(rr, _usual_rr(history))

    lead = pending.lead
    upward = peak_direction(history, candidate, lead) == UPWARD
    gain = single(_OUTLINE_GAIN if upward else -_OUTLINE_GAIN)
    for i in range(OUTLINE_POINTS):
        out.outline[i] = gain * pending.shape[lead, 2 * i]
    size = candidate.activity[lead]
    for i in range(CONTEXT_PAIRS):
        out.size_vs_earlier[i] = contrast(size, _BACKGROUND_GAIN * candidate.context[lead, i])


@summing_subroutine
def set_first_pass_features(state: State, pending: State) -> None:
    """Describe a candidate by what came before it. The features of the second pass become 0."""
    history, out = state.history, state.features.named
    state.features.vector[:] = 0
    for lead in range(state.leads):
        if pending.candidate.live[lead]:
            place = int(lead != pending.lead)
            on_lead = out.leads[place]
            _compare_with_history(history, pending, lead, on_lead)
            _compare_with_surroundings(pending.candidate, lead, on_lead)
            _describe_moduli(history, pending, lead, on_lead)
            _describe_narrow_beat(history, pending, lead, out.narrow_beat_leads[place])
    _describe_rhythm(history, pending, out.rhythm)
    _describe_wide_beat(history, pending, state.leads, out)


@summing_subroutine
def add_later_candidates(state: State, pending: State) -> None:
    """Add the second pass's features of the candidates that follow `pending`, the oldest."""
    candidate, features = pending.candidate, state.features.named
    rival_log_odds = next_log_odds = single(-_LOG_ODDS_LIMIT)
    next_beat = pending.position + LONGEST_WAIT_TICKS * TICK
    possible_beats = 0
    for number in range(state.head + 1, state.tail):
        later = state.queue[number % QUEUE_LENGTH]
        if later.position - pending.position < REFRACTORY:
            rival_log_odds = max(rival_log_odds, later.log_odds)
            continue
        # The next beat is the first that is more likely a beat than not, or else the likeliest.
        if later.log_odds > next_log_odds and next_log_odds < 0:
            next_log_odds, next_beat = later.log_odds, later.position
        possible_beats += later.log_odds > CERTAIN_NON_BEAT_LOG_ODDS
        for lead in range(state.leads):
            size_contrast = contrast(candidate.activity[lead], later.candidate.activity[lead])
            correlation = dot(pending.shape[lead], 0, later.shape[lead], 0, SHAPE_SAMPLES)
            similarity = correlation * (1 - abs(size_contrast)) * candidate.live[lead]
            on_lead = features.leads[int(lead != pending.lead)]
            on_lead.later_similarity = max(on_lead.later_similarity, similarity)

    for lead in range(state.leads):
        largest = single(0)
        for number in range(state.head + 1, state.tail):
            largest = max(largest, state.queue[number % QUEUE_LENGTH].candidate.fine_modulus[lead])
        fine_contrast = candidate.live[lead] * contrast(candidate.fine_modulus[lead], largest)
        narrow = features.narrow_beat_leads[int(lead != pending.lead)]
        narrow.fine_vs_later_candidates = fine_contrast

    out = features.later_rhythm
    out.rival_log_odds = min(rival_log_odds, _LOG_ODDS_LIMIT) / _LOG_ODDS_UNIT
    out.next_log_odds = min(next_log_odds, _LOG_ODDS_LIMIT) / _LOG_ODDS_UNIT
    out.later_candidates = possible_beats / _CANDIDATE_COUNT_UNIT

    usual_rr = _usual_rr(state.history)
    elapsed = _elapsed(state.history, pending)
    until_next = next_beat - pending.position
    out.next_vs_usual_rr = contrast(until_next, usual_rr)
    out.next_rr_mismatch = abs(out.next_vs_usual_rr)
    out.next_vs_t_wave_limit = contrast(until_next, _T_WAVE_LIMIT)
    out.bridged_vs_usual_rr = contrast(elapsed + until_next, usual_rr)
    out.bridged_rr_mismatch = abs(out.bridged_vs_usual_rr)
    out.bridged_double_rr_mismatch = abs(contrast(elapsed + until_next, 2 * usual_rr))
    out.elapsed_next_mismatch = abs(contrast(elapsed, until_next))


@summing_subroutine
def add_later_activity(state: State, pending: State, activity: Singles, now: int) -> None:
    """Add the second pass's features of the signal since `pending`. `activity` ends at `now`."""
    candidate, out = pending.candidate, state.features.named
    end = activity.shape[1]
    later_ticks = now - candidate.tick - 2  # the first two ticks after it are its own flank
    out.later_rhythm.waited_fraction = later_ticks / LONGEST_WAIT_TICKS
    for lead in range(state.leads):
        peak = total = single(0)
        for i in range(end - later_ticks, end):
            peak = max(peak, activity[lead, i])
            total += activity[lead, i]
        size, live = candidate.activity[lead], candidate.live[lead]
        on_lead = out.leads[int(lead != pending.lead)]
        on_lead.size_vs_later_peak = live * contrast(size, peak)
        on_lead.size_vs_later_mean = live * contrast(size, _BACKGROUND_GAIN * total / later_ticks)

    size = candidate.activity[pending.lead]
    later = activity[pending.lead, end - later_ticks - 1 :]
    for i in range(min(LATER_PAIRS, len(later) // 2)):
        peak = max(later[2 * i], later[2 * i + 1])
        out.size_vs_later[i] = contrast(size, _BACKGROUND_GAIN * peak) + 1
