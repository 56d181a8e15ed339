"""The reference rhythm of an eight-second window, from its beat and rhythm annotations.

The databases name rhythms unevenly (svdb not at all), so the beats decide wherever they can.
"""

import re

import numpy as np

from ecgmon.dsp.arrays import Floats
from ecgmon.evaluation.corpus import rhythm_at
from ecgmon.replay.record import Annotations

CLASSES = (
    "sinus",
    "sinus_bradycardia",
    "supraventricular_ectopy",
    "svt",
    "af",
    "ventricular_ectopy",
    "bigeminy",
    "trigeminy",
    "idioventricular",
    "vt",
    "vf",  # and ventricular flutter
    "paced",
)
BRADYCARDIA_BPM, TACHYCARDIA_BPM = 60, 100
_MOST = 0.75  # of a window's time or beats
_BY_ANNOTATION = {
    "AFIB": "af",
    "SVTA": "svt",
    "IVR": "idioventricular",
    "VT": "vt",
    **dict.fromkeys(("VFL", "VF", "VFIB"), "vf"),
    **dict.fromkeys(("P", "PM"), "paced"),
}
_TOLD_BY_BEATS = frozenset({"", "N", "B", "T", "AB", "SBR", "SVTA", "VT", "IVR"})
_KINDS = str.maketrans("NLRejnAaJSVEF", "nnnnnnssssvvv")
_PATTERNS = {"bigeminy": "v?(nv){3,}n?", "trigeminy": "(n?v)?(nnv){2,}n{0,2}"}


def window_class(labels: str, beats_s: Floats, rhythms: list[str]) -> str | None:
    """`rhythms` are the annotated ones at even steps through it. None if it fits no class."""
    kinds = labels.translate(_KINDS)
    main = max(sorted(set(rhythms)), key=rhythms.count)
    annotated = _BY_ANNOTATION.get(main) if rhythms.count(main) >= _MOST * len(rhythms) else None
    if annotated == "vf" or len(kinds) < 3:
        return annotated
    bpm = 60 * (len(beats_s) - 1) / (beats_s[-1] - beats_s[0])
    if kinds.count("/") >= _MOST * len(kinds):
        return "paced"
    if kinds.count("v") >= _MOST * len(kinds):
        return "vt" if bpm > TACHYCARDIA_BPM else "idioventricular"
    if "vvvv" in kinds or set(kinds) - set("nsv"):
        return None
    if annotated or not _TOLD_BY_BEATS.issuperset(rhythms):
        return annotated
    if "v" in kinds:
        plain = kinds.replace("s", "n")
        patterns = (name for name, pattern in _PATTERNS.items() if re.fullmatch(pattern, plain))
        return next(patterns, "ventricular_ectopy")
    if kinds.count("s") >= _MOST * len(kinds) and bpm > TACHYCARDIA_BPM:
        return "svt"
    if "s" in kinds:
        return "supraventricular_ectopy"
    return "sinus_bradycardia" if bpm < BRADYCARDIA_BPM else "sinus"


def annotated_class(reference: Annotations, start_s: float, end_s: float) -> str | None:
    first, end = np.searchsorted(reference.beat_times_s, [start_s, end_s])
    rhythms = rhythm_at(reference, np.linspace(start_s, end_s, 16))
    return window_class(
        "".join(reference.beat_labels[first:end]), reference.beat_times_s[first:end], rhythms
    )


def rhythms_only(name: str, reference: Annotations) -> Annotations:
    """cudb marks every beat as normal, whatever it is, so only its VF spans can be used."""
    return (
        Annotations(np.empty(0), [], reference.rhythms) if name.startswith("cudb/") else reference
    )
