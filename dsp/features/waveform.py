"""The inputs of the two convolutional networks: a beat against its templates, and a strip."""

import numpy as np

from ecgmon.dsp import templates, timing
from ecgmon.dsp.arrays import Singles
from ecgmon.dsp.features.views import STRIP, Group, StripView, numbered
from ecgmon.dsp.jit import kernel

_LEAD_NAMES = (
    *(name for kind in templates.WAVE_KINDS for name in numbered(kind, templates.WAVE)),
    *templates.LEAD_MEASURES,
)
_SHAPE_NAMES = (
    *(f"{which}_lead_{name}" for which in ("best", "other") for name in _LEAD_NAMES),
    *(f"cluster_{name}" for name in templates.CLUSTER_MEASURES),
)
STRIP_SAMPLES = 2 * STRIP + 1  # at 250 Hz
STRIP_MEASURES = ("strip_size_known", "strip_size", "strip_late_size", "strip_late_peak")
_LATE = STRIP * 5 // 8  # the newest 2.5 s


@kernel
def _describe_strip(signal: Singles, qrs_size: float, out: Singles) -> None:
    """Halves the rate and scales to the mean size; a root keeps artefacts from dominating."""
    size = late_size = late_peak = 1e-30
    for i in range(STRIP):
        out[i] = 0.25 * (signal[2 * i] + signal[2 * i + 2]) + 0.5 * signal[2 * i + 1]
        size += abs(out[i]) / STRIP
        if i >= STRIP - _LATE:
            late_size += abs(out[i]) / _LATE
            late_peak = max(late_peak, abs(out[i]))
    for i in range(STRIP):
        scaled = out[i] / (2 * size)
        out[i] = scaled / np.sqrt(1 + 0.25 * abs(scaled))
    out[STRIP:] = 0
    if qrs_size > 0:
        out[STRIP] = 1
        for i, value in enumerate((8 * size, 8 * late_size, late_peak)):
            out[STRIP + 1 + i] = min(max(0.5 * np.log(value / qrs_size), -2), 2)


def _strip(view: StripView) -> Singles:
    out = np.empty(STRIP + len(STRIP_MEASURES), np.float32)
    _describe_strip(view.signal, view.qrs_size, out)
    return out


GROUPS = (
    Group("shape", "beat", 2, _SHAPE_NAMES, lambda view: view.shape),
    Group("timing", "beat", 2, tuple(f"timing_{m}" for m in timing.MEASURES), lambda v: v.timing),
    Group("strip", "strip", 1, (*numbered("strip", STRIP), *STRIP_MEASURES), _strip),
)
