"""Finds a pacemaker's spikes at the sensor's own rate, and takes them out of the signal.

Resampling would widen a spike until it looked like a narrow QRS complex. A pacemaker that fails
to capture would then hide an asystole, and an atrial one would double the heart rate.

A spike reaches us in one of two forms:

- An impulse, from a sensor with a wide band: at most 8 ms long, between quiet flanks. It is
  replaced by a straight line.
- A burst of ringing, from a bedside monitor that filters steeply near 60 Hz: lobes that alternate
  and grow up to a central peak. Its middle is held level, and its tail is smoothed.

A spike that a gentle low-pass filter has widened is neither, and is left to the QRS detector.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Flags, Floats
from ecgmon.dsp.grid import MAX_FS_HZ, SPIKE, TICKS_PER_S
from ecgmon.dsp.kernels.jit import State, subroutine
from ecgmon.dsp.kernels.overlap import after_past, keep_end


class _Lobe(NamedTuple):
    """A lobe of the ringing that leads up to a spike's peak."""

    before_peak_s: float
    least_curvature: float  # as a signed fraction of the peak's


DELAY_S = 0.024  # from the start of the part that is held level until a lobe after the peak
_KEPT_S = 0.15  # of past input, which covers the delay and the earliest lobe

# Any spike must exceed both of these. Lower values find smaller spikes, but also false ones.
_OVER_NOISE = 6.0  # its height, in mean absolute curvatures
_LEAST_OF_SWING = 0.2  # so that a converter's last bit is no spike on a quiet line

# Impulses
_IMPULSE_S = 0.008  # an infant's R wave is wider than this at its base
_QUIET_FLANK = 0.2  # of the impulse's height; a QRS complex's flanks move more
_IMPULSE_PRETEST = 0.25  # of the least height; a smaller step skips the full test, to save time

# Ringing
_LOBE_S = 0.008  # half a cycle at 62.5 Hz, the cut-off of a monitor that stores 125 Hz
_LOBE_SLACK = 0.3  # of a lobe, by which the lobes may come early or late
# The lobes of a brick-wall filter. The curvatures are half of what the ideal filter gives.
_RINGING = (_Lobe(0.020, 0.13), _Lobe(0.028, -0.09), _Lobe(0.036, 0.07))
_RINGING_OVER_NOISE = 2.0  # a lobe's least curvature, in mean absolute curvatures
_LARGEST_LOBE = 0.5  # of the peak; hum and tremor do not grow towards one
_LARGEST_RANGE = 1.6  # times the peak's curvature; the tip of a QRS complex is a small part of it
_LOWEST_RINGING_FS_HZ = 200.0  # below it, the lobes fall between the samples
_SECOND_PEAK = 0.7  # of the first, in a biphasic spike
# Times from the peak. Longer ones remove more of the ringing, and more of a paced QRS complex.
_HELD_BEFORE_S = 0.016
_HELD_AFTER_S = 0.020
_SMOOTHED_AFTER_S = 0.09

# The levels that spikes are measured against
_NOISE_MEMORY_S = 1.0  # short, so that the level rises soon after noise begins
_SWING_MEMORY_S = 6.0  # long, so that the level lasts from one beat to the next
# A curvature counts towards the noise only up to the sum of these two, so that complexes and
# spikes raise it little. The second lets it rise from 0.
_NOISE_CAP_OF_NOISE = 3
_NOISE_CAP_OF_SWING = 0.05
_NEGLIGIBLE = 1e-30  # keeps the decaying levels out of the slow subnormal numbers

# Of one lead.
STATE = np.dtype(
    [
        ("fs_hz", "f8"),
        ("delay", "i8"),  # DELAY_S in samples
        ("noise", "f8"),  # the mean absolute curvature between the complexes
        ("swing", "f8"),  # the largest recent change within four lobes
        # The last burst of ringing
        ("peak_height", "f8"),
        ("held_level", "f8"),  # what replaces its middle
        ("held_until", "i8"),  # the stream position at which its middle ends
        ("smoothed_until", "i8"),  # the stream position at which its tail ends
        ("past", "f8", (round(_KEPT_S * MAX_FS_HZ),)),  # a lower rate uses only the first part
    ],
    align=True,
)


def initialise(leads: State, fs_hz: float) -> None:
    """Prepare zeroed STATE records for the start of a stream."""
    leads["fs_hz"] = fs_hz
    leads["delay"] = round(DELAY_S * fs_hz)


@subroutine
def _curvature(signal: Floats, at: int, reach: int) -> float:
    """How far a sample lies above the line between those `reach` before and after it."""
    return float(signal[at] - 0.5 * (signal[at - reach] + signal[at + reach]))


@subroutine
def _mean(signal: Floats, first: int, end: int) -> float:
    total = 0.0
    for at in range(first, end):
        total += signal[at]
    return total / (end - first)


