"""Judges each second of signal: which leads are live, and whether its beats can be believed."""

import math
from collections import deque
from dataclasses import dataclass, field
from operator import attrgetter, itemgetter
from typing import NamedTuple

from ecgmon.dsp import spans
from ecgmon.dsp.features.views import StripView
from ecgmon.dsp.features.waveform import STRIP_SAMPLES
from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICK, TICKS_PER_S
from ecgmon.dsp.qrs import DOUBT, QrsDetector
from ecgmon.models.classifier import Judge
from ecgmon.stream.beats import Detection
from ecgmon.stream.taps import Taps

RECENT_S = 3  # the seconds that a judgement rests on
# Detection errors expected in that time, from which beats are not believed or need a closer look.
MOST_DOUBT, SOME_DOUBT = 0.9, 0.08
MOST_NOISE = 0.5
_PLAIN_BEATS = range(2, 7)  # in RECENT_S: from 40 to 130 a minute
_PLAIN_LIKENESS = 0.9
_BEATS_TO_ESTABLISH = 5
_MOST_DEAD_TICKS = 15
_T_WAVE_S = 0.6
# Of the usual QRS activity. P waves stay below it, so a ventricular standstill is quiet too.
QUIET_SHARE = 0.4
_LEARNING_S = 2  # after a gap, with no beat yet: too early to call it noise
_CONFLICT_SHARE = 0.25  # one lead reads ventricular and the other not: mostly, believe the other


class Reading(NamedTuple):
    """What the strip model makes of the live leads together; the shares add up to 1."""

    ecg: float = 1.0
    vt: float = 0.0
    vf: float = 0.0
    quiet: float = 0.0
    noise: float = 0.0


_PLAIN, _USABLE = Reading(), [1.0, 1.0]
_likeness, _of_second_lead = attrgetter("likeness"), itemgetter(1)


@dataclass(slots=True)
class Second:
    """`readable` says that the beats found are the heart's, all of them."""

    live: list[bool] = field(default_factory=list)
    missing: bool = False  # no samples, as against samples that do not change
    readable: bool = False
    learning: bool = True
    doubt: float = 0.0
    beats: int = 0  # this and the doubt are of the last RECENT_S
    quality: float = 0.0
    lead_quality: list[float] = field(default_factory=list)
    waveform: Reading = _PLAIN


def combine(leads: list[list[float]]) -> Reading:
    """A noisy or silent lead says nothing of the rhythm, so it leaves the other to decide."""
    ecg = ventricular = silent = quiet = 1.0
    vt = vf = 1e-9
    for lead_ecg, lead_vt, lead_vf, lead_quiet, lead_noise in leads:
        unusable = lead_quiet + lead_noise
        ecg *= lead_ecg + unusable
        ventricular *= lead_vt + lead_vf + unusable
        silent *= unusable
        quiet *= lead_quiet
        vt, vf = vt + lead_vt, vf + lead_vf
    conflict = max(1 - ecg - ventricular + silent, 0.0)
    ventricular += _CONFLICT_SHARE * conflict - silent
    ecg += (1 - _CONFLICT_SHARE) * conflict - silent
    vf_share = vf / (vt + vf)
    return Reading(ecg, ventricular * (1 - vf_share), ventricular * vf_share, quiet, silent - quiet)


