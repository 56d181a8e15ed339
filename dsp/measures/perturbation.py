"""Jitter, shimmer and the two energy entropies of an RR window (Borghi et al. 2021)."""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.kernels.jit import kernel, subroutine, summing_kernel

_SMALLEST_NORMAL = np.finfo(np.float32).smallest_normal  # a smaller sample counts as 0


class Jitter(NamedTuple):
    """How much the RR intervals vary from beat to beat: the paper's J1 to J4."""

    absolute_ms: float  # J1: the mean difference between successive intervals
    relative: float  # J2: J1 over the mean interval
    three_point: float  # J3: the mean distance from the local mean of three, over the mean interval
    five_point: float  # J4: the same from the local mean of five


class Shimmer(NamedTuple):
    """How much the R amplitudes vary from beat to beat: the paper's S1 to S4."""

    decibels: float  # S1: the mean absolute ratio of successive amplitudes, in dB
    relative: float  # S2 to S4 are J2 to J4 of the amplitudes
    three_point: float
    five_point: float


class EnergyEntropies(NamedTuple):
    """Two sums over a signal's energies E = x². Each adds up over adjoining spans."""

    shannon: float  # -Σ E ln E
    log_energy: float  # Σ ln E


@subroutine
def _mean_local_deviation(values: Floats, reach: int) -> float:
    """The mean distance of a value from the mean of itself and `reach` more on each side."""
    total = 0.0
    for i in range(reach, len(values) - reach):
        local = 0.0
        for j in range(i - reach, i + reach + 1):
            local += values[j]
        total += abs(values[i] - local / (2 * reach + 1))
    return total / (len(values) - 2 * reach)


@kernel
def jitter(intervals_ms: Floats) -> Jitter:
    """Measure the beat-to-beat variation of RR intervals.

    Args:
        intervals_ms: At least five successive intervals.

    Returns:
        J1 to J4.

    Example:
        >>> measures = jitter(np.array([900.0, 1100, 900, 1100, 900, 1100]))
        >>> round(measures.absolute_ms), round(measures.relative, 3)
        (200, 0.2)
    """
    step = mean = 0.0
    for i in range(len(intervals_ms)):
        mean += intervals_ms[i] / len(intervals_ms)
        step += abs(intervals_ms[i] - intervals_ms[max(i - 1, 0)]) / (len(intervals_ms) - 1)
    three, five = _mean_local_deviation(intervals_ms, 1), _mean_local_deviation(intervals_ms, 2)
    return Jitter(step, step / mean, three / mean, five / mean)


@kernel
def shimmer(amplitudes: Floats) -> Shimmer:
    """Measure the beat-to-beat variation of R amplitudes.

    Args:
        amplitudes: Those of at least five successive beats, in any unit. Signs are ignored.

    Returns:
        S1 to S4. All are NaN if an amplitude is 0, as on a dead lead.
    """
    sizes = np.empty(len(amplitudes))
    decibels = 0.0
    for i in range(len(amplitudes)):
        sizes[i] = abs(amplitudes[i])
        if not sizes[i] > 0:
            return Shimmer(np.nan, np.nan, np.nan, np.nan)
        decibels += abs(20 * np.log10(sizes[i] / sizes[max(i - 1, 0)]))
    variation = jitter(sizes)
    return Shimmer(
        decibels / (len(sizes) - 1), variation.relative, variation.three_point, variation.five_point
    )


@summing_kernel
def energy_entropies(samples: Singles) -> EnergyEntropies:
    """Compute Shannon's entropy and the log energy of one lead, leaving out samples of 0."""
    shannon = log_energy = 0.0
    for i in range(len(samples)):
        size = abs(samples[i])
        log = 2.0 * np.float64(np.log(size)) if size >= _SMALLEST_NORMAL else 0.0
        shannon -= np.float64(size) * size * log
        log_energy += log
    return EnergyEntropies(shannon, log_energy)
