"""Keeps the fiducial point on the same wave of the QRS complex from beat to beat.

In a wide or biphasic complex the detector may take now the R wave and now the S wave, which
would pass for an irregular rhythm. So the dominant template is slid along each new beat, and a
beat that matches it clearly better at another place is moved there. If beat after beat has to be
moved, the detector has changed its usual choice, and the template is moved instead.
"""

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.beats.clustering import EARLY_QRS_LENGTH, MAX_REALIGNMENT, MIN_ESTABLISHED_MEMBERS
from ecgmon.dsp.beats.morphology import (
    QRS_START,
    R_INDEX,
    WAVE,
    correlation,
    halve_rate,
    normalise_qrs,
)
from ecgmon.dsp.kernels.jit import State, single, summing_kernel, summing_subroutine

_MIN_REALIGNMENT = 2  # samples, 16 ms: a smaller move stays on the same wave
_MIN_CORRELATION = 0.85  # at the new place; a beat of another shape keeps its own fiducial point
_MIN_IMPROVEMENT = 0.05  # of the correlation, so that noise moves nothing
_REALIGNMENTS_TO_MOVE_TEMPLATE = 12
# A beat that is already aligned takes this many off that count. So the template moves only if
# about three beats in four disagree with it.
_ALIGNED_BEAT_CREDIT = 3


@summing_subroutine
def _shift_template(cluster: State, lag: int) -> None:
    for lead in range(2):
        wave = cluster.wave[lead]
        before = wave.copy()
        for i in range(WAVE):
            wave[i] = before[min(max(i - lag, 0), WAVE - 1)]
        normalise_qrs(wave, QRS_START, cluster.unit_qrs[lead])


@summing_subroutine
def _best_lag_index(memory: State, dominant: State, leads: int) -> int:
    """Fill in `memory.lag_correlations`, and return the index of the highest but for its ends."""
    by_lag = memory.lag_correlations
    by_lag[:] = 0
    for lead in range(leads):
        template = dominant.wave[lead, QRS_START:]
        for i in range(len(by_lag)):
            match = correlation(template, memory.surroundings[lead, i:], 0, EARLY_QRS_LENGTH)
            by_lag[i] += memory.lead_weights[lead] * match
    best = 1
    for i in range(2, len(by_lag) - 1):
        best = i if by_lag[i] > by_lag[best] else best
    return best


@summing_kernel
def fiducial_offset(memories: State, clusters: State, signal: Singles, r: float, end: int) -> float:
    """How many samples to move the fiducial point at `r`; 0 to leave it.

    `signal` has the shape (leads, n) at 250 Hz, and is read up to `end`.
    """
    memory = memories[0]
    dominant = clusters[memory.dominant]
    if dominant.members < MIN_ESTABLISHED_MEMBERS:
        return 0.0
    start = r + 2 * (QRS_START - R_INDEX - MAX_REALIGNMENT)
    in_place = single(0)
    for lead in range(len(signal)):
        halve_rate(signal[lead, :end], start, memory.surroundings[lead])
        template = dominant.wave[lead, QRS_START:]
        unmoved = memory.surroundings[lead, MAX_REALIGNMENT:]
        in_place += memory.lead_weights[lead] * correlation(template, unmoved, 0, EARLY_QRS_LENGTH)
    if in_place > 1 - _MIN_IMPROVEMENT:  # no other place can be enough better
        memory.realignments = max(memory.realignments - _ALIGNED_BEAT_CREDIT, 0)
        return 0.0

    best = _best_lag_index(memory, dominant, len(signal))
    lag = best - MAX_REALIGNMENT
    by_lag = memory.lag_correlations
    before, peak, after = by_lag[best - 1], by_lag[best], by_lag[best + 1]
    if peak < max(_MIN_CORRELATION, before, after):
        return 0.0
    if abs(lag) < _MIN_REALIGNMENT or peak < by_lag[MAX_REALIGNMENT] + _MIN_IMPROVEMENT:
        memory.realignments = max(memory.realignments - _ALIGNED_BEAT_CREDIT, 0)
        return 0.0

    memory.realignments += 1
    if memory.realignments >= _REALIGNMENTS_TO_MOVE_TEMPLATE:
        memory.realignments = memory.sinus_beats = 0
        _shift_template(dominant, lag)
        return 0.0
    # The top of a parabola through the three correlations, doubled for the signal's rate.
    return float(2 * (lag + 0.5 * (after - before) / (2 * peak - before - after + 1e-6)))
