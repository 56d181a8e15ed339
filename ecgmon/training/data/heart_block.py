"""Makes heart block from real ECG: large P waves that go on alone, and slow escape rhythms."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator
from scipy import signal as filters

from ecgmon.dsp.arrays import Floats
from ecgmon.training.data.augment import FEWEST_BEATS_FOR_RHYTHM, Piece, log_uniform
from ecgmon.training.data.beat_editing import (
    beat_waveform,
    gaussian_waves,
    insert_beats,
    remove_beats,
)
from ecgmon.training.data.ventricular import VentricularBeatLibrary

_CLEAR_OF_LAST_BEAT_S = 0.6  # the piece's own last beat stays, and no escape beat may overlap it

# How often an escape rhythm has each of these.
_OWN_P_WAVES_PROBABILITY = 0.2
_TALL_T_WAVES_PROBABILITY = 0.4  # a slow rhythm's T wave can be as large as its complex
_FLUTTER_PROBABILITY = 0.4
_NO_ADDED_P_WAVES_PROBABILITY = 0.3


def _atrial_waves(piece: Piece, times_s: Floats, width_s: float, rng: Generator) -> Floats:
    """Waves of a height near 1, with one phase or two and their own shape on each lead."""
    leads = piece.signal.shape[1]
    first, second = (gaussian_waves(piece, times_s, at, width_s) for at in (0, 1.8 * width_s))
    waves = first + second * rng.uniform(-1, 0.8, leads)
    return np.asarray(waves / (np.ptp(waves, axis=0) + 1e-9) * rng.choice([-1, 1], leads))


def _flutter_waves(piece: Piece, rng: Generator) -> Floats:
    """Coarse atrial flutter or fibrillation, about 1 from peak to peak."""
    centre_hz = rng.uniform(2.2, 7)
    band = filters.butter(1, centre_hz * np.array([0.8, 1.25]), "bandpass", fs=piece.fs_hz)
    waves = filters.lfilter(*band, rng.normal(size=piece.signal.shape), axis=0)
    return np.asarray(waves / (3 * waves.std(axis=0)))


def _with_p_waves(piece: Piece, beats_s: Floats, sizes: Floats, rng: Generator) -> Piece:
    """Add P waves of up to 0.8 times the QRS complex, as on a lead across the QRS axis."""
    before_r_s = rng.uniform(0.13, 0.22)
    width_s = rng.uniform(0.016, 0.03)
    waves = _atrial_waves(piece, beats_s - before_r_s, width_s, rng)
    return replace(piece, signal=piece.signal + waves * sizes * rng.uniform(0.15, 0.8))


def tall_p_waves(piece: Piece, rng: Generator) -> Piece:
    """Add a large P wave before each beat that is not ventricular."""
    if len(piece.beats_s) < FEWEST_BEATS_FOR_RHYTHM:
        return piece
    return _with_p_waves(piece, piece.beats_s[piece.labels != "V"], piece.qrs_size(), rng)


def standstill_with_tall_p_waves(piece: Piece, rng: Generator) -> Piece:
    """Stop the ventricles for 4 to 60 s while large P waves go on."""
    if len(piece.beats_s) < FEWEST_BEATS_FOR_RHYTHM:
        return piece
    start_s = rng.uniform(0.3, 0.6) * piece.duration_s
    removed = (piece.beats_s > start_s) & (piece.beats_s < start_s + log_uniform(rng, 4, 60))
    stopped = remove_beats(piece, removed, rng, keep_p_waves=False)
    return _with_p_waves(stopped, piece.beats_s, piece.qrs_size(), rng)


def escape_among_sharp_waves(
    library: VentricularBeatLibrary, piece: Piece, rng: Generator
) -> Piece:
    """Make complete block in which small, sharp waves could pass for narrow beats in motion.

    They are P waves close to an electrode, or what is left of a pacemaker's spikes.
    """
    blocked = escape_rhythm(library, piece, rng)
    escapes_s = blocked.beats_s[blocked.labels == "V"]
    if blocked is piece or len(escapes_s) < 2:
        return blocked
    sizes = np.ptp(beat_waveform(blocked, rng.choice(escapes_s)), axis=0)
    conducted_s = blocked.beats_s[:-1][blocked.labels[:-1] != "V"]
    start_s = conducted_s.max(initial=rng.uniform(0, 0.3))
    times_s = np.arange(start_s, piece.duration_s, log_uniform(rng, 0.35, 1.0))
    signal = blocked.signal.copy()
    for lead in range(signal.shape[1]):
        # A second lead often shows the same waves broadly.
        width_s = log_uniform(rng, 0.004, 0.05 if lead else 0.014)
        waves = _atrial_waves(blocked, times_s, width_s, rng)[:, lead]
        signal[:, lead] += waves * sizes[lead] * rng.uniform(0.05, 0.3)
    return replace(blocked, signal=signal)


def escape_rhythm(library: VentricularBeatLibrary, piece: Piece, rng: Generator) -> Piece:
    """Make complete block: wide beats at 14 to 45 a minute, among independent atrial waves."""
    if len(piece.beats_s) < FEWEST_BEATS_FOR_RHYTHM:
        return piece
    start_s = rng.choice([0, rng.uniform(0.1, 0.5) * piece.duration_s])
    intervals_s = log_uniform(rng, 1.35, 4.2) * rng.lognormal(0, rng.choice([0.01, 0.1]), 60)
    times_s = start_s + np.cumsum(intervals_s) - rng.uniform(0, 1) * intervals_s[0] + 0.3
    shape = library.shape(piece, rng)
    sizes = np.ptp(shape, axis=0)
    keep_p_waves = rng.random() < _OWN_P_WAVES_PROBABILITY
    piece = remove_beats(piece, piece.beats_s > start_s, rng, keep_p_waves)
    times_s = times_s[np.abs(times_s - piece.beats_s[-1]) > _CLEAR_OF_LAST_BEAT_S]
    stretch = rng.uniform(1.0, 2.5)
    piece = insert_beats(piece, shape, stretch, times_s, "V", rng)
    if rng.random() < _TALL_T_WAVES_PROBABILITY:
        delay_s = rng.uniform(0.28, 0.5)
        t_waves = gaussian_waves(piece, times_s, delay_s, width_s=rng.uniform(0.06, 0.11))
        peaks = np.where(shape.max(axis=0) > -shape.min(axis=0), 1, -1) * sizes
        piece = replace(piece, signal=piece.signal - t_waves * peaks * rng.uniform(0.2, 0.9))
    if rng.random() < _FLUTTER_PROBABILITY:
        coarse = _flutter_waves(piece, rng) * (piece.times_s > start_s)[:, None]
        piece = replace(
            piece, signal=piece.signal + coarse * sizes * rng.uniform(0.02, 0.25, len(sizes))
        )
    if rng.random() < _NO_ADDED_P_WAVES_PROBABILITY:
        return piece
    atrial_s = np.arange(start_s, piece.duration_s, log_uniform(rng, 0.22, 1.0))
    waves = _atrial_waves(piece, atrial_s, log_uniform(rng, 0.006, 0.03), rng)
    return replace(piece, signal=piece.signal + waves * sizes * rng.uniform(0.03, 0.25, len(sizes)))
