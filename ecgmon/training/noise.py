"""Adds noise to pieces of ECG, or puts it in their place."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import signal as filters

from ecgmon.dsp.arrays import Floats
from ecgmon.evaluation.corpus import Corpus
from ecgmon.training.augment import Piece, log_uniform, random_span, rows_of

NOISE_RECORDS = ("nstdb/bw", "nstdb/em", "nstdb/ma")


class Noise:
    """Real electrode motion, muscle and baseline noise (nstdb), and made-up hiss and hum."""

    def __init__(self, corpus: Corpus) -> None:
        self._records = [corpus.load(name) for name in NOISE_RECORDS]

    def sample(self, piece: Piece, rng: Generator) -> Floats:
        """Noise of the piece's shape, with a standard deviation near 1."""
        (count, leads), kind = piece.signal.shape, rng.choice(6, p=[0.1, 0.4, 0.25, 0.1, 0.1, 0.05])
        if kind < len(self._records):
            record = self._records[kind]
            step = record.fs_hz / piece.fs_hz * log_uniform(rng, 0.7, 1.5)
            places = rng.uniform(0, len(record.signal)) + np.arange(count) * step
            rows, part = places.astype(int) % (len(record.signal) - 1), (places % 1)[:, None]
            noise = record.signal[rows] * (1 - part) + record.signal[rows + 1] * part
            noise = (noise[:, rng.permutation(2)[:leads]] * rng.choice([-1, 1], leads))[
                :: rng.choice([-1, 1])
            ]
        elif kind == 3:
            noise = rng.normal(size=(count, leads))
        elif kind == 4:
            pole = np.exp(-2 * np.pi * log_uniform(rng, 0.3, 30) / piece.fs_hz)
            noise = filters.lfilter([1], [1, -pole], rng.normal(size=(count, leads)), axis=0)
        else:
            hum_hz = rng.choice([50, 60]) + rng.normal(0, 0.3)
            hum = np.sin(2 * np.pi * hum_hz * piece.times_s + rng.uniform(0, 6))
            return np.asarray(20 * hum[:, None] + 0.1 * rng.normal(size=(count, leads)))
        noise = noise - noise.mean(axis=0)
        return np.asarray(noise / (noise.std(axis=0) + 1e-9))

    def add(self, piece: Piece, rng: Generator, loudest: float = 0.5) -> Piece:
        """Noise throughout or in a burst, up to `loudest` times the QRS size."""
        leads = piece.signal.shape[1]
        size = piece.qrs_size() * log_uniform(rng, 0.02, loudest) * rng.lognormal(0, 0.3, leads)
        if leads == 2 and rng.random() < 0.35:
            size *= rng.permutation([2.0, 0.05])
        envelope = np.ones(len(piece.signal))
        if rng.random() < 0.6:
            start_s, end_s = random_span(piece, rng, 1, 30)
            edge = np.minimum(piece.times_s - start_s, end_s - piece.times_s)
            envelope = np.clip(edge / log_uniform(rng, 0.05, 1), 0, 1)
        noise = self.sample(piece, rng) * envelope[:, None] * size
        return replace(piece, signal=piece.signal + noise, noisy=True)

    def replace_signal(self, piece: Piece, rng: Generator, whole: bool = False) -> Piece:
        """Electrodes that lose contact: noise and no ECG, on every lead or on one."""
        start_s, end_s = random_span(piece, rng, 3, 60)
        if whole:
            start_s, end_s = 0.0, piece.duration_s
        elif rng.random() < 0.4:
            start_s, end_s = 0.0, end_s - start_s
        rows, signal = rows_of(piece, start_s, end_s), piece.signal.copy()
        level = np.nan_to_num(signal[min(rows.start, len(signal) - 1)])
        noise = level + self.sample(piece, rng) * piece.qrs_size() * log_uniform(rng, 0.005, 5)
        if not whole and signal.shape[1] == 2 and rng.random() < 0.4:
            lead = rng.integers(2)
            signal[rows, lead] = noise[rows, lead]
            return replace(piece, signal=signal)
        signal[rows] = noise[rows]
        kept = (piece.beats_s < start_s) | (piece.beats_s > end_s)
        return replace(piece, signal=signal, no_contact_s=(start_s, end_s)).keeping(kept)
