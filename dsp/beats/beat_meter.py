"""Takes all the measurements of one beat, in a single kernel call.

A call from Python for each step would cost more than the steps themselves.
"""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.arrays import Flags, Singles
from ecgmon.dsp.beats import alignment, clustering, templates, timing
from ecgmon.dsp.beats.beat_log import BeatLog
from ecgmon.dsp.delineation.wave_bounds import load_weights
from ecgmon.dsp.delineation.waves import Waves, find_waves
from ecgmon.dsp.filters.baseline import signal_so_far
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.grid import DEAD, FS_HZ, INCOMPLETE, TICK
from ecgmon.dsp.kernels.jit import State, kernel, subroutine
from ecgmon.dsp.kernels.spans import ticks_flagged_on_all_leads
from ecgmon.dsp.measures.perturbation import energy_entropies

LONGEST_RR_S = 6.0  # 10 a minute; a longer interval is a pause, and joins no RR window

# The segment of signal that is cut out for a beat, in samples at 250 Hz.
SAMPLES_BEFORE_R = 2 * FS_HZ  # holds the previous beat, whose P wave is compared with this one's
_SAMPLES_AFTER_R = 175  # 0.7 s, for the end of the T wave
_MIN_SAMPLES_AFTER_R = 38  # 0.15 s, for the end of the QRS complex
_MARGIN_BEFORE_NEXT_R = 15  # 60 ms, which keeps the next complex out of the search for T
_SAMPLES_AFTER_NEXT_R = 45  # as much of the next beat as has arrived when it is detected
_R_SEARCH_SAMPLES = 10  # 40 ms either side of the fiducial point; each lead has its own peak

# A lead's noise is its noise floor over the beat's size.
_CLEAN_NOISE = 0.15  # below this, a lead is good enough to read intervals from
_MAX_NOISE = 10.0  # a live lead's noise stays finite, since infinity means a dead one
_FIRST_LEAD_NOISE_RATIO = 2  # intervals are customarily read from the first lead, so it is favoured

_RR_HISTORY = np.dtype(
    [("intervals_s", "f8", (timing.HISTORY + 1,)), ("resting_mean_s", "f8"), ("resting_s", "f8")]
)

PerLead = tuple[float, float]


class BeatToMeasure(NamedTuple):
    """What the detector knows of a beat and of its neighbours."""

    position: float  # of its fiducial point, in samples since the start of the stream
    rr_s: float  # the interval that it ends; NaN if unknown
    samples_to_next: float  # NaN if no beat follows without a gap
    confidence: float  # the probability that it is a beat
    next_confidence: float  # 0 if none follows
    activity: PerLead  # its size in the detector's wavelets; 0 for a dead or absent lead
    noise_floor: PerLead  # in the same unit


class BeatMeasurements(NamedTuple):
    """The results for one beat. A duration that could not be measured is NaN."""

    signal: Singles  # (leads, n), with the fiducial point at SAMPLES_BEFORE_R
    lead: int  # the one that the durations are read from
    other_lead_is_clean: bool
    cluster: int
    is_new_cluster: bool
    is_dominant: bool
    qrs_dissimilarity: float  # from the dominant template
    log_rr_ratio: float  # of its interval to the recent ones; below 0 is early
    rr_is_gapless: bool  # its interval is known, and no sample of it is missing
    qrs_ms: float
    pr_ms: float
    qt_ms: float
    amplitudes: PerLead


class _MeterState(NamedTuple):
    """The arrays that last from beat to beat."""

    rr_history: State
    memory: State
    clusters: State
    bound_weights: Singles  # of the delineator
    features: Singles  # the last beat's: first its shape, and then its timing


class _FrontEndArrays(NamedTuple):
    """The front end's buffers for a kernel, each with the stream position of its first column."""

    clean: Singles
    clean_start: int
    notched: Singles
    notched_start: int
    status: Flags
    status_start: int


@kernel
def _delineate(lead: Singles, rr_s: float, next_rr_s: float, weights: Singles) -> Waves:
    previous_rr = round(rr_s * FS_HZ) if rr_s > 0 else 0
    next_rr = round(next_rr_s * FS_HZ) if next_rr_s > 0 else 0
    after = _SAMPLES_AFTER_R
    if next_rr:
        after = min(max(next_rr - _MARGIN_BEFORE_NEXT_R, _MIN_SAMPLES_AFTER_R), _SAMPLES_AFTER_R)
    segment = lead[: SAMPLES_BEFORE_R + after]
    return find_waves(segment, SAMPLES_BEFORE_R, previous_rr, next_rr, weights)


