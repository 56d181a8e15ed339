"""Learns that a patient has a heartbeat and how large it is, and measures waves against it."""

import math
from collections import deque
from statistics import median_high

from ecgmon.dsp.grid import FS_HZ, TICK, TICKS_PER_S
from ecgmon.dsp.kernels import spans
from ecgmon.dsp.qrs.detector import QrsDetector
from ecgmon.stream.engine.beats import Detection
from ecgmon.stream.memory import Heartbeat, Pair
from ecgmon.stream.rules.rhythm.asystole import OVER_BACKGROUND

_BEATS_TO_ESTABLISH = 5  # fewer could be a run of artefacts
# Only clear beats are learned from: the detector is sure of them, and they resemble the last ones.
_MIN_PROBABILITY = 0.9
_MIN_CORRELATION = 0.9
_KEPT_BEATS = 9  # the usual beat is their median, which four odd ones do not upset
_LEARN_EVERY = 4  # beats; taking the medians at each one would cost more and change little

# From the R peak's tick. Given the wavelets' delay, this is from 300 to 80 ms before the peak.
_P_WAVE_FIRST_TICK = -6
_P_WAVE_END_TICK = -1
_QRS_FIRST_TICK = 0  # likewise, from 60 ms before the peak to 100 ms after it
_QRS_END_TICK = 4
_T_WAVE_S = 0.6  # after the R peak; by then its T wave is over
_RECENT_S = 3  # an older wave does not count, so that one artefact cannot hide a long silence

_P_WAVE_SHARPNESS = 0.7  # of the usual beat's sharpness; P waves have about half
_P_WAVE_FINE_MODULUS = 0.6  # of the usual beat's; most P waves have less, even tall ones
_LONGEST_RR_IN_MOTION_S = 1.5  # after a longer pause, a blunt wave gets no benefit of the doubt
_FAINT = 0.25  # of the usual beat's activity; ectopic beats are larger on some lead
_LARGEST_P_WAVE = 0.9  # of the usual beat's activity
# Noise lets some P waves of a standstill pass for beats, and none may become the usual beat. So for
# this long after a P wave was dropped, a wave is learned from only if it is well above their size.
_AMONG_P_WAVES_S = 10.0
_WELL_OVER_BACKGROUND = 2.5


def _medians(pairs: list[Pair]) -> Pair:
    """The median of each lead."""
    return median_high(pair[0] for pair in pairs), median_high(pair[1] for pair in pairs)


