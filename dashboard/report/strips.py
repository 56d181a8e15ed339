"""Chooses the key events, and lays their ECG out in millimetres at 25 mm/s."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ecgmon.dashboard.report import drawing
from ecgmon.dashboard.report.findings import Findings
from ecgmon.dashboard.report.study import Episode, Study
from ecgmon.dashboard.report.words import name_of, span
from ecgmon.dsp.arrays import Floats

MM_PER_S, STRIP_S = 25.0, 7.0
LEFT, TOP, LEAD_HEIGHT = 10.0, 5.0, 20.0  # the calibration pulse is at the left, labels on top
_MOST_STRIPS, _OF_A_HIGH_KIND = 16, 2
_GAINS_MM_PER_MV = (10.0, 5.0, 2.5)
_TALLEST = 1.25 * LEAD_HEIGHT  # as on paper, a tall wave may reach into the next lead
_LEAD_IN_S = 1.5
_SAME_EVENT_S = 2.5
_ROOM_FOR_RR_MS = 330
_FAST_RR_MS = 600
_ABRUPT = ("asystole", "vf", "vt", "svt", "idioventricular")


class Wanted(NamedTuple):
    """`at` is the time to print; the first of `middles` that has signal is shown."""

    title: str
    detail: str
    at: float
    middles: tuple[float, ...]
    priority: str | None = None


class DrawnBeat(NamedTuple):
    x: float
    label: str
    rr_ms: float | None  # None also where there is no room for it


class DrawnLead(NamedTuple):
    name: str
    zero: float
    path: str


class DrawnStrip(NamedTuple):
    """`gain` is in mm/mV, and None for a signal that is not calibrated."""

    wanted: Wanted
    start: float
    gain: float | None
    leads: list[DrawnLead]
    beats: list[DrawnBeat]


def key_strips(study: Study, findings: Findings) -> list[DrawnStrip]:
    strips: list[DrawnStrip] = []
    for wanted in _key_events(study, findings):
        drawn = next(filter(None, (_draw(study, wanted, at) for at in wanted.middles)), None)
        if drawn is None:
            continue
        twin = next((s for s in strips if abs(s.start - drawn.start) < _SAME_EVENT_S), None)
        if twin is not None:
            detail = f"{twin.wanted.detail} · {wanted.title}: {wanted.detail}"
            strips[strips.index(twin)] = twin._replace(wanted=twin.wanted._replace(detail=detail))
        elif len(strips) < _MOST_STRIPS:
            strips.append(drawn)
    return strips


def _of_alert(episode: Episode, study: Study, findings: Findings) -> Wanted:
    kind, middles = episode.alert.kind, [episode.raised - STRIP_S / 2]
    if kind in _ABRUPT:
        middles.insert(0, episode.onset - _LEAD_IN_S + STRIP_S / 2)
    detail = span(episode.duration_s)
    rate = findings.rate_between((episode.onset, episode.end))
    rates = study.hr[
        (study.seconds > episode.onset) & (study.seconds <= episode.end) & (study.hr > 0)
    ]
    if kind.endswith("bradycardia") and rates.size:
        detail += f", down to {rates.min():.0f} bpm"
    elif kind.endswith("tachycardia") and rates.size:
        detail += f", up to {rates.max():.0f} bpm"
    elif rate and kind not in ("asystole", "vf", "dropped_beat"):
        detail += f", mean {rate:.0f} bpm"
    return Wanted(name_of(kind), detail, episode.onset, tuple(middles), episode.alert.priority)


def _size(episode: Episode, study: Study) -> float:
    """A VT alert also spans the slow beats between its runs, so its fast time is what counts."""
    if episode.alert.kind != "vt":
        return episode.duration_s
    rr_ms = study.rr_ms[slice(*np.searchsorted(study.beat_s, (episode.onset, episode.end)))]
    return episode.duration_s - float(rr_ms[rr_ms > _FAST_RR_MS].sum()) / 1000


def _key_events(study: Study, findings: Findings) -> Iterator[Wanted]:
    """The most important first."""
    longest = [
        sorted(episodes, key=lambda episode: -_size(episode, study))
        for episodes in findings.alerts_by_kind().values()
    ]
    for episodes in longest:
        if episodes[0].alert.priority == "high":
            yield from (_of_alert(each, study, findings) for each in episodes[:_OF_A_HIGH_KIND])
    if findings.longest_af:
        yield _of_alert(findings.longest_af, study, findings)
    if rr := findings.longest_rr:
        title = "Longest pause" if findings.paused.any() else "Longest RR interval"
        yield Wanted(title, f"{rr.value:.2f} s", rr.at, (rr.at - rr.value / 2,))
    for title, rate in (("Highest", findings.highest_hr), ("Lowest", findings.lowest_hr)):
        if rate:
            middle = rate.at - min(4 * 60 / rate.value + 0.5, STRIP_S / 2)
            yield Wanted(f"{title} heart rate", f"{rate.value:.0f} bpm", rate.at, (middle,))
    for name, label, ectopy in (
        ("ventricular", "V", findings.ventricular),
        ("supraventricular", "A", findings.supraventricular),
    ):
        if run := ectopy.longest:
            middle = min((run.start + run.end) / 2, run.start - _LEAD_IN_S + STRIP_S / 2)
            detail = f"{run.beats} beats, {run.bpm:.0f} bpm"
            yield Wanted(f"Longest {name} run", detail, run.start, (middle,))
        elif ectopy.beats:
            at = float(study.beat_s[study.labels == label][ectopy.beats // 2])
            yield Wanted(f"{name.capitalize()} ectopy", f"one of {ectopy.beats:,}", at, (at,))
    for first, *_ in longest:
        if first.alert.priority in ("medium", "low") and first.alert.kind not in ("af", "pause"):
            yield _of_alert(first, study, findings)


def _draw(study: Study, wanted: Wanted, middle: float) -> DrawnStrip | None:
    index, t = study.locate(wanted.at)
    shift = wanted.at - t
    strip = study.parts[index].strip_at(middle - shift)
    if strip is None:
        return None
    samples, size = np.array(strip.leads, np.float64), round(STRIP_S * strip.fs_hz)
    first = round((middle - shift - STRIP_S / 2 - strip.start_s) * strip.fs_hz)
    first = max(min(first, samples.shape[1] - size), 0)
    samples = samples[:, first : first + size]
    if not np.isfinite(samples).any():
        return None
    start = strip.start_s + first / strip.fs_hz + shift
    ranges = [_range(lead) for lead in samples]
    tallest = max(high - low for low, high in ranges)
    gain, room = None, _TALLEST if len(samples) > 1 else LEAD_HEIGHT
    if strip.unit == "mV":
        gain = next((g for g in _GAINS_MM_PER_MV if g * tallest <= room), _GAINS_MM_PER_MV[-1])
    scale = gain or 0.8 * LEAD_HEIGHT / (tallest or 1.0)
    x = LEFT + np.arange(samples.shape[1], dtype=np.float64) * (MM_PER_S / strip.fs_hz)
    names = study.lead_names or [f"Lead {place + 1}" for place in range(len(samples))]
    leads = []
    for place, (name, lead, (low, high)) in enumerate(zip(names, samples, ranges, strict=True)):
        zero = TOP + (place + 0.5) * LEAD_HEIGHT + scale * (low + high) / 2
        # Off its middle where it would cover the labels or leave the paper.
        zero = max(min(zero, TOP + len(samples) * LEAD_HEIGHT + scale * low), TOP + scale * high)
        leads.append(DrawnLead(name, zero, drawing.line(x, zero - scale * lead)))
    return DrawnStrip(wanted, start, gain, leads, _beats(study, start, float(x[-1])))


def _range(lead: Floats) -> tuple[float, float]:
    known = lead[np.isfinite(lead)]
    return float(known.min(initial=0)), float(known.max(initial=0))


def _beats(study: Study, start: float, right: float) -> list[DrawnBeat]:
    shown = range(*np.searchsorted(study.beat_s, (start, start + (right - LEFT) / MM_PER_S)))
    return [
        DrawnBeat(
            LEFT + MM_PER_S * float(study.beat_s[i] - start),
            str(study.labels[i]),
            float(study.rr_ms[i])
            if i > shown.start and study.rr_ms[i] >= _ROOM_FOR_RR_MS
            else None,
        )
        for i in shown
    ]
