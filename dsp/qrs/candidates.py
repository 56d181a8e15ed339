"""Finds what might be a QRS complex: pairs of modulus maxima that stand out across scales.

Nothing here depends on earlier decisions, and every measure is compared with another of the
same lead, so the result is free of scale and polarity. Three measures are kept for each tick:

- A lead's *activity* is the largest sum of the moduli at the scales 2^3 and 2^4, which hold most
  of a QRS complex's energy. It is 0 while the lead is dead, and above 0 otherwise.
- Its *fine activity* is the largest modulus at the scale 2^2. Motion artefact hardly reaches that
  band, so a narrow complex stands out there even when slow waves swamp it.
- The *salience* is the sum over the leads of each one's activity divided by its recent mean. A
  beat on a clean lead thus counts for more than one on a noisy lead. Fine activity that is well
  above its own mean adds to it.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Flags, Singles
from ecgmon.dsp.grid import DEAD, TICK
from ecgmon.dsp.kernels.jit import Single, State, single, summing_kernel, summing_subroutine
from ecgmon.dsp.kernels.simd import dot
from ecgmon.dsp.wavelets.spline import DELAYS, PAST_SAMPLES, SCALES, continue_details

# Rows of the transform, named for their pass bands at 250 Hz.
_FINE = 1  # scale 2^2, 18 to 58 Hz
_SHARP = 2  # scale 2^3, 8 to 27 Hz
_BROAD = 3  # scale 2^4, 4 to 13 Hz
_SLOW = 4  # scale 2^5, 2 to 7 Hz
# Positions are those of the scale 2^4. The others are shifted to make up for their own delays.
WAVELET_DELAY = DELAYS[_BROAD]  # samples
_FINE_SHIFT = round(DELAYS[_FINE] - WAVELET_DELAY)
_SHARP_SHIFT = round(DELAYS[_SHARP] - WAVELET_DELAY)
_SLOW_SHIFT = round(DELAYS[_SLOW] - WAVELET_DELAY)

# The directions of a peak, as indices. `1 - direction` is the opposite one.
UPWARD = 0
DOWNWARD = 1

# Spans in ticks. The networks were trained with these, and with the spans in samples below.
LOOKAHEAD_TICKS = 3  # a candidate is found this long after its tick
_PEAK_REACH_TICKS = 2  # a candidate has the highest salience within this reach on either side
_PAST_TICKS = 32  # 1.3 s, which holds a whole cycle of most rhythms
_LONG_PAST_TICKS = 100  # longer than the slowest escape rhythm's interval
_BEFORE_TICKS = 8  # 0.32 s, in which a T wave's own QRS complex would lie
CONTEXT_PAIRS = 14  # pairs of ticks before a candidate whose peaks the networks are given

# Spans in samples
_SNIPPET = 80  # holds the shape around any zero crossing that can be chosen
SNIPPET_CENTRE = 45  # where in the snippet the centre of the candidate's tick lies
# How far from the tick's centre a zero crossing may lie. The reach backward is the longer,
# because a wide complex can be steepest long after its peak.
_CROSSING_BEFORE = 22
_CROSSING_AFTER = 16
_LOBE = 16  # on each side of a zero crossing, which holds its modulus maxima
_MODULUS_REACH = 16  # on each side of the tick's centre, for each scale's largest modulus
_DETAILS_OVERLAP = 100  # of the transform, which the first candidate of a push looks back on

# A peak is dropped unclassified, to save time, if it is below both of these on every lead.
_FAINTEST_OF_PEAK = 0.05  # of the strongest activity nearby
_FAINTEST_OVER_FLOOR = 4  # this one lets a small beat through in the wake of a huge artefact

# Fine activity adds to the salience only beyond this many times its mean, which noise seldom is.
_FINE_OVER_MEAN = single(1.5)

TINY = single(1e-30)  # keeps divisors, and a live lead's activity, above 0
_ONES = np.ones(_PAST_TICKS, np.float32)  # makes a sum of `dot`

CANDIDATE = np.dtype(
    [
        ("tick", "i8"),
        # The rest has an item for each lead.
        ("live", "f4", (2,)),  # 1 or 0
        ("live_fraction", "f4", (2,)),  # of the past ticks
        # Activities
        ("activity", "f4", (2,)),  # the largest of its own tick and the two next to it
        ("floor", "f4", (2,)),  # the noise floor: the mean of the past ticks below their mean
        ("past_mean", "f4", (2,)),
        ("past_peak", "f4", (2,)),
        ("long_past_peak", "f4", (2,)),
        ("context", "f4", (2, CONTEXT_PAIRS)),  # the peak of each pair, the newest first
        ("before_peak", "f4", (2,)),
        ("after_peak", "f4", (2,)),  # that of the newest tick
        ("flank_mean", "f4", (2,)),  # just outside the width of a QRS complex
        # Fine activities, as above
        ("fine_floor", "f4", (2,)),
        ("fine_past_peak", "f4", (2,)),
        ("fine_before_peak", "f4", (2,)),
        ("fine_flank_mean", "f4", (2,)),
        ("fine_centre", "f4", (2,)),  # where its energy lies, in samples from the snippet's start
        # The largest modulus at each scale
        ("fine_modulus", "f4", (2,)),
        ("sharp_modulus", "f4", (2,)),
        ("broad_modulus", "f4", (2,)),
        ("slow_modulus", "f4", (2,)),
        # The strongest pair of modulus maxima, by lead and by the direction of its peak
        ("crossing", "f4", (2, 2)),  # its zero crossing, in samples from the snippet's start
        ("pair_strength", "f4", (2, 2)),  # the geometric mean of its two maxima
        ("pair_balance", "f4", (2, 2)),  # the smaller maximum over the larger
        ("snippet", "f4", (2, _SNIPPET)),  # the sum of the scales 2^3 and 2^4
    ],
    align=True,
)


class _MeanActivity(NamedTuple):
    """A mean, and the number of ticks that went into it."""

    mean: Single
    ticks: Single


@summing_subroutine
def _peak(row: Singles, start: int, count: int) -> Single:
    peak = single(0)
    for i in range(count):
        peak = max(peak, abs(row[np.uint64(start + i)]))
    return peak


@summing_subroutine
def _mean_below(row: Singles, start: int, ceiling: float) -> _MeanActivity:
    """The mean of the live past ticks whose activity is at most `ceiling`."""
    total = count = single(0)
    for i in range(_PAST_TICKS):
        value = row[np.uint64(start + i)]
        included = single((value > 0) & (value <= ceiling))
        total += included * value
        count += included
    return _MeanActivity(total / max(count, single(1)), count)


@summing_subroutine
def _find_pairs(candidate: State, lead: int) -> None:
    """Find the snippet's strongest pair of modulus maxima in each direction."""
    wave = candidate.snippet[lead]
    for direction in range(2):
        candidate.pair_strength[lead, direction] = candidate.pair_balance[lead, direction] = 0
        candidate.crossing[lead, direction] = SNIPPET_CENTRE
    for i in range(SNIPPET_CENTRE - _CROSSING_BEFORE, SNIPPET_CENTRE + _CROSSING_AFTER):
        left, right = wave[np.uint64(i)], wave[np.uint64(i + 1)]
        if left == 0 or (right != 0 and (left > 0) == (right > 0)):
            continue
        sign = single(1) if left > 0 else single(-1)
        rise = fall = single(0)
        for j in range(_LOBE):
            rise = max(rise, sign * wave[np.uint64(i - j)])
            fall = max(fall, -sign * wave[np.uint64(i + 1 + j)])
        strength = np.sqrt(rise * fall)
        direction = UPWARD if left > 0 else DOWNWARD
        if strength > candidate.pair_strength[lead, direction]:
            candidate.pair_strength[lead, direction] = strength
            candidate.pair_balance[lead, direction] = min(rise, fall) / max(rise, fall)
            candidate.crossing[lead, direction] = i + left / (left - right)


