import numpy as np
import pytest

from ecgmon import EcgmonError
from ecgmon.replay.pacing import paced


class Ramp:
    name, fs_hz = "ramp", 250.0

    def __init__(self, length, on_read=lambda first: None):
        self.length, self._on_read = length, on_read

    def chunks(self, start, size):
        for first in range(start, self.length, size):
            self._on_read(first)
            yield np.arange(first, min(first + size, self.length), dtype=float)[:, None]


class LateClock:
    """Every sleep overshoots, as a real one does."""

    now = 1000.0

    async def sleep(self, seconds):
        self.now += seconds + 0.003

    def paced(self, record, **options):
        return paced(record, clock=lambda: self.now, sleep=self.sleep, **options)


@pytest.mark.parametrize("speed", [1, 7.5])
async def test_ten_hours_do_not_drift(speed):
    clock, worst = LateClock(), 0
    async for index, samples in clock.paced(Ramp(9_000_000), speed=speed, packet_s=0.5):
        worst = max(worst, abs(clock.now - 1000 - (index + len(samples)) / 250 / speed))
    assert index + len(samples) == 9_000_000
    assert worst == pytest.approx(0.003, abs=1e-6)


async def test_the_index_counts_on_through_a_loop():
    seen = []
    async for index, samples in LateClock().paced(Ramp(1010), start_s=3, loop=True):
        assert index == 750 + len(seen)
        seen += samples[:, 0].tolist()
        if len(seen) > 2000:
            break
    assert seen == [index % 1010 for index in range(750, 750 + len(seen))]


async def test_a_loop_goes_on_from_a_later_pass():
    index, samples = await anext(LateClock().paced(Ramp(1000), start_s=9, loop=True))
    assert (index, samples[0, 0]) == (2250, 250)


async def test_a_start_beyond_the_end_is_refused():
    with pytest.raises(EcgmonError, match="ends at 4 s"):
        await anext(paced(Ramp(1000), start_s=4))


async def test_a_failed_read_comes_after_what_was_read_before_it():
    def fail(first):
        if first:
            raise EcgmonError("broken")

    packets = LateClock().paced(Ramp(9000, fail))
    assert [(await anext(packets))[0] for _ in range(100)] == list(range(0, 2500, 25))
    with pytest.raises(EcgmonError, match="broken"):
        await anext(packets)
