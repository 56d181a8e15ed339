"""The wheel's tests see a real first start through; these are its other ways to end."""

import asyncio
import threading

import pytest

from ecgmon.dashboard.first_start import FirstStart
from ecgmon.dsp.errors import EcgmonError


async def test_a_stop_does_not_wait_for_the_compiler():
    compiled, stop = threading.Event(), asyncio.Event()
    asyncio.get_running_loop().call_later(0.1, stop.set)
    finished = []
    await FirstStart(lambda: finished.append(compiled.wait(60))).run(until=stop)
    assert finished == []
    compiled.set()


async def test_a_failure_to_prepare_is_raised():
    def prepare():
        raise EcgmonError("the model is damaged")

    with pytest.raises(EcgmonError, match="damaged"):
        await FirstStart(prepare).run(until=asyncio.Event())
