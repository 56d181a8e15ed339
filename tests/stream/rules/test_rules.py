"""Each rule that can raise a high or a technical alert, driven by evidence alone."""

import math

import numpy as np
import pytest

from ecgmon import Limits
from ecgmon.stream.engine.intervals import cycles_across
from ecgmon.stream.events import Alert
from ecgmon.stream.rules.inputs import (
    ClassifiedBeat,
    Interval,
    Oscillation,
    SignalQuality,
    Silence,
    StripProbabilities,
)
from ecgmon.stream.rules.rhythm.asystole import AsystoleRule
from ecgmon.stream.rules.rhythm.rate import RateRule
from ecgmon.stream.rules.rhythm.vf import VfRule
from ecgmon.stream.rules.rhythm.vt import VtRule
from ecgmon.stream.rules.technical import DataLossRule
from ecgmon.stream.rules.watchdog import Watchdog

QUIET = StripProbabilities(quiet=1.0)
SILENCE = Silence(10.0, 14.0, 4.0, beat_overdue=True, activity=0.05, background=0.1, waveform=QUIET)


def second(end_s, rhythm, **fields):
    """`rhythm` is a class of the waveform model, or None for a strip that is unclassified."""
    waveform = rhythm and StripProbabilities(**{rhythm: 1.0})
    readable, beats = rhythm in ("ecg", "vt", "quiet"), 4 * (rhythm in ("ecg", "vt"))
    known = {"observed_s": 1.0, "learning": False, "beats": beats, "waveform": waveform}
    return SignalQuality(end_s, [True], readable=readable, **known | fields)


@pytest.mark.parametrize(
    ("changes", "raised"),
    [
        ({}, True),
        ({"observed_s": 3.9}, False),
        ({"beat_overdue": False}, False),
        ({"beat_overdue": False, "observed_s": 8.0}, True),
        ({"waveform": None}, False),
        ({"waveform": StripProbabilities(vf=1.0)}, False),
        ({"activity": 0.6}, False),
        ({"activity": 0.6, "background": 0.5}, True),
        ({"activity": math.inf}, False),
    ],
)
def test_asystole_needs_an_observed_quiet_silence(changes, raised):
    rule = AsystoleRule(Limits())
    rule.on_silence(SILENCE._replace(**changes))
    assert rule.condition.present == raised


@pytest.mark.parametrize(
    ("beats_s", "rhythm", "ends"),
    [
        ([20, 21, 22], "ecg", True),
        ([21, 22], "ecg", False),
        ([12, 17, 22], "ecg", False),
        ([20, 21, 22], "noise", False),
        ([20, 21, 22], "quiet", False),
        ([20, 21, 22], None, False),
    ],
)
def test_only_a_heartbeat_ends_asystole(beats_s, rhythm, ends):
    rule = AsystoleRule(Limits())
    rule.on_silence(SILENCE)
    for at_s in beats_s:
        rule.on_beat(at_s)
    for end_s in range(23, 25):
        rule.on_second(second(end_s, rhythm))
    assert rule.condition.present != ends
    assert rule.condition.end_s == 14


def vf_after(*rhythms, amid_noise=False, **fields):
    rule = VfRule()
    for end_s, rhythm in enumerate(rhythms, 1):
        rule.on_second(second(end_s, rhythm, **fields), amid_noise)
    return rule.condition.present


def test_vf_needs_two_observed_seconds_and_four_amid_noise():
    assert (vf_after("vf"), vf_after("vf", "vf"), vf_after("vf", None, "vf")) == (False, True, True)
    assert not vf_after("vf", "ecg", "vf")
    assert [vf_after(*["vf"] * count, amid_noise=True) for count in (3, 4)] == [False, True]


@pytest.mark.parametrize(
    ("rhythm", "ends"),
    [("ecg", True), ("vt", True), ("noise", False), ("quiet", False), (None, False)],
)
def test_only_an_organised_rhythm_ends_vf(rhythm, ends):
    assert vf_after("vf", "vf", *[rhythm] * 7)
    assert vf_after("vf", "vf", *[rhythm] * 100) != ends


@pytest.mark.parametrize(
    ("per_min", "regularity", "is_vf"), [(160, 0.95, False), (160, 0.4, True), (280, 0.95, True)]
)
def test_a_waveform_that_repeats_at_under_180_a_minute_is_no_vf(per_min, regularity, is_vf):
    assert vf_after("vf", "vf", oscillation=Oscillation(per_min, regularity, 1.0)) == is_vf


class VtDriver:
    """Feeds beats to a VtRule that has already seen five normal ones."""

    def __init__(self):
        self.rule, self.at_s = VtRule(Limits()), 0.0
        self.rule.on_second(second(0, "ecg"), 70.0, amid_noise=False)
        self.add(5, "N", bpm=70, shape=0, dominant=True)

    def add(self, count, label, bpm=150, cycles=1, shape=1, qrs_ms=140.0, **fields):
        for _ in range(count):
            self.at_s += max(cycles, 1) * 60 / bpm
            interval = Interval(cycles * 60 / bpm, cycles)
            beat = ClassifiedBeat(
                self.at_s, interval, label, float(label == "V"), qrs_ms, shape=shape
            )
            self.rule.on_beat(beat._replace(**fields))
        return self.rule.condition.present


