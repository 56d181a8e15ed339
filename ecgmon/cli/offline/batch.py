"""Works through records on several cores, with a progress bar."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from functools import partial

from ecgmon.cli.terminal import progress_bars, record_progress
from ecgmon.dsp.errors import EcgmonError
from ecgmon.stream.cores import usable_cores

# Takes a record's path or name, and a function to call with the fraction that is done.
# Returns the line to print for that record.
Work = Callable[[str, Callable[[float], None]], str]
Result = str | EcgmonError | OSError

_REDRAW_S = 0.2  # often enough for the bar to look alive, and too seldom to take time from the work
_fractions_done: MutableSequence[float] = []  # by record; a child shares it with the parent


def _attempt(work: Work, spec: str, on_progress: Callable[[float], None]) -> Result:
    try:
        return work(spec, on_progress)
    except EcgmonError as error:
        return EcgmonError(str(error))  # a subclass may not survive pickling between processes
    except OSError as error:
        return error


def _start_child(fractions_done: MutableSequence[float]) -> None:
    global _fractions_done
    _fractions_done = fractions_done
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent handles Ctrl-C
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # lets it remove partial files


def _in_child(work: Work, spec: str, index: int) -> Result:
    try:
        return _attempt(work, spec, partial(_fractions_done.__setitem__, index))
    except KeyboardInterrupt:
        os._exit(1)


def run_batch(work: Work, specs: Sequence[str], jobs: int | None) -> Iterator[Result]:
    """Yield each record's result in order. A record that fails yields its error."""
    jobs = min(jobs or usable_cores(), len(specs))
    if jobs > 1:
        yield from _in_parallel(work, specs, jobs)
        return
    with progress_bars() as bars:
        for spec in specs:
            with record_progress(bars, spec) as on_progress:
                yield _attempt(work, spec, on_progress)


def _in_parallel(work: Work, specs: Sequence[str], jobs: int) -> Iterator[Result]:
    from concurrent.futures import ProcessPoolExecutor, wait
    from concurrent.futures.process import BrokenProcessPool

    context = multiprocessing.get_context("spawn")
    fractions_done = context.RawArray("d", len(specs))
    pool = ProcessPoolExecutor(jobs, context, _start_child, (fractions_done,))
    try:
        futures = [pool.submit(_in_child, work, spec, index) for index, spec in enumerate(specs)]
        with progress_bars() as bars:
            task = bars.add_task(f"{len(specs)} records", total=len(specs))
            for index, future in enumerate(futures):
                while not wait([future], _REDRAW_S).done:
                    bars.update(task, completed=index + sum(fractions_done[index:]))
                try:
                    yield future.result()
                except BrokenProcessPool:
                    yield EcgmonError(f"{specs[index]}: a process was killed; try --jobs 1")
    except BaseException:
        for child in multiprocessing.active_children():
            child.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
