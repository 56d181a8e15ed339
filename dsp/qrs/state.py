"""The records that the QRS classifier keeps between calls, and the limits that its steps share.

Positions and intervals are in samples at 250 Hz. A field whose shape starts with 2 has an item
for each lead.
"""

import numpy as np

from ecgmon.dsp.grid import FS_HZ
from ecgmon.dsp.kernels.jit import Single, State, single, summing_subroutine
from ecgmon.dsp.qrs.candidates import CANDIDATE, TINY
from ecgmon.dsp.qrs.feature_layout import FEATURES
from ecgmon.dsp.qrs.network import SECOND_PASS_UNITS

REFRACTORY = 0.2 * FS_HZ  # samples; the ventricles cannot depolarise again any sooner
LONGEST_RR = 3.0 * FS_HZ  # samples; a longer interval is a pause, and not the rhythm
LONGEST_WAIT_TICKS = 25  # 1 s; a longer wait would show more of what follows, but delay the beat
# Beyond these log odds the first pass is final. A wider band delays more decisions.
CERTAIN_BEAT_LOG_ODDS = 3.5  # a probability of 97 %
CERTAIN_NON_BEAT_LOG_ODDS = -4.0  # a probability of 2 %

BEATS_KEPT = 8  # more would steady the medians, but follow a change later
REJECTIONS_KEPT = 4  # the P and T waves of about two cycles
SHAPE_SAMPLES = 40  # 160 ms, which holds a wide QRS complex; `dot` needs a multiple of 8
QUEUE_LENGTH = 12  # enough for the longest wait, as candidates are at least 3 ticks apart

# A candidate that awaits its decision.
PENDING = np.dtype(
    [
        ("candidate", CANDIDATE),
        ("position", "f8"),  # of its fiducial point
        ("lead", "i8"),  # on which the fiducial point lies
        ("beats_at_first_pass", "i8"),  # the first pass is repeated if the count has changed
        ("log_odds", "f4"),  # from the first pass; minus infinity if it cannot be a beat
        ("correlation", "f4", (2,)),  # the best with any recent beat
        ("shape", "f4", (2, SHAPE_SAMPLES)),  # the snippet around the fiducial point, of norm 1
    ],
    align=True,
)

# What has been learned about the patient. A "usual" value is the median of the recent beats'.
HISTORY = np.dtype(
    [
        # Each count, modulo the length of its rings below, is the slot to write next.
        ("beat_count", "i8"),
        ("rejection_count", "i8"),
        ("rr_count", "i8"),
        ("preferred_lead", "i8"),  # for fiducial points
        ("last_beat", "f8"),  # minus infinity before the first
        ("live_since", "f8"),  # where every lead was last dead
        ("usual_rr", "f4"),
        ("rr_spread", "f4"),  # from 0 for a regular rhythm to 1
        ("last_probability", "f4"),  # of the last beat
        ("uncertainty", "f4"),  # a running mean of the decisions' expected errors, scaled
        ("polarity", "f4", (2,)),  # above 0 when upward peaks are the stronger
        ("snr", "f4", (2,)),  # a running mean of the beats' activity over the noise floor
        ("consistency", "f4", (2,)),  # a running mean of the beats' best correlations
        ("usual_activity", "f4", (2,)),
        ("usual_fine_modulus", "f4", (2,)),
        ("usual_sharp_modulus", "f4", (2,)),
        ("usual_slow_modulus", "f4", (2,)),
        # Rings
        ("rrs", "f4", (BEATS_KEPT,)),
        ("activities", "f4", (2, BEATS_KEPT)),
        ("fine_moduli", "f4", (2, BEATS_KEPT)),
        ("sharp_moduli", "f4", (2, BEATS_KEPT)),
        ("slow_moduli", "f4", (2, BEATS_KEPT)),
        ("shapes", "f4", (2, BEATS_KEPT, SHAPE_SAMPLES)),
        ("rejected_activities", "f4", (2, REJECTIONS_KEPT)),
        ("rejected_shapes", "f4", (2, REJECTIONS_KEPT, SHAPE_SAMPLES)),
    ],
    align=True,
)

_CLASSIFIER_STATE = np.dtype(
    [
        ("leads", "i8"),
        ("history", HISTORY),
        # The candidates numbered from `head` up to `tail` are pending, in a ring.
        ("head", "i8"),
        ("tail", "i8"),
        ("queue", PENDING, (QUEUE_LENGTH,)),
        ("inputs_recorded", "i8"),  # for training
        # Working space, so that no pass allocates memory
        ("features", FEATURES),
        ("hidden_layer", "f4", (SECOND_PASS_UNITS.layer1,)),
    ],
    align=True,
)


def initial_state(leads: int) -> State:
    """The state of a classifier that has seen nothing, as an array of one record."""
    state = np.zeros(1, _CLASSIFIER_STATE)
    state["leads"] = leads
    state["history"]["last_beat"] = -np.inf
    return state


@summing_subroutine
def contrast(a: float, b: float) -> Single:
    """(a - b) / (a + b). It compares as a log ratio does, but is cheaper, bounded and safe at 0."""
    first, second = single(a), single(b)
    return (first - second) / (first + second + TINY)