@pytest.mark.parametrize(
    ("rhythm", "amid_noise", "raised"),
    [("ecg", False, True), ("ecg", True, False), ("noise", False, False), ("quiet", False, False)],
)
def test_a_run_that_the_detector_doubts_is_vt_if_the_strip_is_an_ecg(rhythm, amid_noise, raised):
    beats = VtDriver()
    beats.rule.on_second(second(5, rhythm), None, amid_noise)
    assert beats.add(5, "V", valid=False) == raised


def test_vt_counts_a_beat_that_fell_into_a_gap_and_no_unknown_interval():
    bridged, broken = VtDriver(), VtDriver()
    assert [bridged.add(3, "V"), bridged.add(1, "V", cycles=2)] == [False, True]
    assert [broken.add(3, "V"), broken.add(1, "V", cycles=0), broken.add(3, "V")] == [False] * 3


@pytest.mark.parametrize(
    ("later", "stays"),
    [
        ({"label": "L"}, True),
        ({"label": "Q", "valid": False, "bpm": 70}, True),
        ({"label": "N", "shape": 0, "dominant": True}, False),
        ({"label": "N", "qrs_ms": 80.0}, False),
        ({"label": "V", "bpm": 70}, False),
    ],
)
def test_vt_stays_while_its_beats_keep_their_shape_and_rate(later, stays):
    beats = VtDriver()
    assert beats.add(5, "V")
    assert beats.add(500, **later) == stays


@pytest.mark.parametrize(("labels", "stays"), [("V" * 40, True), ("NV" * 20, False)])
def test_an_idioventricular_rhythm_stays_while_unsure_labels_keep_their_shape(labels, stays):
    rule = VtRule(Limits())
    for at_s, label in enumerate("V" * 6 + labels):
        is_v = label == "V"
        probability = 1.0 if at_s < 6 else 0.55 * is_v
        rule.on_beat(ClassifiedBeat(at_s, Interval.unbroken(1.0), label, probability, shape=is_v))
        assert rule.slow_condition.present or at_s != 5
    assert rule.slow_condition.present == stays


def rate_alerts(*intervals):
    rule, at_s = RateRule(Limits()), 0.0
    for interval in intervals:
        at_s += interval.seconds if interval.cycles else 2.0
        rule.on_beat(at_s, interval)
    return {condition.kind for condition in rule.conditions if condition.present}


def test_a_rate_is_counted_across_gaps_and_not_ended_by_them():
    slow, unknown, fast = Interval(2.0, 1), Interval(), Interval(0.35, 1)
    assert rate_alerts(slow, slow, slow) == set()
    assert rate_alerts(*[Interval(2.4, 1)] * 3) == {"extreme_bradycardia"}
    assert rate_alerts(slow, unknown, slow, slow, unknown, slow) == {"extreme_bradycardia"}
    assert rate_alerts(*[slow] * 4, *[unknown] * 100) == {"extreme_bradycardia"}
    assert rate_alerts(*[slow] * 4, *[Interval(1.6, 2, 0.5)] * 100) == {"extreme_bradycardia"}
    assert rate_alerts(*[slow] * 4, *[Interval(0.8, 1)] * 20) == set()
    assert rate_alerts(*[fast] * 4, Interval(1.05, 3, 0.6), *[fast] * 4) == {"extreme_tachycardia"}


def test_a_pause_must_be_observed():
    assert rate_alerts(Interval(2.8, 1)) == {"pause"}
    assert rate_alerts(Interval(2.8, 1, missing_s=0.5)) == set()


@pytest.mark.parametrize(
    ("seconds", "gap_s", "usual_s", "cycles"),
    [
        (1.6, (0.6, 1.0), 0.8, 2),
        (1.6, (0.6, 1.0), 1.6, 1),
        (1.6, (0.6, 1.0), math.nan, 0),
        (2.0, (0.2, 0.3), 0.8, 1),
        (1.2, (0.3, 0.9), 0.4, 3),
        (3.2, (1.5, 1.7), 0.8, 1),
    ],
)
def test_a_beat_is_assumed_lost_only_where_it_was_due(seconds, gap_s, usual_s, cycles):
    assert cycles_across(seconds, np.arange(*gap_s, 0.04), usual_s) == cycles


@pytest.mark.parametrize(
    ("gaps_s", "raised"),
    [([0.56] * 3, True), ([2.5], False), ([0.1] * 10, False), ([10.0] * 3, False)],
)
def test_data_loss_is_many_short_gaps_and_ends_a_minute_after_them(gaps_s, raised):
    rule = DataLossRule(Limits())
    for end_s, gap_s in enumerate(gaps_s, 1):
        rule.on_second(second(end_s, "ecg", gaps_s=(gap_s,)))
    assert rule.condition.present == raised
    rule.on_second(second(len(gaps_s) + 60, "ecg"))
    assert not rule.condition.present


@pytest.mark.parametrize(
    ("kind", "priority", "raised"),
    [("noise", "technical", False), ("vf", "high", False), ("af", "medium", True)],
)
def test_cannot_analyse_is_raised_unless_a_high_or_technical_alert_is_open(kind, priority, raised):
    watchdog = Watchdog()
    open_alerts = {kind: Alert("bed", 0, "id", kind, priority, "raised", 0, None, {})}
    for now_s in range(1, 9):
        assert not watchdog.condition.present
        watchdog.on_second(now_s, False, open_alerts)
    assert watchdog.condition.present == raised
    for now_s in range(9, 12):
        watchdog.on_second(now_s, True, open_alerts)
    assert not watchdog.condition.present