@subroutine
def _segment(front: _FrontEndArrays, ticks: int, start: int, end: int) -> Singles:
    """The clean signal from `start` to `end`, as it was known after `ticks` ticks."""
    clean_at, notched_at = start - front.clean_start, start - front.notched_start
    known = ticks * TICK - start
    return signal_so_far(front.clean, clean_at, front.notched, notched_at, known, end - start)


@subroutine
def _log_interval(row: State, front: _FrontEndArrays, ticks: int, beat: BeatToMeasure) -> bool:
    """Log the entropies of the interval that the beat ends. True if it is known and has no gap."""
    if not beat.rr_s <= LONGEST_RR_S:
        return beat.rr_s > 0
    start, end = round(beat.position - beat.rr_s * FS_HZ), round(beat.position)
    interval = _segment(front, ticks, start, end)
    for lead in range(len(interval)):
        row.shannon[lead], row.log_energy[lead] = energy_entropies(interval[lead])
    first, last = start // TICK - front.status_start, end // TICK - front.status_start
    return ticks_flagged_on_all_leads(front.status, DEAD | INCOMPLETE, first, last + 1) == 0


@subroutine
def _log_waves(row: State, waves: Waves, signal: Singles, noise: Singles) -> None:
    row.qrs_ms = waves.qrs_ms
    row.pr_ms = waves.pr_ms
    row.p_waves = waves.p_count
    row.p_polarity = waves.p_polarity
    for lead in range(len(signal)):
        if noise[lead] < np.inf:
            for offset in range(-_R_SEARCH_SAMPLES, _R_SEARCH_SAMPLES + 1):
                size = abs(signal[lead, SAMPLES_BEFORE_R + offset])
                row.amplitude[lead] = max(row.amplitude[lead], size)


@subroutine
def _measure_timing(history: State, beat: BeatToMeasure, out: Singles) -> clustering.RrRatios:
    """Add the beat's interval to the history, and put its timing features in `out`."""
    intervals_s = history.intervals_s
    for i in range(timing.HISTORY):
        intervals_s[i] = intervals_s[i + 1]
    intervals_s[timing.HISTORY] = beat.rr_s
    next_rr_s = beat.samples_to_next / FS_HZ
    features = timing.describe_timing(
        intervals_s, history.resting_s, next_rr_s, beat.confidence, beat.next_confidence
    )
    for i in range(len(features)):
        out[i] = features[i]
    history.resting_s = timing.resting_interval(history.resting_s, beat.rr_s)
    history.resting_mean_s = timing.resting_interval(
        history.resting_mean_s, intervals_s[-timing.WHOLE_CYCLES :].sum() / timing.WHOLE_CYCLES
    )
    return clustering.RrRatios(
        float(out[timing.RR]), float(out[timing.NEXT_RR]), float(out[timing.RR_VS_SLOW])
    )


@subroutine
def _lead_noise(beat: BeatToMeasure, leads: int) -> Singles:
    """Each of two leads' noise floor over the beat's size; infinite for a dead or absent lead."""
    noise = np.full(2, np.inf, np.float32)
    for lead in range(leads):
        if beat.activity[lead]:
            noise[lead] = min(beat.noise_floor[lead] / beat.activity[lead], _MAX_NOISE)
    return noise


@kernel
def _measure(
    state: _MeterState,
    front: _FrontEndArrays,
    ticks: int,
    beat: BeatToMeasure,
    in_vt: bool,
    rows: State,
    index: int,
) -> BeatMeasurements:
    """The steps that BeatMeter describes. `rows[index]` is the beat's row of the log."""
    row = rows[index]
    row.at_s = beat.position / FS_HZ
    row.rr_s = beat.rr_s
    row.confidence = beat.confidence
    rr_is_gapless = _log_interval(row, front, ticks, beat)
    ratios = _measure_timing(state.rr_history[0], beat, state.features[templates.ROW :])

    start = round(beat.position) - SAMPLES_BEFORE_R
    r = beat.position - start
    next_r = 0.0
    after = _SAMPLES_AFTER_R
    if beat.samples_to_next > 0:
        next_r = r + beat.samples_to_next
        after = max(after, int(beat.samples_to_next) + _SAMPLES_AFTER_NEXT_R)
    signal = _segment(front, ticks, start, start + SAMPLES_BEFORE_R + after)

    noise = _lead_noise(beat, len(signal))
    context = templates.BeatContext(r, next_r, ratios, noise, in_vt)
    shape = state.features[: templates.ROW]
    match = templates.compare(state.memory[0], state.clusters, signal, context, row, shape)

    lead = 0 if noise[0] <= max(noise[1] * _FIRST_LEAD_NOISE_RATIO, _CLEAN_NOISE) else 1
    waves = _delineate(signal[lead], beat.rr_s, beat.samples_to_next / FS_HZ, state.bound_weights)
    _log_waves(row, waves, signal, noise)
    return BeatMeasurements(
        signal=signal,
        lead=lead,
        other_lead_is_clean=noise[1 - lead] < _CLEAN_NOISE,
        cluster=match.cluster,
        is_new_cluster=match.is_new_cluster,
        is_dominant=match.is_dominant,
        qrs_dissimilarity=match.qrs_dissimilarity,
        log_rr_ratio=ratios.before,
        rr_is_gapless=rr_is_gapless,
        qrs_ms=waves.qrs_ms,
        pr_ms=waves.pr_ms,
        qt_ms=waves.qt_ms,
        amplitudes=(row.amplitude[0], row.amplitude[1]),
    )


