"""Says when the monitor cannot judge: a lead that is off, no samples, or noise."""

from collections import deque

from ecgmon.stream.events import Evidence
from ecgmon.stream.quality import RECENT_S, Second
from ecgmon.stream.rules.board import Board, Sustained
from ecgmon.stream.settings import Limits

NOISY_SECONDS, OF_SECONDS = 3, 5
NOISE_CLEARS_S = 5.0
CONTACT_CLEARS_S = 2.0
ONE_LEAD_OFF_S = 5.0  # the other lead carries on, so there is no hurry
_KINDS = ("signal_lost", "lead_off", "noise")
_ARTEFACT = "beats cannot be told from artefact; if it lasts, check the contact and the sample rate"
_NO_ECG = (
    "no heartbeat can be told in the signal; check the electrodes, the lead and the sample rate"
)


class TechnicalRules:
    def __init__(self, board: Board, limits: Limits) -> None:
        self._board = board
        self._lost = Sustained(board, "signal_lost", 0, CONTACT_CLEARS_S)
        self.set_limits(limits)
        self._off = Sustained(board, "lead_off", 0.5, CONTACT_CLEARS_S)
        self._noise = Sustained(board, "noise", 0, NOISE_CLEARS_S)
        self._noisy: deque[bool] = deque(maxlen=OF_SECONDS)
        self._one_off_s = self._calm_s = 0
        self._told_of_one = False

    def set_limits(self, limits: Limits) -> None:
        self._lost.on_s = limits.signal_lost_s - 1.5  # the first missing second is noticed so late

    def second(self, second: Second, established: bool) -> None:
        now_s, blind = self._board.now_s, not any(second.live)
        if second.readable and all(second.live) and self._calm_s >= OF_SECONDS:
            return
        quiet = second.readable and all(second.live) and self._board.open.keys().isdisjoint(_KINDS)
        self._calm_s = self._calm_s + 1 if quiet else 0
        if not (blind and second.missing):
            self._lost.fails()
        elif self._lost.holds(now_s - 1, now_s):
            self._lost.begin({"cause": "the samples are missing"})
        self._check_leads(second, blind)
        noisy = not (blind or second.readable or second.learning)
        # A rhythm that is about to be named is not noise.
        self._noisy.append(noisy and second.waveform.vt + second.waveform.vf < 0.5)
        if not self._noisy[-1] or (sum(self._noisy) < NOISY_SECONDS and not self._noise.is_open):
            self._noise.fails()
        elif self._noise.holds(now_s - NOISY_SECONDS - RECENT_S / 2, now_s - 1):
            evidence: Evidence = {
                "cause": _ARTEFACT if established else _NO_ECG,
                "quality": round(second.quality, 2),
            }
            self._noise.begin(evidence)

    def _check_leads(self, second: Second, blind: bool) -> None:
        now_s = self._board.now_s
        all_off = blind and not second.missing
        self._one_off_s = 0 if blind or all(second.live) else self._one_off_s + 1
        if all_off and self._told_of_one:
            # Losing the last lead is news, and must not hide behind the open alert.
            self._board.end("lead_off", now_s - 1)
            self._off.fails()
            self._told_of_one = False
        if not all_off and self._one_off_s < (1 if self._off.is_open else ONE_LEAD_OFF_S):
            self._off.fails()
        elif self._off.holds(now_s - max(self._one_off_s, 1.3), now_s):
            cause = "the signal is flat or at the rail; check the electrodes"
            leads = "all" if all_off else second.live.index(False) + 1
            self._off.begin({"cause": cause, "lead": leads})
        if self._off.is_open and self._one_off_s:
            self._told_of_one = True
