"""Trains the two networks that weigh the QRS detector's comparisons.

What the detector sees depends on what it decided before, so it learns in rounds: each runs the
detector of the round before on fresh pieces and labels the inputs that its networks were given.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np
import torch
from numpy.random import Generator

from ecgmon.dsp.arrays import Bools, Floats, Ints, Singles
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ
from ecgmon.dsp.kernels.jit import State
from ecgmon.dsp.qrs.detector import Networks, QrsDetector
from ecgmon.dsp.qrs.feature_layout import FEATURE_COUNT, FEATURE_INDICES, FEATURES, FEATURES_VERSION
from ecgmon.dsp.qrs.network import (
    FIRST_PASS_NETWORK,
    FIRST_PASS_UNITS,
    SECOND_PASS_NETWORK,
    SECOND_PASS_UNITS,
    HiddenUnits,
)
from ecgmon.evaluation.corpus import LabelledRecord
from ecgmon.replay.pairing import WINDOW_S, nearest
from ecgmon.training.data import (
    augment,
    bench_signals,
    heart_block,
    pacemaker,
    resting,
    self_labels,
)
from ecgmon.training.data.augment import Piece
from ecgmon.training.data.beat_editing import standstill
from ecgmon.training.data.real_vt import CYCLE_LABEL
from ecgmon.training.data.training_set import (
    BEAT_DATABASES,
    TrainingSet,
    holds_fibrillation,
    random_pieces,
)
from ecgmon.training.tasks import exertion

_STEADY_DATABASES = ("cinc2015", "qtdb")  # the detector labels their steady stretches itself
DATABASES = (*BEAT_DATABASES, "cudb", "exercise", "vfdb", "resting", *_STEADY_DATABASES)

# The pieces
PIECE_S = 30.0  # long enough for the detector's history to fill
PIECES_BY_ROUND = (1500, 3000, 6000, 9000, 14000)  # also the first network's training steps
_SELF_LABELLED_FROM_ROUND = 2  # by then the detector is good enough to label the easy cases
_RESTING_RATIO = 0.6  # further pieces from resting ECGs, for each from an annotated record
_STEADY_RATIO = 0.3  # likewise from steady stretches
_EXERTION_RATIO = 0.4  # likewise from resting ECGs at a rising rate and in motion
_BLOCK_RATIO = 0.3  # and of complete block, which exertion would teach it to misread
_RARE_LABELS = "VFEaQ"  # beats of unusual shape, around which some pieces are chosen
_UNDISTORTED_CHANCE = 0.25  # so that the detector also learns from signals as they were recorded
_NOISELESS_CHANCE = 0.025  # of the rest, which become like a bench simulator's signal

# Labelling the candidates
_INPUTS_PER_S = 30  # room for the recorded inputs; there are at most 8.3 candidates a second
_CUT_BEAT_S = 0.06  # a beat just before the piece is cut in half, and has no label
_ON_THE_BEAT_S = 0.07  # a candidate this near a reference beat is that beat
_NEARLY_CLOSEST_S = 0.02  # a further one is too, if no candidate is closer by more than this
_LONGEST_CYCLE_S = 1.0  # in VT, a beat further back than this says nothing of the phase
_LARGEST_PHASE_S = 0.3  # nor does one that lies further than this from its cycle's reference

# Only earlier weights read this feature. It feeds the detector's doubt back to it, which can then
# outlast the noise that caused it, and lose the beats of a clean signal for good.
_OWN_UNCERTAINTY = int(FEATURE_INDICES["rhythm"]["recent_uncertainty"])

# Most candidates are obvious. Only some are kept, with a weight that makes up for the rest.
_OBVIOUS_LOG_ODDS = 7.0
_OBVIOUS_KEPT = 0.1

# The optimiser
_BATCH = 1024
_PEAK_LEARNING_RATE = 0.01
_WEIGHT_DECAY = 0.05
_LEAST_SCALE = 0.05  # added to each feature's deviation, so that a constant one is not blown up

# The first round's detector has the log odds 20 * size_vs_past_peak + 6. It accepts a candidate
# that has more than about half the size of the largest recent wave.
_UNTRAINED_GAIN = 20
_UNTRAINED_BIAS = -14  # the hidden unit adds 1 to the feature, to get it through the ReLU


@dataclass
class CandidateExamples:
    """The training set of one network, with a row for each input."""

    features: Singles
    is_beat: Ints
    weights: Floats

    def joined(self, newer: "CandidateExamples") -> "CandidateExamples":
        return CandidateExamples(
            np.concatenate((self.features, newer.features)),
            np.concatenate((self.is_beat, newer.is_beat)),
            np.concatenate((self.weights, newer.weights)),
        )


class ExamplesByPass(NamedTuple):
    """The training sets of the first and the second pass."""

    first: CandidateExamples
    second: CandidateExamples


class _SelfLabelled(NamedTuple):
    """Records of many more patients, whose beats an earlier round's detector has labelled."""

    resting: list[LabelledRecord]
    steady: list[LabelledRecord]

    @classmethod
    def by(cls, networks: Networks, training_set: TrainingSet) -> "_SelfLabelled":
        recordings = training_set.recordings(*_STEADY_DATABASES)
        steady = (self_labels.steady_stretch(each, networks) for each in recordings)
        return cls(
            resting.with_agreed_beats(training_set.resting, networks), [*filter(None, steady)]
        )


