import os
import subprocess
import sys

import numpy as np
import pytest

from ecgmon.dsp.errors import EcgmonError
from ecgmon.models.card import CARD_KEY, ModelCard
from ecgmon.models.model import Model

onnx = pytest.importorskip("onnx", reason="the training extra is not installed")

CARD = ModelCard(
    name="pair",
    scope="beat",
    features=("a", "b"),
    feature_versions={},
    classes=("x", "y"),
    records=(),
    command="",
    credit="",
).to_json()
SOFTMAX = "(float[n, 2] rows) => (float[n, 2] p) { p = Softmax(rows) }"


def content(graph=SOFTMAX, card=CARD):
    model = onnx.parser.parse_model(f'<ir_version: 8, opset_import: ["" : 17]> g {graph}')
    onnx.helper.set_model_props(model, {CARD_KEY: card} if card else {})
    return model.SerializeToString()


def test_predicts_and_takes_the_top_probability_for_confidence(tmp_path):
    path = tmp_path / "modèle 1.onnx"
    path.write_bytes(content())
    model = Model.load(path)
    rows = np.log([[1, 3], [9, 1]])
    np.testing.assert_allclose(model.predict(rows), [[0.25, 0.75], [0.9, 0.1]], rtol=1e-6)
    np.testing.assert_allclose(model.predict_with_confidence(rows)[1], [0.75, 0.9], rtol=1e-6)
    assert model.predict(np.empty((0, 2))).shape == (0, 2)
    assert model.card.name == "pair"


def test_a_graphs_own_confidence_is_used():
    graph = """(float[n, 2] rows) => (float[n, 2] p, float[n] confidence) {
        p = Softmax(rows) confidence = ReduceMin<axes = [1], keepdims = 0>(p) }"""
    _, confidence = Model(content(graph)).predict_with_confidence(np.log([[1, 3]]))
    assert confidence == pytest.approx([0.25])


UNUSABLE = {
    "empty": (b"", "not usable ONNX"),
    "text": (b"<html>404</html>\n", "not usable ONNX"),
    "cut short": (content()[:-20], "not usable ONNX"),
    "unknown operator": (content(SOFTMAX.replace("Softmax", "Guess")), "not usable ONNX"),
    "foreign": (content(card=None), "no ecgmon card"),
    "newer": (content(card='{"format_version": 2}'), "upgrade ecgmon"),
    "card not UTF-8": (content().replace(b"pair", b"pa\xffr"), "damaged card"),
    "name not UTF-8": (content().replace(b"rows", b"ro\xffs"), "damaged graph"),
    "features": (content(SOFTMAX.replace("2", "3")), "3 features in its graph but 2"),
    "classes": (content(card=CARD.replace('"y"', '"y","z"')), "2 classes in its graph but 3"),
    "doubles": (content(SOFTMAX.replace("float", "double")), "not float32"),
    "two inputs": (content(SOFTMAX.replace("rows) =>", "rows, float b) =>")), "one input"),
    "one row only": (content(SOFTMAX.replace("n,", "1,")), "fails a trial run"),
    "scores": (content(SOFTMAX.replace("Softmax", "Relu")), "no probabilities"),
    "infinite": (content(SOFTMAX.replace("Softmax", "Log")), "no probabilities"),
    "scalar": (
        content("(float[n, 2] rows) => (float p) { p = ReduceMax<keepdims = 0>(rows) }"),
        "trial run",
    ),
    "confidence of each class": (
        content("""(float[n, 2] rows) => (float[n, 2] p, float[n, 2] confidence) {
            p = Softmax(rows) confidence = Identity(p) }"""),
        "answers with shapes",
    ),
}


@pytest.mark.parametrize("fault", UNUSABLE)
def test_an_unusable_file_gets_one_line_and_no_other_output(fault, tmp_path, capfd):
    data, cause = UNUSABLE[fault]
    path = tmp_path / "bad.onnx"
    path.write_bytes(data)
    with pytest.raises(EcgmonError, match=cause) as caught:
        Model.load(path)
    assert str(path) in str(caught.value)
    assert str(caught.value).isprintable()
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("name", "cause"), [("a\nb.onnx", "does not exist"), ("", "not a file")])
def test_a_path_that_is_no_file(tmp_path, name, cause):
    with pytest.raises(EcgmonError, match=cause) as caught:
        Model.load(tmp_path / name)
    assert str(caught.value).isprintable()


def test_telemetry_is_off_before_the_runtime_loads():
    script = """
import os, sys
class Watch:
    def find_spec(self, name, *_):
        if name == "onnxruntime":
            sys.exit(os.environ.get("ORT_DISABLE_TELEMETRY", "unset"))
sys.meta_path.insert(0, Watch())
import ecgmon.models.model
"""
    environment = {k: v for k, v in os.environ.items() if k != "ORT_DISABLE_TELEMETRY"}
    run = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True)
    assert run.stderr.strip() == b"1"
