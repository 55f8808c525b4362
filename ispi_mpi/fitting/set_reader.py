"""The data sets of a fit: the columns of each, with the values of the config that hold for it."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..config.model_keys import read_layer, shorthands
from ..config.physical import Scale
from ..config.schema import defaults_in_gamma
from ..config.sweeps import ALIGNMENT_WORDS, refuse_missing
from ..config.yaml_input import Entry
from ..model.gate import GATE_KEYS, gate_keys
from ..model.laboratory import LaboratoryUnit
from ..model.quantities import Quantity
from .data_entry import SOURCE_KEYS, SourceColumns, read_points
from .data_set import DataSet, slope_key
from .keys import ERRORS, G_FACTOR, INSTRUMENT, MEASURED, parameter_of
from .units import ARBITRARY, unit_named
from .values import Value, ValueReader, read_value, split_unit

_SHARED_KEYS = (G_FACTOR.name, *INSTRUMENT)


class SetReader:
    """`shared` has the entries of `model` and `instrument`."""

    def __init__(
        self, shared: dict[str, Entry], folder: Path, tables: Mapping[str, Any], scale: Scale,
        methods: tuple[str, ...],
    ) -> None:  # fmt: skip
        self._shared, self._scale, self._methods = shared, scale, methods
        self._points = partial(read_points, folder=folder, tables=tables, scale=scale)
        self._used: set[str] = set()
        self.values = ValueReader()

    def read(self, entries: list[Entry]) -> tuple[DataSet, ...]:
        layers = [read_layer(entry, *SOURCE_KEYS, *_SHARED_KEYS) for entry in entries]
        # Whether the columns need units depends on whether the values have them.
        for name, entry in (pair for layer in (self._shared, *layers) for pair in layer.items()):
            if name not in (*SOURCE_KEYS, "alignment", "background", "background_slope"):
                guess = entry.mapping(["guess"], lenient=True) if entry.is_mapping else {"": entry}
                for own in guess.values():
                    read_value(parameter_of(entry.name), self._scale, replace(own, name=entry.name))
        sets = tuple(
            self._read(number, replace(entry, name=f"data set {number}"), layer)
            for number, (entry, layer) in enumerate(zip(entries, layers), 1)
        )
        for entry in self._shared.values():
            if entry.is_mapping and entry.name not in self._used:
                entry.fail(f"no data set uses this {entry.name}, so it cannot be fitted")
        return sets

    def _read(self, number: int, origin: Entry, keys: dict[str, Entry]) -> DataSet:
        scale = keys.get("scale") or self._shared.get("scale")
        points = self._points(origin, keys, bool(scale and scale.is_mapping))
        own = {name: entry for name, entry in keys.items() if name not in SOURCE_KEYS}
        keyed = [key for key in points.columns if key not in MEASURED | ERRORS]
        targets = {name: key for key in keyed for name in shorthands().get(key, (key,))}
        for name in [*targets, *["alignment"] * (points.alignments is not None)]:
            if name in own:
                own[name].fail(f"{own[name].name} is given here, and as a column too")
        in_order = sorted((self._shared | own).items(), key=lambda pair: pair[1].node.line)
        layer = {name: entry for name, entry in in_order if name not in targets}
        alignment = layer.pop("alignment", None)
        level_key = targets.get("epsilon0") or ("epsilon0" in layer and layer["epsilon0"].name)
        refuse_missing(origin, [*layer, *targets], level_key == "gate")
        for name in defaults_in_gamma(self._methods) if self._scale.energy_unit else ():
            if name not in layer and name not in targets:
                origin.fail(f"with units, {origin.name} needs {name} too")
        if level_key != "gate" and gate_keys():
            layer = {name: entry for name, entry in layer.items() if name not in GATE_KEYS}

        swept = [key for key in keyed if np.ptp(points.columns[key].number)] or keyed[:1]
        if not swept:
            origin.fail(f"no column of {points.source} is a key of model, such as gate or bias")
        self._used |= {entry.name for name, entry in layer.items() if name not in own}
        read = partial(self._value, points, slope_key(swept))
        values = self.values.read(layer, own, number, read)
        values |= {name: points.columns[key] for name, key in targets.items()}
        if G_FACTOR.name not in values and any(value.unit.is_field for value in values.values()):
            origin.fail("a field in tesla needs g_factor")
        alignments = _alignments(origin, points, alignment, values)
        return _sorted(number, origin, points, alignments, values, str(level_key), swept)

    def _value(self, points: SourceColumns, along: str, entry: Entry) -> Value:
        """A bare background and its slope are in the units of the columns."""
        if not entry.name.startswith("background"):
            value = read_value(parameter_of(entry.name), self._scale, entry)
            is_bare = entry.name == "series_resistance" and value.number and not value.unit.text
            if is_bare and self._scale.energy_unit:
                entry.fail("series_resistance needs a unit, such as kΩ or kohm")
            return value
        (digits, text), measured = split_unit(entry), MEASURED[points.measured]
        own = points.columns[points.measured].unit
        if text and own.text == ARBITRARY:
            entry.fail(
                f"{points.source} is in arbitrary units, so {entry.name} takes a bare number"
            )
        scaled = points.scaled & {points.measured, *[along] * (entry.name != "background")}
        if scaled and not text and own.text != ARBITRARY and entry.number():
            entry.fail(f"the unit of {min(scaled)} has a factor, so {entry.name} needs a unit")
        if entry.name == "background":
            return (
                read_value(measured, self._scale, entry)
                if text
                else Value(entry.number() / own.factor, own)
            )
        unit = (
            _slope_unit(text, measured, along) if text else _ratio(own, points.columns[along].unit)
        )
        if unit is None:
            entry.fail(f"{text[:40]!r} is no unit of {points.measured} over one of {along}")
        return Value(entry.number(digits) / unit.factor, unit)


def _ratio(above: LaboratoryUnit, below: LaboratoryUnit) -> LaboratoryUnit:
    text = f"({above.text})" if "/" in above.text else above.text or "1"
    text = f"{text}/{below.text}" if below.text else above.text
    return LaboratoryUnit(above.factor / below.factor, text, "")


def _slope_unit(text: str, measured: Quantity, along: str) -> LaboratoryUnit | None:
    first, _, last = text.rpartition("/")
    above = unit_named(measured, first.strip("() "))
    below = unit_named(parameter_of(along), last.strip())
    if above and below:
        return _ratio(above, below)
    return unit_named(MEASURED["G"], text) if (measured.name, along) == ("I", "bias") else None


def _alignments(
    origin: Entry, points: SourceColumns, entry: Entry | None, values: Mapping[str, Value]
) -> np.ndarray:
    if points.alignments is not None:
        return points.alignments
    count = np.size(points.columns[points.measured].number)
    if entry:
        return np.full(count, entry.choice(ALIGNMENT_WORDS))
    right = [values[name] for name in ("polarization_right", "exchange_right") if name in values]
    if any(value.unknown is not None or np.any(value.number) for value in right):
        origin.fail(f"{origin.name} has magnetic leads, so it needs `alignment: p` or `ap`")
    return np.full(count, "p")


def _sorted(
    number: int, origin: Entry, points: SourceColumns, alignments: np.ndarray,
    values: dict[str, Value], level_key: str, swept: list[str],
) -> DataSet:  # fmt: skip
    """The key with most values changes fastest, so that neighbours have similar readings."""
    columns = {key: np.asarray(value.number) for key, value in points.columns.items()}
    fastest = sorted(swept, key=lambda key: -len(np.unique(columns[key]))) if swept[1:] else swept
    order = np.lexsort([*(columns[key] for key in fastest), alignments == "p"])
    errors = columns.get(f"{points.measured}_err")
    for name, value in values.items():
        if np.ndim(value.number):
            column = np.asarray(value.number)[order]
            values[name] = replace(value, number=column if np.ptp(column) else float(column[0]))
    return DataSet(
        number, points.source, origin, points.measured, points.columns[points.measured].unit,
        columns[points.measured][order], None if errors is None else errors[order],
        alignments[order], order, values, level_key,
        {k: shorthands().get(k, (k,))[0] for k in swept},
        points.places.taken(order), points.account,
    )  # fmt: skip
