"""Tells from a column's name what the column holds, and in which unit."""

import re

from ecgmon.replay.formats.channels import is_ecg_name
from ecgmon.replay.formats.text.characters import normalise
from ecgmon.stream.settings import Unit

_VOLTS: dict[Unit, str] = {
    # A micro sign from another code page arrives as one or two strange characters.
    "uV": r"(u|[^\x00-\x7f]{1,2}g?|\?)v|micro ?volts?|\u043c\u043a\u0432",
    "mV": r"mv|milli ?volts?|\u043c\u0432",
    "V": r"v|volts?",
}
_SECONDS = {
    1e-9: r"ns|nanos|nanosec(ond)?s?",
    1e-6: r"(u|[^\x00-\x7f]{1,2})s|usec|micros|microsec(ond)?s?",
    1e-3: r"ms|msec|millis|millisec(ond)?s?",
    1.0: r"s|secs?|seconds?",
    60.0: r"mins?|minutes?",
}
_TIME = re.compile(r".*time.*|.*stamp|ts?|date|elapsed|epoch|unix|tempo|tiempo|temps|zeit|tijd")
_SAMPLE_RATE = re.compile(
    r"(e[ck]g)?(fs|sr|hz|[sf]?rate|s?freq(uency)?|fsamp(le)?|samp(le|ling)?(rate|freq(uency)?))"
    r"(e[ck]g)?(hz)?"
)
# A line such as "Sample rate: 250 Hz" passes for the name of a lone column below it.
_STATED_RATE = re.compile(r"(sampl\w* ?rate|\bfs)\W{,4}\d[\d.]* ?(k?hz)?", re.IGNORECASE)
_RR = re.compile(r"rr[is]?|rrintervals?|ibis?|nni?|ppi|pp|intervals?")
_OTHER = re.compile(
    r"acc(el.*)?[xyz]?|gyro?.*|mag[xyz]?|magnet.*|hrv?|bpm|heart|pulse|re?sp.*|ppg|pleth|spo2|a?bp"
    r"|temp|temperature|batt.*|e[emo]g|eda|gsr|mark(er)?|events?|label|annotation|status|quality"
    r"|rssi|id|index|seq|nseq|counter|packet|lo|off|rate|fs|hz"
)
# A lead that is named by its electrodes, such as LL-RA.
_LIMBS = re.compile(r"(?<![a-z])(l[al]|vx)-(r[al]|la)(?![a-z])", re.IGNORECASE)
_GENERIC_NAME = re.compile(
    r"(ch|chan|channel|signal|col|value|sample|adc|raw|voltage|[a-z])[ _]?\d{0,2}", re.IGNORECASE
)


def _words(label: str) -> list[str]:
    """Splits a label at punctuation and at camelCase, into words in lower case."""
    parted = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", normalise(label)).casefold()
    joined = re.sub(r"\b([mu]) v\b", r"\1v", parted.replace("r-r", "rr"))
    joined = re.sub(r"(milli|micro|nano)[ _-](?=sec|volt)", r"\1", joined)  # as in milliSec
    return re.findall(r"[^\s_()\[\]/,;:.='\"|-]+", joined)


def voltage_unit(label: str) -> Unit | None:
    for word in reversed(_words(label)):
        for unit, spelling in _VOLTS.items():
            if re.fullmatch(spelling, word):
                return unit
    return None


def time_unit_s(label: str) -> float | None:
    for word in reversed(_words(label)):
        for seconds, spelling in _SECONDS.items():
            if re.fullmatch(spelling, word):
                return seconds
    return None


def is_unit(cell: str) -> bool:
    return len(_words(cell)) == 1 and bool(voltage_unit(cell) or time_unit_s(cell))


def without_unit(name: str) -> str:
    return re.sub(r"\s*[(\[].*|[ _][mu\u03bc]v$", "", name, flags=re.IGNORECASE)


def is_rr(name: str) -> bool:
    return any(map(_RR.fullmatch, _words(name)))


def is_other_signal(name: str) -> bool:
    return is_rr(name) or any(map(_OTHER.fullmatch, _words(_STATED_RATE.sub("", name))))


def is_time(name: str) -> bool:
    return any(map(_TIME.fullmatch, _words(name))) or (is_unit(name) and bool(time_unit_s(name)))


def is_sample_rate(name: str) -> bool:
    return _SAMPLE_RATE.fullmatch("".join(_words(name))) is not None


def is_ecg(name: str) -> bool:
    bare = without_unit(name)
    # In a table, a lone C or D1 is as likely any column's name.
    unsure = re.fullmatch(r"c\d?|d\d|i", bare) or is_unit(bare)
    named = is_ecg_name(bare) or is_ecg_name(" ".join(_words(bare)))
    return named and not unsure and not is_time(name)


def safe_display_name(name: str) -> str | None:
    """Returns the part of a name that is safe to show. An apparent header may name a person."""
    bare = without_unit(name)
    if limbs := _LIMBS.search(bare):
        return limbs[0]
    if ecg := re.search(r"e[ck]g(\d|[ _](i{1,3}|av[rlf]|v?\d)$)?", bare, re.IGNORECASE):
        return ecg[0]
    return bare if bare and (is_ecg_name(bare) or _GENERIC_NAME.fullmatch(bare)) else None
