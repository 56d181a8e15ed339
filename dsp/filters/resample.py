"""Polyphase windowed-sinc resampling between any two rates.

Output k stands for the time k / rate exactly. Its place in the input is worked out from k, not
accumulated, so a week of signal does not drift.
"""

import math
from functools import lru_cache

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.grid import FS_HZ, MAX_FS_HZ
from ecgmon.dsp.kernels.jit import State, kernel, subroutine
from ecgmon.dsp.kernels.overlap import after_past, keep_end
from ecgmon.dsp.kernels.simd import LANES, dot

PHASES = 256  # the nearest is used, which places a sample within 0.2 % of an input interval
_SINC_LOBES = 5  # on each side; more would sharpen the cut-off, but each one delays every beat
_BLOCK = 256  # outputs whose places in the input are worked out together
_KAISER_BETA = 5.0  # side lobes near -54 dB


def _reach(step: float) -> int:
    """The input samples that an output looks ahead."""
    return math.ceil(_SINC_LOBES * max(step, 1.0))


@lru_cache(maxsize=16)
def _filter_bank(step: float) -> Singles:
    """A row of taps for each fractional position, for `step` input samples an output."""
    reach = _reach(step)
    taps = LANES * math.ceil(2 * reach / LANES)
    distance = np.arange(taps) - (taps - 1 - reach) - np.arange(PHASES + 1)[:, None] / PHASES
    inside = np.maximum(1 - (distance / reach) ** 2, 0)
    bank = np.sinc(distance / max(step, 1.0)) * (np.i0(_KAISER_BETA * np.sqrt(inside)) - 1)
    return np.asarray(bank / bank.sum(axis=1, keepdims=True), np.float32)


@kernel
def _interpolate(
    source: Singles, source_start: int, bank: Singles, step: float, first: int, out: Singles
) -> None:
    """Fill `out` from the output number `first` on. `source` begins at the input `source_start`."""
    taps = bank.shape[1]
    reach = math.ceil(_SINC_LOBES * max(step, 1.0))
    lead_in = float(taps - 1 - reach + source_start)
    starts, rows = np.empty(_BLOCK, np.int32), np.empty(_BLOCK, np.int32)
    for block in range(0, len(out), _BLOCK):
        part = out[block : block + _BLOCK]
        origin = float(first + block)
        for k in range(len(part)):  # a loop of its own, so that it can use SIMD
            position = (origin + np.int32(k)) * step
            whole = np.floor(position)
            starts[k] = np.int32(whole - lead_in)
            rows[k] = np.int32((position - whole) * PHASES + 0.5)
        if taps == 2 * LANES:  # up to 400 Hz; with the count known, the sum needs no loop
            for k in range(len(part)):
                part[k] = dot(bank, rows[k] * taps, source, starts[k], 2 * LANES)
        else:
            for k in range(len(part)):
                part[k] = dot(bank, rows[k] * taps, source, starts[k], taps)


def resample_span(signal: Singles, lead_in: int, step: float, count: int) -> Singles:
    """Resample part of a signal that is all in memory.

    Args:
        signal: One lead, with at least `resampling_margin(step)` samples around the span.
        lead_in: The index in `signal` of the first output.
        step: Input samples for each output, which is the old rate over the new.
        count: The number of outputs.

    Returns:
        The `count` outputs.

    Raises:
        IndexError: `signal` does not cover the span and its margins.
    """
    if lead_in < resampling_margin(step) or lead_in + (count - 1) * step + resampling_margin(
        step
    ) >= len(signal):
        raise IndexError("the signal does not cover the span and its margins")
    out = np.empty(count, np.float32)
    _interpolate(np.ascontiguousarray(signal), -lead_in, _filter_bank(step), step, 0, out)
    return out


def resampling_margin(step: float) -> int:
    """The input samples that an output needs on either side, at `step` inputs for each output."""
    return int(_filter_bank(step).shape[1]) - _reach(step)


# Of one lead: the last inputs. A lower rate uses only the first part.
STATE = np.dtype([("past", "f4", (_filter_bank(MAX_FS_HZ / FS_HZ).shape[1] + 1,))], align=True)


class RateChange:
    """The arithmetic of resampling a stream from `fs_hz` to 250 Hz.

    Attributes:
        step: The inputs for each output.
        bank: The filter's taps, for `resample`.
    """

    def __init__(self, fs_hz: float) -> None:
        self.step = fs_hz / FS_HZ
        self.bank = _filter_bank(self.step)
        self._lookahead = 0 if fs_hz == FS_HZ else _reach(self.step)

    def inputs_needed(self, outputs: int) -> int:
        """How many input samples it takes until there are `outputs` outputs."""
        return int((outputs - 1) * self.step) + self._lookahead + 1

    def outputs_from(self, inputs: int) -> int:
        """How many outputs there are after `inputs` input samples."""
        outputs = max(int((inputs - self._lookahead) / self.step) - 1, 0)
        while self.inputs_needed(outputs + 1) <= inputs:
            outputs += 1
        return outputs


@subroutine
def resample(
    lead: State, samples: Floats, taken: int, bank: Singles, step: float, first: int, out: Singles
) -> None:
    """Resample one lead's next samples. A stream at 250 Hz is copied, with no delay.

    Args:
        lead: Its STATE.
        samples: The new inputs.
        taken: The number of inputs before them.
        bank: That of the stream's `RateChange`.
        step: Likewise.
        first: The number of outputs so far.
        out: Receives all the outputs that the new inputs complete.
    """
    if step == 1:
        for i in range(len(out)):
            out[i] = samples[i]
        return
    past = lead.past[: bank.shape[1] + 1]
    source = after_past(past, samples)
    _interpolate(source, taken - len(past), bank, step, first, out)
    keep_end(source, past)
