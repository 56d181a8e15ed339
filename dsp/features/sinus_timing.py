"""A beat's timing against the sinus rate, which premature beats hide from a median interval.

In bigeminy half the intervals are short and half are long, and none is the sinus interval. Two
estimates survive that:

- The *mean* interval, since a compensatory pause gives back what its premature beat took.
- The *conducted* interval: the median of the last few that lie between two beats of the usual
  shape, and so are neither a ventricular beat's coupling interval nor its pause.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.beats.timing import WHOLE_CYCLES
from ecgmon.dsp.features.views import BeatView, Group
from ecgmon.dsp.kernels.jit import State, kernel, subroutine
from ecgmon.dsp.measures.sorting import insertion_sort

_HISTORY = 7 * WHOLE_CYCLES  # the beats before its own that a beat is compared with
_NEAR = WHOLE_CYCLES  # the newest of those
_CONDUCTED = 5  # intervals; few enough to follow a change of rate
_MAX_LOG_RATIO = 1.2  # as in `beats.timing`
# A beat has the usual shape if it correlates with the dominant template nearly as well as the
# better half of the recent beats do. A fixed limit would leave none in a noisy signal.
_TYPICAL_QUANTILE = 0.75
_CORRELATION_SLACK = 0.08


class SinusTiming(NamedTuple):
    """The features. "a_vs_b" is the log of a over b, and 0 if either is unknown.

    "rr" is the interval that the beat ends, "next" the one that it starts, and "pair" their mean,
    which equals the sinus interval if the pause is fully compensatory.
    """

    rr_vs_near_mean: float
    pair_vs_near_mean: float
    rr_vs_long_mean: float
    pair_vs_long_mean: float
    rr_vs_resting_mean: float  # this and the next stay low throughout a supraventricular run
    near_mean_vs_resting_mean: float
    rr_vs_conducted: float
    next_vs_conducted: float
    pair_vs_conducted: float
    pause_mismatch: float  # the root of the size of `pair_vs_conducted`, to resolve small ones
    conducted_count: float  # this and the next two are fractions of the most that there can be
    conducted_age: float  # the beats since the newest such interval
    unusual_shapes: float  # among the recent beats
    previous_is_usual: float


@subroutine
def _log_ratio(interval_s: float, reference_s: float) -> float:
    if not (interval_s > 0 and reference_s > 0):
        return 0.0
    return float(min(max(np.log(interval_s / reference_s), -_MAX_LOG_RATIO), _MAX_LOG_RATIO))


@subroutine
def _mean_rr_s(beats: State) -> float:
    """Of the known intervals, or 0 if there is none."""
    total_s = 0.0
    count = 0
    for beat in beats:
        if beat.rr_s > 0:
            total_s += beat.rr_s
            count += 1
    return total_s / max(count, 1)


@subroutine
def _shape_margins(beats: State) -> Floats:
    """For each beat, a number that is above 0 if it has the usual shape."""
    correlations = np.ones(len(beats))
    for i in range(len(beats)):
        for lead in range(2):
            if beats[i].amplitude[lead]:
                correlations[i] = min(correlations[i], beats[i].qrs_correlation[lead])
    ordered = correlations.copy()
    insertion_sort(ordered)
    least = ordered[int(_TYPICAL_QUANTILE * len(ordered))] - _CORRELATION_SLACK
    for i in range(len(beats)):
        correlations[i] -= least
    return correlations


@kernel
def _describe(beats: State, next_rr_s: float, resting_mean_s: float) -> Singles:
    """The SinusTiming of the last of `beats`."""
    earlier = beats[:-1]
    margins = _shape_margins(beats)
    conducted_s = np.zeros(_CONDUCTED)
    count = unusual = 0
    age = _HISTORY
    for i in range(len(earlier) - 1, 0, -1):
        unusual += int(margins[i] <= 0)
        if count < _CONDUCTED and earlier[i].rr_s > 0 and min(margins[i], margins[i - 1]) > 0:
            age = min(age, len(earlier) - i)
            conducted_s[count] = earlier[i].rr_s
            count += 1
    insertion_sort(conducted_s[:count])
    sinus_s = conducted_s[count // 2] if count else 0.0
    near_s, long_s = _mean_rr_s(earlier[-_NEAR:]), _mean_rr_s(earlier)
    rr_s = beats[-1].rr_s
    pair_s = 0.5 * (rr_s + next_rr_s)
    # Numba takes no conditional expression in a call with this many keywords.
    previous_is_usual = 1.0 if len(earlier) and margins[-2] > 0 else 0.0
    measures = SinusTiming(
        rr_vs_near_mean=_log_ratio(rr_s, near_s),
        pair_vs_near_mean=_log_ratio(pair_s, near_s),
        rr_vs_long_mean=_log_ratio(rr_s, long_s),
        pair_vs_long_mean=_log_ratio(pair_s, long_s),
        rr_vs_resting_mean=_log_ratio(rr_s, resting_mean_s),
        near_mean_vs_resting_mean=_log_ratio(near_s, resting_mean_s),
        rr_vs_conducted=_log_ratio(rr_s, sinus_s),
        next_vs_conducted=_log_ratio(next_rr_s, sinus_s),
        pair_vs_conducted=_log_ratio(pair_s, sinus_s),
        pause_mismatch=np.sqrt(abs(_log_ratio(pair_s, sinus_s))),
        conducted_count=count / _CONDUCTED,
        conducted_age=age / _HISTORY,
        unusual_shapes=unusual / _HISTORY,
        previous_is_usual=previous_is_usual,
    )
    out = np.empty(len(measures), np.float32)
    for i in range(len(measures)):
        out[i] = measures[i]
    return out


def _sinus_timing(view: BeatView) -> Singles:
    return _describe(view.beats[-_HISTORY - 1 :], view.next_rr_s, view.resting_mean_s)


_NAMES = tuple(f"sinus_{name}" for name in SinusTiming._fields)
GROUPS = (Group("sinus_timing", "beat", 1, _NAMES, _sinus_timing),)
