"""Takes out mains hum at 50 Hz, 60 Hz or whichever is present.

It runs at the sensor's own rate: below 130 Hz the hum is at or beyond half the rate, and
resampling first would smear it into lines that no notch at 50 or 60 Hz could reach.

The notch is of the second order, is on only while there is hum, and follows its frequency. One
resonator listens at 50 Hz and one at 60 Hz. Every 0.1 s their energies are compared. If the
stronger has been steady, its output is subtracted from the signal for the next 10 s, and its centre
moves towards the frequency that it measured.
"""

import math

import numpy as np

from ecgmon.dsp.arrays import Floats
from ecgmon.dsp.kernels.jit import State, fusing_subroutine, subroutine

MAINS_HZ = (50.0, 60.0)
BANDWIDTH_HZ = 4.0  # settles within half a second
# Mains and sensor clocks both run off: a Polar H10's "130 Hz" can be 1.5 % slow.
TRACKING_RANGE_HZ = 1.2
_TRACKING_RATE = 0.5  # the part of its error by which the notch moves at the end of a block
BLOCK_S = 0.1  # a whole number of cycles at both 50 and 60 Hz
STEADY_BLOCKS = 4  # longer than a QRS complex rings; more would find the hum later
STEADY_RATIO = 0.6  # hum keeps its strength from block to block; a QRS complex's ringing does not
SWITCH_RATIO = 2.0  # how much stronger the other line must be to take the notch over
HOLD_BLOCKS = 100  # the notch stays on for 10 s, through noise that hides the hum's steadiness
START_BLOCKS = 8  # until steadiness can be measured, the stronger line counts as hum
_NEGLIGIBLE = 1e-60  # an energy that is flushed to zero, because subnormal numbers are slow

# The resonator for one mains frequency on one lead. The notch subtracts its output.
_LINE = np.dtype(
    [
        ("cosine", "f8"),  # of the centre frequency, in radians a sample
        ("nominal", "f8"),  # the cosine at exactly 50 or 60 Hz
        ("slack", "f8"),  # how far `cosine` may move from `nominal`
        ("x1", "f8"),  # the last two inputs, which only the 50 Hz line keeps
        ("x2", "f8"),
        ("y1", "f8"),  # the last two outputs
        ("y2", "f8"),
        ("energy", "f8"),  # the sum of y[n]^2 over this block
        ("lagged", "f8"),  # the sum of y[n] (y[n-1] + y[n+1]) over this block
        ("past_energy", "f8", (STEADY_BLOCKS,)),  # a ring of the last blocks' energies
        ("on_for_blocks", "i8"),  # the notch is on while this is above 0
        ("forced_on", "?"),  # the user named this frequency
        ("allowed", "?"),  # the user did not name the other
    ],
    align=True,
)
# Of one lead.
STATE = np.dtype(
    [("pole", "f8"), ("block_samples", "i8"), ("lines", _LINE, (len(MAINS_HZ),))], align=True
)


def initialise(leads: State, fs_hz: float, mains_hz: float | None) -> None:
    """Prepare zeroed STATE records. A `mains_hz` keeps that notch on; None finds the hum."""
    half_band = math.tan(math.pi * BANDWIDTH_HZ / fs_hz)
    leads["pole"] = (1 - half_band) / (1 + half_band)
    leads["block_samples"] = round(BLOCK_S * fs_hz)
    lines = leads["lines"]
    angles = 2 * np.pi * np.array(MAINS_HZ) / fs_hz
    lines["cosine"] = lines["nominal"] = np.cos(angles)
    slack = np.abs(np.sin(angles)) * 2 * np.pi * TRACKING_RANGE_HZ / fs_hz
    # A cosine beyond -1 would make the filter unstable; that can happen near half the rate.
    lines["slack"] = np.minimum(slack, 0.5 * (1 - np.abs(np.cos(angles))))
    lines["forced_on"] = np.array(MAINS_HZ) == mains_hz
    lines["allowed"] = lines["forced_on"] | (mains_hz is None)
    lines["on_for_blocks"] = lines["forced_on"]


@fusing_subroutine
def _filter(low: State, high: State, pole: float, samples: Floats) -> None:
    """Run the 50 Hz and 60 Hz resonators, and subtract in place the one that is on."""
    # Both resonators share one loop, with their state in registers, so their latencies overlap.
    gain = 0.5 * (1.0 - pole)
    low_turn, high_turn = (1.0 + pole) * low.cosine, (1.0 + pole) * high.cosine
    low_on, high_on = low.on_for_blocks > 0, high.on_for_blocks > 0
    x1, x2, y1, y2, energy, lagged = low.x1, low.x2, low.y1, low.y2, low.energy, low.lagged
    v1, v2, high_energy, high_lagged = high.y1, high.y2, high.energy, high.lagged
    for i in range(len(samples)):
        x = samples[i]
        drive = gain * (x - x2)
        y = (drive - pole * y2) + low_turn * y1
        v = (drive - pole * v2) + high_turn * v1
        samples[i] = x - (y if low_on else v if high_on else 0.0)
        energy += y1 * y1
        lagged += y1 * (y + y2)
        high_energy += v1 * v1
        high_lagged += v1 * (v + v2)
        x1, x2, y1, y2, v1, v2 = x, x1, y, y1, v, v1
    low.x1, low.x2, low.y1, low.y2, low.energy, low.lagged = x1, x2, y1, y2, energy, lagged
    high.y1, high.y2, high.energy, high.lagged = v1, v2, high_energy, high_lagged


@subroutine
def _track_hum(line: State, other: State, block: int) -> None:
    """At the end of a block, switch this line's notch on or off and move it towards the hum."""
    line.past_energy[block % STEADY_BLOCKS] = line.energy
    weakest, strongest = line.energy, line.energy
    for past in range(STEADY_BLOCKS):
        weakest = min(weakest, line.past_energy[past])
        strongest = max(strongest, line.past_energy[past])
    steady = weakest > STEADY_RATIO * strongest
    stronger = line.energy > other.energy * (SWITCH_RATIO if other.on_for_blocks else 1.0)
    if line.allowed and stronger and steady:
        line.on_for_blocks, other.on_for_blocks = HOLD_BLOCKS, 0
        # For a sinusoid, y[n-1] + y[n+1] = 2 cos(w) y[n].
        measured = 0.5 * line.lagged / line.energy
        measured = min(max(measured, line.nominal - line.slack), line.nominal + line.slack)
        line.cosine += _TRACKING_RATE * (measured - line.cosine)
    elif line.allowed and stronger and block < START_BLOCKS:
        line.on_for_blocks, other.on_for_blocks = max(line.on_for_blocks, START_BLOCKS), 0
    elif line.on_for_blocks == 0:
        line.cosine = line.nominal
    elif not line.forced_on:
        line.on_for_blocks -= 1
    if line.energy < _NEGLIGIBLE:
        line.y1 = line.y2 = 0.0


@subroutine
def remove_hum(lead: State, samples: Floats, first: int) -> None:
    """Filter one lead's samples in place. Blocks count from the stream's start, `first` before."""
    low, high = lead.lines[0], lead.lines[1]
    start = 0
    block = first // lead.block_samples
    while start < len(samples):
        block += 1
        stop = block * lead.block_samples - first
        _filter(low, high, lead.pole, samples[start:stop])
        if stop <= len(samples):
            _track_hum(low, high, block)
            _track_hum(high, low, block)
            low.energy = low.lagged = high.energy = high.lagged = 0.0
        start = stop