def _untrained() -> Networks:
    """Networks that use one unit of each layer to put a threshold on one feature."""
    chosen = np.zeros(1, FEATURES)
    chosen["named"]["leads"]["size_vs_past_peak"][0, 0] = 1
    networks = Networks(np.zeros(1, FIRST_PASS_NETWORK), np.zeros(1, SECOND_PASS_NETWORK))
    for network in networks:
        network["weights1"][0, 0] = chosen["vector"][0]
        network["biases1"][0, 0] = 1
        network["weights2"][0, 0, 0] = 1
        network["weights3"][0, 0, 0] = _UNTRAINED_GAIN
        network["biases3"][0, 0] = _UNTRAINED_BIAS
    return networks


def _distorted(piece: Piece, training_set: TrainingSet, rng: Generator) -> Piece:
    """Give a piece at most one other rhythm, and then any number of faults, each by its chance."""
    piece = augment.other_leads(piece, rng)
    noise, ectopy = training_set.noise, training_set.ventricular_beats
    if rng.random() < _UNDISTORTED_CHANCE:
        return piece
    if rng.random() < _NOISELESS_CHANCE:
        return bench_signals.noiseless(piece, rng)
    piece = augment.one_of(
        piece,
        rng,
        [
            (0.08, partial(pacemaker.paced, ectopy)),
            (0.12, partial(heart_block.escape_rhythm, ectopy)),
            (0.07, heart_block.tall_p_waves),
            (0.02, heart_block.standstill_with_tall_p_waves),
            (0.13, training_set.real_vt.add_run),
            (0.1, ectopy.add_run),
            (0.25, ectopy.add_beats),
            (0.05, augment.infant_speed),
        ],
    )
    return augment.sometimes(
        piece,
        rng,
        [
            (0.35, lambda p, r: augment.other_speed(p, augment.log_uniform(r, 0.6, 1.5))),
            (0.12, augment.tall_t_waves),
            (0.18, standstill),
            (0.45, noise.add),
            (0.1, noise.add_footsteps),
            (0.04, noise.add_tone),
            (0.08, augment.clipped),
            (0.15, augment.gain_step),
            (0.08, noise.replace_signal),
            (0.02, lambda p, r: noise.replace_signal(p, r, whole=True)),
            (0.12, augment.artefact),
            (0.25, augment.other_sensor),
            (0.1, augment.dropout),
            (0.25, augment.lost_packets),
        ],
    )


def _blocked(piece: Piece, training_set: TrainingSet, rng: Generator) -> Piece:
    piece = augment.other_leads(piece, rng)
    return augment.sometimes(
        heart_block.escape_among_sharp_waves(training_set.ventricular_beats, piece, rng),
        rng,
        [
            (0.5, partial(training_set.noise.add, max_level=0.2)),
            (0.25, augment.other_sensor),
            (0.1, augment.lost_packets),
        ],
    )


