"""The QRS detector's networks: multilayer perceptrons with two hidden layers of ReLU units."""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.kernels.jit import Single, State, single, summing_subroutine
from ecgmon.dsp.kernels.simd import dot
from ecgmon.dsp.qrs.feature_layout import FEATURE_COUNT


class HiddenUnits(NamedTuple):
    """The sizes of a network's hidden layers. `dot` needs `layer1` to be a multiple of 8."""

    layer1: int
    layer2: int


FIRST_PASS_UNITS = HiddenUnits(64, 32)  # small, because it runs on every candidate
SECOND_PASS_UNITS = HiddenUnits(96, 48)  # runs only on the uncertain ones

# The log odds are clipped to this before the sigmoid, so that its exponential cannot overflow.
_LARGEST_LOG_ODDS = 20.0


def _weights_layout(units: HiddenUnits) -> np.dtype[np.void]:
    """The field names are part of the format of `qrs_weights.npz`."""
    shapes = {
        "weights1": (units.layer1, FEATURE_COUNT),
        "biases1": (units.layer1,),
        "weights2": (units.layer2, units.layer1),
        "biases2": (units.layer2,),
        "weights3": (1, units.layer2),
        "biases3": (1,),
    }
    return np.dtype([(name, "f4", shape) for name, shape in shapes.items()], align=True)


FIRST_PASS_NETWORK = _weights_layout(FIRST_PASS_UNITS)
SECOND_PASS_NETWORK = _weights_layout(SECOND_PASS_UNITS)


@summing_subroutine
def beat_log_odds(network: State, state: State) -> Single:
    """The log odds that the candidate which `state.features` describes is a beat."""
    features, hidden = state.features.vector, state.hidden_layer
    units = len(network.biases1)
    for unit in range(units):
        total = dot(network.weights1, unit * FEATURE_COUNT, features, 0, FEATURE_COUNT)
        hidden[unit] = max(network.biases1[unit] + total, single(0))
    result: Single = network.biases3[0]
    for unit in range(len(network.biases2)):
        total = network.biases2[unit] + dot(network.weights2, unit * units, hidden, 0, units)
        result += network.weights3[0, unit] * max(total, single(0))
    return result


@summing_subroutine
def sigmoid(log_odds: float) -> float:
    """The probability that has these log odds."""
    return float(1 / (1 + np.exp(-min(max(log_odds, -_LARGEST_LOG_ODDS), _LARGEST_LOG_ODDS))))
