"""Processes that run the engine on records side by side."""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from functools import partial
from pathlib import Path
from typing import NamedTuple, Self, TypeVar

from ecgmon.dsp.errors import EcgmonError
from ecgmon.evaluation.corpus import Corpus
from ecgmon.models.shipped import trained_weights
from ecgmon.stream.engine.monitor import Workbench

Item = TypeVar("Item")
Result = TypeVar("Result")


class RunContext(NamedTuple):
    """What all the runs of one evaluation share."""

    corpus: Corpus
    workbench: Workbench


_context: RunContext  # set in a worker's process only


def workbench_of(weights: Path | None) -> Workbench:
    """The models in a folder that `ecgmon train` wrote, or the shipped ones for None."""
    return Workbench(*trained_weights(weights)) if weights else Workbench()


def _start(corpus: Corpus, weights: Path | None) -> None:
    global _context
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    threading.Thread(target=_end_with_parent, daemon=True).start()
    _context = RunContext(corpus, workbench_of(weights))


def _end_with_parent() -> None:
    """Ends a worker whose parent was killed, which would otherwise wait for work for ever."""
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _run(function: Callable[[RunContext, Item], Result], item: Item) -> Result:
    return function(_context, item)


class Workers:
    """A pool of processes, which start when there is work and end with the `with` block.

    Args:
        corpus: The databases.
        weights: The folder of the models to score, or None for the shipped ones. Each process
            loads them itself, because a loaded model cannot be sent to it.
        count: The most processes to run at once.
    """

    def __init__(self, corpus: Corpus, weights: Path | None, count: int) -> None:
        # Forking is unsafe beside the threads of the progress bars and of the downloads.
        spawn = multiprocessing.get_context("spawn")
        self._pool = ProcessPoolExecutor(count, spawn, _start, (corpus, weights))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    def map(
        self, function: Callable[[RunContext, Item], Result], items: Sequence[Item]
    ) -> Iterator[Result]:
        """Yield the function's result for each item, in order. Both must be picklable."""
        try:
            yield from self._pool.map(partial(_run, function), items)
        except BrokenProcessPool:
            raise EcgmonError("a process of the evaluation was killed; try --jobs 1") from None
