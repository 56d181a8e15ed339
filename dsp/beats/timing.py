"""How early or late a beat is against the intervals around it: the beat model's `timing` features.

Intervals are compared as logarithms of their ratios, so a feature means the same at any rate.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.kernels.jit import kernel, subroutine
from ecgmon.dsp.measures.sorting import insertion_sort

HISTORY = 48  # the intervals before a beat's own that it is compared with
_NEAR = 8  # the newest of those, which stand for the current rate
WHOLE_CYCLES = 6  # intervals that hold a whole number of cycles of bigeminy and of trigeminy
_EARLIER = 5  # the newest that are features one by one, to show a pattern such as bigeminy
_DEFAULT_RR_S = 0.8  # 75 a minute; stands in when no interval is known
_MAX_LOG_RATIO = 1.2  # a factor of 3.3, which keeps a pause or a false beat within the usual range

_SLOW_QUANTILE = 0.85  # amid premature beats, the longer intervals are the sinus ones
_SLOWEST_RANK = 3  # the third longest, since the two longest may be pauses or missed beats
_MUCH_SLOWER = 0.25  # a log ratio: 28 % longer
_PRIOR_INTERVALS = 4  # added to the count, so that a short history gives no extreme fraction
_CALM_QUANTILE = 0.2  # the smaller steps, which are those between sinus beats
_DEFAULT_STEP = 0.05  # this and the next stand in until there are two intervals
_DEFAULT_CALM_STEP = 0.03
_MIN_STEP = 0.01  # keeps a perfectly regular rhythm from making any change look huge
_EARLINESS_GAIN = 0.15  # `earliness` levels off at about seven usual steps

# The resting interval follows gradual changes in about 10 beats, and a jump in about 300.
_JUMP_RATIO = 0.8  # an interval shorter than this, over the resting one, is a jump
_GRADUAL_RATE = 0.1
_JUMP_RATE = 0.003


class TimingMeasures(NamedTuple):
    """The timing features, whose names are stored in model cards.

    "rr" is the interval that the beat ends, and "next" is the one that it starts. "near" is the
    median of the last 8 intervals, and "long" of the last 48. "a_vs_b" is the log of a over b.
    A step is the absolute log ratio of two successive intervals.
    """

    rr: float  # against near
    next_rr: float  # against near
    rr_known: float
    next_confidence: float  # this and the next are the detector's probabilities of a beat
    confidence: float
    rr_vs_long: float
    next_vs_long: float
    rr_vs_slow: float  # see _SLOW_QUANTILE
    pair_vs_near: float  # the mean of rr and next; 0 for a full compensatory pause
    log_rr: float  # this and the next are against _DEFAULT_RR_S
    log_long_rr: float
    near_spread: float  # the root of the median of the last 8 steps
    long_spread: float  # the same of all steps
    calm_spread: float  # see _CALM_QUANTILE
    earliness: float  # `rr` in units of the median step, from -1 (early) to 1
    step: float  # rr against the interval before it, with its sign
    next_step: float  # next against rr
    rr_vs_resting: float  # see `resting_interval`
    near_vs_resting: float
    rr_vs_slowest: float  # see _SLOWEST_RANK
    slower_share: float  # the fraction of the intervals that are much longer than rr


# `earlier_1` is the interval before rr against long, `earlier_2` the one before that, and so on.
MEASURES = (*TimingMeasures._fields, *(f"earlier_{back}" for back in range(1, _EARLIER + 1)))
RR = MEASURES.index("rr")
NEXT_RR = MEASURES.index("next_rr")
RR_VS_SLOW = MEASURES.index("rr_vs_slow")


class _RrHistory(NamedTuple):
    """Statistics of the log intervals before a beat's own, named as in TimingMeasures."""

    near: float
    long: float
    slow: float
    slowest: float
    near_step: float
    long_step: float
    calm_step: float


@subroutine
def resting_interval(resting_s: float, rr_s: float) -> float:
    """Update a running interval that follows gradual changes of rate, but not a jump up.

    The sinus rate changes gradually. So a long supraventricular run stays early against this
    interval, even when every recent one is short. Either argument is NaN if it is unknown.
    """
    if not rr_s > 0:
        return resting_s
    if not resting_s > 0:
        return rr_s
    rate = _GRADUAL_RATE if rr_s > _JUMP_RATIO * resting_s else _JUMP_RATE
    return resting_s + rate * (min(rr_s, resting_s / _JUMP_RATIO) - resting_s)


