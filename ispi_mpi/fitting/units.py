"""The units of data and of the instrument."""

import math
import re
import unicodedata

from ..config.physical import read_text
from ..config.unit_names import named_unit
from ..errors import InputError
from ..model import laboratory
from ..model.laboratory import LaboratoryUnit, upright
from ..model.quantities import CONDUCTANCE, CURRENT, Dimension, Quantity

RESISTANCE = Dimension(0, "ħ/e²", r"\hbar/e^2")
_PREFIXES = {
    "f": 1e-15, "p": 1e-12, "n": 1e-9, "µ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3, "M": 1e6, "G": 1e9
}  # fmt: skip
_SPELLINGS = {
    "A": "A|a|[aA]mps?|[aA]mperes?",
    "S": "S|s|[sS]iemens",
    "V": "V|v|[vV]olts?",
    "Ω": "Ω|[oO]hms?",
}
# In the stored units e²/ħ and ħ/e². G₀ is the conductance quantum.
_QUANTA = {
    (CONDUCTANCE, "e2/h"): ("e²/h", 1 / (2 * math.pi)),
    (CONDUCTANCE, "2e2/h"): ("2e²/h", 1 / math.pi),
    (CONDUCTANCE, "G0"): ("2e²/h", 1 / math.pi),
    (CONDUCTANCE, "e2/ħ"): ("e²/ħ", 1.0),
    (RESISTANCE, "h/e2"): ("h/e²", 2 * math.pi),
}
EXAMPLES = {CURRENT: "nA", CONDUCTANCE: "2e²/h or µS", RESISTANCE: "kΩ or kohm"}
# As pint and astropy spell things out.
_LONG_FORMS = {
    "femto": "f", "pico": "p", "nano": "n", "micro": "u", "milli": "m", "kilo": "k", "mega": "M",
    "giga": "G", "elementarycharge": "e", "diracconstant": "ħ", "hbar": "ħ", "planckconstant": "h",
    "conductancequantum": "G0",
}  # fmt: skip
ARBITRARY = "a.u."
_ARBITRARY = re.compile(r"a\.? ?u\.?|arb[a-z]*\.?([ _]?u[a-z]*\.?)?|counts?", re.IGNORECASE)


def _prefixed(text: str, base: str) -> tuple[str, float] | None:
    found = re.fullmatch(rf"([fpnuμmkKMG]?)(?:{_SPELLINGS[base]})", text)
    if not found or (found[1] in ("M", "G") and base != "Ω"):  # MA may have been meant as mA
        return None
    prefix = {"u": "µ", "μ": "µ", "K": "k"}.get(found[1], found[1])
    return prefix + base, _PREFIXES[prefix]


def _electrical(dimension: Dimension, text: str) -> LaboratoryUnit | None:
    from scipy.constants import e, hbar

    plain = re.sub(r"[\s*^_${}]", "", unicodedata.normalize("NFKC", text))
    plain = re.sub("|".join(_LONG_FORMS), lambda found: _LONG_FORMS[found[0]], plain)
    if quantum := _QUANTA.get((dimension, plain)):
        return upright(1 / quantum[1], quantum[0])._replace(symbol=_symbol(quantum[0]))
    base, size = {
        CURRENT: ("A", 1 / (e * laboratory.in_stored_units()["s"])),
        CONDUCTANCE: ("S", hbar / e**2),
        RESISTANCE: ("Ω", e**2 / hbar),
    }[dimension]
    above, _, below = plain.partition("/")
    if base == "S" and (current := _prefixed(above, "A")) and (voltage := _prefixed(below, "V")):
        return upright(voltage[1] / current[1] / size, f"{current[0]}/{voltage[0]}")
    named = _prefixed(plain, base)
    return named and upright(1 / (named[1] * size), named[0])


def _symbol(text: str) -> str:
    return text.replace("²", "^2").replace("ħ", r"\hbar")


def unit_named(quantity: Quantity, text: str) -> LaboratoryUnit | None:
    """None if `text` is no unit of this quantity. A field's is for a g-factor of one."""
    if quantity.dimension in EXAMPLES:
        return _electrical(quantity.dimension, text)
    if not re.match(r"[^\W\d_]|[°%]", text) or text.lower() in ("pi", "π"):
        return None
    try:
        size, unit = read_text(quantity, f"1 {text}")
    except InputError:
        return None
    return unit or LaboratoryUnit(1 / size, text, "")


def is_arbitrary(text: str) -> bool:
    return bool(_ARBITRARY.fullmatch(text))


def is_unit(text: str) -> bool:
    """Whether it is a unit of any key, in brackets or not."""
    text = text.strip("()[]{} ")
    is_electrical = any(_electrical(dimension, text) for dimension in EXAMPLES)
    return bool(named_unit(text) or is_electrical or is_arbitrary(text))


def needs_laboratory_units(quantity: Quantity) -> bool:
    """Whether a unit on it means that energies have units too."""
    return bool(quantity.dimension.energy_power)
