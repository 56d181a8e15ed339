"""Signal processing, from a sensor's samples to beats and their features. None of it does I/O.

In the order in which a signal meets them:

- `filters` bridges gaps, removes hum, pacing spikes and baseline wander, and resamples to 250 Hz.
- `qrs` finds the beats, with the transforms in `wavelets`.
- `delineation` finds the bounds of the P wave, the QRS complex and the T wave.
- `beats` measures each beat and clusters it into the patient's templates.
- `features` builds the models' inputs, with the statistics in `measures`.

`kernels` has the Numba helpers, and `trial_runs` compiles all ahead of time. Read `grid` first, for
the time base that all stages share, and then `filters.frontend` and `qrs.detector`.
"""
