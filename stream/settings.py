"""Everything that a user can set, with its default."""

import math
import re
from numbers import Real
from typing import Any, Literal

import msgspec

from ecgmon.dsp import grid
from ecgmon.dsp.errors import EcgmonError
from ecgmon.stream.notification_settings import Notifications

SETTINGS_VERSION = 1

Unit = Literal["mV", "uV", "V", "adc"]
Mains = Literal[50, 60, "auto"]
Detector = Literal["spline", "db4"]
Profile = Literal["ward", "ambulatory", "exercise", "infant"]

# By their case-folded spellings, in which the micro sign is a Greek mu.
UNITS: dict[str, Unit] = {"mv": "mV", "uv": "uV", "\u03bcv": "uV", "v": "V", "adc": "adc"}
MILLIVOLTS_PER_UNIT: dict[str, float] = {"mV": 1.0, "uV": 1e-3, "V": 1e3}
# The sample rates that are accepted.
MIN_FS_HZ = 100.0
MAX_FS_HZ = grid.MAX_FS_HZ
MAX_LEADS = 2  # that are analysed

# A lead that is off needs up to 2 s to be told from a quiet heart.
_SHORTEST_PAUSE_S = 2.0
_MIN_BEATS_IN_A_RULE = 3  # the rules compare at least two intervals
MAX_BEATS_IN_A_RULE = 100  # the rules' histories have this fixed length
_TOPIC_FILTER = re.compile(r"((\+|[^+#/]*)/)*(\+|#|[^+#/]*)")


def _require(holds: bool, message: str) -> None:
    if not holds:
        raise EcgmonError(message)


def check_rate(fs_hz: float, cure: str = "") -> None:
    """Check that a sample rate is one at which an ECG can be analysed.

    Args:
        fs_hz: The sample rate.
        cure: Advice to append to the error message, with its own leading "; ".

    Raises:
        EcgmonError: The rate is outside 100 to 2000 Hz.
    """
    _require(
        MIN_FS_HZ <= fs_hz <= MAX_FS_HZ,
        f"the sample rate is {fs_hz:g} Hz; an ECG needs {MIN_FS_HZ:g} to {MAX_FS_HZ:g} Hz{cure}",
    )


