"""Fills an empty cache of kernels on all cores.

Numba compiles on one thread, so the work is shared among processes, which each run this module.
Whatever they fail to leave in the cache is compiled when it is first called.
"""

import gc
import logging
import multiprocessing
import os
import subprocess
import sys
from collections.abc import Callable, Iterable
from contextlib import ExitStack
from contextvars import ContextVar
from functools import partial
from typing import Any

from numba.core import event

from ecgmon.dsp.kernels import jit
from ecgmon.dsp.trial_runs import TRIAL_RUNS
from ecgmon.stream.cores import usable_cores

log = logging.getLogger(__name__)

_COMPILE_EVENT = "numba:compile"
_MOST_PROCESSES = 3  # the longest trial run takes over a third of the time, so more gain nothing
_only_loading = ContextVar("only_loading", default=False)  # Numba's listeners hear every thread


class _NotCachedError(Exception):
    """A kernel would have had to be compiled."""


class _RefuseToCompile(event.Listener):  # type: ignore[misc]
    def on_start(self, _: Any) -> None:
        if _only_loading.get():
            raise _NotCachedError

    def on_end(self, _: Any) -> None:
        pass


class _OnCompiled(event.Listener):  # type: ignore[misc]
    """Passes on the name of each function that has been compiled."""

    def __init__(self, take: Callable[[str], None]) -> None:
        self._take = take

    def on_start(self, _: Any) -> None:
        pass

    def on_end(self, compiled: Any) -> None:
        self._take(jit.full_name(compiled.data["dispatcher"].py_func))


def load_from_cache() -> bool:
    """Load the default engine's kernels. Returns False at the first that is not compiled yet."""
    token = _only_loading.set(True)
    try:
        with event.install_listener(_COMPILE_EVENT, _RefuseToCompile()):
            for run in TRIAL_RUNS:
                run()
    except _NotCachedError:
        return False
    finally:
        _only_loading.reset(token)
    return True


def ensure_compiled(on_progress: Callable[[float], None] = lambda fraction: None) -> None:
    """Load the default engine's kernels, and first compile those that are not in the cache.

    Args:
        on_progress: Is called now and then with the fraction that has been compiled.
    """
    if load_from_cache():
        return
    log.warning("Compiling the signal processing, which takes up to a minute and happens once...")
    compiled: set[str] = set()

    def count(name: str) -> None:
        compiled.add(name)
        on_progress(len(compiled & jit.DECLARED) / len(jit.DECLARED))

    processes = min(usable_cores(), _MOST_PROCESSES)
    # A member of a pool of processes has no cores to spare.
    if processes > 1 and jit.can_cache() and multiprocessing.parent_process() is None:
        _compile_in_parallel(processes, count)
    _compile(TRIAL_RUNS, count)


def _compile(runs: Iterable[Callable[[], None]], on_compiled: Callable[[str], None]) -> None:
    with event.install_listener(_COMPILE_EVENT, _OnCompiled(on_compiled)):
        for run in runs:
            run()


def _shares(count: int) -> list[list[str]]:
    """The names of the trial runs, in lists that take about equally long."""
    shares: list[list[Callable[[], None]]] = [[] for _ in range(count)]
    for run in TRIAL_RUNS:
        min(shares, key=lambda share: sum(TRIAL_RUNS[each] for each in share)).append(run)
    return [[run.__name__ for run in share] for share in shares]


def _compile_in_parallel(processes: int, on_compiled: Callable[[str], None]) -> None:
    reading, writing = os.pipe()
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}  # for this very ecgmon
    with ExitStack() as children, os.fdopen(reading) as names:
        with os.fdopen(writing, "w") as output:
            for share in _shares(processes):
                command = [sys.executable, "-P", "-m", __name__, *share]
                children.enter_context(
                    subprocess.Popen(
                        command, stdout=output, stderr=subprocess.DEVNULL, env=environment
                    )
                )
        for name in names:
            on_compiled(name.strip())


if __name__ == "__main__":
    gc.disable()  # the compiler makes many objects, and the process soon ends
    # If the parent has gone, the next print fails, and that ends this process too.
    _compile(
        (run for run in TRIAL_RUNS if run.__name__ in sys.argv[1:]), partial(print, flush=True)
    )
    os._exit(0)  # freeing all those objects would take a second
