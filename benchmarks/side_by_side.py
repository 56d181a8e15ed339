"""Times rivals in turns, so that whatever else the machine does slows them alike."""

import os
import sys
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path

import numpy as np
from scipy.signal import resample_poly

from ecgmon.dsp.arrays import Floats
from ecgmon.evaluation.corpus import Corpus, LabelledRecord

FS_HZ = 250


def recordings(count: int) -> list[LabelledRecord]:
    """From mitdb, in the folder that ECGMON_DATA names."""
    corpus = Corpus(Path(os.environ.get("ECGMON_DATA") or sys.exit("set ECGMON_DATA")))
    names = corpus.names("mitdb", "all")
    return [corpus.load(name) for name in names[:: len(names) // count][:count]]


@cache
def at_250_hz(count: int) -> list[Floats]:
    """Half an hour each, at AFDB's rate and in its steps of 5 microvolts."""
    signals = (resample_poly(each.signal, FS_HZ, round(each.fs_hz)) for each in recordings(count))
    return [np.round(200 * signal[: 1800 * FS_HZ]) / 200 for signal in signals]


def ten_hours() -> Floats:
    return np.concatenate(at_250_hz(20))


def best_seconds(rivals: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each one's least processor time. The first round, which compiles, is thus left out."""
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, run in rivals.items():
            start = time.process_time()
            run()
            best[name] = min(best[name], time.process_time() - start)
    return best