@subroutine
def _remove_impulse(signal: Floats, first: int, width: int, least_height: float) -> bool:
    """Replace the `width` samples from `first` on by a line, if they hold an impulse."""
    before, after = signal[first - 1], signal[first + width]
    height = 0.0
    flanks = abs(after - before)
    for i in range(width):
        height = max(height, abs(signal[first + i] - 0.5 * (before + after)))
        flanks = max(flanks, abs(signal[first - 2 - i] - before))
        flanks = max(flanks, abs(signal[first + width + 1 + i] - after))
    if height <= least_height or flanks > _QUIET_FLANK * height:
        return False
    for i in range(width):
        signal[first + i] = before + (after - before) * (i + 1) / (width + 1)
    return True


@subroutine
def _is_ringing(signal: Floats, peak: int, height: float, noise: float, fs_hz: float) -> bool:
    """Whether alternating lobes lead up to a peak of this signed height."""
    lobe = round(_LOBE_S * fs_hz)
    slack = round(_LOBE_SLACK * _LOBE_S * fs_hz)
    for at in range(peak - 4 * lobe, peak + lobe + 1):
        if abs(signal[at] - signal[peak]) > _LARGEST_RANGE * abs(height):
            return False
    for shift in range(-slack, slack + 1):
        rings = True
        for expected in _RINGING:
            at = peak + shift - round(expected.before_peak_s * fs_hz)
            curvature = _curvature(signal, at, lobe)
            signed_least = expected.least_curvature * height
            least = max(abs(signed_least), _RINGING_OVER_NOISE * noise)
            rings &= least < np.sign(signed_least) * curvature < _LARGEST_LOBE * abs(height)
        if rings:
            return True
    return False


@subroutine
def remove_spikes(
    lead: State, samples: Floats, taken: int, status: Flags, status_start: int
) -> Floats:
    """Return one lead's next samples without their spikes, and flag the ticks of those.

    The output keeps the input's time base, and ends DELAY_S earlier. `samples` begins at the stream
    position `taken`, and `status` at the tick `status_start`.
    """
    fs_hz, delay = lead.fs_hz, lead.delay
    lobe = round(_LOBE_S * fs_hz)
    width = max(round(_IMPULSE_S * fs_hz), 1)
    to_peak = round(_HELD_BEFORE_S * fs_hz)
    rings_at_this_rate = fs_hz >= _LOWEST_RINGING_FS_HZ
    noise_rate = 1 / (_NOISE_MEMORY_S * fs_hz)
    swing_decay = 1 - 1 / (_SWING_MEMORY_S * fs_hz)
    noise, swing = lead.noise, lead.swing
    past = lead.past[: round(_KEPT_S * fs_hz)]
    signal, start = after_past(past, samples), taken - len(past)
    first = max(taken - delay, 0)
    out = np.empty(max(taken + len(samples) - delay - first, 0))
    # The steps share one loop because it runs for every sample, and each needs the levels.
    for i in range(len(out)):
        position = first + i
        at = position - start
        least_height = max(_OVER_NOISE * noise, _LEAST_OF_SWING * swing)

        # Remove an impulse among the newest samples.
        is_spike = False
        impulse = at + delay - 2 * width
        rise = signal[impulse + width // 2] - signal[impulse - 1]
        if abs(rise) > _IMPULSE_PRETEST * least_height:
            is_spike = _remove_impulse(signal, impulse, width, least_height)

        # Look for the peak of a burst of ringing just ahead.
        peak = at + to_peak
        height = signal[peak] - 0.5 * (signal[peak - lobe] + signal[at + delay])
        if position < lead.smoothed_until:  # or its own tail would prolong a burst
            least_height = max(least_height, _SECOND_PEAK * lead.peak_height)
        if rings_at_this_rate and abs(height) > least_height:
            rising, falling = signal[peak] - signal[peak - 1], signal[peak] - signal[peak + 1]
            at_peak = min(rising * height, falling * height) >= 0
            if at_peak and _is_ringing(signal, peak, height, noise, fs_hz):
                if position >= lead.held_until:
                    lead.held_level = _mean(signal, at - 2 * lobe, at)
                lead.peak_height = abs(height)
                lead.held_until = position + to_peak + round(_HELD_AFTER_S * fs_hz)
                lead.smoothed_until = position + to_peak + round(_SMOOTHED_AFTER_S * fs_hz)
                is_spike = True
        if is_spike:
            status[int((position / fs_hz + _HELD_BEFORE_S) * TICKS_PER_S) - status_start] |= SPIKE

        # Output the sample as it is, smoothed in a burst's tail, or held level in its middle.
        if position >= lead.smoothed_until:
            out[i] = signal[at]
            swing = max(swing, abs(out[i] - signal[at - 4 * lobe]))
        elif position >= lead.held_until:
            out[i] = _mean(signal, at - lobe, at + lobe)
        else:
            out[i] = lead.held_level

        # Update the levels.
        swing = swing * swing_decay + _NEGLIGIBLE
        curvature = abs(_curvature(signal, at + delay - lobe, lobe))
        cap = _NOISE_CAP_OF_NOISE * noise + _NOISE_CAP_OF_SWING * max(swing, curvature)
        noise += max(noise_rate, 1 / (position + 1)) * (min(curvature, cap) - noise) + _NEGLIGIBLE
    lead.noise, lead.swing = noise, swing
    keep_end(signal, past)
    return out
