"""Signals with no noise at all, as the simulators that engineers test a monitor with make them."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from ecgmon.training.augment import Piece, log_uniform
from ecgmon.training.splice import graft_of

_BEAT_S = 0.6  # the length of a graft


def noiseless(piece: Piece, rng: Generator) -> Piece:
    """One of the piece's beats, or a triangular test pulse, repeated exactly on a flat line."""
    interval_s, leads = log_uniform(rng, 0.3, 2.0), piece.signal.shape[1]
    beats_s = np.arange(rng.uniform(0.2, 1), piece.duration_s - 0.1, interval_s)
    from_beat_s = (piece.times_s - beats_s[0] + 0.13) % interval_s - 0.13
    if interval_s > _BEAT_S and len(piece.beats_s) > 2 and rng.random() < 0.5:
        shape = graft_of(piece, rng.choice(piece.beats_s[1:-1]))
        shape_s = np.linspace(-0.13, _BEAT_S - 0.13, len(shape))
        signal = np.stack([np.interp(from_beat_s, shape_s, lead) for lead in shape.T], axis=1)
    else:
        half_s = rng.uniform(0.02, 0.06)
        corners_s = [-half_s, 0, half_s, 1.3 * half_s]
        pulse = np.interp(from_beat_s, corners_s, [0, 1, rng.choice([0, rng.uniform(-0.3, 0)]), 0])
        signal = pulse[:, None] * rng.uniform(0.3, 1.5, leads) * rng.choice([-1, 1], leads)
    signal[piece.times_s < beats_s[0] - 0.13] = 0
    return replace(piece, signal=signal, beats_s=beats_s, labels=np.full(len(beats_s), "N"))