class BeatMeter:
    """Measures one patient's beats, in order, and learns their usual shape and timing.

    For each beat, `measure` takes these steps:

    1. Compute the energy entropies of the interval that the beat ends, and check it for gaps.
    2. Compare that interval and the next with the recent ones (`timing`).
    3. Cut out the signal from 2 s before the beat to its T wave or the next complex.
    4. Put the beat into a cluster, and compare it with the templates (`templates`).
    5. Find the P, QRS and T waves in the first lead, or in the second if that is much cleaner.

    Args:
        front: The front end whose signal is read.
        log: Gets a row for each beat.
        bound_weights: The delineator's. The default is the shipped ones.

    Attributes:
        shape: The last beat's `shape` features. The next beat overwrites them.
        timing: Its `timing` features, likewise.
    """

    def __init__(self, front: FrontEnd, log: BeatLog, bound_weights: Singles | None = None) -> None:
        self._front = front
        self._log = log
        rr_history = np.zeros(1, _RR_HISTORY)
        rr_history["intervals_s"] = rr_history["resting_s"] = rr_history["resting_mean_s"] = np.nan
        features = np.zeros(templates.ROW + len(timing.MEASURES), np.float32)
        self._state = _MeterState(
            rr_history=rr_history,
            memory=clustering.new_memory(),
            clusters=clustering.new_clusters(),
            bound_weights=load_weights() if bound_weights is None else bound_weights,
            features=features,
        )
        self.shape = features[: templates.ROW]
        self.timing = features[templates.ROW :]

    @property
    def resting_mean_s(self) -> float:
        """A `timing.resting_interval` of the mean interval, which ectopic pauses do not raise."""
        return float(self._state.rr_history["resting_mean_s"][0])

    def fiducial_offset(self, position: float, known: int) -> float:
        """Find how far a beat must move to line up with the dominant template.

        Args:
            position: The beat's fiducial point, in samples since the start of the stream.
            known: How many samples had arrived when it was detected. No later one is read.

        Returns:
            The samples to add to `position`, which is usually 0.
        """
        state, notched = self._state, self._front.notched
        r, end = position - notched.start, known - notched.start
        return alignment.fiducial_offset(state.memory, state.clusters, notched.data, r, end)

    def measure(self, ticks: int, beat: BeatToMeasure, in_vt: bool) -> BeatMeasurements:
        """Measure a beat, learn from it, and add its row to the log.

        Args:
            ticks: How many ticks of signal may be read.
            beat: The beat that follows the last one measured.
            in_vt: Whether VT or VF is under way, which must not become the dominant shape.

        Returns:
            The measurements. The model's features are left in `shape` and `timing`.
        """
        clean, notched, status = self._front.clean, self._front.notched, self._front.status
        front = _FrontEndArrays(
            clean.data, clean.start, notched.data, notched.start, status.data, status.start
        )
        return _measure(self._state, front, ticks, beat, in_vt, self._log.rows, self._log.add())

    def qrs_ms(self, lead: Singles, rr_s: float, next_rr_s: float) -> float:
        """Measure the QRS duration in another lead.

        Args:
            lead: A row of `BeatMeasurements.signal`.
            rr_s: The interval that the beat ends, or NaN.
            next_rr_s: The interval that it starts, or NaN.

        Returns:
            The duration, or NaN if the complex was not found.
        """
        return _delineate(lead, rr_s, next_rr_s, self._state.bound_weights).qrs_ms
