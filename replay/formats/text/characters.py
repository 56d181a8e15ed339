"""Simplifies the characters of a cell or a name. Unlike `cells`, it loads without pandas."""

import re
import unicodedata

_LOOKALIKES = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'"})
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x00\x1a]")


def normalise(text: str) -> str:
    """Returns stripped text, with typographic characters simplified and invisible ones removed."""
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text).translate(_LOOKALIKES)
    return _INVISIBLE.sub("", text).strip()
