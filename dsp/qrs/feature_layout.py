"""The inputs of the QRS networks, by name and in order. The module `features` computes them.

A feature named `a_vs_b` is `state.contrast(a, b)`, which lies between -1 and 1. "Size" is the
candidate's activity on that lead. The features of a dead or absent lead are 0, and so are those
of the second pass during the first.

Stored weights depend on this order. Add a feature only at the end, and raise FEATURES_VERSION.
"""

import numpy as np

from ecgmon.dsp.qrs.candidates import CONTEXT_PAIRS

FEATURES_VERSION = 3
OUTLINE_POINTS = 20  # 160 ms around the peak, at every second sample
LATER_PAIRS = 12  # pairs of ticks after the candidate, which span the longest wait


def _floats(*names: str) -> np.dtype[np.void]:
    return np.dtype([(name, "f4") for name in names], align=True)


_LEAD = _floats(
    "live",
    # Size against earlier decisions
    "size_vs_usual_beat",
    "size_vs_last_beat",
    "size_vs_matching_beat",  # the recent beat that correlates best
    "size_vs_matching_rejection",  # the rejected wave that correlates best
    # Size against the surrounding signal
    "size_vs_floor",
    "size_vs_past_mean",
    "size_vs_past_peak",
    "size_vs_before_peak",
    "size_vs_after_peak",
    "size_vs_flanks",
    # Frequency content: each scale's modulus against that of the next coarser one
    "fine_vs_sharp",
    "sharp_vs_broad",
    "broad_vs_slow",
    "sharp_vs_usual_beat",
    # The pair of modulus maxima
    "pair_vs_size",
    "pair_balance",
    "pair_vs_opposite_pair",
    "peak_offset_ticks",  # from the fiducial point, which may be on the other lead
    # Shape; a distance is the square root of one minus the best correlation
    "distance_to_beats",
    "mean_beat_correlation",
    "distance_to_rejections",
    # Quality of the lead
    "usual_beat_vs_floor",
    "beat_consistency",
    "live_fraction",
    # Second pass only
    "size_vs_later_mean",
    "size_vs_later_peak",
    "later_similarity",  # in both shape and size, to the most similar later candidate
)

# "Elapsed" is the time since the last beat, or since the end of a gap if that came later.
_RHYTHM = _floats(
    "after_gap",
    "elapsed_vs_usual_rr",
    "elapsed_vs_last_rr",
    "elapsed_vs_t_wave_limit",
    "elapsed_vs_longest_rr",
    "elapsed_rr_mismatch",  # a mismatch is the absolute value of a contrast
    "usual_rr_vs_default",
    "last_rr_vs_usual",
    "rr_spread",
    "history_fraction",  # how full the history of beats is
    "last_probability",
    "recent_uncertainty",
    "live_time_vs_settling",
)

# Second pass only. "Next" is the time to the later candidate that is taken for the next beat,
# and "bridged" is the RR interval that would result if this candidate were rejected.
_LATER_RHYTHM = _floats(
    "rival_log_odds",  # of the best later candidate within the refractory period
    "next_log_odds",
    "later_candidates",  # how many beyond the refractory period are not ruled out
    "waited_fraction",  # of the longest wait
    "next_vs_usual_rr",
    "next_vs_t_wave_limit",
    "bridged_vs_usual_rr",
    "bridged_rr_mismatch",
    "bridged_double_rr_mismatch",
    "elapsed_next_mismatch",
    "next_rr_mismatch",
)

_WIDE_BEAT_LEAD = _floats(
    "slow_vs_usual_beat",
    "slow_vs_last_beat",
    "size_vs_long_past_peak",
    "last_beat_correlation",
)

# "Fine" is the modulus at the scale 2^2.
_NARROW_BEAT_LEAD = _floats(
    "fine_vs_usual_beat",
    "fine_vs_floor",
    "fine_vs_past_peak",
    "fine_vs_before_peak",
    "fine_vs_flanks",
    "usual_fine_vs_floor",
    "fine_offset_ticks",  # of its energy, from the fiducial point
    "fine_vs_later_candidates",  # second pass only; against the largest
)

# In all arrays of leads, the lead of the fiducial point comes first.
NAMED_FEATURES = np.dtype(
    [
        ("leads", _LEAD, (2,)),
        ("rhythm", _RHYTHM),
        ("later_rhythm", _LATER_RHYTHM),
        # Version 1 ended here. What follows tells a wide beat from a P or T wave.
        ("wide_beat_leads", _WIDE_BEAT_LEAD, (2,)),
        ("rr_vs_t_wave_limit", "f4"),  # unlike "elapsed", this RR interval spans gaps
        ("rr_vs_usual_rr", "f4"),
        ("outline", "f4", (OUTLINE_POINTS,)),  # the shape, turned so that its peak is upward
        ("size_vs_earlier", "f4", (CONTEXT_PAIRS,)),  # each pair of ticks before, newest first
        ("size_vs_later", "f4", (LATER_PAIRS,)),  # second pass only; plus 1, so that 0 is unknown
        # Version 2 ended here. The rest tells a narrow beat from motion artefact.
        ("narrow_beat_leads", _NARROW_BEAT_LEAD, (2,)),
    ],
    align=True,
)
FEATURE_COUNT = NAMED_FEATURES.itemsize // np.dtype("f4").itemsize

# Two views of the same bytes: features are written by name, and a network reads them as a vector.
FEATURES = np.dtype(
    {
        "names": ["named", "vector"],
        "formats": [NAMED_FEATURES, ("f4", FEATURE_COUNT)],
        "offsets": [0, 0],
    },
    align=True,
)
# Each feature's place in that vector, by name.
FEATURE_INDICES = np.arange(FEATURE_COUNT, dtype="f4").view(NAMED_FEATURES)[0]
