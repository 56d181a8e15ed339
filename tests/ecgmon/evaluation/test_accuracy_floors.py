"""Floors on a few real records. `ecgmon evaluate` gives the whole figures."""

import numpy as np
import pytest

from ecgmon import Settings
from ecgmon.evaluation.corpus import Corpus
from ecgmon.evaluation.evaluator import Evaluator
from ecgmon.evaluation.topics import alarms, beats, rhythms, robustness


@pytest.fixture(scope="module")
def gross(data_dir):
    """The gross figures of a scorer's tables on some records, by title."""
    kept = set()
    evaluator = Evaluator(Corpus(data_dir), keep=kept.__contains__)

    def score(scorer, *names, using=evaluator):
        kept.clear()
        kept.update(names)
        return {table.title: table.gross for table in scorer(using)}

    return score


def at_least(figures, sensitivity, predictivity):
    assert figures["Sensitivity (%)"] >= sensitivity
    assert figures["Positive predictivity (%)"] >= predictivity


def test_beats_and_their_labels(gross):
    records = "mitdb/200", "mitdb/233", "svdb/809"
    found = gross(beats.qrs, *records)
    at_least(found["QRS detection: mitdb, test records (n = 2), both leads"], 99.8, 99.8)
    at_least(found["QRS detection: mitdb, test records (n = 2), first lead"], 99.7, 99.7)
    at_least(found["QRS detection: svdb, test records (n = 1), both leads"], 99.7, 99.7)
    labels = gross(beats.labels, *records)
    at_least(labels["Ventricular beats: mitdb, both leads"], 93, 93)
    at_least(labels["Supraventricular beats: svdb, both leads"], 35, 65)


def test_the_db4_detector(data_dir):
    evaluator = Evaluator(
        Corpus(data_dir), "train", Settings(detector="db4"), keep="mitdb/119".__eq__
    )
    at_least(next(beats.qrs(evaluator)).gross, 99.5, 99.5)


def test_af(gross):
    at_least(
        gross(rhythms.af_from_signals, "mitdb/221", "mitdb/233")[
            "Atrial fibrillation, by duration: mitdb, both leads"
        ],
        93,
        85,
    )
    (figures,) = gross(rhythms.af_from_beat_times, "afdb/04746").values()
    at_least(figures, 98, 98)


def test_vf(gross):
    (figures,) = gross(rhythms.vf, "cudb/cu05", "cudb/cu11").values()
    assert figures["Episodes detected (%)"] == 100
    assert figures["Median delay to the alert (s)"] <= 6


def test_a_healthy_hour_is_quiet(gross):
    for figures in gross(alarms.healthy, "nsrdb-excerpts/16273").values():
        assert (figures["Hours of ECG"], figures["High-priority or AF alerts"]) == (1, 0)


def test_intervals(data_dir):
    errors = [
        table.gross["Mean absolute error (ms)"]
        for table in beats.intervals(Evaluator(Corpus(data_dir)))
    ]
    assert [error <= floor for error, floor in zip(errors, (8, 11, 15), strict=True)] == [True] * 3


def true_icu_alarms(data_dir, kind):
    """The records of both splits that end in that true alarm."""
    corpus = Corpus(data_dir)
    names = [name for name in corpus.names("cinc2015", "all") if corpus.alarm(name) == (kind, True)]
    return Evaluator(corpus, "all"), names


@pytest.mark.parametrize(
    ("kind", "count", "least", "least_with_loss"),
    [("Ventricular_Tachycardia", 44, 35, 35), ("Asystole", 11, 7, 6)],
)
def test_real_vt_and_asystole_are_raised_and_never_lost_in_silence(
    data_dir, kind, count, least, least_with_loss
):
    evaluator, names = true_icu_alarms(data_dir, kind)
    assert len(names) == count
    assert sum(alarms.was_raised(each, kind) for each in evaluator.outputs(names)) >= least
    rng = np.random.default_rng(0)
    lossy = [evaluator.with_loss(name, robustness.LOSSES[0], rng) for name in names]
    assert sum(alarms.was_raised(each, kind) for each in lossy) >= least_with_loss
    assert max(map(robustness.longest_silence_s, lossy)) <= 10
