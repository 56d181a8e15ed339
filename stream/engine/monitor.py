"""The engine: one patient's samples in, events out. It has no socket, file, task or wall clock."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.errors import EcgmonError
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICK, TICKS_PER_S
from ecgmon.dsp.kernels import spans
from ecgmon.dsp.qrs.detector import Networks, QrsDetector
from ecgmon.models.shipped import Models, load_models
from ecgmon.stream.compilation import ensure_compiled
from ecgmon.stream.engine.beats import Detection
from ecgmon.stream.engine.detectors import BeatSource
from ecgmon.stream.engine.pipeline import AnalysisPipeline
from ecgmon.stream.engine.taps import Tap
from ecgmon.stream.event_buffer import EventBuffer
from ecgmon.stream.events import Event
from ecgmon.stream.memory import Heartbeat, PatientMemory
from ecgmon.stream.settings import (
    MAX_LEADS,
    MILLIVOLTS_PER_UNIT,
    Limits,
    Settings,
    Unit,
    check_rate,
)
from ecgmon.stream.waveform import Waveform

_SLICE_S = 60  # a long push is worked through in pieces that fit the processor's cache
_FLUSH_S = 1.5  # of missing samples at the end, which settle the last candidates


class Workbench(NamedTuple):
    """What training and evaluation change in an engine.

    Attributes:
        models: Classifiers in place of the shipped ones.
        networks: The QRS detector's weights in place of the shipped ones.
        bound_weights: The delineator's weights in place of the shipped ones.
        taps: Observers that are given the models' inputs, to make training examples of them.
    """

    models: Models | None = None
    networks: Networks | None = None
    bound_weights: Singles | None = None
    taps: Iterable[Tap] = ()


class Monitor:
    """Analyses one patient's ECG as it arrives, and returns beats, vitals, rhythms and alerts.

    Each `push` goes through these steps:

    1. Missing samples are bridged, mains hum and pacing spikes are removed, and the signal is
       resampled to 250 Hz. From here on, time advances in ticks of 40 ms.
    2. A wavelet detector finds the QRS complexes.
    3. Whatever has fallen due is done in the order of the samples. A beat is measured and
       labelled once the next one has come. Each second's quality is rated. A silence is timed.
    4. The rules turn these observations into raised and cleared alerts.

    No step reads a sample after the event's `t`. So the same samples give the same events however
    they are cut into pushes, and the memory does not grow with the length of the stream.

    Args:
        fs: The sample rate in Hz, from 100 to 2000.
        leads: The number of leads, 1 or 2.
        patient: The name that the events carry.
        unit: The samples' unit: `mV`, `uV`, `V`, or `adc` for a converter's uncalibrated counts.
        settings: Alarm limits and other settings; the defaults if None.
        start_s: The time of the first sample, in seconds.
        waveform: Not public. Keeps the filtered signal for `take_waveform`.
        workbench: Not public. Other weights, and observers, for training.
        memory: Not public. What an earlier engine had learned of the patient.

    Raises:
        EcgmonError: The rate, the number of leads or the unit cannot be used.

    Example:
        Ten seconds of narrow pulses at 75 a minute:

        >>> import numpy as np
        >>> seconds = np.arange(2500) / 250
        >>> signal = np.exp(-0.5 * ((seconds % 0.8 - 0.4) / 0.012) ** 2)
        >>> monitor = Monitor(250, patient="ann")
        >>> events = monitor.push(signal) + monitor.finish()
        >>> round(events[-1].mean_hr)
        75
    """

    def __init__(
        self,
        fs: float,
        leads: int = 1,
        *,
        patient: str = "patient",
        unit: Unit = "mV",
        settings: Settings | None = None,
        start_s: float = 0.0,
        waveform: bool = False,
        workbench: Workbench | None = None,
        memory: PatientMemory | None = None,
    ) -> None:
        check_rate(fs)
        if leads not in range(1, MAX_LEADS + 1):
            raise EcgmonError(f"{leads} leads cannot be analysed; choose one or two")
        if unit != "adc" and unit not in MILLIVOLTS_PER_UNIT:
            raise EcgmonError(f"the unit {unit!r} is unknown; give mV, uV, V or adc")
        settings, bench = settings or Settings(), workbench or Workbench()
        self._fs_hz = float(fs)
        self._leads = int(leads)
        self._start_s = float(start_s)
        self._calibrated = unit != "adc"
        self._scale = MILLIVOLTS_PER_UNIT.get(unit, 1.0)
        mains_hz = None if settings.mains == "auto" else settings.mains
        self._front = FrontEnd(self._fs_hz, self._leads, mains_hz)
        detector = QrsDetector(self._leads, bench.networks)
        self._source = BeatSource(self._front, detector, settings.detector)
        self._buffer = EventBuffer(patient, self._start_s)
        self._pipeline = AnalysisPipeline(
            self._front,
            detector,
            self._buffer,
            settings,
            bench.models or load_models(),
            bench.bound_weights,
            bench.taps,
            self._calibrated,
            memory or PatientMemory(),
        )
        self._detections: deque[Detection] = deque()  # found, but not yet due
        self._samples_taken = 0
        self._next_second = 1
        # How far the ticks are behind the samples, for the filters' look ahead.
        ahead_s = self._front.samples_needed(TICKS_PER_S) / self._fs_hz - 1
        self._lag_ticks = math.ceil((ahead_s + 1 / self._fs_hz) * TICKS_PER_S)
        self._finished = False
        self._waveform: list[Singles] | None = [] if waveform else None
        self._waveform_end = 0  # in samples at 250 Hz

    @property
    def t(self) -> float:
        """The time of the next sample, in seconds."""
        return self._start_s + self._samples_taken / self._fs_hz

    def push(self, samples: ArrayLike) -> list[Event]:
        """Analyse the next samples.

        Args:
            samples: Any number of them, of shape (n,) or (n, leads). NaN or None is a missing one.

        Returns:
            The events that these samples have brought about, in the order of their `t`.

        Raises:
            EcgmonError: The samples are not numbers or have another shape, or `finish` was called.
        """
        self.detect_beats(samples)
        return self.analyse_beats()

    def finish(self) -> list[Event]:
        """End the record.

        Returns:
            The last beats, the end of each open alert, and last of all the summary. A second call
            returns nothing.
        """
        if self._finished:
            return []
        self._run_out()
        self._pipeline.finish(self._front.ticks)
        return self._buffer.take()

    # The members from here on serve ecgmon's own commands, and are not public.

    def detect_beats(self, samples: ArrayLike) -> None:
        """The first half of `push`: filter the samples, and find their QRS complexes."""
        array = self._checked(samples)
        size = int(_SLICE_S * self._fs_hz)
        for start in range(0, len(array), size):
            if start:
                self._advance()  # before the buffers move on
            piece = array[start : start + size]
            self._pipeline.plausibility.take(piece, self._samples_taken)
            self._samples_taken += len(piece)
            self._detect(piece if self._scale == 1 else piece * self._scale)

    def analyse_beats(self) -> list[Event]:
        """The second half of `push`, which must follow each call of the first."""
        self._advance()
        return self._buffer.take()

    def hand_over(self) -> list[Event]:
        """End for another engine to go on: the last beats, and the technical alerts cleared."""
        self._run_out()
        self._pipeline.label_pending(self._front.ticks)
        self._pipeline.rules.board.end_technical()
        return self._buffer.take()

    @property
    def heartbeat(self) -> Heartbeat | None:
        """The usual size of this patient's beats, once it has been learned."""
        return self._pipeline.heartbeat.usual

    @property
    def unexplained_s(self) -> float:
        """How long there has been neither a heart rate nor an alert that says why."""
        return self._pipeline.rules.unexplained_s

    def set_limits(self, limits: Limits) -> None:
        """Change the alarm limits, from the next sample on."""
        self._pipeline.set_limits(limits)

    def set_optional_features(self, enabled: bool) -> None:
        """Run or leave out the 1024-sample windows and added models, which an overload sheds."""
        self._pipeline.set_optional_features(enabled)

    def take_waveform(self) -> Waveform:
        """The filtered signal since the last call."""
        pieces = self._waveform or [np.empty((self._leads, 0), np.float32)]
        samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        pieces.clear()
        start_s = self._start_s + (self._waveform_end - samples.shape[1]) / FS_HZ
        return Waveform(start_s, samples, self._calibrated)

    def _checked(self, samples: ArrayLike) -> Floats:
        if self._finished:
            raise EcgmonError("this monitor has finished; make a new one for more samples")
        try:
            array = np.asarray(samples, np.float64)
            if not array.flags.carray:  # each other kind would be compiled when first met
                array = array.copy()
        except (TypeError, ValueError) as error:
            raise EcgmonError(f"the samples are not an array of numbers: {error}") from None
        if array.size == 0 or (array.ndim < 2 and self._leads == 1):
            return array.reshape(-1, self._leads)
        if array.ndim != 2 or array.shape[1] != self._leads:
            raise EcgmonError(
                f"the samples' shape is {array.shape}; give (n, {self._leads}), a column a lead"
            )
        return array

    def _run_out(self) -> None:
        """Push missing samples, so that the filters and the detector give up what they hold."""
        self._finished = True
        self._detect(np.full((math.ceil(_FLUSH_S * self._fs_hz), self._leads), np.nan))
        self._advance()
        self._buffer.advance(self._samples_taken / self._fs_hz)

    def _detect(self, samples: Floats) -> None:
        self._front.push(samples)
        self._detections.extend(self._source.follow())
        if self._waveform is not None:
            self._keep_waveform(self._waveform)

    def _advance(self) -> None:
        """Do what is due at each new tick and each whole second, in the order of the samples."""
        front, pipeline, found = self._front, self._pipeline, self._detections
        labeller, silence, buffer = pipeline.labeller, pipeline.silence, self._buffer
        taken, fs_hz, available = self._samples_taken, self._fs_hz, front.ticks
        while True:
            beat_due = found[0].decided_tick if found else math.inf
            # The missing samples that end a record are no silence.
            due = min(beat_due, labeller.due_tick, math.inf if self._finished else silence.due_tick)
            needed = front.samples_needed(int(due)) if due <= available else math.inf
            second = self._next_second
            second_needed = math.ceil(second * fs_hz - 1e-6)
            if second_needed <= taken and second_needed < needed:
                self._next_second += 1
                buffer.advance(second_needed / fs_hz)
                pipeline.on_second(second, second * TICKS_PER_S - self._lag_ticks)
                continue
            if due > available:
                return
            buffer.advance(max(min(needed, taken) / fs_hz, buffer.now_s))
            if due == beat_due:
                pipeline.on_detection(found.popleft())
            elif due == labeller.due_tick:
                pipeline.label_pending(int(due))
            else:
                pipeline.on_silence_due(int(due))

    def _keep_waveform(self, pieces: list[Singles]) -> None:
        end = min(
            self._front.clean.end, int(self._samples_taken * TICKS_PER_S / self._fs_hz) * TICK
        )
        if end > self._waveform_end:
            samples = self._front.clean.span(self._waveform_end, end).copy()
            status = self._front.status
            spans.blank_missing(samples, status.data, self._waveform_end // TICK - status.start)
            pieces.append(samples)
            self._waveform_end = end


def warm_up(settings: Settings | None = None) -> None:
    """Load and check the models, and compile or load every kernel, before a patient needs them."""
    ensure_compiled()
    fs_hz, rate_hz = 360, 1.25
    times_s = np.arange(45 * fs_hz) / fs_hz
    pulses = np.exp(-0.5 * ((times_s * rate_hz % 1 - 0.5) / 0.015) ** 2)
    signal = pulses * (times_s < 38) + np.random.default_rng(0).normal(0, 0.005, len(times_s))
    # This reaches the kernels of the settings' own detector and models too.
    monitor = Monitor(fs_hz, 2, settings=settings, waveform=True)
    monitor.push(np.column_stack([signal, signal]))
    monitor.finish()