class QualityWatch:
    def __init__(
        self, front: FrontEnd, detector: QrsDetector, model: Judge | None, taps: Taps
    ) -> None:
        self._front, self._detector, self._model, self._taps = front, detector, model, taps
        self._leads = range(len(front.clean.data))
        self._recent: deque[Detection] = deque(maxlen=RECENT_S * 5)
        self._live_s = 0
        self._believed_beats = 0
        # Has there been a heartbeat? Without one, silence means no contact and not asystole.
        self.established = False
        self._usual: deque[tuple[float, ...]] = deque(maxlen=9)  # activities, then amplitudes
        self._activity = [0.0, 0.0]
        self.qrs_size = [0.0, 0.0]  # each lead's usual R amplitude
        self.second = Second([False for _ in self._leads], lead_quality=[0.0 for _ in self._leads])

    def detected(self, beat: Detection) -> None:
        self._recent.append(beat)

    def believed(self, beat: Detection, amplitudes: tuple[float, float]) -> None:
        """Learn the usual size from a beat that was found in readable signal."""
        if beat.probability < 0.9 or max(beat.likeness) < _PLAIN_LIKENESS:
            return
        self._believed_beats += 1
        self.established = self._believed_beats >= _BEATS_TO_ESTABLISH
        self._usual.append(beat.activity + amplitudes)
        if self._believed_beats % 4 == 1 or not self.established:
            middle = len(self._usual) // 2
            medians = [sorted(column)[middle] for column in zip(*self._usual, strict=True)]
            self._activity, self.qrs_size = medians[:2], medians[2:]

    def activity_since(self, position: float, ticks: int) -> float:
        """The largest activity from a beat's T wave to `ticks`, as a share of a usual beat's."""
        tape = self._detector.activity
        first = max(
            round(position / TICK + _T_WAVE_S * TICKS_PER_S), ticks - RECENT_S * TICKS_PER_S
        )
        shares = [
            spans.peak(tape.data, lead, first - tape.start, ticks - tape.start)
            / self._activity[lead]
            for lead in self._leads
            if self._activity[lead]
        ]
        # A lead whose beats were tiny has a large share from its noise alone.
        return (
            min(shares, default=math.inf)
            if len(shares) < 2
            else math.sqrt(math.prod(shares)) or max(shares)
        )

    def read_waveform(self, ticks: int, live: list[bool]) -> tuple[Reading, list[float]]:
        """The strip model on the last four seconds, and each lead's chance of being usable."""
        start, end = ticks * TICK - STRIP_SAMPLES, ticks * TICK
        signal = self._front.signal(ticks, start, end)
        usable, leads = [1.0 for _ in self._leads], []
        status, last = self._front.status.data, ticks - self._front.status.start
        for lead in self._leads:
            dead = spans.dead_ticks(status, lead, last - STRIP_SAMPLES // TICK, last)
            # The model has not seen strips with a gap in them, and would guess.
            if live[lead] and sum(dead) <= _MOST_DEAD_TICKS:
                size = self.qrs_size[lead] if self.established else 0.0
                view = StripView(start / FS_HZ, end / FS_HZ, signal[lead], size)
                self._taps.show(view)
                leads.append(self._model.probabilities(view) if self._model else [1.0, 0, 0, 0, 0])
                usable[lead] = 1 - leads[-1][-1]
        return combine(leads) if leads else Reading(), usable

    def judge(self, ticks: int, suspicious: bool) -> Second:
        """Judge the second that ends at `ticks`. `suspicious` asks for a look at the waveform."""
        status, verdicts = self._front.status, self._detector.verdicts
        first, last, missing, doubt = spans.survey_second(
            status.data,
            ticks - status.start,
            verdicts.data,
            DOUBT,
            ticks - verdicts.start,
            RECENT_S,
        )
        live = [first, last][: len(self._leads)]
        if not (first or last):
            self._live_s, self.second = 0, Second(live, missing, lead_quality=[0.0] * len(live))
            return self.second
        self._live_s += 1
        beats, since = self._recent, (ticks - (RECENT_S + 0.2) * TICKS_PER_S) * TICK
        while beats and beats[0].position <= since:
            beats.popleft()
        second = self.second = Second(live, missing, False, True, doubt, len(beats), 0.0, [])
        likeness, usable = _upper_medians(beats), _USABLE
        plain = len(beats) in _PLAIN_BEATS and max(likeness) > _PLAIN_LIKENESS
        if suspicious or not plain or second.doubt > SOME_DOUBT or self._taps.want("strip"):
            second.waveform, usable = self.read_waveform(ticks, live)
        waveform = second.waveform
        second.learning = self._live_s <= _LEARNING_S + (not beats)
        unusable = waveform.noise + (0.0 if self.established else waveform.quiet)
        second.readable = second.doubt < MOST_DOUBT and unusable < MOST_NOISE and waveform.vf < 0.5
        ventricular = waveform.vt + waveform.vf
        second.quality = max((1 - unusable) * 0.5 ** (second.doubt / MOST_DOUBT), ventricular)
        if not beats and not self.established:
            second.readable, second.quality = False, ventricular
        for lead in self._leads:
            # With no repeating beat to compare, as in asystole or VF, the strip model decides.
            shape = max(likeness[lead], ventricular, 0.0) ** 2 if beats else second.quality
            second.lead_quality.append(min(usable[lead], shape, 1.0) * live[lead])
        return second


def _upper_medians(beats: deque[Detection]) -> tuple[float, float]:
    """Of each lead's likeness, which is 0 for a lead that is not there."""
    if not beats:
        return 0.0, 0.0
    pairs, middle = sorted(map(_likeness, beats)), len(beats) // 2
    return pairs[middle][0], sorted(map(_of_second_lead, pairs))[middle]
