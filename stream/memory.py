"""What a patient's analysis has learned, in a form that outlives the engine and the process."""

import msgspec

from ecgmon.stream.events import Alert

Pair = tuple[float, float]  # an item a lead; 0 for a lead that is not there


class Heartbeat(msgspec.Struct, frozen=True):
    """The patient's usual beat. Activity is the size of a wave as the QRS detector measures it."""

    calibrated: bool  # the sizes are in mV, and else in the sensor's counts
    amplitude: Pair  # of the R wave
    activity: Pair
    background: Pair  # the activity just before a complex: its P wave, or noise
    sharpness: Pair  # its fine wavelet scale over its coarse one


class PatientMemory(msgspec.Struct, frozen=True, omit_defaults=True):
    """With it, a new engine knows silence for asystole, and goes on with the open alarms."""

    heartbeat: Heartbeat | None = None  # None until there has been one
    alarms: tuple[Alert, ...] = ()  # the open alerts that are not technical
    unexplained_s: float = 0.0  # the latest time with neither a heart rate nor an alert