@subroutine
def _quantile(values: Floats, fraction: float, default: float) -> float:
    """Sorts `values` in place."""
    insertion_sort(values)
    return float(values[int(fraction * (len(values) - 1) + 0.5)]) if len(values) else default


@subroutine
def _clip(log_ratio: float) -> float:
    return min(max(log_ratio, -_MAX_LOG_RATIO), _MAX_LOG_RATIO)


@subroutine
def _known_logs(intervals_s: Floats) -> Floats:
    logs = np.empty(len(intervals_s))
    count = 0
    for interval_s in intervals_s:
        if interval_s > 0:
            logs[count] = np.log(interval_s)
            count += 1
    return logs[:count]


@subroutine
def _summarise(past: Floats, default: float) -> _RrHistory:
    count = len(past)
    steps = np.empty(max(count - 1, 0))
    for i in range(count - 1):
        steps[i] = abs(past[i + 1] - past[i])
    near_step = _quantile(steps[-_NEAR:].copy(), 0.5, _DEFAULT_STEP)  # before `steps` is sorted
    ordered = past.copy()
    long = _quantile(ordered, 0.5, default)
    return _RrHistory(
        near=_quantile(past[-_NEAR:].copy(), 0.5, default),
        long=long,
        slow=_quantile(ordered, _SLOW_QUANTILE, default),
        slowest=ordered[max(count - _SLOWEST_RANK, 0)] if count else default,
        near_step=near_step,
        long_step=_quantile(steps, 0.5, _DEFAULT_STEP),
        calm_step=_quantile(steps, _CALM_QUANTILE, _DEFAULT_CALM_STEP),
    )


@kernel
def describe_timing(
    intervals_s: Floats,
    resting_s: float,
    next_rr_s: float,
    confidence: float,
    next_confidence: float,
) -> Singles:
    """The MEASURES of the beat that ends the last of `intervals_s`. Unknown intervals are NaN."""
    past = _known_logs(intervals_s[:-1])
    count = len(past)
    known = intervals_s[-1] > 0
    history = _summarise(past, np.log(intervals_s[-1] if known else _DEFAULT_RR_S))
    near, long = history.near, history.long
    own = np.log(intervals_s[-1]) if known else near
    following = np.log(next_rr_s) if next_rr_s > 0 else near
    slower = 0
    for interval in past:
        slower += int(interval > own + _MUCH_SLOWER)
    # Numba takes no conditional expression in a call with this many keywords.
    rr_known = 1.0 if known else 0.0
    step = _clip(own - past[-1]) if count else 0.0
    rr_vs_slowest = _clip(own - history.slowest) if count else 0.0
    rr_vs_resting = _clip(own - np.log(resting_s)) if resting_s > 0 else 0.0
    near_vs_resting = _clip(near - np.log(resting_s)) if resting_s > 0 else 0.0
    measures = TimingMeasures(
        rr=_clip(own - near),
        next_rr=_clip(following - near),
        rr_known=rr_known,
        next_confidence=float(next_confidence),
        confidence=float(confidence),
        rr_vs_long=_clip(own - long),
        next_vs_long=_clip(following - long),
        rr_vs_slow=_clip(own - history.slow),
        pair_vs_near=_clip(np.log(0.5 * (np.exp(own) + np.exp(following))) - near),
        log_rr=_clip(own - np.log(_DEFAULT_RR_S)),
        log_long_rr=_clip(long - np.log(_DEFAULT_RR_S)),
        near_spread=np.sqrt(history.near_step),
        long_spread=np.sqrt(history.long_step),
        calm_spread=np.sqrt(history.calm_step),
        earliness=np.tanh(_EARLINESS_GAIN * (own - near) / (history.long_step + _MIN_STEP)),
        step=step,
        next_step=_clip(following - own),
        rr_vs_resting=rr_vs_resting,
        near_vs_resting=near_vs_resting,
        rr_vs_slowest=rr_vs_slowest,
        slower_share=slower / (count + _PRIOR_INTERVALS),
    )
    out = np.zeros(len(MEASURES), np.float32)
    for i in range(len(measures)):
        out[i] = measures[i]
    for back in range(min(_EARLIER, count)):
        out[len(measures) + back] = _clip(past[count - 1 - back] - long)
    return out
