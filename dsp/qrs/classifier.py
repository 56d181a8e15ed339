"""Decides which candidates are beats, and when. `detector.QrsDetector` tells the algorithm.

Candidates wait in a queue and are decided oldest first, because each decision changes the history
that the next candidate is compared with. Start reading at `classify`, at the end.
"""

import numpy as np

from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.grid import TICK
from ecgmon.dsp.kernels.jit import State, summing_kernel, summing_subroutine
from ecgmon.dsp.qrs.candidates import LOOKAHEAD_TICKS, TINY, WAVELET_DELAY
from ecgmon.dsp.qrs.feature_layout import FEATURE_COUNT
from ecgmon.dsp.qrs.features import (
    add_later_activity,
    add_later_candidates,
    set_first_pass_features,
)
from ecgmon.dsp.qrs.history import (
    forget_false_start,
    learn_beat,
    learn_rejection,
    place_fiducial_point,
    stream_position,
)
from ecgmon.dsp.qrs.network import beat_log_odds, sigmoid
from ecgmon.dsp.qrs.state import (
    CERTAIN_BEAT_LOG_ODDS,
    CERTAIN_NON_BEAT_LOG_ODDS,
    LONGEST_WAIT_TICKS,
    QUEUE_LENGTH,
    REFRACTORY,
)

_RULED_OUT = -np.inf  # the log odds of a candidate that cannot be a beat, whatever it looks like
_TENTATIVE_LOG_ODDS = -1.5  # a waiting candidate above this (18 %) is reported as tentative
_UNCERTAINTY_RATE = 0.1  # the running mean spans about ten decisions
_UNCERTAINTY_GAIN = 4  # brings it into the range of the other features; the weights depend on it

# Slow waves of motion pull the fiducial point off a narrow complex, and leave the scale 2^2 alone.
# On `train` runners, these limits cut the beats that are over 30 ms off from 10 to 3 %.
_SWAMPED_SNR = 12  # activity over the noise floor
_FINE_SNR_RATIO = 1.5  # by which the scale 2^2 must be the clearer
_LEAST_FINE_OFFSET = 6  # samples; within a complex's width the two scales agree

# A detection. A field of shape (2,) has an item for each lead, which is 0 for an absent lead.
BEAT = np.dtype(
    [
        ("position", "f8"),  # of the R peak, in samples at 250 Hz
        ("decided_tick", "i8"),  # the ticks that were complete when it was decided
        ("lead", "i8"),  # on which the R peak was placed
        ("tentative", "?"),  # not a beat yet: it is reported again if it is accepted
        ("probability", "f4"),
        ("correlation", "f4", (2,)),  # its best correlation with the recent beats
        ("activity", "f4", (2,)),  # its size in the wavelet transform
        ("noise_floor", "f4", (2,)),  # the activity between the beats
        ("sharpness", "f4", (2,)),  # its modulus at the scale 2^3 over that at 2^5
        ("fine_modulus", "f4", (2,)),  # at the scale 2^2
        ("fine_offset", "f4"),  # in samples, to where that scale puts a swamped complex; or 0
    ],
    align=True,
)

# What a network was given, recorded for training.
NETWORK_INPUT = np.dtype(
    [
        ("position", "f8"),  # of the candidate
        ("last_beat", "f8"),  # the position of the beat before it
        ("second_pass", "?"),
        ("features", "f4", (FEATURE_COUNT,)),
    ],
    align=True,
)


@summing_subroutine
def _record_input(state: State, pending: State, second_pass: bool, inputs: State) -> None:
    if state.inputs_recorded < len(inputs):
        row = inputs[state.inputs_recorded]
        row.position = pending.position
        row.last_beat = state.history.last_beat
        row.second_pass = second_pass
        for i in range(FEATURE_COUNT):
            row.features[i] = state.features.vector[i]
        state.inputs_recorded += 1


@summing_subroutine
def _first_pass(state: State, pending: State, network: State, inputs: State) -> None:
    """Place a candidate, and set its log odds from what came before it."""
    history = state.history
    forget_false_start(history, float(pending.candidate.tick * TICK))
    place_fiducial_point(history, pending, state.leads)
    pending.beats_at_first_pass = history.beat_count
    pending.log_odds = _RULED_OUT
    if pending.position - history.last_beat >= REFRACTORY and pending.position >= 0:
        set_first_pass_features(state, pending)
        _record_input(state, pending, False, inputs)
        pending.log_odds = beat_log_odds(network, state)


@summing_subroutine
def _second_pass(
    state: State, pending: State, network: State, activity: Singles, now: int, inputs: State
) -> float:
    """The log odds of the oldest candidate, given also what followed it up to the tick `now`."""
    set_first_pass_features(state, pending)
    add_later_candidates(state, pending)
    add_later_activity(state, pending, activity, now)
    _record_input(state, pending, True, inputs)
    return float(beat_log_odds(network, state))


@summing_subroutine
def _is_uncertain(log_odds: float) -> bool:
    return CERTAIN_NON_BEAT_LOG_ODDS < log_odds < CERTAIN_BEAT_LOG_ODDS


@summing_subroutine
def _has_certain_rival(state: State, oldest: State) -> bool:
    """Whether accepting the oldest candidate would put a certain beat in its refractory period."""
    found = False
    for number in range(state.head + 1, state.tail):
        rival = state.queue[number % QUEUE_LENGTH]
        too_close = rival.position - oldest.position < REFRACTORY
        found |= rival.log_odds > CERTAIN_BEAT_LOG_ODDS and too_close
    return found


