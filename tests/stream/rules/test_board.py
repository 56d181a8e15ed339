import pytest

from ecgmon.stream.event_buffer import EventBuffer
from ecgmon.stream.events import PRIORITIES
from ecgmon.stream.rules.board import EXPLAINED_BY, REPLACES, AlertBoard
from ecgmon.stream.rules.condition import Condition, Sighting


class Ward:
    def __init__(self):
        self.buffer = EventBuffer("bed", 0.0)
        self.conditions = {kind: Condition(kind) for kind in PRIORITIES}
        self.board = AlertBoard(self.buffer, self.conditions.values())

    def second(self, holds=(), fails=()):
        """What viewers are told."""
        self.buffer.advance(self.buffer.now_s + 1)
        for kind in holds:
            self.conditions[kind].support(1.0, Sighting(0.0, self.buffer.now_s, {}))
        for kind in fails:
            self.conditions[kind].contradict(1.0)
        self.board.settle()
        self.told = self.buffer.take()
        return [f"{alert.kind} {alert.state}" for alert in self.told]


def test_the_most_urgent_is_raised_and_explains_the_rest():
    assert Ward().second(["tachycardia", "extreme_tachycardia", "vt"]) == ["vt raised"]


def test_one_that_was_held_back_follows_with_no_moment_between():
    ward = Ward()
    for _ in range(5):
        ward.second(["vf", "vt"])
    assert ward.second(["vt"], fails=["vf"]) == ["vf cleared", "vt raised"]
    assert ward.told[1].onset == ward.told[0].end == 5


def test_one_that_was_held_back_and_is_not_shown_again_is_never_raised():
    ward = Ward()
    ward.second(["vt", "frequent_pvc"])
    assert ward.second(fails=["vt"]) == ["vt cleared"]


@pytest.mark.parametrize(
    ("first", "then"), [("vt", "vf"), ("vf", "asystole"), ("asystole", "vf"), ("asystole", "vt")]
)
def test_the_new_alarm_is_raised_before_the_one_that_it_replaces_is_cleared(first, then):
    ward = Ward()
    ward.second([first])
    assert ward.second([then]) == [f"{then} raised", f"{first} cleared"]


def test_only_a_high_alarm_replaces_or_explains_a_high_alarm():
    high = {kind for kind, priority in PRIORITIES.items() if priority == "high"}
    assert set(REPLACES) <= high
    assert all(set(EXPLAINED_BY.get(kind, ())) <= high for kind in high)


def test_an_alarm_that_no_rule_here_can_judge_stays_open():
    earlier = Ward()
    earlier.second(["vf"])
    buffer = EventBuffer("bed", 5.0)
    board = AlertBoard(buffer, [])
    board.resume(earlier.told)
    board.settle()
    board.end_technical()
    assert (buffer.take(), list(board.open)) == ([], ["vf"])
