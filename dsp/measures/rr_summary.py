"""The figures that an RR window reports, from its rows of the beat log."""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats
from ecgmon.dsp.kernels.jit import State, kernel, subroutine
from ecgmon.dsp.measures.perturbation import Jitter, Shimmer, jitter, shimmer

_JITTERS = len(Jitter._fields)
_SHIMMERS = len(Shimmer._fields)


class RrSummary(NamedTuple):
    """The figures of one window.

    The arrays are rounded for the `rr_window` event, which is cheaper in a kernel than in Python.
    A lead that was dead for part of the window has NaN for its shimmer and its entropies.
    """

    start_s: float
    middle_s: float
    end_s: float
    rate_bpm: float
    jitter: Jitter
    lowest_shimmer: float  # S2 of the steadier lead; NaN if no lead has one
    rounded_rr_ms: Floats
    rounded_jitter: Floats
    rounded_shimmer: Floats  # (leads, 4)
    rounded_shannon: Floats  # this and the next have an item for each lead
    rounded_log_energy: Floats


@subroutine
def intervals_ms(beats: State) -> Floats:
    """The intervals that rows of the beat log end."""
    out = np.empty(len(beats))
    for beat in range(len(beats)):
        out[beat] = beats[beat].rr_s * 1000
    return out


@subroutine
def _rounded(value: float, scale: float) -> float:
    return float(np.rint(scale * value) / scale)


@kernel
def summarise(beats: State, leads: int) -> RrSummary:
    """Compute the figures of a window.

    Args:
        beats: At least five rows of the beat log, each with a known interval.
        leads: How many leads the signal has; 0 for beat times alone.

    Returns:
        The window's times, rate, jitter, shimmer and entropies.
    """
    count = len(beats)
    total_s = 0.0
    rounded_rr_ms = np.empty(count)
    for beat in range(count):
        total_s += beats[beat].rr_s
        rounded_rr_ms[beat] = np.rint(beats[beat].rr_s * 10_000) / 10
    jitters = jitter(intervals_ms(beats))
    rounded_jitter = np.empty(_JITTERS)
    for i in range(_JITTERS):
        rounded_jitter[i] = _rounded(jitters[i], 1e5)

    lowest_shimmer = np.nan
    amplitudes = np.empty(count)
    rounded_shimmer = np.empty((leads, _SHIMMERS))
    rounded_shannon, rounded_log_energy = np.empty(leads), np.empty(leads)
    for lead in range(leads):
        shannon = log_energy = 0.0
        for beat in range(count):
            amplitudes[beat] = beats[beat].amplitude[lead]
            shannon += beats[beat].shannon[lead]
            log_energy += beats[beat].log_energy[lead]
        shimmers = shimmer(amplitudes)
        live = np.isfinite(shimmers.decibels)
        if live and not lowest_shimmer < shimmers.relative:
            lowest_shimmer = shimmers.relative
        for i in range(_SHIMMERS):
            rounded_shimmer[lead, i] = _rounded(shimmers[i], 1e5) if live else np.nan
        rounded_shannon[lead] = _rounded(shannon, 1e3) if live else np.nan
        rounded_log_energy[lead] = _rounded(log_energy, 1e3) if live else np.nan
    return RrSummary(
        start_s=beats[0].at_s - beats[0].rr_s,
        middle_s=beats[count // 2 - 1].at_s,
        end_s=beats[-1].at_s,
        rate_bpm=60 * count / total_s,
        jitter=jitters,
        lowest_shimmer=lowest_shimmer,
        rounded_rr_ms=rounded_rr_ms,
        rounded_jitter=rounded_jitter,
        rounded_shimmer=rounded_shimmer,
        rounded_shannon=rounded_shannon,
        rounded_log_energy=rounded_log_energy,
    )
