"""Sliding windows of 1024 samples at 128 Hz with their rhythm, and six-second blocks of beats."""

import math
from collections import deque

from ecgmon.dsp.beat_log import BeatLog
from ecgmon.dsp.features.rhythm import entropies
from ecgmon.dsp.features.views import BLOCK_S, WINDOW, WINDOW_FS_HZ, BlockView, WindowView
from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICKS_PER_S
from ecgmon.dsp.jit import State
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
_RR_WINDOW_CURRENT_S = 12.0
_STRIPS = 5
_FIRST_LEAD_BONUS = 1.1  # keeps to one lead while both are good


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
            beats = self._beats(end_s - BLOCK_S, end_s)
            if len(beats) >= 2 and self._readable_share() > 0.5:
                self._taps.show(BlockView(end_s - BLOCK_S, end_s, beats))
        end_s = now_s - WINDOW_WAIT_S
        if end_s < WINDOW_S or end_s % HOP_S or self.paused:
            return False
        self.label, self.probabilities, self.shape_entropy = None, {}, math.nan
        live = [all(each.live[lead] for each in self._seconds) for lead in range(len(second.live))]
        if any(live):
            self._window(ticks, end_s, live, recent)
        return True

    def _beats(self, start_s: float, end_s: float) -> State:
        beats = self._log.last(len(self._log))
        first, end = beats["at_s"].searchsorted((start_s, end_s))
        return beats[first:end]

    def _readable_share(self) -> float:
        usable = (
            each.readable or each.learning or each.waveform.vt + each.waveform.vf > 0.5
            for each in self._seconds
        )
        return sum(usable) / len(self._seconds)

    def _window(self, ticks: int, end_s: int, live: list[bool], recent: RrFindings | None) -> None:
        seconds, start_s = self._seconds, end_s - WINDOW_S
        merits = [
            live[lead] * (1e-3 + sum(each.lead_quality[lead] for each in seconds))
            for lead in range(len(live))
        ]
        merits[0] *= _FIRST_LEAD_BONUS
        self.lead, pad = merits.index(max(merits)), margin(_STEP) + 1
        signal = self._front.signal(ticks, start_s * FS_HZ - pad, end_s * FS_HZ + pad)
        samples = resample_span(signal[self.lead], pad, _STEP, WINDOW)
        # The strips that lie inside the window are those of its last seconds.
        readings = [each.waveform for each in list(seconds)[-_STRIPS:]]
        shares = zip(*[(r.ecg, r.vt, r.vf, r.quiet, r.noise) for r in readings], strict=True)
        waveform = [sum(each) / _STRIPS for each in shares]
        if recent and end_s - recent.end_s > _RR_WINDOW_CURRENT_S:
            recent = None
        af_log_odds = recent.af_log_odds if recent else math.nan
        beats, earlier = self._beats(start_s, end_s), self._beats(-math.inf, start_s)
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
