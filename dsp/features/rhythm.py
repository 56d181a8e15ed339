"""Features of a 1024-sample window: its entropy, its spectrum, and the beats in and before it."""

import math
from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.features.catalogue import group_values
from ecgmon.dsp.features.views import Group, WindowView, numbered
from ecgmon.dsp.kernels.jit import State, kernel, subroutine, summing_kernel
from ecgmon.dsp.measures.information import renyi_entropy
from ecgmon.dsp.wavelets.packet import NODES, WaveletPacket


class WindowEntropies(NamedTuple):
    """Rényi's entropy of a window's amplitudes, in nats."""

    renyi: float
    renyi_of_shape: float  # of the window scaled to unit variance, so free of the gain


class _BeatFeatures(NamedTuple):
    """The beats of a window. "Before" is of the logged beats that precede it."""

    beat_count: float  # in tens
    beat_doubt: float  # the root of the mean probability that a beat is a false detection
    beat_ventricular: float  # this and the next are means of the beats' probabilities
    beat_atrial: float
    beat_any_atrial: float  # this and the next are the highest of those probabilities
    beat_any_ventricular: float
    beat_log_rr: float  # the mean of the intervals' logarithms
    beat_shortest_rr: float  # this and the next two are logarithms too, less `beat_log_rr`
    beat_longest_rr: float
    beat_log_rr_before: float
    beat_ventricular_before: float
    beat_atrial_before: float
    beat_qrs_width: float  # the mean, in units of 100 ms
    beat_pr_found: float  # the fraction of the beats that have a PR interval


_DB3 = WaveletPacket()
_MIN_ENERGY_FRACTION = 1e-6  # where the logarithm of a node's part of the energy levels off
_MAX_SHAPE_ENTROPY = 2.0  # above a Gaussian's 1.42, so only a flat window reaches it
_LAGS = 3  # bigeminy repeats after two beats and trigeminy after three, in timing and in shape
_BEAT_NAMES = (
    *_BeatFeatures._fields,
    # For beats that are one, two and three apart: how much their intervals differ, and the mean
    # probability that both are ventricular.
    *numbered("beat_rr_step", _LAGS),
    *numbered("beat_ventricular_pairs", _LAGS),
)
_RR_STEPS = _BEAT_NAMES.index("beat_rr_step_0")
_VENTRICULAR_PAIRS = _BEAT_NAMES.index("beat_ventricular_pairs_0")
# The outputs of the AF model, and the roots of the waveform model's five probabilities.
_MODEL_NAMES = ("af_known", "af_log_odds", *numbered("strip_share", 5))
_ATRIAL_NAMES = numbered("atrial_probability", 5)


@subroutine
def _mean_log_rr(beats: State, default: float) -> float:
    total = count = 0.0
    for beat in range(len(beats)):
        if beats[beat].rr_s > 0:
            total += np.log(beats[beat].rr_s)
            count += 1
    return total / count if count else default


@subroutine
def _summarise_beats(beats: State, earlier: State) -> _BeatFeatures:
    count = len(beats)
    log_rr = _mean_log_rr(beats, 0.0)
    false_beats = ventricular = atrial = most_atrial = most_ventricular = 0.0
    shortest = longest = width = widths = pr_found = ventricular_before = atrial_before = 0.0
    for index in range(count):
        beat = beats[index]
        false_beats += (1 - beat.confidence) / count
        ventricular += beat.ventricular / count
        atrial += beat.atrial / count
        most_atrial = max(most_atrial, beat.atrial)
        most_ventricular = max(most_ventricular, beat.ventricular)
        pr_found += (beat.pr_ms > 0) / count
        if beat.qrs_ms > 0:
            width += beat.qrs_ms / 100
            widths += 1
        if beat.rr_s > 0:
            shortest = min(shortest, np.log(beat.rr_s) - log_rr)
            longest = max(longest, np.log(beat.rr_s) - log_rr)
    for index in range(len(earlier)):
        ventricular_before += earlier[index].ventricular / len(earlier)
        atrial_before += earlier[index].atrial / len(earlier)
    return _BeatFeatures(
        beat_count=count / 10,
        beat_doubt=np.sqrt(false_beats),
        beat_ventricular=ventricular,
        beat_atrial=atrial,
        beat_any_atrial=most_atrial,
        beat_any_ventricular=most_ventricular,
        beat_log_rr=log_rr,
        beat_shortest_rr=shortest,
        beat_longest_rr=longest,
        beat_log_rr_before=_mean_log_rr(earlier, log_rr) - log_rr,
        beat_ventricular_before=ventricular_before,
        beat_atrial_before=atrial_before,
        beat_qrs_width=width / widths if widths else 1.0,
        beat_pr_found=pr_found,
    )


