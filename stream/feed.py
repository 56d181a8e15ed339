"""One live patient: packets in, and out the engine's events with the alerts about the feed."""

import math
import secrets
from collections.abc import Callable

import msgspec
import numpy as np

from ecgmon.stream.clock import Placement, SampleClock
from ecgmon.stream.engine import Waveform
from ecgmon.stream.episodes import Episodes
from ecgmon.stream.events import Alert, Event, Evidence
from ecgmon.stream.guarded import GuardedEngine
from ecgmon.stream.latency import BudgetWatch
from ecgmon.stream.packets import InputError, Packet
from ecgmon.stream.rate_check import RateCheck
from ecgmon.stream.settings import Limits, Settings
from ecgmon.stream.status import Counts, FeedState, PatientStatus, Recording

MAX_FILLED_GAP_S = 60.0  # after a longer gap the analysis starts afresh
_GOOD_FOR_S = 5.0  # of signal; a sender that errs now and then gets one alert, not many
_RESTARTS_IN_A_ROW = 3


class Feed:
    """Has no I/O and no clock: real times are passed in, and events wait for `take_events`."""

    def __init__(
        self, patient: str, settings: Settings, now: float, recording: Recording | None = None
    ) -> None:
        self.patient = patient
        self.counts = Counts()
        self.recording = recording
        self.heard_at = now  # of the last packet with new samples
        self.budget = BudgetWatch(settings.latency_budget_ms)
        self._settings = settings
        self._events: list[Event] = []
        self._engine_events: list[Event] = []
        self._engine = GuardedEngine(patient, settings, self.counts, self._engine_events)
        self._clock = SampleClock(self.counts)
        self._rate = RateCheck()
        self._last: Packet | None = None
        self._ended = self._paused = False
        self.on_samples: Callable[[str, float, Packet], None] = lambda *_: None
        # Signal time starts again with each feed, so an onset alone does not tell alerts apart.
        self._run = secrets.token_hex(4)
        self._alerts = Episodes(patient, self._events, "feed-")
        # Its own bad_input episode, so that malformed packets cannot hide a wrong rate.
        self._rate_alerts = Episodes(patient, self._events, "rate-")
        self._rejected_t = 0.0
        self._restarts_in_a_row = 0
        self._silent = False
        # The engine sees a silence as a gap afterwards, and would report it a second time.
        self._loss_told_until = -math.inf
        self._engine_loss: Alert | None = None
        self._engine_loss_hidden = False

    @property
    def t(self) -> float:
        return round(self._engine.t, 3)

    @property
    def state(self) -> FeedState:
        if self._ended:
            return "ended"
        if self._last is None:
            return "waiting"
        if self._paused:
            return "paused"
        return "lost" if self._silent else "live"

    def status(self) -> PatientStatus:
        last = self._last
        fs, unit, speed = (last.fs_hz, last.unit, last.speed) if last else (None, None, 1.0)
        return PatientStatus(
            self.patient, self.t, self.state, fs, unit, speed, self.recording, self.counts
        )

    def take_events(self) -> list[Event]:
        events = [
            msgspec.structs.replace(event, id=f"{event.id}:{self._run}")
            if isinstance(event, Alert)
            else event
            for event in self._events
        ]
        self._events.clear()
        return events

    def set_limits(self, limits: Limits) -> None:
        self._settings = msgspec.structs.replace(self._settings, limits=limits)
        self._engine.set_limits(limits)

    def pause(self) -> None:
        self._paused = True

    def accept(self, packet: Packet, now: float) -> Waveform | None:
        self.counts.packets += 1
        before = self._last
        changed = before is not None and _format(before) != _format(packet)
        placement = self._clock.place(packet, now, afresh=changed)
        if placement is None:
            return None
        if before is None:
            self._engine.t = self._rejected_t = (packet.index or 0) / packet.fs_hz

        missing, gap_s = placement.missing, placement.missing / packet.fs_hz
        if changed or gap_s > MAX_FILLED_GAP_S:
            self._engine.retire()
            self._collect()
            if gap_s >= self._settings.limits.signal_lost_s:
                self._alerts.begin("signal_lost", self.t, self.t, {"gap_s": round(gap_s, 3)})
            self._engine.t += gap_s
            missing = 0
        new = Packet(packet.fs_hz, packet.unit, packet.samples[placement.skip :])
        self.on_samples(self.patient, self._engine.t + missing / packet.fs_hz, new)
        waveform = self._engine.push(packet, missing, placement.skip)
        self._collect()

        self._last, self.heard_at, self._silent = packet, now, False
        self._paused = False
        self._follow_loss(packet)
        self._follow_faults(placement)
        self._follow_rate(packet, placement, now, changed)
        return waveform

    def reject(self, error: InputError) -> None:
        self.counts.packets += 1
        self.counts.malformed += 1
        self._clock.interrupt()
        self._complain(error)

    def drop(self, now: float) -> None:
        """A packet found no room in the queue."""
        self.counts.packets += 1
        self.counts.dropped += 1
        self._clock.interrupt()
        self.budget.trip(now)

    def lose(self, cause: str) -> None:
        if self.state != "live":
            return
        self._silent = True
        self._clock.interrupt()
        if self._engine_loss is None or self._engine_loss_hidden:
            self._alerts.begin("signal_lost", self.t, self.t, {"cause": cause})

    def check_silence(self, now: float) -> None:
        """Call only while none of this patient's packets wait."""
        if self._last is None:
            return
        limit_s = self._settings.limits.signal_lost_s
        next_due = self.heard_at + self._last.duration_s / self._last.speed
        if now - next_due >= limit_s:
            self.lose(f"no samples came for {limit_s:g} s")

    def check_budget(self, now: float) -> None:
        self.budget.tick(now)
        if not self.budget.overloaded:
            self._alerts.end("overload", self.t, self.t)
        elif not self._ended and "overload" not in self._alerts.open:
            evidence: Evidence = {
                "latency_ms": round(self.budget.worst_ms, 2),
                "budget_ms": self._settings.latency_budget_ms,
                "dropped_packets": self.counts.dropped,
            }
            self._alerts.begin("overload", self.t, self.t, evidence)

    def finish(self, *, summarise: bool = True) -> None:
        """The last beats, the end of every open alert, and the summary."""
        summary = self._engine.finish()
        self._collect()
        self._alerts.end_all(self.t, self.t)
        self._rate_alerts.end_all(self.t, self.t)
        if summary is not None and summarise:
            self._events.append(summary)
        self._ended = True

    def _collect(self) -> None:
        for event in self._engine_events:
            if isinstance(event, Alert) and event.kind == "signal_lost":
                self._engine_loss = event if event.state == "raised" else None
                if event.state == "raised":
                    self._engine_loss_hidden = (
                        "signal_lost" in self._alerts.open or event.onset < self._loss_told_until
                    )
                if self._engine_loss_hidden:
                    continue
            self._events.append(event)
        self._engine_events.clear()

    def _follow_loss(self, packet: Packet) -> None:
        told = "signal_lost" in self._alerts.open
        if not told and not (self._engine_loss and self._engine_loss_hidden):
            return
        start = self.t - packet.duration_s
        present = np.flatnonzero(np.isfinite(packet.samples).any(axis=1))
        if not present.size:
            self._alerts.begin("signal_lost", self.t, start, {"cause": "every sample is missing"})
        elif told:
            self._loss_told_until = start + int(present[0]) / packet.fs_hz
            self._alerts.end("signal_lost", self.t, self._loss_told_until)

    def _complain(self, error: InputError) -> None:
        self._rejected_t = self.t
        self._alerts.begin("bad_input", self.t, self.t, {"cause": error.cause, "cure": error.cure})

    def _follow_faults(self, placement: Placement) -> None:
        self._restarts_in_a_row = self._restarts_in_a_row + 1 if placement.restarted else 0
        if self._restarts_in_a_row >= _RESTARTS_IN_A_ROW:
            cause = "every packet starts the stream anew"
            cure = "keep fs, unit and leads the same, and let index count on from packet to packet"
            self._complain(InputError(cause, cure))
        elif self.t - self._rejected_t >= _GOOD_FOR_S:
            self._alerts.end("bad_input", self.t, self._rejected_t)

    def _follow_rate(self, packet: Packet, placement: Placement, now: float, changed: bool) -> None:
        # A record is played as fast as the machine allows, which may be less than was asked.
        paced_by_a_sensor = self.recording is None and packet.speed == 1
        if changed or not paced_by_a_sensor:
            self._rate = RateCheck()
        samples = placement.missing + len(packet.samples) - placement.skip
        self._rate.add(samples / packet.fs_hz, now)
        if self._rate.ratio is None:
            self._rate_alerts.end("bad_input", self.t, self.t)
        elif not self._rate_alerts.open:
            true_hz = self._rate.ratio * packet.fs_hz
            evidence: Evidence = {
                "cause": f"{true_hz:.0f} samples arrive a second but fs is {packet.fs_hz:g}, "
                "so rates and intervals are wrong",
                "cure": "set fs to the true rate, or add speed if a record is played on purpose",
            }
            self._rate_alerts.begin("bad_input", self.t, self.t, evidence)


def _format(packet: Packet) -> tuple[float, str, int]:
    return packet.fs_hz, packet.unit, packet.samples.shape[1]
