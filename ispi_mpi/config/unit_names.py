"""The units that a config may name, however they are spelled."""

import unicodedata
from typing import NamedTuple

_PREFIXES = {
    **dict.fromkeys(("f", "femto"), 1e-15),
    **dict.fromkeys(("p", "pico"), 1e-12),
    **dict.fromkeys(("n", "nano"), 1e-9),
    **dict.fromkeys(("u", "μ", "micro"), 1e-6),
    **dict.fromkeys(("m", "milli"), 1e-3),
    "": 1.0,
    **dict.fromkeys(("k", "kilo"), 1e3),
    **dict.fromkeys(("g", "giga"), 1e9),
    **dict.fromkeys(("t", "tera"), 1e12),
}
_SPELLINGS = {
    "eV": ("ev", "electronvolt", "electronvolts", "electron_volt"),
    "K": ("k", "kelvin", "kelvins", "°k"),
    "V": ("v", "volt", "volts"),
    "T": ("t", "tesla", "teslas"),
    "s": ("s", "sec", "second", "seconds"),
    "Hz": ("hz", "hertz"),
    "rad": ("rad", "radian", "radians"),
}
_WITHOUT_PREFIX = {
    **dict.fromkeys(("deg", "degree", "degrees", "°"), "deg"),
    **dict.fromkeys(("%", "percent"), "%"),
}
# The ordinal sign and the ring look like the degree sign.
_LOOK_ALIKES = str.maketrans("º˚", "°°")


class NamedUnit(NamedTuple):
    """`factor` times the unit `base`. A capital M may mean milli as well as mega."""

    base: str
    factor: float = 1.0
    has_capital_m: bool = False

    @property
    def text(self) -> str:
        prefix = next(prefix for prefix, size in _PREFIXES.items() if size == self.factor)
        return prefix.replace("u", "µ") + self.base


def named_unit(text: str) -> NamedUnit | None:
    # This turns the Kelvin sign into K, and the micro sign into the Greek letter.
    typed = unicodedata.normalize("NFKC", text.translate(_LOOK_ALIKES))
    if "/" in typed:
        energy, voltage = (named_unit(part.strip()) for part in typed.split("/", 1))
        if not (energy and voltage and (energy.base, voltage.base) == ("eV", "V")):
            return None
        capital = energy.has_capital_m or voltage.has_capital_m
        return NamedUnit("eV/V", energy.factor / voltage.factor, capital)
    word = typed.lower()
    if word in _WITHOUT_PREFIX:
        return NamedUnit(_WITHOUT_PREFIX[word])
    for base, spellings in _SPELLINGS.items():
        for prefix in (word.removesuffix(end) for end in spellings if word.endswith(end)):
            # Nothing in a quantum dot is measured in giga or tera, except a frequency.
            if prefix in _PREFIXES and (_PREFIXES[prefix] <= 1e3 or base == "Hz"):
                return NamedUnit(base, _PREFIXES[prefix], typed[: len(prefix)] == "M")
    return None
