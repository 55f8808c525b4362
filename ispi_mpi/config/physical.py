"""Numbers with units. A config that has any is converted to meV, ħ/meV and degrees."""

import math
import re
from collections.abc import Callable
from functools import partial

from ..model import laboratory
from ..model.laboratory import LaboratoryUnit
from ..model.notation import Notation
from ..model.quantities import ANGLE, ENERGY, NUMBER, TIME, VOLTAGE, Quantity
from .swept_values import ends_and_step
from .unit_names import NamedUnit, named_unit
from .yaml_input import Entry
from .yaml_nodes import SCALAR, Node

_WORD = r"[^\W\d_]+(?:_[^\W\d_]+)?"
_WITH_UNIT = re.compile(
    rf"(.*?(?:[0-9]\.?|pi(?!co)|π))\s*((?!pi$|π){_WORD}(?:\s*/\s*{_WORD})?|[°˚]k?|%)", re.IGNORECASE
)
_HAS_PI = re.compile(r"pi(?!co)|π", re.IGNORECASE)
# What an energy may be given in, besides eV.
_EQUIVALENTS = {"temperature": "K", "bias": "V", "zeeman": "T", "exchange": "T"}
_EXAMPLES = {
    "eV": "meV, µeV", "K": "K, mK", "V": "mV, µV", "T": "T, mT", "s": "ps, ns", "deg": "deg",
    "rad": "rad", "%": "%", "eV/V": "meV/V",
}  # fmt: skip
_DEGREES = {"deg": 1.0, "rad": 180 / math.pi}
# Ways to write a pure number.
_DIVISORS = {"%": 100, "eV/V": 1}


def _split(entry: Entry) -> tuple[str, str]:
    """The number and the unit, as typed."""
    match = _WITH_UNIT.fullmatch(entry.text())
    return (match[1], match[2]) if match else (entry.text(), "")


def _angle_unit(entry: Entry) -> str:
    """Empty for a bare number. A multiple of π is in radians."""
    number, text = _split(entry)
    if text:
        return (named_unit(text) or NamedUnit(text)).base
    return "rad" if _HAS_PI.search(number) else ""


def _numbers_in(entry: Entry) -> list[Entry]:
    """The numbers of a value, and the ends and steps of its ranges."""
    return [
        number
        for item in entry.items()
        for number in (ends_and_step(item) if item.is_mapping else [item])
    ]


def names_an_angle_unit(entry: Entry) -> bool:
    return any(map(_angle_unit, _numbers_in(entry)))


def refuse_mixed_angles(entry: Entry) -> None:
    """A bare angle is in degrees. Next to one in radians it may have been meant in radians: always
    in the same range, and elsewhere in a list if it is at most a full turn."""
    ranges = [(ends_and_step(item), math.inf) for item in entry.items() if item.is_mapping]
    for angles, largest in (*ranges, (_numbers_in(entry), 2 * math.pi + 0.02)):
        radians = [angle for angle in angles if _angle_unit(angle) == "rad"]
        for bare in (angle for angle in angles if radians and not _angle_unit(angle)):
            if 0 < abs(bare.number()) <= largest:
                bare.fail(
                    f"{entry.name}: {bare.text()} has no unit, but {radians[0].text()} is in "
                    f"radians: write {bare.text()} rad or {bare.text()} deg"
                )


def _in_degrees(angle: float, unit: str) -> float:
    """Rounded, so that π is 180° exactly, and collinear."""
    return float(f"{angle * _DEGREES[unit]:.15g}") if unit == "rad" else angle


def _bases(quantity: Quantity) -> list[str]:
    bases = {ENERGY: ["eV"], VOLTAGE: ["V"], TIME: ["s"], ANGLE: ["deg", "rad"], NUMBER: ["%"]}
    other = quantity.dimension == ENERGY and _EQUIVALENTS.get(quantity.name.partition("_")[0])
    other = "eV/V" if quantity.name == "lever_arm" else other
    return bases.get(quantity.dimension, []) + ([other] if other else [])