@summing_subroutine
def _is_due(state: State, oldest: State, now: int) -> bool:
    """Whether an uncertain candidate has waited its longest, or a certain beat has followed it."""
    if now - oldest.candidate.tick >= LONGEST_WAIT_TICKS:
        return True
    newest = state.queue[(state.tail - 1) % QUEUE_LENGTH]
    distance = newest.position - oldest.position
    return bool(newest.log_odds > CERTAIN_BEAT_LOG_ODDS and distance >= REFRACTORY)


@summing_subroutine
def _learn_decision(state: State, pending: State, log_odds: float) -> float:
    """Update the history, and return the probability that the decision is wrong."""
    history = state.history
    probability = sigmoid(log_odds)
    expected_error = min(probability, 1 - probability)
    history.uncertainty += _UNCERTAINTY_RATE * (
        _UNCERTAINTY_GAIN * expected_error - history.uncertainty
    )
    if log_odds <= 0:
        learn_rejection(history, pending, state.leads)
    else:
        history.last_probability = probability
        learn_beat(history, pending, state.leads)
    return expected_error


@summing_subroutine
def _fine_offset(pending: State) -> float:
    """From the fiducial point to the centre of the scale 2^2, if that is the better place."""
    candidate, lead = pending.candidate, pending.lead
    snr = candidate.activity[lead] / (candidate.floor[lead] + TINY)
    fine_snr = candidate.fine_modulus[lead] / (candidate.fine_floor[lead] + TINY)
    offset: float = stream_position(candidate, candidate.fine_centre[lead]) - pending.position
    clearer = snr < _SWAMPED_SNR and fine_snr > _FINE_SNR_RATIO * snr
    return offset if clearer and abs(offset) > _LEAST_FINE_OFFSET else 0.0


@summing_subroutine
def _write_beat(beat: State, pending: State, log_odds: float, leads: int, now: int) -> None:
    candidate = pending.candidate
    beat.position = pending.position
    beat.decided_tick = now + 1
    beat.lead = pending.lead
    beat.probability = sigmoid(log_odds)
    beat.fine_offset = _fine_offset(pending)
    for lead in range(2):
        present = lead < leads
        beat.correlation[lead] = (
            pending.correlation[lead] if present and candidate.live[lead] else 0
        )
        beat.activity[lead] = candidate.activity[lead] if present else 0
        beat.noise_floor[lead] = candidate.floor[lead] if present else 0
        sharpness = candidate.sharp_modulus[lead] / (candidate.slow_modulus[lead] + TINY)
        beat.sharpness[lead] = sharpness if present else 0
        beat.fine_modulus[lead] = candidate.fine_modulus[lead] if present else 0


@summing_kernel
def classify(
    states: State,
    first_network: State,
    second_network: State,
    candidates: State,
    activity: Singles,
    first_tick: int,
    first_column: int,
    expected_errors: Singles,
    beats: State,
    inputs: State,
) -> int:
    """Work through the new ticks in order. No decision reads anything later than its tick.

    Args:
        states: The array from `state.initial_state`, which is updated.
        first_network: The weights of the first pass, as an array of one record.
        second_network: The weights of the second pass, likewise.
        candidates: The CANDIDATE records that the new ticks complete, in order.
        activity: The data of `QrsDetector.activity`.
        first_tick: The number of the first new tick.
        first_column: Its column in `activity`.
        expected_errors: A zero for each new tick. Each decision adds to its tick the
            probability that it is wrong.
        beats: Receives the detections, as BEAT records.
        inputs: Receives NETWORK_INPUT records until it is full. It is empty except in training.

    Returns:
        The number of records written to `beats`.
    """
    state = states[0]
    history, leads = state.history, state.leads
    arrived = count = 0
    for new in range(len(expected_errors)):
        now, column = first_tick + new, first_column + new
        if activity[leads, column - LOOKAHEAD_TICKS] == 0:  # no salience: every lead is dead
            history.live_since = (now - LOOKAHEAD_TICKS) * TICK - WAVELET_DELAY

        # Queue the candidate that this tick completes.
        if arrived < len(candidates) and candidates[arrived].tick + LOOKAHEAD_TICKS == now:
            newest = state.queue[state.tail % QUEUE_LENGTH]
            newest.candidate = candidates[arrived]
            _first_pass(state, newest, first_network[0], inputs)
            state.tail += 1
            arrived += 1

        # Decide the oldest candidates, up to the first that has to wait.
        while state.head < state.tail:
            oldest = state.queue[state.head % QUEUE_LENGTH]
            if oldest.beats_at_first_pass != history.beat_count:
                _first_pass(state, oldest, first_network[0], inputs)
            log_odds: float = np.float64(oldest.log_odds)  # one type, so helpers compile once
            if _is_uncertain(log_odds):
                if _has_certain_rival(state, oldest):
                    log_odds = _RULED_OUT
                elif _is_due(state, oldest, now):
                    so_far = activity[:, : column + 1]
                    log_odds = _second_pass(state, oldest, second_network[0], so_far, now, inputs)
                else:
                    break
            state.head += 1
            if log_odds == _RULED_OUT:
                continue
            expected_errors[new] += _learn_decision(state, oldest, log_odds)
            if log_odds <= 0:
                continue
            _write_beat(beats[count], oldest, log_odds, leads, now)
            beats[count].tentative = False
            count += 1

        # Give notice of a new candidate that has to wait and may well be a beat.
        if state.head < state.tail:
            newest = state.queue[(state.tail - 1) % QUEUE_LENGTH]
            is_new = newest.candidate.tick + LOOKAHEAD_TICKS == now
            if is_new and newest.log_odds > _TENTATIVE_LOG_ODDS:
                _write_beat(beats[count], newest, np.float64(newest.log_odds), leads, now)
                beats[count].tentative = True
                count += 1
    return count
