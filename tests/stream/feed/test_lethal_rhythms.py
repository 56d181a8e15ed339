"""Life-threatening rhythms through a live feed, on all that a wearable does to its signal."""

from dataclasses import dataclass, replace
from unittest import mock

import msgspec
import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ecgmon import Limits, Monitor, Settings
from ecgmon.replay.simulator.heart import Scene
from ecgmon.replay.simulator.morphology import Morphology
from ecgmon.stream.events import Alert, Beat, Vitals
from ecgmon.stream.feed.patient_feed import Feed, Handover
from ecgmon.stream.ingest.packets import Intervals, Packet
from ecgmon.stream.memory import PatientMemory
from tests.support.signals import simulate

ONSET_S, END_S = 30, 270
# Each with its alarm, and the seconds that it may take.
RHYTHMS = {
    "asystole": (Scene(END_S - ONSET_S, "asystole"), "asystole", 10),
    "standstill": (Scene(END_S - ONSET_S, "standstill"), "asystole", 10),
    "vf": (Scene(END_S - ONSET_S, "vf"), "vf", 10),
    "fast vt": (Scene(END_S - ONSET_S, "vt", bpm=170), "vt", 10),
    "slow vt": (Scene(END_S - ONSET_S, "vt", bpm=115), "vt", 10),
    "30 bpm": (Scene(END_S - ONSET_S, bpm=30), "extreme_bradycardia", 25),
}
BREAKS = ("none", "outage", "sensor restart", "engine failure", "monitor restart", "other unit")


@dataclass(frozen=True)
class Link:
    """Packets are lost at random, and one in every `every_s`. A break comes at `break_s`."""

    fs_hz: float = 250.0
    packet_s: float = 0.25
    lost_share: float = 0.0
    every_s: float = 0.0
    break_kind: str = "none"
    break_s: float = 100.0
    seed: int = 0


class Bedside:
    """Sends a signal to a feed as its packets would arrive, and keeps what a viewer is told."""

    def __init__(self, signal, link):
        self.feed, self.events = Feed("bed", Settings(), 0.0), []
        size, rng = round(link.packet_s * link.fs_hz), np.random.default_rng(link.seed)
        first_index, unit, gain = 0, "mV", 1
        for number, index in enumerate(range(0, len(signal), size)):
            start_s, now = index / link.fs_hz, (index + size) / link.fs_hz
            since_s = start_s - link.break_s
            breaking = link.break_kind if 0 <= since_s < size / link.fs_hz else "none"
            away_s = {"outage": 62, "sensor restart": 5, "monitor restart": 8}.get(link.break_kind)
            if breaking == "monitor restart":
                stored = msgspec.json.encode(self.feed.memory)
                memory = msgspec.json.decode(stored, type=PatientMemory)
                self.feed = Feed("bed", Settings(), now, handover=Handover(self.feed.t, memory))
            elif breaking == "other unit":
                unit, gain = "uV", 1000
            periodic = link.every_s and number % round(link.every_s / link.packet_s) == 1
            self.feed.check_silence(now)
            if 0 <= since_s < (away_s or 0):
                first_index = index + size if link.break_kind == "sensor restart" else 0
            elif breaking == "engine failure":
                with mock.patch.object(Monitor, "analyse_beats", side_effect=ZeroDivisionError):
                    self.feed.accept(Packet(link.fs_hz, unit, signal[index:][:size], index), now)
                    self.feed.analyse()
            elif not periodic and rng.random() >= link.lost_share:
                samples = gain * signal[index : index + size]
                self.feed.accept(Packet(link.fs_hz, unit, samples, index - first_index), now)
            self.feed.analyse()
            self.events += self.feed.take_events()

    def alerts(self, kind):
        return [each for each in self.events if isinstance(each, Alert) and each.kind == kind]

    def longest_silence_s(self):
        """With neither a heart rate nor an open high or technical alert."""
        open_ids, told_t, longest_s = set(), 0.0, 0.0
        for event in self.events:
            longest_s = max(longest_s, 0 if open_ids else event.t - told_t)
            if open_ids or (isinstance(event, Vitals) and event.hr is not None):
                told_t = event.t
            if isinstance(event, Alert) and event.priority in ("high", "technical"):
                (open_ids.add if event.state == "raised" else open_ids.discard)(event.id)
        return longest_s


