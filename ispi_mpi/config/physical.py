"""Numbers with units. A config that has any is converted to meV, ħ/meV and degrees."""

import math
import re
from collections.abc import Callable
from functools import partial

from ..model import laboratory
from ..model.quantities import ANGLE, ENERGY, TIME, Quantity
from .yaml_input import Entry

_WITH_UNIT = re.compile(r"(.*?[0-9]\.?)\s*([^\W\d_]+|°)")
_ANGLES = {"deg": 1.0, "degrees": 1.0, "°": 1.0, "rad": 180 / math.pi}
# The micro sign and the Greek letter look alike.
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0}
# What an energy may be given in, besides eV.
_EQUIVALENTS = {"temperature": "K", "bias": "V", "zeeman": "T"}
_EXAMPLES = {"eV": "meV, µeV", "K": "K, mK", "V": "mV, µV", "T": "T, mT", "s": "ps, ns"}


def names_a_unit(entry: Entry) -> bool:
    """Whether this value, or any that it holds, has one."""
    if isinstance(entry.node.value, str):
        return bool(_WITH_UNIT.fullmatch(entry.node.value.strip()))
    return any(names_a_unit(Entry(node, entry.name, entry.source)) for node in entry.node.value)


class Scale:
    """Reads the numbers of one config, in which all energies and times have a unit, or none."""

    def __init__(self) -> None:
        self.g_factor: float | None = None
        self._first: dict[bool, Entry] = {}  # by whether it has a unit

    @property
    def energy_unit(self) -> str:
        return laboratory.ENERGY_UNIT if True in self._first else ""

    def reader(self, quantity: Quantity) -> Callable[[Entry], float]:
        return partial(self._read, quantity)

    def note(self, entry: Entry, has_unit: bool) -> None:
        self._first.setdefault(has_unit, entry)
        if len(self._first) == 2:
            bare, other = self._first[False], self._first[True]
            bare.fail(
                f"{bare.name}: {bare.text()} has no unit, but {other.text()} in line "
                f"{other.node.line} has one: give every energy and time a unit, or none"
            )

    def _read(self, quantity: Quantity, entry: Entry) -> float:
        match = _WITH_UNIT.fullmatch(entry.text())
        if not match:
            value = entry.number()
            if value and quantity.dimension.energy_power:  # zero is the same in any unit
                self.note(entry, False)
            return value
        number, unit = match.groups()
        if quantity.dimension == ANGLE and unit.lower() in _ANGLES:
            return entry.number(number) * _ANGLES[unit.lower()]
        bases = {ENERGY: ["eV"], TIME: ["s"]}.get(quantity.dimension, [])
        if bases == ["eV"] and (other := _EQUIVALENTS.get(quantity.name.partition("_")[0])):
            bases.append(other)
        base = next((b for b in bases if unit.endswith(b) and unit[: -len(b)] in _PREFIXES), None)
        if base is None:
            known = (
                "deg, rad"
                if quantity.dimension == ANGLE
                else ", ".join(map(_EXAMPLES.__getitem__, bases))
            )
            units = f", bare or in {known}" if known else ""
            entry.fail(f"{quantity.name}: {entry.text()[:40]!r} is not a number{units}")
        if base == "T" and self.g_factor is None:
            entry.fail(f"{quantity.name} in tesla needs g_factor in the section model")
        self.note(entry, True)
        factor = _PREFIXES[unit[: -len(base)]] * laboratory.in_stored_units()[base]
        return entry.number(number) * factor * (self.g_factor or 0 if base == "T" else 1) + 0.0