@kernel
def _describe_beats(beats: State, earlier: State, out: Singles) -> None:
    summary = _summarise_beats(beats, earlier)
    for i in range(len(summary)):
        out[i] = summary[i]
    count = len(beats)
    for lag in range(1, _LAGS + 1):
        for index in range(lag, count):
            step = abs(np.log(beats[index].rr_s / beats[index - lag].rr_s))
            out[_RR_STEPS + lag - 1] += np.sqrt(step) / (count - lag) if step > 0 else 0
            both = beats[index].ventricular * beats[index - lag].ventricular
            out[_VENTRICULAR_PAIRS + lag - 1] += both / (count - lag)


def _beats(view: WindowView) -> Singles:
    out = np.zeros(len(_BEAT_NAMES), np.float32)
    _describe_beats(view.beats, view.earlier, out)
    return out


def _model_outputs(view: WindowView) -> Singles:
    known = math.isfinite(view.af_log_odds)
    af = (known, view.af_log_odds if known else 0.0)
    strip = [math.sqrt(each) if each > 0 else 0.0 for each in view.strip_probabilities]
    return np.array([*af, *strip], np.float32)


def _atrial_outputs(view: WindowView) -> Singles:
    """The roots of the atrial model's probabilities; all 0 if the window had too few beats."""
    return np.sqrt(np.array(view.atrial_probabilities or [0.0] * len(_ATRIAL_NAMES), np.float32))


@kernel
def _log_fractions(energies: Floats) -> Singles:
    out = np.empty(len(energies), np.float32)
    total = energies.sum() + 1e-30
    for node in range(len(energies)):
        out[node] = np.log(energies[node] / total + _MIN_ENERGY_FRACTION)
    return out


def _packet_energies(view: WindowView) -> Singles:
    return _log_fractions(_DB3.energies(view.samples))


@summing_kernel
def _log_deviation(samples: Singles) -> float:
    mean = squares = 0.0
    for i in range(len(samples)):
        mean += samples[i]
    mean /= len(samples)
    for i in range(len(samples)):
        squares += (samples[i] - mean) ** 2
    return float(np.log(np.sqrt(squares / len(samples)) + 1e-30))


def _renyi(view: WindowView) -> Singles:
    renyi = renyi_entropy(view.samples)
    spread = _log_deviation(view.samples)
    return np.array([renyi, min(renyi - spread, _MAX_SHAPE_ENTROPY)], np.float32)


_RENYI = Group("renyi", "window", 1, WindowEntropies._fields, _renyi)


def entropies(view: WindowView) -> WindowEntropies:
    """Compute a window's entropies, which are then kept in `view` for the models."""
    return WindowEntropies(*group_values(_RENYI, view).tolist())


GROUPS = (
    _RENYI,
    Group("packet_shares", "window", 1, numbered("log_energy_share", NODES), _packet_energies),
    Group("window_beats", "window", 1, _BEAT_NAMES, _beats),
    Group("opinions", "window", 1, _MODEL_NAMES, _model_outputs),
    Group("atrial_outputs", "window", 1, _ATRIAL_NAMES, _atrial_outputs),
)
