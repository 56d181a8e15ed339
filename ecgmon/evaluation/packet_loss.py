"""Loses a signal's packets at random, as a wearable's radio link does."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ecgmon.dsp.arrays import Floats


class PacketLoss(NamedTuple):
    """Each packet of `packet_s` seconds is lost with the probability `share`."""

    share: float
    packet_s: float

    def __str__(self) -> str:
        return f"{100 * self.share:g} % of {1000 * self.packet_s:g} ms packets lost"

    def applied(self, signal: Floats, fs_hz: float, rng: Generator) -> Floats:
        """A copy of `signal`, of shape (n, leads), with NaN for the samples that were lost."""
        packets = (np.arange(len(signal)) / (self.packet_s * fs_hz) + rng.random()).astype(int)
        lost = rng.random(packets.max(initial=0) + 1) < self.share
        return np.where(lost[packets, None], np.nan, signal)