def _checked_unit(quantity: Quantity, entry: Entry) -> NamedUnit:
    number, text = _split(entry)
    unit, bases = named_unit(text), _bases(quantity)
    given = f"{entry.name}: {entry.text()[:40]!r}"
    if unit and unit.base == "Hz" and quantity.dimension == ENERGY:
        hertz = entry.number(number) * unit.factor * (1e9 if unit.has_capital_m else 1)
        angular = 1e3 * hertz / laboratory.in_stored_units()["s"]
        entry.fail(
            f"{given} is a frequency, whose energy depends on whether h or ħ is meant: write "
            f"{2 * math.pi * angular:.6g} µeV for h f, or {angular:.6g} µeV for ħ ω"
        )
    if not unit or unit.base not in bases:
        known = ", ".join(_EXAMPLES[base] for base in bases)
        entry.fail(f"{given} is not a number" + (known and f", bare or in {known}"))
    if unit.has_capital_m:
        entry.fail(
            f"{given} has a capital M, which may be milli or mega: for milli, write m{unit.base}"
        )
    if unit.base == "deg" and _HAS_PI.search(number):
        entry.fail(f"{given} is a multiple of pi, but in degrees: leave out the unit for radians")
    return unit


def _shown_as(quantity: Quantity, unit: NamedUnit) -> LaboratoryUnit:
    usual = laboratory.unit_of(quantity)
    if unit.base == "deg" or unit.text == usual.text:
        return usual
    size = _DEGREES.get(unit.base) or laboratory.in_stored_units()[unit.base]
    return laboratory.upright(1 / (size * unit.factor), unit.text)


class Scale:
    """Reads the numbers of one config, in which all energies and times have a unit, or none."""

    def __init__(self) -> None:
        self.notation = Notation()
        self._first: dict[bool, Entry] = {}  # by whether it has a unit
        # To stored numbers, for each key and each spelling of a unit that it has had.
        self.conversions: dict[tuple[str, str], Callable[[float], float]] = {}

    @property
    def energy_unit(self) -> str:
        return laboratory.ENERGY_UNIT if self.notation.in_laboratory_units else ""

    def reader(self, quantity: Quantity) -> Callable[[Entry], float]:
        return partial(self._read, quantity)

    def note(self, entry: Entry, has_unit: bool) -> None:
        self._first.setdefault(has_unit, entry)
        self.notation.in_laboratory_units |= has_unit
        if len(self._first) == 2:
            bare, other = self._first[False], self._first[True]
            bare.fail(
                f"{bare.name}: {bare.text()} has no unit, but {other.text()} in line "
                f"{other.node.line} has one: give every energy and time a unit, or none"
            )

    def note_units(self, quantity: Quantity, entry: Entry) -> None:
        """Records the units in a value, and passes over words such as `stationary`."""
        for number in _numbers_in(entry):
            if _split(number)[1]:
                self._read(quantity, number)

    def _read(self, quantity: Quantity, entry: Entry) -> float:
        number, text = _split(entry)
        if text:
            unit = _checked_unit(quantity, entry)
        elif quantity.dimension == ANGLE and _angle_unit(entry):
            unit, text = NamedUnit("rad"), "rad"
        else:
            value = entry.number()
            if value and quantity.dimension.energy_power:  # zero is the same in any unit
                self.note(entry, False)
            return value
        if (quantity.name, text) not in self.conversions:
            self.conversions[quantity.name, text] = self._conversion(quantity, unit, entry)
        return self.conversions[quantity.name, text](entry.number(number))

    def _conversion(
        self, quantity: Quantity, unit: NamedUnit, entry: Entry
    ) -> Callable[[float], float]:
        base, factor, _ = unit
        if base in _DIVISORS:
            return lambda number: float(f"{number * factor / _DIVISORS[base]:.15g}")
        self.notation.units.setdefault(quantity.name, set()).add(_shown_as(quantity, unit))
        if base in _DEGREES:
            return lambda number: _in_degrees(number * factor, base)
        g_factor = self.notation.g_factor if base == "T" else 1
        if g_factor is None:
            entry.fail(f"{quantity.name} in tesla needs g_factor in the section model")
        self.note(entry, True)
        size = factor * laboratory.in_stored_units()[base]
        return lambda number: number * size * g_factor + 0.0


def read_text(quantity: Quantity, text: str) -> tuple[float, LaboratoryUnit | None]:
    """A number from outside a config, and its unit. With one, the number is in stored units, for a
    g-factor of one."""
    scale = Scale()
    scale.notation.g_factor = 1
    value = scale.reader(quantity)(Entry(Node(SCALAR, text, 0), quantity.name, ""))
    return value, next(iter(scale.notation.units.get(quantity.name, ())), None)
