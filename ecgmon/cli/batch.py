"""Works through records on several cores, with a progress bar."""

import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, MutableSequence, Sequence
from functools import partial

from ecgmon.cli.terminal import printable, progress_bars
from ecgmon.dsp.errors import EcgmonError

Work = Callable[[str, Callable[[float], None]], str]  # of a record, telling the share that is done
Result = str | EcgmonError | OSError

_REDRAW_S = 0.2
_shares: MutableSequence[float] = []  # in a child: memory shared with the parent


def _attempt(work: Work, spec: str, advance: Callable[[float], None]) -> Result:
    try:
        return work(spec, advance)
    except EcgmonError as error:
        return EcgmonError(str(error))  # a subclass may not survive the way between processes
    except OSError as error:
        return error


def _start_child(shares: MutableSequence[float]) -> None:
    global _shares
    _shares = shares
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # lets it remove partial files


def _in_child(work: Work, spec: str, place: int) -> Result:
    try:
        return _attempt(work, spec, partial(_shares.__setitem__, place))
    except KeyboardInterrupt:
        os._exit(1)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_batch(work: Work, specs: Sequence[str], jobs: int | None) -> Iterator[Result]:
    """The results, in order. One record's failure is a result too."""
    jobs = min(jobs or _cores(), len(specs))
    if jobs > 1:
        yield from _in_parallel(work, specs, jobs)
        return
    with progress_bars() as bars:
        for spec in specs:
            task = bars.add_task(printable(spec), total=1)
            yield _attempt(work, spec, lambda share, task=task: bars.update(task, completed=share))  # type: ignore[misc]
            bars.remove_task(task)


def _in_parallel(work: Work, specs: Sequence[str], jobs: int) -> Iterator[Result]:
    from concurrent.futures import ProcessPoolExecutor, wait
    from concurrent.futures.process import BrokenProcessPool

    context = multiprocessing.get_context("spawn")
    shares = context.RawArray("d", len(specs))
    pool = ProcessPoolExecutor(jobs, context, _start_child, (shares,))
    try:
        futures = [pool.submit(_in_child, work, spec, place) for place, spec in enumerate(specs)]
        with progress_bars() as bars:
            task = bars.add_task(f"{len(specs)} records", total=len(specs))
            for place, future in enumerate(futures):
                while not wait([future], _REDRAW_S).done:
                    bars.update(task, completed=place + sum(shares[place:]))
                try:
                    yield future.result()
                except BrokenProcessPool:
                    yield EcgmonError(f"{specs[place]}: a process was killed; try --jobs 1")
    except BaseException:
        for child in multiprocessing.active_children():
            child.terminate()
        raise
    finally:
        pool.shutdown(cancel_futures=True)
