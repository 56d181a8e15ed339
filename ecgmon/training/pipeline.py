"""Trains the default models in the order in which each needs the ones before it."""

from collections.abc import Callable, Iterable, Sequence
from pathlib import Path

import numpy as np
from numpy.random import Generator

from ecgmon.dsp.beats.beat_log import LABELS
from ecgmon.dsp.delineation.wave_bounds import load_weights
from ecgmon.dsp.qrs.detector import load_networks
from ecgmon.evaluation.progress import ProgressCallback, no_progress
from ecgmon.evaluation.window_classes import CLASSES
from ecgmon.models.card import ModelCard, Scope
from ecgmon.models.classifier import OnnxClassifier
from ecgmon.models.shipped import (
    AF_CLASSES,
    ATRIAL_CLASSES,
    DEPENDENCIES,
    MODEL_NAMES,
    SHIPPED_FILES,
    STRIP_CLASSES,
    Models,
    weights_file,
)
from ecgmon.training import wave_bounds
from ecgmon.training.data.training_set import TrainingSet
from ecgmon.training.fit import networks
from ecgmon.training.fit.cards import card_for
from ecgmon.training.fit.export import to_onnx, write_model
from ecgmon.training.fit.feature_table import FeatureTable
from ecgmon.training.fit.mlp import Mlp
from ecgmon.training.tasks import af, atrial, beats, qrs, rhythm, strips

NAMES = tuple(SHIPPED_FILES)
_SEEDS = {"wave_bounds": 0, "qrs": 0, **{name: seed for seed, name in enumerate(MODEL_NAMES, 1)}}
_FEWEST_STEPS = 50  # so that a very small effort still gives a model that runs


