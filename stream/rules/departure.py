"""Jitter, shimmer and entropy: a sustained departure from the patient's own baseline."""

import math

from ecgmon.stream.rules.board import Board, Sustained

LEARNING_S = 90.0
MEMORY_S = 900.0  # the baseline's time constant
DEPARTED_MEMORY_S = 3600.0  # slower while departed; a lasting change becomes the baseline at last
RAISES_AT, CLEARS_AT = 4.0, 2.0  # in mean absolute deviations
SUSTAINED_S = 45.0
CLEARS_AFTER_S = 30.0
_LONGEST_STEP_S = 10.0


class Departure:
    """`least_change` is the smallest departure that counts, however steady the baseline is.

    A `logarithmic` measure is compared by ratios, with `floor` added so that values too small
    to measure do not make large ones.
    """

    def __init__(self, board: Board, kind: str, least_change: float, floor: float | None) -> None:
        self._board, self._floor = board, floor
        self._least_spread = least_change / RAISES_AT
        self._rule = Sustained(board, kind, SUSTAINED_S, CLEARS_AFTER_S)
        self._mean = self._spread = self._learned_s = 0.0
        self._last_s = -math.inf

    def see(self, value: float, at_s: float) -> None:
        if not math.isfinite(value):
            return
        step_s = min(at_s - self._last_s, _LONGEST_STEP_S)
        self._last_s = at_s
        scaled = value if self._floor is None else math.log(value + self._floor)
        deviations = (scaled - self._mean) / max(self._spread, self._least_spread)
        departed = abs(deviations) > (CLEARS_AT if self._rule.is_open else RAISES_AT)
        departed = departed and self._learned_s >= LEARNING_S
        if not departed:
            self._rule.fails()
        elif self._rule.holds(at_s, at_s):
            baseline = self._mean if self._floor is None else math.exp(self._mean) - self._floor
            figures = {"value": round(value, 4), "baseline": round(baseline, 4)}
            self._rule.begin({**figures, "deviations": round(deviations, 1)})
        self._learned_s += step_s
        rate = step_s / (DEPARTED_MEMORY_S if departed else min(self._learned_s, MEMORY_S))
        self._mean += rate * (scaled - self._mean)
        if not departed:
            self._spread += rate * (abs(scaled - self._mean) - self._spread)

    def second(self) -> None:
        if self._board.now_s - self._last_s > CLEARS_AFTER_S:
            self._rule.fails()