class Limits(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The thresholds at which alerts are raised: the `[limits]` table of a settings file.

    All arguments are keywords. Every limit is above 0, and a number of beats is from 3 to 100. The
    limits must keep this order, so moving one past its neighbour means setting both:

    ```text
    2 <= pause_s <= asystole_s
    extreme_bradycardia_bpm <= bradycardia_bpm <= tachycardia_bpm <= extreme_tachycardia_bpm
    ```

    Attributes:
        asystole_s: The seconds of observed signal with no beat that raise `asystole`.
        pause_s: The length of one RR interval, in seconds, that raises `pause`.
        extreme_bradycardia_bpm: The rate, in beats a minute, under which `extreme_bradycardia` is
            raised.
        extreme_bradycardia_beats: The number of beats over which that rate is averaged.
        bradycardia_bpm: The rate, in beats a minute, under which `bradycardia` is raised after
            10 s.
        tachycardia_bpm: The rate, in beats a minute, over which `tachycardia` is raised after 10 s.
        extreme_tachycardia_bpm: The rate, in beats a minute, over which `extreme_tachycardia` is
            raised.
        extreme_tachycardia_beats: The number of beats over which that rate is averaged.
        vt_bpm: The rate, in beats a minute, over which a run of ventricular beats raises `vt`. A
            slower run raises `idioventricular`.
        vt_beats: The number of ventricular beats in such a run.
        svt_bpm: The rate, in beats a minute, over which a regular supraventricular run raises
            `svt`.
        svt_beats: The number of beats in such a run.
        frequent_pvc_per_min: The number of premature ventricular beats in a minute that raises
            `frequent_pvc`.
        frequent_pac_per_min: The number of premature atrial beats in a minute that raises
            `frequent_pac`.
        signal_lost_s: The seconds with no samples that raise `signal_lost`. Shorter gaps count
            towards `data_loss`.
        long_pr_ms: The PR interval, in milliseconds, over which `long_pr` is raised after 30 s.
        long_qt_ms: The QT interval corrected by Fridericia's formula, in milliseconds, over which
            `long_qt` is raised after 30 s.

    Raises:
        EcgmonError: A limit is out of range, or out of order.

    Example:
        An athlete's resting rate is low, so lower both bradycardia limits:

        >>> from ecgmon import Limits
        >>> limits = Limits(bradycardia_bpm=38, extreme_bradycardia_bpm=30)
        >>> limits.bradycardia_bpm, limits.tachycardia_bpm
        (38, 120.0)
    """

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
    long_pr_ms: float = 200.0
    long_qt_ms: float = 500.0

    def __post_init__(self) -> None:
        for name in self.__struct_fields__:
            value = getattr(self, name)
            _require(0 < value < math.inf, f"{name} is {value}; give a number above 0")
        for name in (name for name in self.__struct_fields__ if name.endswith("_beats")):
            _require(
                _MIN_BEATS_IN_A_RULE <= getattr(self, name) <= MAX_BEATS_IN_A_RULE,
                f"{name} is {getattr(self, name)}; "
                f"give {_MIN_BEATS_IN_A_RULE} to {MAX_BEATS_IN_A_RULE}",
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

    @classmethod
    def of_profile(cls, profile: Profile, **changes: Any) -> "Limits":
        """Return a profile's limits, with any of them changed.

        Args:
            profile: `"ward"`, `"ambulatory"`, `"exercise"` or `"infant"`.
            **changes: The limits that are to differ from the profile's.

        Raises:
            EcgmonError: There is no such profile, or a limit is out of range or out of order.

        Example:
            >>> from ecgmon import Limits
            >>> limits = Limits.of_profile("exercise", tachycardia_bpm=170)
            >>> limits.tachycardia_bpm, limits.extreme_tachycardia_bpm
            (170, 220.0)
        """
        _require(
            isinstance(profile, str) and profile in PROFILES,
            f"profile is {profile!r}; give 'ward', 'ambulatory', 'exercise' or 'infant'",
        )
        return cls(**msgspec.structs.asdict(PROFILES[profile]) | changes)


# docs/settings.md gives the source of each value, or the reason for it. No profile moves a limit
# of asystole or VT, and VF has none, so those three are raised alike in all.
PROFILES: dict[Profile, Limits] = {
    "ward": Limits(),
    "ambulatory": Limits(
        pause_s=3.0,
        extreme_bradycardia_bpm=30.0,
        bradycardia_bpm=40.0,
        tachycardia_bpm=150.0,
        extreme_tachycardia_bpm=180.0,
    ),
    "exercise": Limits(
        pause_s=3.0,
        extreme_bradycardia_bpm=30.0,
        bradycardia_bpm=40.0,
        tachycardia_bpm=200.0,
        extreme_tachycardia_bpm=220.0,
        svt_bpm=200.0,
    ),
    "infant": Limits(
        pause_s=2.0,
        extreme_bradycardia_bpm=60.0,
        bradycardia_bpm=80.0,
        tachycardia_bpm=200.0,
        extreme_tachycardia_bpm=220.0,
        svt_bpm=220.0,
        long_pr_ms=150.0,
    ),
}
# The default of `Settings.limits`. It is known by its identity, since limits that a caller gives
# must hold even if they equal it.
_LIMITS_NOT_GIVEN = Limits()


def profile_of(limits: Limits) -> Profile | None:
    """Return the profile that has exactly these limits, or None if there is none."""
    return next((name for name, each in PROFILES.items() if each == limits), None)


class Sensor(msgspec.Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """Describes messages in a form that ecgmon does not know: a `[[sensors]]` table.

    `samples`, `time` and `device` are paths into a JSON message: keys joined by dots, in any case.

    Attributes:
        topic: The MQTT topic filter of the messages. If it is empty, the description applies to
            messages on the usual topics.
        samples: The path of the samples, or one path for each of two leads. If it is empty, common
            keys such as `ecg` are tried.
        time: The path of the timestamps. If it is empty, common keys such as `ts` are tried.
        device: The path of the name to give the patient. If it is empty, the topic names them.
        fs: The sample rate in Hz, or None to infer it from the timestamps.
        unit: The unit of the samples after scaling. None means `adc`, or `uV` for a Movesense.
        scale: The factor by which each sample is multiplied.
        rr: True if the values are RR intervals, in seconds or milliseconds, and not a waveform.

    Raises:
        EcgmonError: The topic, the number of leads, the scale or the rate is not valid.
    """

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
        """`samples` as a tuple, with one path for each lead."""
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
    """Everything that can be configured: the contents of a settings file.

    All arguments are keywords, and the object is immutable. `latency_budget_ms`, `retention_days`
    and `sensors` concern the serving commands, and have no effect on a `Monitor`.

    Attributes:
        version: The format of the settings file. Only 1 exists.
        mains: The frequency of the mains hum to remove, in Hz: 50, 60, or `"auto"` for whichever is
            present.
        detector: The QRS detector: `"spline"` or `"db4"`.
        models: Added models, each of which emits `prediction` events. Each is the name of a
            published method, such as `"slama"`, or the path of an ONNX file.
        latency_budget_ms: The milliseconds allowed from a packet's arrival until its events leave
            for the browser. Missing it repeatedly, or by far, raises `overload`.
        retention_days: For how many days the history keeps what it stores; `math.inf` is for ever.
        profile: The set of limits to use if `limits` is not given: `"ward"`, `"ambulatory"`,
            `"exercise"` or `"infant"`.
        limits: The thresholds at which alerts are raised. They replace all of the profile's, so use
            `Limits.of_profile` to change only some.
        sensors: Descriptions of sensors' messages in forms that ecgmon does not know.
        notifications: Which alerts the serving commands send to `--notify`, and when.

    Raises:
        EcgmonError: A value is out of range.

    Example:
        >>> from ecgmon import Limits, Settings
        >>> settings = Settings(mains=50, limits=Limits(bradycardia_bpm=45))
        >>> settings.mains, settings.detector, settings.limits.bradycardia_bpm
        (50, 'spline', 45)
        >>> Settings(profile="infant").limits.bradycardia_bpm
        80.0
    """

    version: int = SETTINGS_VERSION
    mains: Mains = "auto"
    detector: Detector = "spline"
    models: tuple[str, ...] = ()
    latency_budget_ms: float = 100.0
    retention_days: float = 30.0
    profile: Profile = "ward"
    limits: Limits = _LIMITS_NOT_GIVEN
    sensors: tuple[Sensor, ...] = ()
    notifications: Notifications = Notifications()

    def __post_init__(self) -> None:
        _require(
            isinstance(self.version, Real),
            f"version is {self.version!r}, which is no number; "
            f"write version = {SETTINGS_VERSION}, without quotes",
        )
        _require(
            self.version == SETTINGS_VERSION,
            f"settings version {self.version!r} is unknown; this ecgmon reads {SETTINGS_VERSION}",
        )
        profile_limits = Limits.of_profile(self.profile)
        if self.limits is _LIMITS_NOT_GIVEN:
            msgspec.structs.force_setattr(self, "limits", profile_limits)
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