@summing_subroutine
def _describe_surroundings(candidate: State, lead: int, activity: Singles, column: int) -> None:
    """Measure one lead's activity at and around the candidate's tick, which is at `column`."""
    past_start = column + LOOKAHEAD_TICKS + 1 - _PAST_TICKS
    onset = column - _PEAK_REACH_TICKS  # the ticks before it are no part of the candidate
    own = _peak(activity, column - 1, 3)
    past = _mean_below(activity, past_start, single(np.inf))
    candidate.live[lead] = own > 0
    candidate.live_fraction[lead] = past.ticks / _PAST_TICKS
    candidate.activity[lead] = own
    candidate.past_mean[lead] = past.mean
    candidate.floor[lead] = _mean_below(activity, past_start, past.mean).mean
    candidate.past_peak[lead] = _peak(activity, onset - _PAST_TICKS, _PAST_TICKS)
    candidate.long_past_peak[lead] = _peak(activity, onset - _LONG_PAST_TICKS, _LONG_PAST_TICKS)
    for pair in range(CONTEXT_PAIRS):
        candidate.context[lead, pair] = _peak(activity, onset - 1 - 2 * pair, 2)
    candidate.before_peak[lead] = _peak(activity, onset - _BEFORE_TICKS, _BEFORE_TICKS)
    candidate.after_peak[lead] = activity[column + LOOKAHEAD_TICKS]
    flanks = activity[onset - 2] + activity[onset - 1] + activity[column + LOOKAHEAD_TICKS]
    candidate.flank_mean[lead] = flanks / 3


