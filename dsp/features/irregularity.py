"""How irregular a run of RR intervals is, and in what way.

Ectopy and sinus arrhythmia are irregular too, but their intervals repeat, alternate or change
gradually, while those of AF scatter. Most features are quantiles, which a few odd beats do not move
and which mean the same for any number of intervals. All are of the intervals' logarithms.
"""

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.features.views import RR_WINDOW, Group, numbered
from ecgmon.dsp.kernels.jit import State, kernel, subroutine
from ecgmon.dsp.measures.perturbation import Jitter, jitter
from ecgmon.dsp.measures.rr_summary import intervals_ms
from ecgmon.dsp.measures.sorting import insertion_sort

FEWEST_INTERVALS = 6  # with fewer, the series below are too short to have quantiles
_QUANTILES = 7  # of each series
_LAGS = 4  # a rhythm that repeats within this many beats, up to quadrigeminy, shows as regular
_THIRDS = 3
_THIRD_QUANTILES = 3
_MIN_VARIANCE = 1e-5  # gives a perfectly regular rhythm an autocorrelation of 0

_SERIES = (
    "level",  # each interval against the median
    "neighbour_2d",  # from each run of two intervals to the most similar other run
    "neighbour_3d",  # the same for runs of three
    "curvature",  # each interval against the mean of its two neighbours
    "pair_step",  # the sum of two intervals against that of the next two
)
_NAMES = (
    # The differences between intervals that are `lag` apart.
    *(name for lag in range(1, _LAGS + 1) for name in numbered(f"rr_step{lag}", _QUANTILES)),
    *(name for series in _SERIES for name in numbered(f"rr_{series}", _QUANTILES)),
    # The successive differences in each third of the window, which show an onset or an end.
    *(name for third in range(_THIRDS) for name in numbered(f"rr_third{third}", _THIRD_QUANTILES)),
    "rr_log_median",
    "rr_count",  # as a fraction of a full window
    "rr_turns",  # the fraction of the intervals that are turning points
    *numbered("rr_autocorrelation", _LAGS),  # from the lag 1
)
_FEATURES = len(_NAMES)
_LOG_MEDIAN = _NAMES.index("rr_log_median")
_COUNT = _NAMES.index("rr_count")
_TURNS = _NAMES.index("rr_turns")
_AUTOCORRELATIONS = _NAMES.index("rr_autocorrelation_0")
_JITTERS = len(Jitter._fields)


@subroutine
def _put_quantiles(values: Floats, count: int, out: Singles, at: int) -> int:
    """Sort `values`, write `count` quantiles from `out[at]` on, and return the next free index.

    Each is written as a signed root, which spreads out the small differences that matter most.
    """
    insertion_sort(values)
    for i in range(count):
        place = (i + 0.5) / count * (len(values) - 1)
        low = int(place)
        value = values[low] + (place - low) * (values[min(low + 1, len(values) - 1)] - values[low])
        out[at + i] = np.sign(value) * np.sqrt(min(abs(value), 1.0))
    return at + count


@subroutine
def _neighbour_distances(log_rr: Floats, length: int, out: Floats) -> Floats:
    """From each run of `length` intervals to the most similar other run."""
    count = len(log_rr) - length + 1
    out[:count] = np.inf
    for i in range(count):
        for j in range(i):
            distance = 0.0
            for k in range(length):
                distance = max(distance, abs(log_rr[i + k] - log_rr[j + k]))
            out[i], out[j] = min(out[i], distance), min(out[j], distance)
    return out[:count]


@subroutine
def _put_series(rr_s: Floats, log_rr: Floats, median: float, out: Singles) -> None:
    """Write the quantiles of every series, in the order of _NAMES."""
    count = len(rr_s)
    work = np.empty(count)
    at = 0
    for lag in range(1, _LAGS + 1):
        for i in range(count - lag):
            work[i] = abs(log_rr[i + lag] - log_rr[i])
        at = _put_quantiles(work[: count - lag], _QUANTILES, out, at)
    for i in range(count):
        work[i] = log_rr[i] - median
    at = _put_quantiles(work, _QUANTILES, out, at)
    for length in (2, 3):
        at = _put_quantiles(_neighbour_distances(log_rr, length, work), _QUANTILES, out, at)
    for i in range(count - 2):
        work[i] = abs(log_rr[i + 1] - 0.5 * (log_rr[i] + log_rr[i + 2]))
    at = _put_quantiles(work[: count - 2], _QUANTILES, out, at)
    # A premature beat and its pause add up to about two usual intervals.
    for i in range(count - 3):
        work[i] = abs(np.log((rr_s[i + 2] + rr_s[i + 3]) / (rr_s[i] + rr_s[i + 1])))
    at = _put_quantiles(work[: count - 3], _QUANTILES, out, at)
    for i in range(count - 1):
        work[i] = abs(log_rr[i + 1] - log_rr[i])
    for third in range(_THIRDS):
        part = work[third * (count - 1) // _THIRDS : (third + 1) * (count - 1) // _THIRDS]
        at = _put_quantiles(part, _THIRD_QUANTILES, out, at)


@subroutine
def _put_autocorrelations(log_rr: Floats, mean: float, out: Singles) -> None:
    count = len(log_rr)
    variance = _MIN_VARIANCE
    for i in range(count):
        variance += (log_rr[i] - mean) ** 2
    for lag in range(1, _LAGS + 1):
        total = 0.0
        for i in range(count - lag):
            total += (log_rr[i] - mean) * (log_rr[i + lag] - mean)
        out[_AUTOCORRELATIONS + lag - 1] = total / variance


@kernel
def _irregularity(beats: State) -> Singles:
    count = len(beats)
    rr_s, log_rr, ordered = np.empty(count), np.empty(count), np.empty(count)
    for i in range(count):
        rr_s[i] = beats[i].rr_s
        log_rr[i] = ordered[i] = np.log(rr_s[i])
    insertion_sort(ordered)
    median = 0.5 * (ordered[(count - 1) // 2] + ordered[count // 2])
    turns = 0
    for i in range(count - 2):
        turns += (log_rr[i + 1] - log_rr[i]) * (log_rr[i + 2] - log_rr[i + 1]) < 0

    out = np.empty(_FEATURES, np.float32)
    _put_series(rr_s, log_rr, median, out)
    out[_LOG_MEDIAN] = median
    out[_COUNT] = count / RR_WINDOW
    out[_TURNS] = turns / (count - 2)
    _put_autocorrelations(log_rr, ordered.sum() / count, out)
    return out


@kernel
def _jitter(beats: State) -> Singles:
    measures = jitter(intervals_ms(beats))
    out = np.empty(_JITTERS, np.float32)
    for i in range(_JITTERS):
        out[i] = measures[i]
    return out


GROUPS = (
    Group("irregularity", "rr_window", 1, _NAMES, lambda view: _irregularity(view.beats)),
    Group("jitter", "rr_window", 1, ("j1", "j2", "j3", "j4"), lambda view: _jitter(view.beats)),
)