class HeartbeatModel:
    """Learns the size and sharpness of the patient's usual beat, and of the P wave before it.

    The detector adapts to any size of signal. This slower memory is what lets the engine tell a
    heart that has stopped from one whose beats have become small. Sizes are "activity": the
    modulus of the detector's wavelets.

    Args:
        detector: Its activity is read.
        calibrated: Whether the signal is in mV.
        known: The usual beat from an earlier engine. It is used only if it is in the same unit.

    Attributes:
        usual: None until there has been a heartbeat. Until then, silence means no contact.
    """

    def __init__(self, detector: QrsDetector, calibrated: bool, known: Heartbeat | None) -> None:
        self._activity = detector.activity
        self._calibrated = calibrated
        self._leads = range(len(detector.activity.data) - 1)  # the last row is not a lead's
        self.usual = known if known and known.calibrated == calibrated else None
        self._beats: deque[Heartbeat] = deque(maxlen=_KEPT_BEATS)
        # Unknown until this engine has learned it, since the patient's memory does not hold it.
        self._usual_fine_modulus: Pair = (math.inf, math.inf)
        self._fine_moduli: deque[Pair] = deque(maxlen=_KEPT_BEATS)
        self._count = 0  # of all the beats that were learned from
        self._last_p_wave = -math.inf  # the position of the last detection that was one

    def learn(self, beat: Detection, amplitudes: Pair) -> None:
        """Take a beat that was found in readable signal."""
        if beat.probability < _MIN_PROBABILITY or max(beat.correlation) < _MIN_CORRELATION:
            return
        if beat.position - self._last_p_wave < _AMONG_P_WAVES_S * FS_HZ:
            least = min(_WELL_OVER_BACKGROUND * self.background, _LARGEST_P_WAVE)
            if self._relative_size(beat.activity) < least:
                return
        tick = round(beat.position / TICK)
        first, end = tick + _P_WAVE_FIRST_TICK, tick + _P_WAVE_END_TICK
        before = self._peak(0, first, end), self._peak(1, first, end)
        beats = self._beats
        beats.append(Heartbeat(self._calibrated, amplitudes, beat.activity, before, beat.sharpness))
        self._fine_moduli.append(beat.fine_modulus)
        self._count += 1
        if self._count >= _BEATS_TO_ESTABLISH and self._count % _LEARN_EVERY == 1:
            self._usual_fine_modulus = _medians(list(self._fine_moduli))
            self.usual = Heartbeat(
                self._calibrated,
                _medians([each.amplitude for each in beats]),
                _medians([each.activity for each in beats]),
                _medians([each.background for each in beats]),
                _medians([each.sharpness for each in beats]),
            )

    def is_p_wave(self, beat: Detection, since_beat_s: float) -> bool:
        """Whether a detection is as small as the P waves on every live lead, and is not sharp.

        The detector follows any change of size, so in a long standstill it would come to count
        the P waves. A QRS complex that has merely shrunk keeps its sharpness. One that
        rides on the slow waves of motion seems blunt, but keeps its size at the finest scale, and
        comes soon after the last beat.
        """
        usual = self.usual
        if usual is None:
            return False
        leads = [lead for lead in self._leads if beat.activity[lead] and usual.activity[lead]]
        for lead in leads:
            largest = OVER_BACKGROUND * usual.background[lead]
            if beat.activity[lead] > min(largest, _LARGEST_P_WAVE * usual.activity[lead]):
                return False
        if not leads:
            return False
        # Noise makes a small wave seem sharp, so the lead on which it is bluntest decides.
        least = [_P_WAVE_SHARPNESS * sharpness for sharpness in usual.sharpness]
        lead = min(leads, key=lambda each: beat.sharpness[each] - least[each])
        fine = beat.fine_modulus[lead] >= _P_WAVE_FINE_MODULUS * self._usual_fine_modulus[lead]
        if fine and since_beat_s < _LONGEST_RR_IN_MOTION_S:
            return False
        return beat.sharpness[lead] < least[lead]

    def on_p_wave(self, wave: Detection) -> None:
        """Take a detection that was dropped as a P wave."""
        self._last_p_wave = wave.position

    def is_faint(self, beat: Detection) -> bool:
        """Whether a detection is far smaller than the usual beat, on the leads taken together."""
        return self._relative_size(beat.activity) < _FAINT

    def activity_since(self, position: float, ticks: int, like: Detection | None = None) -> float:
        """The largest recent wave after the T wave of the beat at `position`, over a usual beat.

        Until there is a usual one, `like` stands in for it. With neither, the result is infinite.
        """
        after_t_wave = position / TICK + _T_WAVE_S * TICKS_PER_S
        first = round(max(after_t_wave, ticks - _RECENT_S * TICKS_PER_S))
        return self._relative_size((self._peak(0, first, ticks), self._peak(1, first, ticks)), like)

    def activity_at(self, position: float) -> float:
        """The largest wave where a complex at `position` would be, over a usual beat."""
        tick = round(position / TICK)
        first, end = tick + _QRS_FIRST_TICK, tick + _QRS_END_TICK
        return self._relative_size((self._peak(0, first, end), self._peak(1, first, end)))

    @property
    def background(self) -> float:
        """The patient's P waves and usual noise, over a usual beat."""
        return self._relative_size(self.usual.background) if self.usual else 0.0

    def _relative_size(self, activity: Pair, like: Detection | None = None) -> float:
        reference = self.usual or like
        usual = reference.activity if reference else (0.0, 0.0)
        ratios = [activity[lead] / usual[lead] for lead in self._leads if usual[lead]]
        if len(ratios) < 2:
            return min(ratios, default=math.inf)
        # A lead whose beats were tiny has a large ratio from its noise alone.
        return math.sqrt(math.prod(ratios)) or max(ratios)

    def _peak(self, lead: int, first: int, end: int) -> float:
        if lead not in self._leads:
            return 0.0
        start = self._activity.start
        return spans.peak(self._activity.data, lead, first - start, end - start)