@summing_subroutine
def _describe_fine_surroundings(candidate: State, lead: int, fine: Singles, column: int) -> None:
    """Likewise for one lead's fine activity."""
    past_start = column + LOOKAHEAD_TICKS + 1 - _PAST_TICKS
    onset = column - _PEAK_REACH_TICKS
    past_mean = _mean_below(fine, past_start, single(np.inf)).mean
    candidate.fine_floor[lead] = _mean_below(fine, past_start, past_mean).mean
    candidate.fine_past_peak[lead] = _peak(fine, onset - _PAST_TICKS, _PAST_TICKS)
    candidate.fine_before_peak[lead] = _peak(fine, onset - _BEFORE_TICKS, _BEFORE_TICKS)
    flanks = fine[onset - 2] + fine[onset - 1] + fine[column + LOOKAHEAD_TICKS]
    candidate.fine_flank_mean[lead] = flanks / 3


@summing_subroutine
def _centre_of_energy(row: Singles, start: int, count: int) -> Single:
    """In samples from `start`."""
    total, moment = TINY, single(0)
    for i in range(count):
        energy = row[np.uint64(start + i)] ** 2
        total += energy
        moment += single(i) * energy
    return moment / total


@summing_subroutine
def _describe_shape(candidate: State, lead: int, details: Singles, centre: int) -> None:
    """Measure one lead's transform around the sample `centre` of `details`."""
    left, width = centre - _MODULUS_REACH, 2 * _MODULUS_REACH
    sharp, broad = details[_SHARP], details[_BROAD]
    candidate.fine_modulus[lead] = _peak(details[_FINE], left + _FINE_SHIFT, width)
    fine_centre = _centre_of_energy(details[_FINE], left + _FINE_SHIFT, width)
    candidate.fine_centre[lead] = SNIPPET_CENTRE - _MODULUS_REACH + fine_centre
    candidate.sharp_modulus[lead] = _peak(sharp, left + _SHARP_SHIFT, width)
    candidate.broad_modulus[lead] = _peak(broad, left, width)
    candidate.slow_modulus[lead] = _peak(details[_SLOW], left + _SLOW_SHIFT, width)
    for i in range(_SNIPPET):
        at = centre - SNIPPET_CENTRE + i
        candidate.snippet[lead, i] = sharp[np.uint64(at + _SHARP_SHIFT)] + broad[np.uint64(at)]
    _find_pairs(candidate, lead)


@summing_subroutine
def _measure_activity(
    details: Singles, status: Flags, activity: Singles, fine: Singles, column: int, count: int
) -> None:
    """Set one lead's activity and fine activity for `count` ticks from `column`.

    `status` starts a tick earlier, which makes up for the wavelets' delay.
    """
    sharp, broad = details[_SHARP], details[_BROAD]
    for tick in range(count):
        start = _DETAILS_OVERLAP + tick * TICK
        peak = TINY
        for at in range(start, start + TICK):
            peak = max(peak, abs(sharp[np.uint64(at + _SHARP_SHIFT)]) + abs(broad[np.uint64(at)]))
        live = single(not status[tick] & DEAD)
        activity[column + tick] = live * peak
        fine[column + tick] = live * max(_peak(details[_FINE], start + _FINE_SHIFT, TICK), TINY)


