"""A classifier in an ONNX file, checked at load and run by ONNX Runtime."""

import os
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

# ONNX Runtime's wheels report their use to Microsoft unless this is set before they load.
os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")

import onnxruntime

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.errors import EcgmonError
from ecgmon.models.card import CARD_KEY, ModelCard, parse_card

CONFIDENCE = "confidence"  # the name of a graph's optional second output

_FATAL_ONLY = 4  # ONNX Runtime's log level; every lesser fault reaches us as an exception too
_TOLERANCE = 1e-3  # of a sum of single-precision probabilities
_MAX_CAUSE_LENGTH = 120  # characters of ONNX Runtime's message that an error quotes
_RETRAIN = "train the model again"
_GIVE_ANOTHER = "give a model made by `ecgmon train` or `ecgmon reproduce`"


class ModelOutputs(NamedTuple):
    """A model's answers for n rows."""

    probabilities: Singles  # (n, classes)
    confidence: Singles  # (n,), from 0 to 1: the graph's own, or else the top probability


class Model:
    """Rows of features in, class probabilities out. It holds no state, so patients share one.

    A file is checked when it is loaded, so that it cannot fail later on a patient: it must be
    valid ONNX, carry a card, have the input and output that the card implies, and give
    probabilities in a trial run.

    Args:
        content: The bytes of an ONNX file.

    Raises:
        EcgmonError: A check failed. The message continues a sentence that begins with the
            model's name.
    """

    def __init__(self, content: bytes) -> None:
        self._session = _start_session(content)
        self.card = _read_card(self._session)
        _check_signature(self._session, self.card)
        self._input: str = self._session.get_inputs()[0].name
        first, *others = (output.name for output in self._session.get_outputs())
        self._probabilities = [first]
        self._all_outputs = [first, CONFIDENCE] if CONFIDENCE in others else [first]
        self._check_trial_run()

    @classmethod
    def load(cls, path: Path | str) -> Self:
        """Read a model from a file.

        Args:
            path: The `.onnx` file.

        Returns:
            The checked model.

        Raises:
            EcgmonError: The file is missing or unusable. The message names it, in one line.
        """
        try:
            return cls(_read(Path(path)))
        except EcgmonError as error:
            message = f"the model {path} {error}"
            printable = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in message)
            raise EcgmonError(printable) from error

    def predict(self, rows: Singles | Floats) -> Singles:
        """Classify rows of features.

        Args:
            rows: Finite values of shape (n, features), in the card's order.

        Returns:
            Probabilities of shape (n, classes).
        """
        feed = {self._input: np.asarray(rows, np.float32)}
        probabilities: Singles = self._session.run(self._probabilities, feed)[0]
        return probabilities

    def predict_with_confidence(self, rows: Singles | Floats) -> ModelOutputs:
        """Like `predict`, with a confidence for each row."""
        feed = {self._input: np.asarray(rows, np.float32)}
        probabilities, *own = self._session.run(self._all_outputs, feed)
        return ModelOutputs(probabilities, own[0] if own else probabilities.max(axis=1))

    def _check_trial_run(self) -> None:
        # Declared shapes may be symbolic or wrong, so only a run shows the real ones.
        for count in (1, 3):
            rows = np.outer(np.arange(count), np.ones(len(self.card.features)))
            try:
                probabilities, confidence = self.predict_with_confidence(rows)
            except Exception as error:  # ONNX Runtime's errors share no narrower base
                raise EcgmonError(f"fails a trial run ({_cause(error)}); {_RETRAIN}") from error
            shapes = probabilities.shape, confidence.shape
            expected = (count, len(self.card.classes)), (count,)
            if shapes != expected:
                raise EcgmonError(
                    f"answers with shapes {shapes} where its card implies {expected}; {_RETRAIN}"
                )
            values = np.append(probabilities, confidence)
            in_range = np.all((values >= 0) & (values <= 1 + _TOLERANCE))
            if not (in_range and np.allclose(probabilities.sum(axis=1), 1, atol=_TOLERANCE)):
                raise EcgmonError(f"gives no probabilities in a trial run; {_RETRAIN}")


def _read(path: Path) -> bytes:
    try:
        if not path.is_file():
            cause = "is not a file" if path.exists() else "does not exist"
            raise EcgmonError(f"{cause}; give the path of an .onnx file")
        return path.read_bytes()
    except OSError as error:
        raise EcgmonError(f"cannot be read ({error.strerror}); check its path and mode") from error


def _start_session(content: bytes) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.add_session_config_entry("session.intra_op.allow_spinning", "0")
    options.add_session_config_entry("session.inter_op.allow_spinning", "0")
    options.log_severity_level = _FATAL_ONLY
    try:
        # With its fallback on, ONNX Runtime prints a failure to standard output and tries again.
        return onnxruntime.InferenceSession(
            content, options, providers=["CPUExecutionProvider"], enable_fallback=0
        )
    except Exception as error:  # ONNX Runtime's errors share no narrower base
        raise EcgmonError(f"is not usable ONNX ({_cause(error)}); {_GIVE_ANOTHER}") from error


def _read_card(session: Any) -> ModelCard:
    try:
        text = session.get_modelmeta().custom_metadata_map.get(CARD_KEY)
    except UnicodeDecodeError as error:
        raise EcgmonError(f"has a damaged card (not UTF-8); {_RETRAIN}") from error
    if text is None:
        raise EcgmonError(f"has no ecgmon card to name its features; {_GIVE_ANOTHER}")
    return parse_card(text)


def _check_signature(session: Any, card: ModelCard) -> None:
    try:
        inputs, outputs = (
            [(port.name, port.type, port.shape) for port in ports]
            for ports in (session.get_inputs(), session.get_outputs())
        )
    except UnicodeDecodeError as error:
        raise EcgmonError(f"has a damaged graph (a name is not UTF-8); {_RETRAIN}") from error
    if len(inputs) != 1 or not outputs:
        raise EcgmonError(f"must have one input and an output; {_GIVE_ANOTHER}")
    for (_, kind, shape), names, noun in (
        (inputs[0], card.features, "features"),
        (outputs[0], card.classes, "classes"),
    ):
        if kind != "tensor(float)":
            raise EcgmonError(f"has {noun} of type {kind}, not float32; {_GIVE_ANOTHER}")
        if shape and isinstance(shape[-1], int) and shape[-1] != len(names):
            raise EcgmonError(
                f"has {shape[-1]} {noun} in its graph but {len(names)} in its card; {_RETRAIN}"
            )


def _cause(error: Exception) -> str:
    """The end of ONNX Runtime's message, where the cause follows its codes and source lines."""
    text = " ".join(str(error).split()).rpartition(" : ")[2].rstrip(".")
    return text if len(text) <= _MAX_CAUSE_LENGTH else f"...{text[-_MAX_CAUSE_LENGTH:]}"
