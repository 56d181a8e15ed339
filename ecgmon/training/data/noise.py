"""Adds noise to pieces of ECG, or puts it in their place."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import signal as filters

from ecgmon.dsp.arrays import Floats
from ecgmon.evaluation.corpus import Corpus, TimeSpan
from ecgmon.training.data.augment import Piece, log_uniform, random_span, sample_slice

# Baseline wander, electrode motion and muscle artefact.
NOISE_RECORDS = ("nstdb/bw", "nstdb/em", "nstdb/ma")
_ELECTRODE_MOTION = NOISE_RECORDS.index("nstdb/em")
# How often each kind is drawn. Electrode motion leads, since it is the most like QRS complexes.
_KINDS = {
    "nstdb/bw": 0.1,
    "nstdb/em": 0.4,
    "nstdb/ma": 0.25,
    "white": 0.1,
    "low-pass": 0.1,
    "mains": 0.05,
}
_MAINS_AMPLITUDE = 20  # the notch filter removes most hum, so it must be large to matter
_FOOTSTEP_HARMONICS = (0.5, 1, 2, 3, 4)  # left and right feet differ, hence the half

# How often an augmentation takes each of its variants.
_ONE_NOISY_LEAD_PROBABILITY = 0.35
_BURST_PROBABILITY = 0.6  # as against noise throughout
_OFF_FROM_START_PROBABILITY = 0.4
_ONE_LEAD_OFF_PROBABILITY = 0.4


class NoiseLibrary:
    """Real noise from nstdb, and synthetic noise and mains hum."""

    def __init__(self, corpus: Corpus) -> None:
        self._records = [corpus.load(name) for name in NOISE_RECORDS]

    def sample(self, piece: Piece, rng: Generator) -> Floats:
        """Noise of the piece's shape. Except for mains hum, its standard deviation is 1."""
        count, leads = piece.signal.shape
        kind = list(_KINDS)[rng.choice(len(_KINDS), p=list(_KINDS.values()))]
        if kind in NOISE_RECORDS:
            noise = self._recorded(NOISE_RECORDS.index(kind), piece, rng)
        elif kind == "white":
            noise = rng.normal(size=(count, leads))
        elif kind == "low-pass":
            pole = np.exp(-2 * np.pi * log_uniform(rng, 0.3, 30) / piece.fs_hz)
            noise = filters.lfilter([1], [1, -pole], rng.normal(size=(count, leads)), axis=0)
        else:
            hum_hz = rng.choice([50, 60]) + rng.normal(0, 0.3)
            hum = np.sin(2 * np.pi * hum_hz * piece.times_s + rng.uniform(0, 6))
            return np.asarray(
                _MAINS_AMPLITUDE * hum[:, None] + 0.1 * rng.normal(size=(count, leads))
            )
        noise = noise - noise.mean(axis=0)
        return np.asarray(noise / (noise.std(axis=0) + 1e-9))

    def _recorded(self, index: int, piece: Piece, rng: Generator) -> Floats:
        """A stretch of one of NOISE_RECORDS, at another speed and at times backwards."""
        record = self._records[index]
        count, leads = piece.signal.shape
        step = record.fs_hz / piece.fs_hz * log_uniform(rng, 0.7, 1.5)
        places = rng.uniform(0, len(record.signal)) + np.arange(count) * step
        rows = places.astype(int) % (len(record.signal) - 1)
        fraction = (places % 1)[:, None]
        noise = record.signal[rows] * (1 - fraction) + record.signal[rows + 1] * fraction
        noise = noise[:, rng.permutation(2)[:leads]] * rng.choice([-1, 1], leads)
        return np.asarray(noise[:: rng.choice([-1, 1])])

    def add(self, piece: Piece, rng: Generator, max_level: float = 0.5) -> Piece:
        """Add noise throughout or in a burst, at up to about `max_level` times the QRS size."""
        leads = piece.signal.shape[1]
        size = piece.qrs_size() * log_uniform(rng, 0.02, max_level) * rng.lognormal(0, 0.3, leads)
        if leads == 2 and rng.random() < _ONE_NOISY_LEAD_PROBABILITY:
            size *= rng.permutation([2.0, 0.05])
        envelope = np.ones(len(piece.signal))
        if rng.random() < _BURST_PROBABILITY:
            start_s, end_s = random_span(piece, rng, 1, 30)
            edge = np.minimum(piece.times_s - start_s, end_s - piece.times_s)
            envelope = np.clip(edge / log_uniform(rng, 0.05, 1), 0, 1)
        noise = self.sample(piece, rng) * envelope[:, None] * size
        return replace(piece, signal=piece.signal + noise, noisy=True)

    def add_tone(self, piece: Piece, rng: Generator) -> Piece:
        """Add hum that the notch misses, as when it is aliased or the wrong mains is set."""
        tone_hz = rng.uniform(28, min(70, 0.47 * piece.fs_hz))
        tone = np.sin(2 * np.pi * tone_hz * piece.times_s)[:, None]
        sizes = piece.qrs_size() * log_uniform(rng, 0.05, 2)
        return replace(piece, signal=piece.signal + tone * sizes, noisy=True)

    def add_jolt(self, piece: Piece, rng: Generator) -> Piece:
        """Add one to three seconds of electrode motion, as large and as brief as a run of VT."""
        start_s = rng.uniform(0.2, 0.8) * piece.duration_s
        length_s = rng.uniform(1, 3.5)
        within_s = piece.times_s - start_s
        envelope = np.clip(np.minimum(within_s, length_s - within_s) / 0.1, 0, 1)[:, None]
        high_pass = filters.butter(1, rng.uniform(0.5, 2), "highpass", fs=piece.fs_hz)
        swings = filters.lfilter(*high_pass, self._recorded(_ELECTRODE_MOTION, piece, rng), axis=0)
        swings *= envelope / (np.ptp(swings * envelope, axis=0) + 1e-9)
        sizes = piece.qrs_size() * log_uniform(rng, 1, 5)
        return replace(piece, signal=piece.signal + swings * sizes, noisy=True)

    def add_footsteps(self, piece: Piece, rng: Generator) -> Piece:
        """Add the slow, nearly regular waves of walking or running, which can exceed the ECG."""
        steps_per_s = rng.uniform(1.2, 3.2)
        times_s = piece.times_s
        knots_s = np.arange(0, piece.duration_s + 1, 1 / steps_per_s)
        steps = np.interp(times_s, knots_s, np.cumsum(rng.normal(1, 0.04, len(knots_s))))
        strength = np.interp(times_s, knots_s, rng.lognormal(0, 0.25, len(knots_s)))[:, None]
        leads = piece.signal.shape[1]
        waves = np.zeros_like(piece.signal)
        for harmonic in _FOOTSTEP_HARMONICS:
            phases = 2 * np.pi * (harmonic * steps[:, None] + rng.random(leads))
            waves += np.sin(phases) * rng.uniform(0.2, 1, leads) * min(harmonic, harmonic**-1.5)
        start_s = rng.choice([0, rng.uniform(0, 0.7) * piece.duration_s])
        waves *= strength * np.clip(times_s - start_s, 0, 1)[:, None] / np.ptp(waves, axis=0)
        sizes = piece.qrs_size() * log_uniform(rng, 0.3, 2.0)
        return self.add(replace(piece, signal=piece.signal + waves * sizes), rng, max_level=0.08)

    def replace_signal(self, piece: Piece, rng: Generator, whole: bool = False) -> Piece:
        """Put noise in place of the ECG, on one lead or all, as when electrodes lose contact.

        With `whole`, it replaces every lead for the whole piece.
        """
        start_s, end_s = random_span(piece, rng, 3, 60)
        if whole:
            start_s, end_s = 0.0, piece.duration_s
        elif rng.random() < _OFF_FROM_START_PROBABILITY:
            start_s, end_s = 0.0, end_s - start_s
        rows = sample_slice(piece, start_s, end_s)
        signal = piece.signal.copy()
        level = np.nan_to_num(signal[min(rows.start, len(signal) - 1)])
        noise = level + self.sample(piece, rng) * piece.qrs_size() * log_uniform(rng, 0.005, 5)
        if not whole and signal.shape[1] == 2 and rng.random() < _ONE_LEAD_OFF_PROBABILITY:
            lead = rng.integers(2)
            signal[rows, lead] = noise[rows, lead]
            return replace(piece, signal=signal)
        signal[rows] = noise[rows]
        kept = (piece.beats_s < start_s) | (piece.beats_s > end_s)
        return replace(piece, signal=signal, no_contact_s=TimeSpan(start_s, end_s)).keeping(kept)
