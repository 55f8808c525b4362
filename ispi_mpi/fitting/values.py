"""The values of a fit's config: fixed, free, or tied to another."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..config.physical import Scale, read_text
from ..config.swept_values import located
from ..config.yaml_input import Entry
from ..model.arrays import Reals
from ..model.laboratory import BARE, LaboratoryUnit
from ..model.quantities import ANGLE, Quantity
from .keys import parameter_of
from .units import EXAMPLES, needs_laboratory_units, unit_named

_FREEING = ("guess", "min", "max", "each", "same_as")
_HINTS = {
    "value": "guess", "initial": "guess", "start": "guess", "lower": "min", "upper": "max",
    "expr": "same_as",
}  # fmt: skip
_SWITCH = {"true": True, "yes": True, "false": False, "no": False}
_NUMBER_AND_UNIT = re.compile(r"([-+−]?[0-9.,]+(?:[eE][-+−]?[0-9]+(?![²^]|/h))?)\s*(.*)")


@dataclass(frozen=True)
class Value:
    """A key's stored number, or one for each point, and the unit in which it was typed.

    `unknown` is its index among the free values; `number` is then the guess.
    """

    number: float | Reals
    unit: LaboratoryUnit = BARE
    unknown: int | None = None

    def taken(self, points: np.ndarray) -> "Value":
        """At the points that a mask or indices select. A single number holds for all of them."""
        if not np.ndim(self.number):
            return self
        return replace(self, number=np.asarray(self.number)[points])


@dataclass(frozen=True)
class Unknown:
    """A free value. `data` is the number of the one set that it belongs to, or 0."""

    name: str
    data: int
    guess: float
    lowest: float
    highest: float
    unit: LaboratoryUnit
    entry: Entry

    @property
    def label(self) -> str:
        return self.name + f" of set {self.data}" * bool(self.data)


Reader = Callable[[Entry], Value]


def read_value(quantity: Quantity, scale: Scale, entry: Entry) -> Value:
    """With a unit as in a run, or with an electrical one."""
    if quantity.dimension not in EXAMPLES:
        number = scale.reader(quantity)(entry)
        is_angle = quantity.dimension == ANGLE
        unit = read_text(quantity, entry.text())[1] or (
            unit_named(quantity, "deg") if is_angle else None
        )
        return Value(number, unit or unit_named(quantity, split_unit(entry)[1]) or BARE)
    digits, text = split_unit(entry)
    unit = unit_named(quantity, text) if text else BARE
    if unit is None:
        entry.fail(f"{entry.name}: {text[:40]!r} is no unit like {EXAMPLES[quantity.dimension]}")
    if text and needs_laboratory_units(quantity):
        scale.note(entry, True)
    return Value(entry.number(digits) / unit.factor, unit)


def split_unit(entry: Entry) -> tuple[str, str]:
    found = _NUMBER_AND_UNIT.fullmatch(entry.text())
    return (found[1], found[2]) if found else (entry.text(), "")


class ValueReader:
    """Collects the unknowns while the data sets are read, each once."""

    def __init__(self) -> None:
        self.unknowns: list[Unknown] = []
        self._indices: dict[tuple[int, str, int], int] = {}

    def read(
        self, layer: Mapping[str, Entry], own: Mapping[str, Entry], data: int, read: Reader
    ) -> dict[str, Value]:
        """The values of set number `data`. `own` has those of `layer` that stand in the set."""
        values, ties = {}, {}
        for name, entry in layer.items():
            keys = entry.mapping(_FREEING, _HINTS) if entry.is_mapping else {}
            if "same_as" in keys:
                if len(keys) > 1:
                    entry.fail(f"{entry.name} is tied by same_as, so it takes no other key")
                ties[name] = keys["same_as"]
            elif entry.is_mapping:
                values[name] = self._free(entry, keys, data, name in own, read)
            else:
                values[name] = _checked(entry, read)
        return values | {name: _tied(name, layer, ties, values) for name in ties}

    def _free(
        self, entry: Entry, keys: dict[str, Entry], data: int, is_own: bool, read: Reader
    ) -> Value:
        if "guess" not in keys:
            entry.fail(f"{entry.name} needs a guess, as in `{entry.name}: {{guess: ...}}`")
        data *= is_own or ("each" in keys and keys["each"].choice(_SWITCH))
        given = {
            key: _checked(replace(keys[key], name=entry.name), read, is_bound=key != "guess")
            for key in ("guess", "min", "max")
            if key in keys
        }
        if len({value.unit.is_field for value in given.values() if value.number}) > 1:
            entry.fail(f"give the guess and the bounds of {entry.name} all in tesla, or none")
        parameter, guess = parameter_of(entry.name), float(given["guess"].number)
        lowest, highest = parameter.lowest, parameter.highest
        if entry.name == "lever_arm":
            lowest, highest = (0.0, 1.0) if guess > 0 else (-1.0, 0.0)
        lowest = max(lowest, float(given["min"].number)) if "min" in given else lowest
        highest = min(highest, float(given["max"].number)) if "max" in given else highest
        if not lowest <= guess <= highest or lowest == highest:
            entry.fail(f"{entry.name} needs min below max, and its guess between them")
        unit = next((value.unit for value in given.values() if value.unit.text), BARE)
        unknown = Unknown(entry.name, data, guess, lowest, highest, unit, entry)
        index = self._indices.setdefault((id(entry.node), entry.name, data), len(self.unknowns))
        if index == len(self.unknowns):
            self.unknowns.append(unknown)
        elif self.unknowns[index] != unknown:
            entry.fail(f"the data sets differ in their units: give {entry.name} `each: true`")
        return Value(guess, unit, index)


def _checked(entry: Entry, read: Reader, is_bound: bool = False) -> Value:
    value = read(entry)
    if not is_bound:
        with located(entry):
            parameter_of(entry.name).check(float(value.number))
    return value


def _tied(
    name: str, layer: Mapping[str, Entry], ties: Mapping[str, Entry], values: Mapping[str, Value]
) -> Value:
    names = {entry.name: key for key, entry in layer.items()} | {key: key for key in layer}
    chain = [name]
    while chain[-1] in ties:
        tie = ties[chain[-1]]
        if (target := tie.choice(names)) in chain:
            tie.fail(f"{layer[name].name} is tied to itself")
        if _kind(layer[target].name) != _kind(layer[name].name):
            tie.fail(f"{layer[name].name} cannot be the same as {tie.text()}: they differ in kind")
        chain.append(target)
    value = values[chain[-1]]
    with located(ties[name]):
        parameter_of(layer[name].name).check(float(value.number))
    return value


def _kind(key: str) -> object:
    return key if key.startswith("background") else parameter_of(key).dimension