def _pieces(
    training_set: TrainingSet, labelled: _SelfLabelled, count: int, rng: Generator
) -> Iterator[Piece]:
    # mitdb has the most varied beats and the most careful labels, so it is drawn more often.
    recordings = training_set.recordings(*BEAT_DATABASES, "mitdb", "mitdb", "cudb", "exercise")
    for recording, piece in random_pieces(recordings, count, PIECE_S, rng, _RARE_LABELS):
        if not holds_fibrillation(recording, piece) and np.isfinite(piece.signal).all():
            yield _distorted(piece, training_set, rng)
    for _, piece in random_pieces(labelled.resting, round(_RESTING_RATIO * count), PIECE_S, rng):
        yield _distorted(resting.any_leads(piece, rng), training_set, rng)
    exerted = round(_EXERTION_RATIO * count)
    for _, piece in exertion.pieces(training_set, labelled.resting, exerted, PIECE_S, rng):
        yield piece
    for recording, piece in random_pieces(recordings, round(_BLOCK_RATIO * count), PIECE_S, rng):
        if not holds_fibrillation(recording, piece) and np.isfinite(piece.signal).all():
            yield _blocked(piece, training_set, rng)
    for _, piece in random_pieces(labelled.steady, round(_STEADY_RATIO * count), PIECE_S, rng):
        yield _distorted(piece, training_set, rng)


def _network_inputs(piece: Piece, networks: Networks) -> State:
    """Run the detector over a piece, and return what its networks were given."""
    leads = piece.signal.shape[1]
    front = FrontEnd(piece.fs_hz, leads)
    detector = QrsDetector(
        leads, networks, inputs_to_record=round(_INPUTS_PER_S * piece.duration_s)
    )
    front.push(np.ascontiguousarray(piece.signal, np.float64))
    detector.follow(front)
    inputs = detector.recorded_inputs
    inputs = inputs[inputs["position"] > _CUT_BEAT_S * FS_HZ]
    inputs["features"][:, _OWN_UNCERTAINTY] = 0
    return inputs


def _phases_s(inputs: State, piece: Piece) -> Floats:
    """For each input in a smooth VT, how far the last beat lay from its reference; otherwise 0.

    In such a rhythm any wave of the cycle will do, as long as the detector keeps to it.
    """
    last_s = np.maximum(inputs["last_beat"] / FS_HZ, -1.0)
    beat = nearest(piece.beats_s, last_s)
    in_cycle = np.append(piece.labels == CYCLE_LABEL, False)
    phases_s = last_s - piece.beats_s[beat]
    follows = inputs["position"] / FS_HZ - last_s < _LONGEST_CYCLE_S
    return np.where(
        in_cycle[beat] & in_cycle[beat + 1] & follows & (np.abs(phases_s) < _LARGEST_PHASE_S),
        phases_s,
        0.0,
    )


def _are_beats(inputs: State, piece: Piece) -> Bools:
    """Whether each input's candidate lies on a reference beat that was not yet detected."""
    beats_s = piece.beats_s
    if not len(beats_s) or not len(inputs):
        return np.zeros(len(inputs), bool)
    phases_s = _phases_s(inputs, piece)
    times_s = inputs["position"] / FS_HZ - phases_s
    beat = nearest(beats_s, times_s)
    distance_s = np.abs(beats_s[beat] - times_s)
    closest_s = np.full(len(beats_s), np.inf)
    np.minimum.at(closest_s, beat, distance_s)
    on_the_beat = distance_s <= np.clip(
        closest_s[beat] + _NEARLY_CLOSEST_S, _ON_THE_BEAT_S, WINDOW_S
    )
    taken = np.abs(inputs["last_beat"] / FS_HZ - phases_s - beats_s[beat]) <= _ON_THE_BEAT_S
    return np.asarray(on_the_beat & ~taken)


def _log_odds(network: State, features: Singles) -> Singles:
    """What `network.beat_log_odds` computes, for many rows at once."""
    weights = network[0]
    layer1 = np.maximum(features @ weights["weights1"].T + weights["biases1"], 0)
    layer2 = np.maximum(layer1 @ weights["weights2"].T + weights["biases2"], 0)
    return np.asarray(layer2 @ weights["weights3"][0] + weights["biases3"])


