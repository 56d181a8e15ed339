"""One patient's engines, one after another on one time line, with their failures contained."""

import logging

import msgspec
import numpy as np

from ecgmon.dsp.arrays import Floats
from ecgmon.stream.beat_monitor import BeatMonitor
from ecgmon.stream.engine import Monitor, Waveform
from ecgmon.stream.episodes import Episodes
from ecgmon.stream.events import Alert, Event, Summary
from ecgmon.stream.packets import Packet
from ecgmon.stream.settings import Limits, Settings
from ecgmon.stream.status import Counts

log = logging.getLogger(__name__)

_LONGEST_HELD_S = 10.0
_SOUND_AFTER_S = 5.0  # of signal that a new engine takes without failing


class GuardedEngine:
    """Starts an engine when samples come. Events go to `out`."""

    def __init__(self, patient: str, settings: Settings, counts: Counts, out: list[Event]) -> None:
        self.t = 0.0
        self.waveforms: list[Waveform] = []  # for the caller to take
        self._patient = patient
        self._settings = settings
        self._counts = counts
        self._out = out
        self._engine: Monitor | BeatMonitor | None = None
        self._open: dict[str, Alert] = {}
        self._failures = Episodes(patient, out, "reset-")
        self._failed_at = self._held_from = 0.0
        self._held: list[Floats] = []
        self._held_like: Packet | None = None
        self._prepared: Monitor | None = None
        self._economising = False

    def push(self, packet: Packet, missing: int, *, hold: bool = False) -> None:
        """Analyse `missing` absent samples, then the packet. `hold` leaves that to `flush`."""
        if missing:
            self._held.append(np.full((missing, packet.samples.shape[1]), np.nan))
        self._held.append(packet.samples)
        if self._held_like is None:
            self._held_like, self._held_from = packet, self.t
        self.t += (missing + len(packet.samples)) / packet.fs_hz
        if not hold or self.t - self._held_from > _LONGEST_HELD_S:
            self.flush()

    def prepare(self) -> None:
        """The first half of `flush`."""
        packet, held = self._held_like, self._held
        if packet is None:
            return
        self._held_like, self._held = None, []
        samples = held[0] if len(held) == 1 else np.concatenate(held)
        try:
            if not isinstance(self._engine, Monitor):
                self._engine = Monitor(
                    packet.fs_hz,
                    samples.shape[1],
                    patient=self._patient,
                    unit=packet.unit,
                    settings=self._settings,
                    start_s=self._held_from,
                    waveform=True,
                )
                self._engine.economise(self._economising)
            self._engine.prepare(samples)
            self._prepared = self._engine
        except Exception as error:  # whatever it is, it must not reach the other patients
            self._reset(error)

    def flush(self) -> None:
        self.prepare()
        engine, self._prepared = self._prepared, None
        if engine is None:
            return
        try:
            if events := engine.conclude():
                self._pass_on(events)
            self.t = engine.t
            waveform = engine.take_waveform()
            if waveform.samples.size:
                self.waveforms.append(waveform)
        except Exception as error:
            self._reset(error)
        self._check_sound()

    def economise(self, on: bool) -> None:
        self._economising = on
        if isinstance(self._engine, Monitor):
            self._engine.economise(on)

    def push_intervals(self, rr_s: list[float], break_s: float) -> None:
        try:
            if not isinstance(self._engine, BeatMonitor):
                # Added models need the signal, and must not cost this patient the alerts.
                settings = msgspec.structs.replace(self._settings, models=())
                self._engine = BeatMonitor(patient=self._patient, settings=settings, start_s=self.t)
            self._pass_on(self._engine.push_intervals(rr_s, break_s))
            self.t = self._engine.t
        except Exception as error:
            self.t += break_s + sum(rr_s)
            self._reset(error)
        self._check_sound()

    def _check_sound(self) -> None:
        if self._failures.open and self.t - self._failed_at >= _SOUND_AFTER_S:
            self._failures.end("bad_input", self._now, self._failed_at)

    def set_limits(self, limits: Limits) -> None:
        self.flush()
        self._settings = msgspec.structs.replace(self._settings, limits=limits)
        if self._engine is not None:
            self._engine.set_limits(limits)

    def retire(self) -> Summary | None:
        """Take the engine's last events. The next samples start a new one."""
        self.flush()
        engine, self._engine = self._engine, None
        if engine is None:
            return None
        try:
            *events, summary = engine.finish()
        except Exception as error:
            self._reset(error)
            return None
        self._pass_on(events)
        assert isinstance(summary, Summary)
        return summary

    def finish(self) -> Summary | None:
        summary = self.retire()
        self._failures.end_all(self._now, self._now)
        return summary

    @property
    def _now(self) -> float:
        return round(self.t, 3)

    def _pass_on(self, events: list[Event]) -> None:
        for event in events:
            if isinstance(event, Alert):
                if event.state == "raised":
                    self._open[event.id] = event
                else:
                    self._open.pop(event.id, None)
        self._out.extend(events)

    def _reset(self, error: Exception) -> None:
        if not self._failures.open:
            log.error("the analysis of %r failed and starts again", self._patient, exc_info=error)
        self._engine = self._prepared = None
        self._counts.resets += 1
        now = self._failed_at = self._now
        # The failed engine can no longer clear what it raised.
        for alert in self._open.values():
            self._out.append(msgspec.structs.replace(alert, t=now, state="cleared", end=now))
        self._open.clear()
        cause = f"the analysis failed ({type(error).__name__}) and was started again"
        cure = "if it recurs, report it with the monitor's log"
        self._failures.begin("bad_input", now, now, {"cause": cause, "cure": cure})
