"""Times rivals in turns, so that whatever else the machine does slows them alike."""

import os
import sys
import time
from collections.abc import Callable
from pathlib import Path

from ecgmon.evaluation.corpus import Corpus, Recording


def recordings(count: int) -> list[Recording]:
    """From mitdb, in the folder named on the command line or by ECGMON_DATA."""
    folder = sys.argv[1] if len(sys.argv) > 1 else os.environ.get("ECGMON_DATA")
    corpus = Corpus(Path(folder or sys.exit("name the data folder, or set ECGMON_DATA")))
    names = corpus.names("mitdb", "all")
    return [corpus.load(name) for name in names[:: len(names) // count][:count]]


def best_seconds(rivals: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each one's least processor time. The first round, which compiles, is thus left out."""
    best = dict.fromkeys(rivals, float("inf"))
    for _ in range(rounds):
        for name, run in rivals.items():
            start = time.process_time()
            run()
            best[name] = min(best[name], time.process_time() - start)
    return best
