"""Sliding windows of 1024 samples at 128 Hz with their rhythm, and six-second blocks of beats."""

import math
from collections import deque
from itertools import islice
from operator import attrgetter

from ecgmon.dsp.beat_log import BeatLog
from ecgmon.dsp.features.rhythm import entropies
from ecgmon.dsp.features.views import BLOCK_S, WINDOW, WINDOW_FS_HZ, BlockView, WindowView
from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICKS_PER_S
from ecgmon.dsp.resample import margin, resample_span
from ecgmon.models.classifier import Judge
from ecgmon.stream.events import Rhythm
from ecgmon.stream.outlet import Outlet, measured
from ecgmon.stream.quality import Second
from ecgmon.stream.rr_windows import RrFindings
from ecgmon.stream.taps import Taps

WINDOW_S = WINDOW // WINDOW_FS_HZ
HOP_S = 4
WINDOW_WAIT_S, BLOCK_WAIT_S = 1, 3  # for the labels of their last beats
UNREADABLE = "unreadable"
_STEP = FS_HZ / WINDOW_FS_HZ
_PAD = margin(_STEP) + 1
_RR_WINDOW_CURRENT_S = 12.0
_STRIPS = 5
_FIRST_LEAD_BONUS = 1.1  # keeps to one lead while both are good
_live, _readable, _lead_quality, _waveform = map(
    attrgetter, ("live", "readable", "lead_quality", "waveform")
)


class SignalWindows:
    def __init__(
        self, front: FrontEnd, log: BeatLog, model: Judge | None, taps: Taps, outlet: Outlet
    ) -> None:
        self._front, self._log, self._model = front, log, model
        self._taps, self._outlet = taps, outlet
        self._seconds: deque[Second] = deque(maxlen=WINDOW_S + WINDOW_WAIT_S)
        self.label: str | None = None
        self.probabilities: dict[str, float] = {}
        self.shape_entropy = math.nan  # Rényi's, of the window scaled to unit variance
        self.lead = 0
        self.paused = False

    def second(self, ticks: int, second: Second, recent: RrFindings | None) -> bool:
        """Take the second that ends at `ticks`; true if a window was due."""
        self._seconds.append(second)
        now_s = ticks // TICKS_PER_S
        end_s = now_s - BLOCK_WAIT_S
        if self._taps.want("block") and end_s > 0 and end_s % BLOCK_S == 0:
            _, beats = self._log.split(end_s - BLOCK_S, end_s)
            if len(beats) >= 2 and self._readable_share() > 0.5:
                self._taps.show(BlockView(end_s - BLOCK_S, end_s, beats))
        end_s = now_s - WINDOW_WAIT_S
        if end_s < WINDOW_S or end_s % HOP_S or self.paused:
            return False
        self.label, self.probabilities, self.shape_entropy = None, {}, math.nan
        live = list(map(all, zip(*map(_live, self._seconds), strict=True)))
        if any(live):
            self._window(ticks, end_s, live, recent)
        return True

    def _readable_share(self) -> float:
        if all(map(_readable, self._seconds)):
            return 1.0
        usable = (
            each.readable or each.learning or each.waveform.vt + each.waveform.vf > 0.5
            for each in self._seconds
        )
        return sum(usable) / len(self._seconds)

    def _window(self, ticks: int, end_s: int, live: list[bool], recent: RrFindings | None) -> None:
        seconds, start_s = self._seconds, end_s - WINDOW_S
        first, *other = map(sum, zip(*map(_lead_quality, seconds), strict=True))
        merit = live[0] * (1e-3 + first) * _FIRST_LEAD_BONUS
        self.lead = int(bool(other) and live[1] * (1e-3 + other[0]) > merit)
        signal = self._front.signal(ticks, start_s * FS_HZ - _PAD, end_s * FS_HZ + _PAD)
        samples = resample_span(signal[self.lead], _PAD, _STEP, WINDOW)
        # The strips that lie inside the window are those of its last seconds.
        readings = map(_waveform, islice(seconds, len(seconds) - _STRIPS, None))
        waveform = [sum(each) / _STRIPS for each in zip(*readings, strict=True)]
        if recent and end_s - recent.end_s > _RR_WINDOW_CURRENT_S:
            recent = None
        af_log_odds = recent.af_log_odds if recent else math.nan
        earlier, beats = self._log.split(start_s, end_s)
        view = WindowView(start_s, end_s, samples, beats, earlier, af_log_odds, waveform)
        (renyi, shape_entropy), outlet = entropies(view), self._outlet
        self.label = UNREADABLE
        if self._readable_share() > 0.5 and waveform[3] < 0.9:
            self._taps.show(view)
            self.shape_entropy = shape_entropy
            if self._model is not None:
                chances = self._model.probabilities(view)
                self.probabilities = dict(zip(self._model.classes, chances, strict=True))
                self.label = self._model.classes[chances.index(max(chances))]
        rounded = {name: round(1e4 * share) / 1e4 for name, share in self.probabilities.items()}
        outlet.events.append(
            Rhythm(outlet.patient, outlet.t, measured(renyi, 4), self.label, rounded)
        )
