"""The time grid that every stage after the resampler shares.

Stages advance in whole ticks, counted from the first sample, which is what makes their
results independent of how the signal was cut into packets.
"""

FS_HZ = 250  # the sampling rate after the resampler; the shipped weights were trained at it
TICK = 10  # samples, or 40 ms; a longer tick would cost less time, but delay every event
TICKS_PER_S = FS_HZ // TICK
MAX_FS_HZ = 2000.0  # of a sensor; the filters' states have room for this rate

# What can be wrong with a lead during a tick; a tick's status is the OR of these.
INCOMPLETE = 1  # a sample is missing, but too few to hide a beat
MISSING = 2  # enough samples are missing to hide a beat
FLAT = 4  # the value has not changed for longer than a live lead's would
DEAD = MISSING | FLAT  # a mask for either: the lead shows nothing of the heart
SPIKE = 8  # not a fault: a pacing spike was removed
