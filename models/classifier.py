"""A model joined to the code that computes its inputs."""

from pathlib import Path
from typing import NamedTuple, Protocol

from ecgmon.dsp.errors import EcgmonError
from ecgmon.dsp.features.catalogue import Extractor
from ecgmon.dsp.features.views import View
from ecgmon.models.model import Model


class Classifier(Protocol):
    """What the engine needs of a model; training also passes models that are not yet files."""

    classes: list[str]

    def probabilities(self, view: View) -> list[float]:
        """The probability of each of `classes`, for a view of the model's scope."""


class TopClass(NamedTuple):
    """A model's likeliest class for one view."""

    label: str
    confidence: float  # from 0 to 1


class OnnxClassifier:
    """Classifies views with an ONNX model, computing the features that its card names.

    Monitors on several threads may share one.

    Args:
        path: The model's file.

    Raises:
        EcgmonError: The file is unusable, or has features that this code does not compute, or
            computes differently.
    """

    def __init__(self, path: Path) -> None:
        self._model = Model.load(path)
        card = self.card = self._model.card
        self.classes = list(card.classes)
        try:
            self._extract = Extractor(card.scope, card.features)
            self._extract.check_versions(card.feature_versions)
        except EcgmonError as error:
            raise EcgmonError(
                f"the model {path} does not fit: {error}; train it again with `{card.command}`"
            ) from None

    def probabilities(self, view: View) -> list[float]:
        """The probability of each of `classes`, for a view of the model's scope."""
        probabilities: list[float] = self._model.predict(self._extract(view)[None])[0].tolist()
        return probabilities

    def top_class(self, view: View) -> TopClass:
        """The likeliest class, and the model's confidence in it."""
        probabilities, confidence = self._model.predict_with_confidence(self._extract(view)[None])
        return TopClass(self.classes[int(probabilities[0].argmax())], float(confidence[0]))
