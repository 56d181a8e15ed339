"""Flags missing and frozen samples, and bridges them so that no filter sees a step or a NaN.

A gap is a stretch of missing samples (NaN, infinite or absurdly large), or of equal samples that
lasts much longer than the lead's usual runs. The last value is held through it, and the step across
it goes into an offset that is subtracted from all later samples. The first sample is the first
offset, so the output starts at 0.
"""

import numpy as np

from ecgmon.dsp.arrays import Flags, Floats
from ecgmon.dsp.grid import FLAT, INCOMPLETE, MISSING, TICKS_PER_S
from ecgmon.dsp.kernels.jit import State, subroutine

LARGEST_SAMPLE = 1e12  # beyond any converter's range, and its square still fits a float32
HARMLESS_GAP_S = 0.03  # too short to hide a QRS complex
# A run is a stretch of equal samples. A live lead has some when its converter is coarse, so the
# run that counts as flat is a multiple of those seen lately. Higher limits find a frozen lead
# later, and lower ones take a quiet baseline for one.
FLAT_OVER_USUAL = 3.0
SHORTEST_FLAT_S = 0.3  # the limit for a fine converter
LONGEST_FLAT_S = 2.0  # the limit for the coarsest, and at the start
REVIEW_S = 0.2  # how often the limit and the offset are reviewed
USUAL_RUN_DECAY = 0.93  # at each review, so that a long run is forgotten in about 3 s
_REVIEWS_KEPT = 8  # the signal's swing is taken over these 1.6 s
_LARGEST_OFFSET = 1e5  # times the swing of the signal; single precision still resolves it there

# Of one lead. Runs and limits are in samples.
STATE = np.dtype(
    [
        ("fs_hz", "f8"),
        ("previous", "f8"),  # the last real sample; NaN before the first
        ("offset", "f8"),  # subtracted from every sample; it absorbs the step across each gap
        ("usual_run", "f8"),  # the longest recent run, decaying
        ("reviewed", "f8", (_REVIEWS_KEPT,)),  # `previous` at the last reviews, the newest first
        ("run", "i8"),  # how often `previous` has been repeated
        ("longest_run", "i8"),  # since the last review
        ("flat_limit", "i8"),  # the run at which the lead counts as flat
        ("missing_run", "i8"),  # how many of the newest samples are missing
        ("missing_total", "i8"),
        ("until_review", "i8"),
        ("flat", "?"),
        ("has_been_live", "?"),
    ],
    align=True,
)


def initialise(leads: State, fs_hz: float) -> None:
    """Prepare zeroed STATE records for the start of a stream."""
    leads["fs_hz"] = fs_hz
    leads["previous"] = np.nan
    leads["flat"] = True
    leads["usual_run"] = LONGEST_FLAT_S * fs_hz / FLAT_OVER_USUAL


@subroutine
def _take_gap_sample(lead: State, value: float, fs_hz: float) -> int:
    """Take a sample at or next to a gap, and return its status."""
    if not abs(value) < LARGEST_SAMPLE:
        lead.missing_run += 1
        lead.missing_total += 1
        harmless = lead.has_been_live and lead.missing_run <= HARMLESS_GAP_S * fs_hz
        return INCOMPLETE if harmless else MISSING
    if np.isnan(lead.previous):
        lead.previous = lead.offset = value
    was_gap = lead.flat or lead.missing_run > HARMLESS_GAP_S * fs_hz
    lead.missing_run = 0
    if value == lead.previous:
        lead.run += 1
        lead.flat = lead.flat or lead.run >= lead.flat_limit
        return FLAT if lead.flat else 0
    if was_gap:
        lead.offset += value - lead.previous
    if lead.run < LONGEST_FLAT_S * fs_hz:
        lead.longest_run = max(lead.longest_run, lead.run)
    lead.previous = value
    lead.run = 0
    lead.flat = False
    lead.has_been_live = True
    return 0


