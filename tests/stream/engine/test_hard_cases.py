"""Real signals from ICU monitors and test benches that are easy to get wrong."""

import numpy as np
import pytest

from ecgmon.evaluation.corpus import Corpus
from ecgmon.evaluation.matching import count_beats
from ecgmon.replay.open import open_record
from tests.support.signals import Run


@pytest.fixture(scope="module")
def case(data_dir):
    folder = data_dir.parent / "cases"
    if not folder.is_dir():
        pytest.skip("there is no folder `cases` beside ECGMON_DATA")

    def run(name, change=lambda signal: signal):
        record = open_record(str(folder / name))
        return Run(change(np.concatenate(list(record.chunks()))), record.fs_hz, unit=record.unit)

    return run


def rates(run, start_s, end_s=np.inf):
    return [each["hr"] for each in run.of("vitals") if start_s <= each["t"] <= end_s]


@pytest.mark.parametrize("leads", [slice(0, 2), slice(0, 1), slice(1, 2)])
def test_atrial_pacing_spikes_are_not_beats(case, leads):
    run = case("atrial_pacing", lambda signal: signal[:, leads])
    assert rates(run, 6, 84) == pytest.approx([88] * 79, abs=3)
    assert not {"extreme_tachycardia", "af"} & set(run.kinds)


def test_an_escape_rhythm_among_small_sharp_waves_is_extreme_bradycardia(case):
    run = case("complete_block")
    raised, cleared = run.episode("extreme_bradycardia")
    assert (raised["t"] < 25, cleared["t"]) == (True, 90)
    known = [hr for hr in rates(run, 20) if hr is not None]
    assert len(known) > 55
    assert known == pytest.approx([19] * len(known), abs=2)


def test_a_simulators_monomorphic_vt_is_vt_to_the_end(case):
    run = case("simulator_vt160.txt")
    assert run.kinds == ["vt"]
    assert run.episode("vt")[1]["t"] == 25
    labels = [beat["label"] for beat in run.beats if beat["at"] > 7.8]
    assert (len(labels), labels.count("V")) == pytest.approx((46, 46), abs=1)
    assert rates(run, 13) == pytest.approx([160] * 13, abs=3)


def test_noiseless_test_pulses_are_beats(case):
    run = case("triangle_80.csv")
    assert (len(run.beats), run.kinds) == (19, [])
    minute = case("triangle_80.csv", lambda signal: np.tile(signal[: 18 * 540], (5, 1)))
    assert set(rates(minute, 3)) == {80}
    assert minute.kinds == []


@pytest.mark.parametrize("bpm", [148, 206])
def test_a_fast_narrow_rhythm_has_normal_beats_and_rate_alerts_only(case, bpm):
    run = case(f"narrow_{bpm}.csv")
    assert (len(run.labels), run.labels.count("N")) == pytest.approx((97, 97), abs=1)
    assert run.kinds == ["extreme_tachycardia"]


def test_a_pacemakers_spikes_among_the_hearts_own_beats_are_not_beats(data_dir):
    """From 60 s the pacemaker fires unheeded after five sinus beats. Times are model-labelled."""
    recording = Corpus(data_dir).load("cinc2015/a429l")
    times_s = Run(recording.signal, recording.fs_hz).times
    own_s = [60.44, 61.14, 61.85, 62.57, 63.29]
    assert times_s[(times_s > 60) & (times_s < 63.4)] == pytest.approx(own_s, abs=0.03)


@pytest.mark.parametrize("speed", [1.0, 1.35])
def test_a_runners_narrow_beats_are_found_among_larger_slow_waves(data_dir, speed):
    recording = Corpus(data_dir).load("exercise/s6_run")
    run = Run(recording.signal[:, :1], recording.fs_hz * speed)
    counts = count_beats(recording.reference, run.times * speed, start_s=0)
    assert min(counts.sensitivity, counts.positive_predictivity) > 98
    assert not {"vt", "vf", "af", "svt", "asystole"} & set(run.kinds)


def test_sinus_beats_after_bigeminy_are_not_premature(data_dir):
    recording = Corpus(data_dir).load("mitdb/119")  # it has no supraventricular beat
    assert Run(recording.signal, recording.fs_hz).labels.count("A") < 20  # 1 % of them
