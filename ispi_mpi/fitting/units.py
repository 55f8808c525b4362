"""The units of data and of the instrument, and where a heading names one."""

import math
import re
import unicodedata
from collections.abc import Iterator

from ..config.physical import read_text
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
    "V": "V|v",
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
_UNIT_PLACES = (
    r"[(\[{]\s*([^()\[\]{}]+?)\s*[)\]}]",
    r"^[^/]+/\s*(.+)$",
    r"_([^_]+)$",
    r" in (.+)$",
)


def _prefixed(text: str, base: str) -> tuple[str, float] | None:
    found = re.fullmatch(rf"([fpnuμmkKMG]?)(?:{_SPELLINGS[base]})", text)
    if not found or (found[1] in ("M", "G") and base != "Ω"):  # MA may have been meant as mA
        return None
    prefix = {"u": "µ", "μ": "µ", "K": "k"}.get(found[1], found[1])
    return prefix + base, _PREFIXES[prefix]


def _electrical(dimension: Dimension, text: str) -> LaboratoryUnit | None:
    from scipy.constants import e, hbar

    plain = re.sub(r"[\s*^_${}]", "", unicodedata.normalize("NFKC", text))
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


def unit_in(headings: tuple[str, ...], quantity: Quantity) -> LaboratoryUnit | None:
    """As in `Gate (mV)`, `Gate [mV]`, `Gate/mV` and `gate_mV`, or in a row below the name."""
    return next(filter(None, (unit_named(quantity, text) for text in _unit_texts(headings))), None)


def _unit_texts(headings: tuple[str, ...]) -> Iterator[str]:
    for pattern in _UNIT_PLACES:
        for heading in headings:
            yield from re.findall(pattern, unicodedata.normalize("NFKC", heading))
    # By itself, V or T is a name.
    yield from headings[:-1]


def needs_laboratory_units(quantity: Quantity) -> bool:
    """Whether a unit on it means that energies have units too."""
    return bool(quantity.dimension.energy_power)
