"""Everything that a user can set, with its default."""

import math
import re
from typing import Literal

import msgspec

from ecgmon.dsp.errors import EcgmonError

SETTINGS_VERSION = 1

Unit = Literal["mV", "uV", "V", "adc"]
Mains = Literal[50, 60, "auto"]
Detector = Literal["spline", "db4"]

# By their case-folded spellings, in which the micro sign is a Greek mu.
UNITS: dict[str, Unit] = {"mv": "mV", "uv": "uV", "\u03bcv": "uV", "v": "V", "adc": "adc"}
MILLIVOLTS_PER_UNIT: dict[str, float] = {"mV": 1.0, "uV": 1e-3, "V": 1e3}
MIN_FS_HZ = 100.0
MAX_FS_HZ = 2000.0
MAX_LEADS = 2

# A lead that is off needs up to 2 s to be told from a quiet heart.
_SHORTEST_PAUSE_S = 2.0
MOST_BEATS_IN_A_RULE = 100
_TOPIC_FILTER = re.compile(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise EcgmonError(message)


def check_rate(fs_hz: float, cure: str = "") -> None:
    _require(
        MIN_FS_HZ <= fs_hz <= MAX_FS_HZ,
        f"the sample rate is {fs_hz:g} Hz; an ECG needs {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz{cure}",
    )


class Limits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """When the alerts are raised."""

    asystole_s: float = 4.0
    pause_s: float = 2.5
    extreme_bradycardia_bpm: float = 40.0
    extreme_bradycardia_beats: int = 5
    bradycardia_bpm: float = 50.0
    tachycardia_bpm: float = 120.0
    extreme_tachycardia_bpm: float = 140.0
    extreme_tachycardia_beats: int = 17
    vt_bpm: float = 100.0
    vt_beats: int = 5
    svt_bpm: float = 130.0
    svt_beats: int = 8
    frequent_pvc_per_min: int = 10
    frequent_pac_per_min: int = 10
    signal_lost_s: float = 3.0

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            value = getattr(self, name)
            _require(0 < value < math.inf, f"{name} is {value}; give a number above 0")
        for name in (name for name in self.__struct_fields__ if name.endswith("_beats")):
            _require(
                3 <= getattr(self, name) <= MOST_BEATS_IN_A_RULE,
                f"{name} is {getattr(self, name)}; give 3 to {MOST_BEATS_IN_A_RULE}",
            )
        _require(
            self.pause_s >= _SHORTEST_PAUSE_S,
            f"pause_s is {self.pause_s}; give at least {_SHORTEST_PAUSE_S}",
        )
        for lower, upper in (
            ("pause_s", "asystole_s"),
            ("extreme_bradycardia_bpm", "bradycardia_bpm"),
            ("bradycardia_bpm", "tachycardia_bpm"),
            ("tachycardia_bpm", "extreme_tachycardia_bpm"),
        ):
            low, high = getattr(self, lower), getattr(self, upper)
            _require(low <= high, f"{lower} ({low:g}) is above {upper} ({high:g}); set both")


class Sensor(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A feed in a form of its own. `samples`, `time` and `device` are keys, joined by dots."""

    topic: str = ""
    samples: str | tuple[str, ...] = ""
    time: str = ""
    device: str = ""
    fs: float | None = None
    unit: Unit | None = None
    scale: float = 1.0
    rr: bool = False

    @property
    def sample_paths(self) -> tuple[str, ...]:
        if isinstance(self.samples, str):
            return (self.samples,) if self.samples else ()
        return self.samples

    def __post_init__(self) -> None:
        _require(
            _TOPIC_FILTER.fullmatch(self.topic) is not None and self.topic.isprintable(),
            f"the topic {self.topic!r} is not valid; + stands for one level, # for the rest",
        )
        _require(len(self.sample_paths) <= MAX_LEADS, "samples names over two leads; keep two")
        _require(0 < abs(self.scale) < math.inf, f"scale is {self.scale}; give a number but 0")
        if self.fs is not None:
            check_rate(self.fs, "; correct fs")


class Settings(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The contents of a settings file. `models` names added models: recipes or ONNX paths."""

    version: int = SETTINGS_VERSION
    mains: Mains = "auto"
    detector: Detector = "spline"
    models: tuple[str, ...] = ()
    latency_budget_ms: float = 100.0
    retention_days: float = 30.0
    limits: Limits = Limits()
    sensors: tuple[Sensor, ...] = ()

    def __post_init__(self) -> None:
        _require(
            self.version == SETTINGS_VERSION,
            f"settings version {self.version!r} is unknown; this ecgmon reads {SETTINGS_VERSION}",
        )
        _require(self.mains in (50, 60, "auto"), f"mains is {self.mains!r}; give 50, 60 or 'auto'")
        _require(
            self.detector in ("spline", "db4"),
            f"detector is {self.detector!r}; give 'spline' or 'db4'",
        )
        _require(
            0 < self.latency_budget_ms < math.inf,
            f"latency_budget_ms is {self.latency_budget_ms}; give a number above 0",
        )
        _require(
            self.retention_days > 0,
            f"retention_days is {self.retention_days}; give a number above 0, or inf",
        )
