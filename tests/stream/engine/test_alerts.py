"""Each kind of alert through the whole engine: once an episode, dated, and nothing beside it."""

import numpy as np
import pytest

from ecgmon import Limits, Settings
from ecgmon.replay.simulator.heart import Scene
from ecgmon.replay.simulator.morphology import Morphology
from tests.support.signals import Run, simulate

BEFORE, AFTER = Scene(40), Scene(90)


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize(
    ("kind", "scene", "delay_s", "dating_s", "evidence"),
    [
        ("asystole", Scene(12, "asystole"), 5, 1.5, "no_beat_for_s"),
        ("asystole", Scene(12, "standstill"), 5, 1.5, "no_beat_for_s"),
        ("vf", Scene(20, "vf"), 6, 3, "dominant_rate_per_min"),
        ("vt", Scene(20, "vt", bpm=170), 4, 2, "hr"),
        ("idioventricular", Scene(20, "vt", bpm=60), 8, 2, "qrs_ms"),
        ("extreme_bradycardia", Scene(40, bpm=33), 9, 5, "hr"),
        ("bradycardia", Scene(60, bpm=45), 20, 6, "hr"),
        ("af", Scene(90, "af", bpm=95), 30, 10, "p_wave_correlation"),
        ("bigeminy", Scene(24, pattern="NV"), 8, 3, "beat_labels"),
        ("trigeminy", Scene(24, pattern="NNV"), 10, 3, "beat_labels"),
        ("frequent_pvc", Scene(70, pattern="NNNNV"), 45, 6, "in_last_minute"),
        ("frequent_pac", Scene(70, pattern="NNNNA"), 45, 6, "in_last_minute"),
        ("dropped_beat", Scene(5, pattern="NNpNNN"), 5, 3, "beats_dropped"),
        ("pause", Scene(2, "asystole"), 4, 1.5, "pause_s"),
        ("noise", Scene(20, fault="noise"), 7, 4, "quality"),
        ("lead_off", Scene(20, fault="lead_off"), 3, 1.5, "lead"),
    ],
)
def test_an_episode_is_one_alert(kind, scene, delay_s, dating_s, evidence, leads):
    run = Run(simulate(BEFORE, scene, AFTER, leads=leads)[0])
    assert run.kinds == [kind] or (kind, run.kinds) == ("vf", ["vt", "vf"])  # as VF may begin
    raised, cleared = run.episode(kind)
    assert 40 < raised["t"] < 40 + delay_s
    assert raised["evidence"][evidence] is not None
    assert raised["end"] is None
    assert (cleared["onset"], cleared["end"]) == pytest.approx(
        (40, 40 + scene.seconds), abs=dating_s
    )


def ramp(*rates):
    return [Scene(6, bpm=bpm, variability=0.01) for bpm in rates]


def test_a_rate_that_climbs_is_tachycardia_and_one_that_jumps_is_svt():
    climb = ramp(80, 90, 100, 110, 118)
    gradual = Run(simulate(*climb, Scene(40, bpm=128), Scene(8, bpm=138), Scene(20, bpm=150))[0])
    assert gradual.kinds == ["tachycardia", "extreme_tachycardia"]
    sudden = Run(simulate(BEFORE, Scene(30, bpm=170, variability=0), Scene(30))[0])
    assert sudden.kinds == ["svt", "extreme_tachycardia"]
    assert sudden.episode("svt")[1]["end"] == pytest.approx(70, abs=1.5)


def test_a_rate_that_hovers_at_its_limit_is_one_episode():
    run = Run(simulate(Scene(30, bpm=47), *ramp(*[51, 48, 52, 49] * 6), Scene(40, bpm=62))[0])
    assert run.kinds == ["bradycardia"]


def test_the_limits_are_settings():
    signal, _ = simulate(Scene(40, bpm=56), Scene(1.9, "asystole"), Scene(20, bpm=56))
    strict = Settings(limits=Limits(bradycardia_bpm=60, asystole_s=2.5))
    assert Run(signal).kinds == ["pause"]
    assert Run(signal, settings=strict).kinds == ["bradycardia", "asystole"]


@pytest.mark.parametrize(
    "scene",
    [Scene(120, pattern="NA"), Scene(120, pattern="NNVNNNANV"), Scene(120, variability=0.2)],
)
def test_ectopy_and_sinus_arrhythmia_are_not_af(scene):
    assert "af" not in Run(simulate(scene)[0]).kinds


def test_the_beats_of_af_are_not_atrial_ectopy():
    run = Run(simulate(Scene(120, "af", bpm=100))[0])
    assert set(run.labels[45:]) == {"N"}
    assert run.summary["af_burden"] > 0.95


@pytest.mark.parametrize(
    ("scene", "verdict"),
    [
        (Scene(30), "normal"),
        (Scene(30, "af", bpm=55), "af"),
        (Scene(12, "af", bpm=110), "af"),
        (Scene(30, pattern="NNNV"), "other"),
        (Scene(30, fault="noise"), "noisy"),
    ],
)
def test_a_short_recording_gets_its_verdict(scene, verdict):
    assert Run(simulate(scene)[0]).summary["verdict"] == verdict


def test_noise_does_not_hide_vf():
    signal, _ = simulate(Scene(20), Scene(20, "vf"), body=Morphology(noise_mv=0.1))
    assert Run(signal).episode("vf")[0]["t"] < 27


def test_jitter_is_a_departure_from_the_patients_own_baseline():
    steady, swinging = Scene(200, variability=0.01), Scene(150, variability=0.14)
    run = Run(simulate(steady, swinging, steady)[0])
    assert run.kinds == ["jitter"]
    assert (run.episode("jitter")[1]["onset"], run.episode("jitter")[1]["end"]) == pytest.approx(
        (200, 350), abs=20
    )
    assert Run(simulate(swinging, swinging, swinging)[0]).kinds == []


def test_beats_that_begin_to_alternate_in_size_raise_shimmer():
    signal, truth = simulate(Scene(500))
    gains = np.where((truth > 200) & (truth < 350) & (np.arange(len(truth)) % 2 == 0), 0.7, 1)
    run = Run(signal[:, 0] * np.interp(np.arange(len(signal)) / 250, truth, gains))
    assert run.kinds == ["shimmer"]
    assert run.episode("shimmer")[1]["end"] == pytest.approx(350, abs=20)


def test_a_lasting_change_of_the_waveform_raises_entropy_and_one_of_gain_does_not():
    usual, tall = (
        simulate(Scene(400), body=Morphology(t_mv=t_mv, noise_mv=noise))[0]
        for t_mv, noise in ((0.1, 0.005), (0.8, 0.04))
    )
    assert Run(np.r_[usual[:50_000], tall[50_000:]]).kinds == ["entropy"]
    assert Run(np.r_[usual[:50_000], 3 * usual[50_000:]]).kinds == []