def collect(pieces: Iterator[Piece], networks: Networks, rng: Generator) -> ExamplesByPass:
    """Run the detector over the pieces and label its inputs. Obvious ones are thinned out."""
    columns = []
    for piece in pieces:
        inputs = _network_inputs(piece, networks)
        is_beat = _are_beats(inputs, piece)
        second = inputs["second_pass"]
        margin = _log_odds(networks.first, inputs["features"]) * np.where(is_beat, 1, -1)
        chance = np.where((margin > _OBVIOUS_LOG_ODDS) & ~second, _OBVIOUS_KEPT, 1.0)
        kept = rng.random(len(inputs)) < chance
        columns.append((inputs["features"][kept], is_beat[kept], 1 / chance[kept], second[kept]))
    features, is_beat, weights, second = map(np.concatenate, zip(*columns, strict=True))

    def examples(rows: Bools) -> CandidateExamples:
        return CandidateExamples(features[rows], is_beat[rows].astype(np.int64), weights[rows])

    return ExamplesByPass(first=examples(~second), second=examples(second))


def _fit(examples: CandidateExamples, units: HiddenUnits, template: State, steps: int) -> State:
    """Train a new network, and return it in the layout of `template`."""
    mean = examples.features.mean(axis=0)
    scale = examples.features.std(axis=0) + _LEAST_SCALE
    features = torch.from_numpy((examples.features - mean) / scale)
    targets = torch.from_numpy(examples.is_beat.astype(np.float32))
    weights = torch.from_numpy(examples.weights.astype(np.float32))
    sizes = (FEATURE_COUNT, *units, 1)
    linear = [torch.nn.Linear(*pair) for pair in pairwise(sizes)]
    network = torch.nn.Sequential(linear[0], torch.nn.ReLU(), linear[1], torch.nn.ReLU(), linear[2])
    optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_WEIGHT_DECAY, fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(
        optimiser, _PEAK_LEARNING_RATE, total_steps=steps
    )
    for _ in range(steps):
        rows = torch.randint(len(features), (_BATCH,))
        loss = torch.nn.functional.binary_cross_entropy_with_logits(
            network(features[rows])[:, 0], targets[rows], weights[rows]
        )
        optimiser.zero_grad()
        loss.backward()  # type: ignore[no-untyped-call]
        optimiser.step()
        schedule.step()
    fitted = np.zeros_like(template)
    for number, layer in enumerate(linear, 1):
        fitted[f"weights{number}"] = layer.weight.detach().numpy()
        fitted[f"biases{number}"] = layer.bias.detach().numpy()
    # Fold the standardisation into the first layer, so that the detector need not do it.
    fitted["weights1"] /= scale
    fitted["biases1"] -= fitted["weights1"][0] @ mean
    fitted["weights1"][0, :, _OWN_UNCERTAINTY] = 0
    return fitted


def fit_networks(training_set: TrainingSet, rounds: Iterable[int], rng: Generator) -> Networks:
    """Train both networks from scratch, in rounds.

    Args:
        training_set: The training records.
        rounds: The number of annotated pieces in each round.
        rng: Chooses and distorts the pieces.

    Returns:
        The networks of the last round.
    """
    torch.set_num_threads(1)  # the same weights on any number of cores
    torch.manual_seed(0)
    networks = _untrained()
    earlier: ExamplesByPass | None = None
    labelled = _SelfLabelled([], [])
    for number, count in enumerate(rounds):
        if number == _SELF_LABELLED_FROM_ROUND:
            labelled = _SelfLabelled.by(networks, training_set)
        first, second = collect(_pieces(training_set, labelled, count, rng), networks, rng)
        if earlier:
            first, second = earlier.first.joined(first), earlier.second.joined(second)
        # The untrained detector's mistakes say little about those of its successors.
        earlier = ExamplesByPass(first, second) if number >= 1 else None
        networks = Networks(
            _fit(first, FIRST_PASS_UNITS, networks.first, count),
            _fit(second, SECOND_PASS_UNITS, networks.second, count // 2),
        )
    return networks


def save(path: Path, networks: Networks, records: Sequence[str], command: str) -> None:
    """Write the networks in the format that `load_networks` reads.

    Args:
        path: The `.npz` file to write.
        networks: The trained networks.
        records: The names of the records that they learned from.
        command: The command that trained them.
    """
    np.savez(
        path,
        first=networks.first,
        second=networks.second,
        features_version=FEATURES_VERSION,
        records=records,
        command=command,
    )
