import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

from ecgmon import EcgmonError
from ecgmon.dsp.qrs import detector as qrs
from ecgmon.models.card import CARD_KEY
from ecgmon.models.classifier import OnnxClassifier
from ecgmon.models.provenance import broken_links
from ecgmon.models.shipped import (
    DEPENDENCIES,
    MODEL_NAMES,
    RECIPES,
    SHIPPED_FILES,
    WEIGHTS,
    trained_weights,
    training_records,
)
from ecgmon.replay.simulator.heart import Scene
from ecgmon.stream.engine.monitor import Workbench
from tests.support.signals import Run, simulate


def test_each_model_says_how_it_was_made_and_together_they_are_small():
    assert {path.stem for path in WEIGHTS.iterdir()} == {*MODEL_NAMES, *RECIPES}
    for path in WEIGHTS.iterdir():
        card = OnnxClassifier(path).card
        verb = "reproduce" if path.stem in RECIPES else "train"
        assert card.command == f"ecgmon {verb} {path.stem} --data DIR"
        assert len(card.records) > 10
        assert "PhysioNet" in card.credit
    assert sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 10e6


def test_no_shipped_model_is_stale():
    assert broken_links(WEIGHTS, DEPENDENCIES) == []


@pytest.mark.parametrize("name", ["wave_bounds", "qrs"])
def test_the_kernels_weights_come_from_the_same_command(name):
    with np.load(SHIPPED_FILES[name]) as stored:
        assert stored["command"] == f"ecgmon train {name} --data DIR"
        assert set(stored["records"]) <= training_records()


def test_nothing_shipped_has_learned_from_a_test_record(data_dir):
    with (data_dir / "records.csv").open() as file:
        splits = {
            f"{row['database']}/{row['record']}": row["split"] for row in csv.DictReader(file)
        }
    assert {splits[name] for name in training_records()} == {"train"}


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"j1"', '"j9"', "no rr_window feature 'j9'"),
        ('"jitter":1', '"jitter":7', "version 7 of the jitter"),
    ],
)
def test_a_model_that_does_not_fit_the_code_is_refused(tmp_path, old, new, message):
    content = (WEIGHTS / "af_rr.onnx").read_bytes()
    assert CARD_KEY.encode() in content
    (tmp_path / "m.onnx").write_bytes(content.replace(old.encode(), new.encode()))
    with pytest.raises(EcgmonError, match=f"{message}.*ecgmon train af_rr"):
        OnnxClassifier(tmp_path / "m.onnx")


def test_detector_weights_of_another_version_are_refused(tmp_path):
    with np.load(shutil.copy(qrs.WEIGHTS_FILE, tmp_path)) as stored:
        np.savez(tmp_path / "other.npz", **{**stored, "features_version": 99})
    with pytest.raises(EcgmonError, match="another version of the QRS detector"):
        qrs.load_networks(tmp_path / "other.npz")


def test_the_first_releases_detector_and_strip_model_still_run():
    bench = Workbench(*trained_weights(Path(__file__).with_name("released")))
    assert bench.models.strip.card.feature_versions == {"strip": 1}
    signal, truth = simulate(Scene(30, pattern="NNNNNNV"), Scene(15, "vf"))
    run = Run(signal, workbench=bench)
    run.assert_beats(truth, end=29)
    assert run.kinds[-1] == "vf"
