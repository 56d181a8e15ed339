"""Chooses the ECG leads among a file's channels."""

import re
from collections.abc import Sequence

from ecgmon.dsp.errors import EcgmonError
from ecgmon.stream.settings import MAX_LEADS, UNITS

_ECG_NAME = re.compile(
    r"(e[ck]g.*|(lead[ _]?)?(ml|d)?i{1,3}|d[1-3]|av[rlf]|(m?c[lmcs]?|m?v)\d?r?|ml\d)", re.IGNORECASE
)
_OTHER_NAME = re.compile(r"e[emo]g|resp|pleth|ppg|bp|art|pap|cvp|spo2|acc|temp|co2", re.IGNORECASE)


def choose_leads(names: Sequence[str], units: Sequence[str], wanted: Sequence[str]) -> list[int]:
    """`wanted` are names, or numbers from 1. Without any, the first two ECG channels are taken."""
    listed = ", ".join(map(repr, names))
    if len(wanted) > MAX_LEADS:
        raise EcgmonError(f"{len(wanted)} leads are named; give --lead once or twice")
    folded = [name.casefold() for name in names]
    chosen = []
    for lead in wanted:
        if lead.casefold() in folded:
            chosen.append(folded.index(lead.casefold()))
        elif lead.isdecimal() and 1 <= int(lead) <= len(names):
            chosen.append(int(lead) - 1)
        else:
            raise EcgmonError(
                f"there is no lead {lead!r}; give --lead one of {listed}, or its number"
            )
    named = [index for index, name in enumerate(names) if _ECG_NAME.fullmatch(name.strip())]
    voltages = [
        index
        for index, (name, unit) in enumerate(zip(names, units, strict=True))
        if unit.casefold() in UNITS and not _OTHER_NAME.search(name)
    ]
    chosen = list(dict.fromkeys(chosen)) or named or voltages
    if not chosen:
        raise EcgmonError(
            f"none of the channels {listed} looks like an ECG; choose one with --lead"
        )
    return chosen[:MAX_LEADS]
