"""The engine: one patient's samples in, events out. It has no socket, file, task or wall clock."""

import math
from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ecgmon.dsp import beat_meter, spans
from ecgmon.dsp.arrays import Floats, Singles
from ecgmon.dsp.errors import EcgmonError
from ecgmon.dsp.frontend import FrontEnd
from ecgmon.dsp.grid import FS_HZ, TICK, TICKS_PER_S
from ecgmon.dsp.qrs import Networks, QrsDetector
from ecgmon.models.shipped import Models, load_models
from ecgmon.stream.beats import Detection
from ecgmon.stream.detectors import BeatSource
from ecgmon.stream.events import Event
from ecgmon.stream.outlet import Outlet
from ecgmon.stream.patient import Patient
from ecgmon.stream.settings import (
    MAX_LEADS,
    MILLIVOLTS_PER_UNIT,
    Limits,
    Settings,
    Unit,
    check_rate,
)
from ecgmon.stream.taps import Tap

_SLICE_S = 60  # a long push is worked through in pieces that fit the processor's cache
_FLUSH_S = 1.5  # of missing samples at the end, which settle the last candidates


class Waveform(NamedTuple):
    """Filtered samples at 250 Hz, of shape (leads, n), in mV or counts; NaN where missing."""

    start_s: float
    samples: Singles
    calibrated: bool = True


class Workbench(NamedTuple):
    """For training and evaluation: weights other than the shipped ones, and onlookers."""

    models: Models | None = None
    networks: Networks | None = None
    taps: Iterable[Tap] = ()