@subroutine
def _take_all_if_varying(lead: State, samples: Floats, out: Floats, repeat_limit: float) -> int:
    """The fast path: take all the samples and return their count, or take none and return 0.

    They are taken if none is missing and fewer than `repeat_limit` repeat the one before.
    """
    count = len(samples)
    offset = lead.offset
    repeats = lead.run + (samples[0] == lead.previous)
    usable = 0
    for i in range(count):
        usable += abs(samples[i]) < LARGEST_SAMPLE
        out[i] = samples[i] - offset
    later = samples[1:]
    for i in range(count - 1):
        repeats += later[i] == samples[i]
    if usable < count or repeats >= repeat_limit:
        return 0
    run = 0
    while run < count - 1 and samples[count - 2 - run] == samples[count - 1]:
        run += 1
    joined = run == count - 1 and samples[0] == lead.previous
    lead.previous = samples[count - 1]
    lead.run = run + (lead.run + 1) * joined
    return count


@subroutine
def _take_until_gap(lead: State, samples: Floats, out: Floats) -> int:
    """Take samples up to the first that is at a gap, and return how many that were."""
    previous, run, longest = lead.previous, lead.run, lead.longest_run
    offset = lead.offset
    limit = lead.flat_limit
    taken = len(samples)
    for i in range(len(samples)):
        value = samples[i]
        if not abs(value) < LARGEST_SAMPLE or run + 1 >= limit:
            taken = i
            break
        # Arithmetic in place of a branch, which repeats in real signals would mispredict.
        same = -np.int64(value == previous)
        longest = max(longest, run & ~same)
        run = (run + 1) & same
        previous = value
        out[i] = value - offset
    lead.previous, lead.run, lead.longest_run = previous, run, longest
    return taken


@subroutine
def _recentre(lead: State) -> None:
    """After wild samples the output can lie so far from 0 that a float32 would lose the ECG."""
    swing = 0.0
    for i in range(_REVIEWS_KEPT - 1, -1, -1):
        swing = max(swing, abs(lead.reviewed[i] - lead.previous))
        lead.reviewed[i] = lead.reviewed[i - 1] if i else lead.previous
    if 0 < _LARGEST_OFFSET * swing < abs(lead.previous - lead.offset):
        lead.offset = lead.previous


@subroutine
def _review_flat_limit(lead: State, fs_hz: float) -> None:
    lead.usual_run = max(lead.usual_run * USUAL_RUN_DECAY, lead.longest_run, 1.0)
    limit = max(FLAT_OVER_USUAL * lead.usual_run, SHORTEST_FLAT_S * fs_hz)
    lead.flat_limit = int(min(limit, LONGEST_FLAT_S * fs_hz))
    lead.longest_run = 0


@subroutine
def bridge(lead: State, samples: Floats, first: int, status: Flags, status_start: int) -> Floats:
    """Return one lead's next samples with their gaps bridged, and flag the ticks of those.

    `samples` begins at the stream position `first`, and `status` at the tick `status_start`.
    """
    count, fs_hz = len(samples), lead.fs_hz
    out = np.empty(count)
    i = 0
    while i < count:
        if lead.until_review == 0:
            _recentre(lead)
            _review_flat_limit(lead, fs_hz)
            lead.until_review = int(REVIEW_S * fs_hz)
        taken = 0
        if not lead.flat and lead.missing_run == 0:
            stop = min(count, i + lead.until_review)
            # A shorter run can neither be flat nor raise the limit.
            repeat_limit = SHORTEST_FLAT_S * fs_hz / FLAT_OVER_USUAL
            taken = _take_all_if_varying(lead, samples[i:stop], out[i:stop], repeat_limit)
            taken = taken or _take_until_gap(lead, samples[i:stop], out[i:stop])
        if taken == 0:
            taken = 1
            tick = int((first + i) * TICKS_PER_S / fs_hz)
            flags = _take_gap_sample(lead, samples[i], fs_hz)
            # The very first value is the reference for the next, not yet a sign of a fault.
            if first + i > 0 or flags != FLAT:
                status[tick - status_start] |= flags
            out[i] = 0.0 if np.isnan(lead.previous) else lead.previous - lead.offset
        i += taken
        lead.until_review -= taken
    return out