@summing_subroutine
def _add_salience(
    activity: Singles, fine: Singles, salience: Singles, column: int, count: int
) -> None:
    """Add one lead's part of the salience for `count` ticks from `column`."""
    live_ticks = single(0)
    for tick in range(column - _PAST_TICKS, column):
        live_ticks += single(activity[tick] > 0)
    for tick in range(column, column + count):
        live_ticks += single(activity[tick] > 0) - single(activity[tick - _PAST_TICKS] > 0)
        total = TINY + dot(activity, tick - _PAST_TICKS + 1, _ONES, 0, _PAST_TICKS)
        fine_total = TINY + dot(fine, tick - _PAST_TICKS + 1, _ONES, 0, _PAST_TICKS)
        salience[tick] += activity[tick] * live_ticks / total
        salience[tick] += max(fine[tick] * live_ticks / fine_total - _FINE_OVER_MEAN, single(0))


@summing_subroutine
def _select(
    details: Singles, activity: Singles, fine: Singles, column: int, first_tick: int, out: State
) -> int:
    """Write a candidate to `out` for each peak of the salience, and return how many there are."""
    leads = len(details)
    salience = activity[leads]
    count = 0
    for new in range((details.shape[2] - _DETAILS_OVERLAP) // TICK):
        at = column + new - LOOKAHEAD_TICKS
        earlier = _peak(salience, at - _PEAK_REACH_TICKS, _PEAK_REACH_TICKS)
        later = _peak(salience, at + 1, _PEAK_REACH_TICKS)
        if not ((salience[at] > earlier) & (salience[at] >= later)):
            continue
        candidate = out[count]
        large_enough = False
        for lead in range(leads):
            _describe_surroundings(candidate, lead, activity[lead], at)
            strongest = max(candidate.past_peak[lead], candidate.after_peak[lead], TINY)
            threshold = min(
                _FAINTEST_OF_PEAK * strongest, _FAINTEST_OVER_FLOOR * candidate.floor[lead]
            )
            large_enough |= candidate.activity[lead] > max(threshold, 2 * TINY)
        if large_enough:
            candidate.tick = first_tick + new - LOOKAHEAD_TICKS
            centre = _DETAILS_OVERLAP + (new - LOOKAHEAD_TICKS) * TICK + TICK // 2
            for lead in range(leads):
                _describe_fine_surroundings(candidate, lead, fine[lead], at)
                _describe_shape(candidate, lead, details[lead], centre)
            count += 1
    return count


@summing_kernel
def find_candidates(
    signal: Singles,
    signal_start: int,
    status: Flags,
    status_start: int,
    activity: Singles,
    fine: Singles,
    column: int,
    first: int,
    end: int,
) -> State:
    """Transform each lead, and describe the wave at each peak of the salience.

    Args:
        signal: The data of `FrontEnd.notched`.
        signal_start: The sample at which that begins.
        status: The data of `FrontEnd.status`.
        status_start: The tick at which that begins.
        activity: A row of activity for each lead, and then one of salience. New ticks are filled.
        fine: A row of fine activity for each lead, likewise.
        column: That of the first new tick in both.
        first: The number of the first new tick.
        end: The number of the tick after the last.

    Returns:
        The CANDIDATE records that the new ticks complete.
    """
    leads, ticks = len(signal), end - first
    earliest = first * TICK - _DETAILS_OVERLAP - PAST_SAMPLES - signal_start
    details = np.empty((leads, SCALES, _DETAILS_OVERLAP + ticks * TICK), np.float32)
    for lead in range(leads):
        continue_details(signal[lead, earliest : end * TICK - signal_start], details[lead])
        flags = status[lead, first - 1 - status_start :]
        _measure_activity(details[lead], flags, activity[lead], fine[lead], column, ticks)
        _add_salience(activity[lead], fine[lead], activity[leads], column, ticks)
    candidates = np.empty(ticks // (_PEAK_REACH_TICKS + 1) + 1, CANDIDATE)
    return candidates[: _select(details, activity, fine, column, first, candidates)]