def play(rhythm, link, body=None, leads=1):
    scene, kind, delay_s = RHYTHMS[rhythm]
    options = {"fs": link.fs_hz, "body": body, "leads": leads, "seed": link.seed}
    bedside = Bedside(simulate(Scene(ONSET_S), scene, **options)[0], link)
    alerts = bedside.alerts(kind)
    again = link.break_kind == "monitor restart"
    assert [alert.state for alert in alerts] == ["raised"] * (1 + again)
    assert ONSET_S < alerts[0].t < ONSET_S + delay_s
    assert bedside.longest_silence_s() <= 10
    return bedside


@pytest.mark.parametrize("rhythm", RHYTHMS)
@settings(max_examples=15, deadline=None, derandomize=True, database=None, phases=[Phase.generate])
@given(
    link=st.builds(
        Link,
        fs_hz=st.sampled_from([130.0, 250.0, 500.0]),
        packet_s=st.sampled_from([0.1, 0.25, 0.56, 0.75]),
        lost_share=st.sampled_from([0.03, 0.1, 0.0]),
        every_s=st.sampled_from([0.0, 0.0, 6.0]),
        break_kind=st.sampled_from(BREAKS),
        break_s=st.floats(70, 130),
        seed=st.integers(0, 1000),
    ),
    r_mv=st.sampled_from([1.1, 0.3, 3.0]),
    noise=st.sampled_from([0.01, 0.003, 0.03]),
    leads=st.sampled_from([1, 2]),
)
def test_the_alarm_comes_and_stays(rhythm, link, r_mv, noise, leads):
    play(rhythm, link, Morphology(r_mv, 0.12 * r_mv, 0.27 * r_mv, noise * r_mv), leads)


@pytest.mark.parametrize(
    ("rhythm", "link", "told_of_loss"),
    [
        ("asystole", Link(130.0, 0.56, every_s=4), True),
        ("vf", Link(packet_s=0.75, every_s=4), True),
        ("30 bpm", Link(packet_s=0.1, every_s=6), False),
    ],
)
def test_a_packet_lost_every_few_seconds_hides_no_alarm(rhythm, link, told_of_loss):
    told = [alert.state for alert in play(rhythm, link).alerts("data_loss")]
    assert told == ["raised"] * told_of_loss


@pytest.mark.parametrize("break_kind", BREAKS)
def test_large_p_waves_alone_are_asystole_and_no_heart_rate(break_kind):
    bedside = play("standstill", Link(break_kind=break_kind), Morphology(0.3, 0.2, 0.1))
    later = [each for each in bedside.events if each.t > ONSET_S + 6]
    assert not any(isinstance(each, Beat) for each in later)
    assert {each.hr for each in later if isinstance(each, Vitals)} <= {0, None}


def test_p_waves_that_noise_makes_sharp_on_one_lead_do_not_end_an_asystole():
    link = Link(lost_share=0.03, break_kind="engine failure", break_s=117.7, seed=822)
    play("standstill", link, Morphology(3.0, 0.36, 0.81, 0.03), leads=2)


def test_no_beats_are_assumed_in_the_gaps_of_a_rhythm_that_has_just_slowed():
    link = Link(packet_s=0.1, lost_share=0.1, every_s=6.0, seed=192)
    play("30 bpm", link, Morphology(1.1, 0.132, 0.297, 0.0033))


def test_slow_vt_keeps_its_labels_and_is_no_bundle_branch_block():
    bedside = play("slow vt", Link())
    assert {e.label for e in bedside.events if isinstance(e, Beat) and e.at > ONSET_S + 1} == {"V"}
    assert {each.kind for each in bedside.events if isinstance(each, Alert)} == {"vt"}


@pytest.mark.parametrize("rhythm", RHYTHMS)
@pytest.mark.parametrize("break_kind", ["outage", "monitor restart"])
def test_an_alarm_that_outlived_a_break_ends_with_its_rhythm(rhythm, break_kind):
    scene, kind, _ = RHYTHMS[rhythm]
    signal, _ = simulate(Scene(ONSET_S), replace(scene, seconds=110), Scene(40))
    bedside = Bedside(signal, Link(break_kind=break_kind, break_s=60))
    *_, raised, cleared = bedside.alerts(kind)
    assert (raised.id, cleared.state) == (cleared.id, "cleared")
    assert bedside.feed.t - 40 < cleared.t < bedside.feed.t - 20
    assert bedside.feed.memory.alarms == ()


def test_an_asystole_that_begins_in_an_outage_is_raised_after_it():
    signal, _ = simulate(Scene(60), Scene(60, "asystole"))
    (raised,) = Bedside(signal, Link(break_kind="outage", break_s=30)).alerts("asystole")
    assert 92 + 4 <= raised.t < 92 + 6