class Trainer:
    """Trains the default models in the order of `NAMES`, each on the output of those before it.

    The delineator and the QRS detector come first, since the other models read what they find. For
    each of the others:

    1. Its module in `tasks` draws augmented pieces of the `train` records.
    2. The engine runs over each piece, with the models trained so far, and computes the features.
    3. The task labels them from the reference annotations.
    4. A network is fitted, and written as an ONNX file with its model card.

    Each model has its own fixed seed, so its random draws do not depend on the others.

    Args:
        training_set: The training set.
        out: The folder for the models' files.
        effort: Scales the number of examples and steps. The shipped models have 1.
        progress: Shows how far each stage has come.
        seed: Another one draws other examples. The shipped models have 0.
    """

    def __init__(
        self,
        training_set: TrainingSet,
        out: Path,
        effort: float = 1.0,
        progress: ProgressCallback = no_progress,
        seed: int = 0,
    ) -> None:
        self._training_set = training_set
        self._out = out
        self._effort = effort
        self._progress = progress
        self._seed = seed

    def train(self, wanted: Sequence[str]) -> list[Path]:
        """Train some of the models.

        An earlier model that is needed but not wanted is taken from `out` if it is there, and
        otherwise as shipped.

        Args:
            wanted: At least one of `NAMES`, in any order.

        Returns:
            The files that were written.

        Raises:
            EcgmonError: If a database is missing, or an ONNX file cannot be written.
        """
        trainers = {
            "wave_bounds": self._train_wave_bounds,
            "qrs": self._train_qrs,
            "strip": self._train_strip,
            "beat": self._train_beat,
            "af_rr": self._train_af_rr,
            "af": self._train_af,
            "atrial": self._train_atrial,
            "rhythm": self._train_rhythm,
        }
        written = []
        training_set = self._training_set
        for name in filter(wanted.__contains__, NAMES):
            # Past the caches, which may hold an earlier file of the same name.
            training_set.bound_weights = load_weights.__wrapped__(
                weights_file(self._out, "wave_bounds")
            )
            training_set.networks = load_networks.__wrapped__(weights_file(self._out, "qrs"))
            training_set.models = self._models_for(name)
            path = self._out / SHIPPED_FILES[name].name
            trainers[name](path, np.random.default_rng(_SEEDS[name] + len(NAMES) * self._seed))
            written.append(path)
        return written

    def _built_on(self, name: str) -> dict[str, Path]:
        return {each: weights_file(self._out, each) for each in DEPENDENCIES.get(name, ())}

    def _models_for(self, name: str) -> Models:
        files = self._built_on(name)
        return Models(
            **{each: OnnxClassifier(files[each]) for each in files if each in MODEL_NAMES}
        )

    def _command(self, name: str) -> str:
        effort = f" --effort {self._effort:g}" if self._effort != 1 else ""
        seed = f" --seed {self._seed}" if self._seed else ""
        return f"ecgmon train {name} --data DIR{effort}{seed}"

    def _card(
        self,
        path: Path,
        scope: Scope,
        features: list[str],
        classes: Sequence[str],
        records: Iterable[str],
    ) -> ModelCard:
        name = path.stem
        command = self._command(name)
        return card_for(name, scope, features, classes, records, command, self._built_on(name))

    def _steps(self, full: int) -> int:
        return max(round(full * self._effort), _FEWEST_STEPS)

    def _train_wave_bounds(self, path: Path, _: Generator) -> None:
        training_set = self._training_set
        names = training_set.names(*wave_bounds.DATABASES)
        steps = self._steps(wave_bounds.STEPS_OF_DESCENT)
        wave_bounds.train(training_set.corpus, names, path, steps, self._command(path.stem))

    def _train_qrs(self, path: Path, rng: Generator) -> None:
        rounds = self._progress(list(map(self._steps, qrs.PIECES_BY_ROUND)), "qrs: rounds")
        fitted = qrs.fit_networks(self._training_set, rounds, rng)
        qrs.save(path, fitted, self._training_set.sources(*qrs.DATABASES), self._command("qrs"))

    def _fit_convolutional(
        self,
        path: Path,
        plan: networks.TrainingPlan,
        parts: Iterable[networks.PartiallyLabelledExamples],
        card: ModelCard,
    ) -> None:
        examples = networks.PartiallyLabelledExamples.joined(
            self._progress(parts, f"{path.stem}: examples")
        )
        steps = self._steps(plan.steps)
        fitted = networks.fit(
            plan, examples, self._progress(range(steps), f"{path.stem}: steps"), steps
        )
        write_model(networks.to_onnx(fitted, card), path)

    def _train_strip(self, path: Path, rng: Generator) -> None:
        training_set = self._training_set
        parts = (
            strips.examples_of(training_set, each, rng)
            for each in strips.sources(training_set, self._effort, rng)
        )
        card = self._card(
            path, "strip", strips.FEATURES, STRIP_CLASSES, training_set.sources(*strips.DATABASES)
        )
        self._fit_convolutional(path, networks.STRIP_PLAN, parts, card)

    def _train_beat(self, path: Path, rng: Generator) -> None:
        training_set = self._training_set
        parts = (
            beats.examples_of(training_set, each, rng)
            for each in beats.pieces(training_set, self._effort, rng)
        )
        card = self._card(
            path, "beat", beats.FEATURES, LABELS, training_set.sources(*beats.DATABASES)
        )
        self._fit_convolutional(path, networks.BEAT_PLAN, parts, card)

    def _train_atrial(self, path: Path, rng: Generator) -> None:
        training_set = self._training_set
        parts = (
            atrial.examples_of(training_set, each)
            for each in atrial.pieces(training_set, self._effort, rng)
        )
        records = training_set.sources(*atrial.DATABASES)
        card = self._card(path, "window", atrial.FEATURES, ATRIAL_CLASSES, records)
        self._fit_convolutional(path, networks.ATRIAL_PLAN, parts, card)

    def _fit_mlp(
        self,
        path: Path,
        parts: Iterable[FeatureTable],
        card: ModelCard,
        fit: Callable[[FeatureTable], Mlp],
    ) -> None:
        rows = FeatureTable.joined(self._progress(parts, f"{path.stem}: examples"))
        write_model(to_onnx(fit(rows), card), path)

    def _train_af_rr(self, path: Path, rng: Generator) -> None:
        training_set = self._training_set
        parts = (
            af.rr_examples_of(each, rng)
            for each in af.beat_sequences(training_set, self._effort, rng)
        )
        card = self._card(
            path, "rr_window", af.RR_FEATURES, AF_CLASSES, training_set.names(*af.RR_DATABASES)
        )
        self._fit_mlp(path, parts, card, af.fit_rr)

    def _train_af(self, path: Path, rng: Generator) -> None:
        training_set = self._training_set
        parts = (
            af.examples_of(training_set, each.recording, each.piece)
            for each in af.pieces(training_set, self._effort, rng)
        )
        card = self._card(
            path, "rr_window", af.FEATURES, AF_CLASSES, training_set.sources(*af.DATABASES)
        )
        self._fit_mlp(path, parts, card, af.fit)

    def _train_rhythm(self, path: Path, rng: Generator) -> None:
        training_set = self._training_set
        parts = (
            rhythm.examples_of(training_set, each.recording, each.piece)
            for each in rhythm.pieces(training_set, self._effort, rng)
        )
        card = self._card(
            path, "window", rhythm.FEATURES, CLASSES, training_set.sources(*rhythm.DATABASES)
        )
        self._fit_mlp(path, parts, card, rhythm.fit)