class Monitor:
    """One patient's monitor. The same samples give the same events however they are cut up.

    `fs` is in Hz, from 100 to 2000. `start_s` is the time of the first sample. `waveform`,
    `workbench` and the methods after `finish` serve ecgmon's own commands, and are not public.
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
    ) -> None:
        check_rate(fs)
        if leads not in range(1, MAX_LEADS + 1):
            raise EcgmonError(f"{leads} leads cannot be analysed; choose one or two")
        if unit != "adc" and unit not in MILLIVOLTS_PER_UNIT:
            raise EcgmonError(f"the unit {unit!r} is unknown; give mV, uV, V or adc")
        settings, bench = settings or Settings(), workbench or Workbench()
        self._fs_hz, self._leads, self._start_s = float(fs), int(leads), float(start_s)
        self._calibrated = unit != "adc"
        self._scale = MILLIVOLTS_PER_UNIT.get(unit, 1.0)
        mains_hz = None if settings.mains == "auto" else settings.mains
        self._front = FrontEnd(self._fs_hz, self._leads, mains_hz)
        detector = QrsDetector(self._leads, bench.networks)
        self._source = BeatSource(self._front, detector, settings.detector)
        self._outlet = Outlet(patient, self._start_s)
        self._patient = Patient(
            self._front,
            detector,
            self._outlet,
            settings,
            bench.models or load_models(),
            bench.taps,
            self._fs_hz,
            self._calibrated,
        )
        self._found: deque[Detection] = deque()
        self._taken = 0
        self._next_second = TICKS_PER_S
        self._finished = self._behind = False
        self._shown: list[Singles] | None = [] if waveform else None
        self._shown_until = 0

    @property
    def t(self) -> float:
        """The time of the next sample."""
        return self._start_s + self._taken / self._fs_hz

    def push(self, samples: ArrayLike) -> list[Event]:
        """Take samples of shape (n,) or (n, leads). NaN or None is a missing sample."""
        self.prepare(samples)
        return self.conclude()

    def finish(self) -> list[Event]:
        """End the record: its last beats, its open alerts cleared, and then its summary."""
        if self._finished:
            return []
        self._finished = True
        self._detect(np.full((math.ceil(_FLUSH_S * self._fs_hz), self._leads), np.nan))
        self._advance()
        self._outlet.advance(self._taken / self._fs_hz)
        self._patient.finish(self._front.ticks)
        return self._outlet.take()

    def prepare(self, samples: ArrayLike) -> None:
        """The first half of `push`: a service takes a batch of patients through each half."""
        array, size = self._checked(samples), int(_SLICE_S * self._fs_hz)
        for start in range(0, len(array), size):
            if self._behind:
                self._advance()
            piece = array[start : start + size]
            self._patient.plausibility.take(piece, self._taken)
            self._taken += len(piece)
            self._detect(piece if self._scale == 1 else piece * self._scale)

    def conclude(self) -> list[Event]:
        self._advance()
        return self._outlet.take()

    def set_limits(self, limits: Limits) -> None:
        """They hold from the next beat on."""
        self._patient.set_limits(limits)

    def economise(self, on: bool) -> None:
        """Leave out the 1024-sample windows and added models, to save time in an overload."""
        self._patient.economise(on)

    def take_waveform(self) -> Waveform:
        """The filtered signal since the last call."""
        pieces = self._shown or [np.empty((self._leads, 0), np.float32)]
        samples = pieces[0] if len(pieces) == 1 else np.concatenate(pieces, axis=1)
        pieces.clear()
        start_s = self._start_s + (self._shown_until - samples.shape[1]) / FS_HZ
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

    def _detect(self, samples: Floats) -> None:
        self._front.push(samples)
        self._found.extend(self._source.follow())
        if self._shown is not None:
            self._keep_waveform(self._shown)
        self._behind = True

    def _advance(self) -> None:
        """Do what is due at each new tick, in order."""
        front, patient, found, self._behind = self._front, self._patient, self._found, False
        labeller, asystole, outlet = patient.labeller, patient.asystole, self._outlet
        taken, fs_hz, available = self._taken, self._fs_hz, front.ticks
        while True:
            due = beat_due = found[0].known if found else math.inf
            for other in (labeller.due_tick, self._next_second, asystole.due_tick):
                if other < due:
                    due = other
            if due > available:
                return
            ticks = int(due)
            needed = front.samples_needed(ticks)
            outlet.advance((needed if needed < taken else taken) / fs_hz)
            if due == beat_due:
                patient.detected(found.popleft())
            elif due == labeller.due_tick:
                patient.label_pending(ticks)
            elif due == self._next_second:
                self._next_second += TICKS_PER_S
                if ticks <= taken / fs_hz * TICKS_PER_S + 1e-6:
                    patient.second(ticks)
            elif self._finished:
                asystole.due_tick = math.inf
            else:
                asystole.check(ticks)

    def _keep_waveform(self, shown: list[Singles]) -> None:
        end = min(self._front.clean.end, int(self._taken * TICKS_PER_S / self._fs_hz) * TICK)
        if end > self._shown_until:
            samples = self._front.clean.span(self._shown_until, end).copy()
            status = self._front.status
            spans.blank_missing(samples, status.data, self._shown_until // TICK - status.start)
            shown.append(samples)
            self._shown_until = end


def warm_up(settings: Settings | None = None) -> None:
    """Load and check the models, and compile or load every kernel, before a patient needs them."""
    fs_hz, rate_hz = 360, 1.25
    times_s = np.arange(45 * fs_hz) / fs_hz
    pulses = np.exp(-0.5 * ((times_s * rate_hz % 1 - 0.5) / 0.015) ** 2)
    signal = pulses * (times_s < 38) + np.random.default_rng(0).normal(0, 0.005, len(times_s))
    spans.largest(np.zeros((1, 1)))  # for packets
    for over_a_row in spans.total, spans.peak:  # for long pauses, and the db4 detector
        over_a_row(np.zeros((1, 1), np.float32), 0, 0, 1)
    beat_meter.warm_up()
    monitor = Monitor(fs_hz, 2, settings=settings, waveform=True)
    monitor.push(np.column_stack([signal, signal]))
    monitor.finish()