@pytest.mark.parametrize("fault", ["noise", "lead_off"])
@pytest.mark.parametrize("rhythm", ["asystole", "vf", "fast vt", "30 bpm"])
def test_minutes_that_cannot_be_read_end_no_alarm(rhythm, fault):
    scene, kind, _ = RHYTHMS[rhythm]
    scenes = replace(scene, seconds=30), replace(scene, seconds=120, fault=fault)
    bedside = Bedside(simulate(Scene(ONSET_S), *scenes, scenes[0])[0], Link())
    assert [alert.state for alert in bedside.alerts(kind)] == ["raised"]


@pytest.mark.parametrize("bpm", [45, 60, 100])
@pytest.mark.parametrize("link", [Link(lost_share=0.03), Link(130.0, 0.56, lost_share=0.1)])
def test_lost_packets_raise_no_false_alarm_and_leave_the_heart_rate(link, bpm):
    bedside = Bedside(simulate(Scene(600, bpm=bpm), fs=link.fs_hz)[0], link)
    kinds = {each.kind for each in bedside.events if isinstance(each, Alert)}
    assert kinds - {"bradycardia"} == {"data_loss"}
    rates = [each.hr for each in bedside.events if isinstance(each, Vitals)]
    assert sum(hr is not None and abs(hr - bpm) < 5 for hr in rates) > 0.95 * len(rates)


def test_a_limit_that_is_lowered_during_a_silence_holds_at_once():
    signal, truth = simulate(Scene(20), Scene(20, "asystole"))
    monitor = Monitor(250, settings=Settings(limits=Limits(asystole_s=15)))
    assert not any(isinstance(event, Alert) for event in monitor.push(signal[: 26 * 250]))
    monitor.set_limits(Limits(asystole_s=4))
    (raised,) = (event for event in monitor.push(signal[26 * 250 :]) if isinstance(event, Alert))
    assert (raised.kind, raised.onset) == ("asystole", pytest.approx(truth[-1], abs=0.03))
    assert raised.t < 26.1


def test_intervals_in_place_of_the_ecg_say_what_is_unwatched_until_it_is_back():
    signal, _ = simulate(Scene(120))
    bedside = Bedside(signal[: 20 * 250], Link())
    feed = bedside.feed
    for now in 20 + 0.8 * np.arange(1, 100):
        feed.check_silence(now)
        feed.accept(Intervals([0.8]), now)
    bedside.events += feed.take_events()
    *_, told = bedside.alerts("signal_lost")
    assert told.state == "raised"
    assert "VF, VT and asystole are not watched" in told.evidence["cause"]
    assert [each.hr for each in bedside.events if isinstance(each, Vitals)][-1] == 75
    feed.accept(Packet(250.0, "mV", signal[25_000:25_250], 25_000), 101)
    feed.analyse()
    (cleared,) = (each for each in feed.take_events() if isinstance(each, Alert))
    assert (cleared.id, cleared.state) == (told.id, "cleared")


def test_a_first_message_that_brings_no_samples_does_not_wait_in_silence():
    feed = Feed("bed", Settings(), 0.0)
    feed.accept(Intervals([]), 0.0)
    feed.check_silence(7.9)
    assert feed.take_events() == []
    feed.check_silence(8)
    assert [(each.kind, each.state) for each in feed.take_events()] == [("signal_lost", "raised")]


def test_faint_p_waves_are_not_learned_as_the_heartbeat_after_a_sensor_restart():
    link = Link(500.0, 0.56, 0.1, 6.0, "sensor restart", 118.07158195053142, seed=225)
    play("standstill", link, Morphology(1.1, 0.132, 0.297, 0.033), leads=2)


def test_a_slow_rate_is_learned_although_every_interval_has_a_gap():
    link = Link(packet_s=0.1, lost_share=0.1, seed=120)
    play("30 bpm", link, Morphology(0.3, 0.036, 0.081, 0.009), leads=2)


def test_p_waves_that_pass_for_beats_now_and_then_do_not_become_the_heartbeat():
    link = Link(130.0, 0.1, 0.0, 6.0, "monitor restart", 75.91038382515049, seed=308)
    bedside = play("standstill", link, Morphology(3.0, 0.36, 0.81, 0.09), leads=2)
    assert max(bedside.feed.memory.heartbeat.amplitude) > 2
