import numpy as np
import pytest

from ecgmon.evaluation.classification import score_classes


def test_equals_scikit_learn_when_pooled():
    metrics = pytest.importorskip("sklearn.metrics", reason="the training extra is not installed")
    truth, guess = np.random.default_rng(0).choice(3, (2, 300), p=[0.6, 0.3, 0.1])
    scores = score_classes(truth[:99], guess[:99], "abc")
    scores += score_classes(truth[99:], guess[99:], "abc")
    assert (scores.confusion == metrics.confusion_matrix(truth, guess)).all()
    np.testing.assert_allclose(
        [scores.positive_predictivity, scores.sensitivity, scores.f1, scores.support],
        metrics.precision_recall_fscore_support(truth, guess),
    )
    assert scores.accuracy == pytest.approx(metrics.accuracy_score(truth, guess))
    assert scores.macro_f1 == pytest.approx(metrics.f1_score(truth, guess, average="macro"))


def test_a_class_never_predicted_counts_and_one_never_present_does_not():
    scores = score_classes(np.array([0, 0, 0, 1]), np.array([0, 0, 2, 0]), "abcd")
    np.testing.assert_allclose(scores.f1, [2 / 3, 0, 0, np.nan])
    np.testing.assert_allclose(scores.specificity, [0, 1, 0.75, 1])
    assert scores.macro_f1 == pytest.approx(1 / 3)


def test_nothing_to_score():
    scores = score_classes([], [], "ab")
    assert np.isnan([scores.accuracy, scores.macro_f1]).all()


@pytest.mark.parametrize("predicted", [[2], [-1], [0, 0]])
def test_labels_that_do_not_fit(predicted):
    with pytest.raises(ValueError, match="labels"):
        score_classes([0], predicted, "ab")
