"""Runs the waveform model on the last four seconds of each lead, and joins the leads' results."""

from typing import NamedTuple

import numpy as np

from ecgmon.dsp.features.strip import STRIP_SAMPLES, STRIP_TICKS, periodicity
from ecgmon.dsp.features.views import StripView
from ecgmon.dsp.filters.frontend import FrontEnd
from ecgmon.dsp.grid import DEAD, FS_HZ, TICK
from ecgmon.dsp.kernels import spans
from ecgmon.models.classifier import Classifier
from ecgmon.stream.engine.heartbeat import HeartbeatModel
from ecgmon.stream.engine.taps import Taps
from ecgmon.stream.rules.inputs import REGULAR, Oscillation, StripProbabilities

_MOST_DEAD_TICKS = STRIP_TICKS // 2  # the model has learned from strips with up to half missing
# When one lead reads ventricular and the other reads ECG, this fraction goes to ventricular. It is
# low because VT and VF show in every lead, and an artefact often in only one.
_CONFLICT_WEIGHT = 0.25
_MAY_BE_VENTRICULAR = 0.3  # below this probability, the oscillation is not worth measuring

# The spectrum's peak is sought between these rates, which leaves out baseline wander and hum.
_SLOWEST_PER_MIN = 90
_FASTEST_PER_MIN = 600
_FFT_PADDING = 4  # times the strip's length, which puts the lines under 4 a minute apart
_AMPLITUDE_PERCENTILES = (2, 98)  # not the extremes, so that one spike does not count
_NO_MODEL = StripProbabilities(ecg=1.0)  # only while the model itself is being trained


class StripResult(NamedTuple):
    """What the waveform model makes of the last four seconds."""

    waveform: StripProbabilities | None  # None if no lead could be classified
    noise: list[float]  # its probability on each lead; 0 for one that was not classified
    oscillation: Oscillation | None  # None unless the waveform may be ventricular


def combine(leads: list[StripProbabilities]) -> StripProbabilities:
    """Join the leads' probabilities, as if the leads were independent.

    A noisy or silent lead says nothing of the rhythm, so it leaves the other to decide. The result
    is quiet only if every lead is, and noise if no lead is usable and not all are quiet.
    """
    # The probabilities that every lead is: ECG or unusable, ventricular or unusable, and so on.
    ecg = ventricular = none_usable = quiet = 1.0
    vt = vf = 1e-9
    for lead in leads:
        unusable = lead.quiet + lead.noise
        ecg *= lead.ecg + unusable
        ventricular *= lead.ventricular + unusable
        none_usable *= unusable
        quiet *= lead.quiet
        vt, vf = vt + lead.vt, vf + lead.vf
    conflict = max(1 - ecg - ventricular + none_usable, 0.0)
    ventricular += _CONFLICT_WEIGHT * conflict - none_usable
    ecg += (1 - _CONFLICT_WEIGHT) * conflict - none_usable
    vf_fraction = vf / (vt + vf)
    vt, vf = ventricular * (1 - vf_fraction), ventricular * vf_fraction
    return StripProbabilities(ecg, vt, vf, quiet, none_usable - quiet)


class StripClassifier:
    """Classifies the last four seconds as ECG, VT, VF, silence or noise.

    The model reads one lead at a time, and `combine` joins the answers. If the result may be
    ventricular, the rate and size of the oscillation are measured too, since its beats cannot be
    relied on.
    """

    def __init__(
        self,
        front: FrontEnd,
        heartbeat: HeartbeatModel,
        model: Classifier | None,
        taps: Taps,
        calibrated: bool,
    ) -> None:
        self._front = front
        self._heartbeat = heartbeat
        self._model = model
        self._taps = taps
        self._calibrated = calibrated

    def classify(self, ticks: int, leads: list[bool], *, show: bool = True) -> StripResult:
        """Classify the strip that ends at `ticks`, on those of the `leads` that have enough of it.

        `show` passes it to the added models too.
        """
        views = self._views(ticks, leads)
        by_lead: dict[int, StripProbabilities] = {}
        noise = [0.0] * len(leads)
        for lead, view in views.items():
            if show:
                self._taps.show(view)
            model = self._model
            probabilities = StripProbabilities(*model.probabilities(view)) if model else _NO_MODEL
            by_lead[lead] = probabilities
            noise[lead] = probabilities.noise
        if not by_lead:
            return StripResult(None, noise, None)
        waveform = combine(list(by_lead.values()))
        if waveform.ventricular < _MAY_BE_VENTRICULAR:
            return StripResult(waveform, noise, None)
        clearest = max(by_lead, key=lambda lead: by_lead[lead].ventricular)
        return StripResult(waveform, noise, self._oscillation(views[clearest]))

    def _views(self, ticks: int, leads: list[bool]) -> dict[int, StripView]:
        start, end = ticks * TICK - STRIP_SAMPLES, ticks * TICK
        signal = self._front.signal(ticks, start, end)
        usual = self._heartbeat.usual
        status = self._front.status.data
        last = ticks - self._front.status.start
        views = {}
        for lead, wanted in enumerate(leads):
            dead = spans.ticks_flagged(status, DEAD, lead, last - STRIP_TICKS, last)
            if not wanted or dead > _MOST_DEAD_TICKS:
                continue
            size = background = 0.0
            if usual and usual.activity[lead]:
                size = usual.amplitude[lead]
                background = usual.background[lead] / usual.activity[lead]
            flags = status[lead, last - STRIP_TICKS : last]
            views[lead] = StripView(
                start / FS_HZ, end / FS_HZ, signal[lead], size, flags, background
            )
        return views

    def _oscillation(self, view: StripView) -> Oscillation:
        signal = view.signal
        power = np.abs(np.fft.rfft(signal * np.hanning(len(signal)), _FFT_PADDING * len(signal)))
        rates = 60 * np.fft.rfftfreq(_FFT_PADDING * len(signal), 1 / FS_HZ)
        power[(rates < _SLOWEST_PER_MIN) | (rates > _FASTEST_PER_MIN)] = 0
        regularity, period_s = periodicity(view)
        # The strongest line of a sharp, repeating complex is often a harmonic of its rate.
        per_min = 60 / period_s if regularity > REGULAR else float(rates[power.argmax()])
        amplitude = float(np.ptp(np.percentile(signal, _AMPLITUDE_PERCENTILES)))
        return Oscillation(per_min, regularity, amplitude if self._calibrated else None)
