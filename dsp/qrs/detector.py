"""The causal quadratic-spline wavelet QRS detector, and the loading of its weights."""

from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ecgmon.dsp.errors import EcgmonError
from ecgmon.dsp.filters.frontend import KEEP_S, FrontEnd
from ecgmon.dsp.grid import TICKS_PER_S
from ecgmon.dsp.kernels.jit import State
from ecgmon.dsp.qrs.candidates import find_candidates
from ecgmon.dsp.qrs.classifier import BEAT, NETWORK_INPUT, classify
from ecgmon.dsp.qrs.feature_layout import FEATURES_VERSION
from ecgmon.dsp.qrs.network import FIRST_PASS_NETWORK, SECOND_PASS_NETWORK
from ecgmon.dsp.qrs.state import QUEUE_LENGTH, initial_state
from ecgmon.dsp.sliding_buffer import SlidingBuffer

WEIGHTS_FILE = Path(__file__).with_name("qrs_weights.npz")
ERRORS_ROW = 0  # the only row of `QrsDetector.expected_errors`


class Networks(NamedTuple):
    """The weights of the first and the second pass, each as an array of one record."""

    first: State
    second: State


def _zero_padded(stored: State, layout: np.dtype[np.void]) -> State:
    """An earlier, smaller network in the present layout. Its new inputs and units weigh nothing."""
    network = np.zeros(1, layout)
    for name in layout.names or ():
        network[name][tuple(map(slice, stored[name].shape))] = stored[name]
    return network


@cache
def load_networks(path: Path = WEIGHTS_FILE) -> Networks:
    """Read the detector's weights.

    Args:
        path: A file that `ecgmon train qrs` wrote. The default is the shipped one.

    Returns:
        Both networks. They are cached and shared, so do not change them.

    Raises:
        EcgmonError: The file was trained on features that this version does not know.
    """
    with np.load(path) as stored:
        first, second = stored["first"], stored["second"]
        version = int(stored["features_version"])
    if not 1 <= version <= FEATURES_VERSION:
        raise EcgmonError(
            f"{path} was trained for another version of the QRS detector; "
            "upgrade ecgmon, or run `ecgmon train qrs`"
        )
    return Networks(
        _zero_padded(first, FIRST_PASS_NETWORK), _zero_padded(second, SECOND_PASS_NETWORK)
    )


class QrsDetector:
    """Finds the QRS complexes in a front end's signal as it arrives, on one or two leads.

    Time advances in ticks of 40 ms. At each tick:

    1. **Transform.** Each lead goes through the quadratic-spline wavelet transform, in which a
       wave is a pair of opposite modulus maxima with a zero crossing at its peak. A lead's
       *activity* is the largest summed modulus of the tick at the scales 2^3 and 2^4 (4 to 27 Hz).
    2. **Candidates.** Each lead's activity is divided by its own recent mean, and the leads are
       added. So is any activity that stands out at the scale 2^2, which motion hardly reaches. A
       peak of this sum is a candidate, unless it is very faint.
    3. **Fiducial point.** The candidate is placed at the zero crossing of its strongest pair. The
       lead and polarity of the recent beats are kept unless another is much better. A candidate
       within the refractory period of the last beat, 200 ms, is dropped.
    4. **First pass.** The candidate is compared with the last eight beats' size, shape and timing,
       with the noise floor, and with the waves rejected lately, since P and T waves repeat too. A
       small network turns the comparisons into a probability. It takes the place of fixed
       thresholds, which cannot tell a wide ectopic beat from a tall T wave. Above 97 % or below
       2 %, the first pass is final.
    5. **Second pass.** An uncertain candidate waits for the next certain beat, or for one second
       at most. A second network then also sees what followed, and accepts it above 50 %. This is a
       search-back with a bounded delay. The candidate is dropped instead if a certain beat falls
       within its refractory period. Later candidates queue behind it, so beats come out in order.
       A waiting candidate above 18 % is reported at once as *tentative*.
    6. **Learning.** A beat updates the usual size, shape, polarity, lead and RR interval, and the
       candidates still in the queue get a new first pass. A certain rejection is kept as a shape
       to avoid. If the beats were never alike and then stop for 5 s, they are taken for
       artefacts and forgotten.

    The beats do not depend on how the signal is cut into pushes.

    Args:
        leads: The front end's number of leads, 1 or 2.
        networks: The weights. The default is the shipped ones.
        inputs_to_record: For training: how many of the networks' inputs to keep.

    Attributes:
        activity: A column for each tick. It has a row of activity for each lead, which is 0 while
            the lead is dead, and a last row with the sum of step 2.
        expected_errors: For each tick, the expected number of errors among the decisions
            made in that tick. It rises with noise, so it serves as a measure of signal quality.

    Example:
        >>> time_s = np.arange(6 * 360) / 360
        >>> pulses = np.exp(-0.5 * ((time_s % 1 - 0.5) / 0.012) ** 2)  # at 0.5 s, 1.5 s, ...
        >>> noise = np.random.default_rng(0).normal(0, 0.01, len(time_s))
        >>> front, detector = FrontEnd(fs_hz=360, leads=1), QrsDetector(leads=1)
        >>> front.push((pulses + noise)[:, None])
        >>> beats = detector.follow(front)
        >>> (beats["position"][~beats["tentative"]] / 250).round(2).tolist()
        [0.5, 1.5, 2.5, 3.5, 4.5, 5.5]
    """

    def __init__(
        self, leads: int, networks: Networks | None = None, inputs_to_record: int = 0
    ) -> None:
        keep_ticks = KEEP_S * TICKS_PER_S
        self._networks = networks or load_networks()
        self._state = initial_state(leads)
        self._inputs = np.empty(inputs_to_record, NETWORK_INPUT)
        self.activity = SlidingBuffer(leads + 1, keep_ticks)
        self._fine_activity = SlidingBuffer(leads, keep_ticks)  # its columns match `activity`'s
        self.expected_errors = SlidingBuffer(1, keep_ticks)

    @property
    def recorded_inputs(self) -> State:
        """The networks' inputs so far, as `classifier.NETWORK_INPUT` records."""
        return self._inputs[: self._state["inputs_recorded"][0]]

    def follow(self, front: FrontEnd) -> State:
        """Process the ticks that the front end has completed since the last call.

        Args:
            front: The same front end at every call. Call this after each of its pushes.

        Returns:
            The beats decided in those ticks and the tentative ones, as `classifier.BEAT` records.
        """
        activity, errors = self.activity, self.expected_errors
        first = activity.end
        candidates = self.new_candidates(front)
        column = errors.grow(activity.end - first)
        # A new candidate can be reported twice, as tentative and as a beat; a queued one once.
        beats = np.empty(2 * len(candidates) + QUEUE_LENGTH, BEAT)
        count = classify(
            self._state,
            self._networks.first,
            self._networks.second,
            candidates,
            activity.data,
            first,
            column,
            errors.data[ERRORS_ROW, column : errors.end - errors.start],
            beats,
            self._inputs,
        )
        return beats[:count]

    def new_candidates(self, front: FrontEnd) -> State:
        """Steps 1 and 2 of `follow` alone, which give `candidates.CANDIDATE` records."""
        signal, status, activity = front.notched, front.status, self.activity
        first, end = activity.end, front.ticks
        column = activity.grow(end - first)
        self._fine_activity.grow(end - first)
        return find_candidates(
            signal.data,
            signal.start,
            status.data,
            status.start,
            activity.data,
            self._fine_activity.data,
            column,
            first,
            end,
        )
