"""The names that network engineers give to the speeds of lines."""

import re

_SONET = 51_840_000
"""Bits per second of OC-1. STM-1 is three times that."""
_NAMED = {
    **dict.fromkeys(("t1", "ds1"), 1_544_000),
    **dict.fromkeys(("t3", "ds3"), 44_736_000),
    **dict.fromkeys(("fe", "fastethernet"), 10**8),
    **dict.fromkeys(("ge", "gbe", "gige", "gigabitethernet"), 10**9),
    **dict.fromkeys(("tengige", "tengigabitethernet"), 10**10),
    "fortygige": 4 * 10**10,
    "hundredgige": 10**11,
    "e1": 2_048_000,
    "e3": 34_368_000,
}
_NUMBER = r"([0-9]{1,4}(?:\.[0-9])?)"
_NUMBERED = (
    (re.compile(rf"{_NUMBER}(?:ge|gbe|gige?|gbase[a-z0-9]*)"), 10**9),
    (re.compile(rf"{_NUMBER}base[a-z0-9]*"), 10**6),
    (re.compile(r"oc([0-9]{1,3})c?"), _SONET),
    (re.compile(r"stm([0-9]{1,3})c?"), 3 * _SONET),
)


def line_rate(text: str) -> float | None:
    """Bits per second of `10GE`, `1000BASE-T`, `OC-48` or `T1`; None for any other text."""
    name = re.sub(r"(?<=[a-z])[- ]|(?<=[0-9]) (?=[a-z])", "", text[:40].strip().lower())
    for pattern, scale in _NUMBERED:
        if match := pattern.fullmatch(name):
            return float(round(float(match[1]) * scale))
    return float(_NAMED[name]) if name in _NAMED else None
