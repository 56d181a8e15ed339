"""The time grid that every stage after the resampler shares.

Stages advance in whole ticks, counted from the first sample, which is what makes their
results independent of how the signal was cut into packets.
"""

FS_HZ = 250
TICK = 10  # samples
TICKS_PER_S = FS_HZ // TICK

# What can be wrong with a lead during a tick; a tick's status is the OR of these.
INCOMPLETE = 1  # a sample is missing, but too few to hide a beat
MISSING = 2
FLAT = 4
DEAD = MISSING | FLAT
SPIKE = 8  # no fault: a pacing spike was taken out
