"""Polyphase windowed-sinc resampling between any two rates.

Output k stands for the time k / rate exactly. Its place in the input is worked out from k, not
accumulated, so a week of signal does not drift.
"""

import math
from functools import lru_cache

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.grid import FS_HZ
from ecgmon.dsp.jit import summing_kernel
from ecgmon.dsp.tape import Tape

PHASES = 256  # the nearest is used, which places a sample within 0.2 % of an input interval
_LANES = 16  # the taps come in groups of a fixed size, which compile to SIMD
_TAPS_PER_OUTPUT = 10
_CUTOFF = 0.45  # of the lower rate
_KAISER_BETA = 5.0  # side lobes near -54 dB


@lru_cache(maxsize=16)
def _filter_bank(step: float) -> Singles:
    """A row of taps for each fractional position, for `step` input samples an output."""
    stretch = max(step, 1.0)
    taps = _LANES * math.ceil(_TAPS_PER_OUTPUT * stretch / _LANES)
    distance = np.arange(taps) - (taps // 2 - 1) - np.arange(PHASES + 1)[:, None] / PHASES
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * distance / taps) ** 2))
    bank = np.sinc(2 * _CUTOFF * distance / stretch) * window
    return np.asarray(bank / bank.sum(axis=1, keepdims=True), np.float32)


@summing_kernel
def _interpolate(
    source: Singles, source_start: int, bank: Singles, step: float, first: int, out: Singles
) -> None:
    taps = bank.shape[1]
    for k in range(len(out)):
        position = (first + k) * step
        whole = int(position)
        # Unsigned indices spare the checks for negative ones, which would prevent SIMD.
        phase = np.uint64(int((position - whole) * PHASES + 0.5))
        left = np.uint64(whole - (taps // 2 - 1) - source_start)
        total = np.float32(0)
        for group in range(taps // _LANES):
            for lane in range(_LANES):
                tap = np.uint64(group * _LANES + lane)
                total += bank[phase, tap] * source[left + tap]
        out[k] = total


def resample_span(signal: Singles, lead_in: int, step: float, count: int) -> Singles:
    """`count` samples `step` apart from `signal[lead_in]` on; `margin(step)` must surround them."""
    if lead_in < margin(step) or lead_in + (count - 1) * step + margin(step) >= len(signal):
        raise IndexError("the signal does not cover the span and its margins")
    out = np.empty(count, np.float32)
    _interpolate(np.ascontiguousarray(signal), -lead_in, _filter_bank(step), step, 0, out)
    return out


def margin(step: float) -> int:
    """The input samples that an output needs on either side."""
    return int(_filter_bank(step).shape[1]) // 2


class Resampler:
    """Streams from `fs_hz` to 250 Hz, into the tape `output`."""

    def __init__(self, fs_hz: float, leads: int, keep: int) -> None:
        self._step = fs_hz / FS_HZ
        self._bank = _filter_bank(self._step)
        self._lookahead = 0 if fs_hz == FS_HZ else margin(self._step)
        self._input = Tape(leads, self._bank.shape[1] + 1)
        self.output = Tape(leads, keep)

    def inputs_needed(self, outputs: int) -> int:
        """How many input samples it takes until there are `outputs` outputs."""
        return int((outputs - 1) * self._step) + self._lookahead + 1

    def push(self, samples: Floats) -> None:
        """Take samples of shape (leads, n)."""
        output, count = self.output, samples.shape[1]
        source = self._input if self._lookahead else output
        column = source.grow(count)
        source.data[:, column : column + count] = samples
        if source is output:
            return
        first = output.end
        end = max(first, int((source.end - self._lookahead) / self._step) - 1)
        while self.inputs_needed(end + 1) <= source.end:
            end += 1
        column = output.grow(end - first)
        for lead in range(len(samples)):
            out = output.data[lead, column : column + end - first]
            _interpolate(source.data[lead], source.start, self._bank, self._step, first, out)
