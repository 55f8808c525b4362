"""The physical points that the sections `model` and `points` ask for."""

import math
import re
from dataclasses import dataclass, field, fields
from functools import partial
from itertools import product

import numpy as np

from ..model.arrays import Reals
from ..model.rounding import rounded_sum
from ..model.spin_valve import ALIGNMENTS, PARAMETERS, SpinValve, check_parameter
from .axis import Axis, located, read_axis
from .yaml_input import Entry
from .yaml_nodes import MAPPING, SCALAR, Node

_SHORTHANDS = {"E0": ["epsilon0"], "polarization": ["polarization_left", "polarization_right"]}
MODEL_KEYS = (*PARAMETERS, *_SHORTHANDS, "alignment")
_HINTS = {"t": "temperature", "v": "bias", "voltage": "bias", "p": "polarization"}
_DEFAULTS = {f.name: f.default for f in fields(SpinValve) if isinstance(f.default, float)}
_ALIGNMENT_WORDS = {
    "p": "p", "parallel": "p", "ap": "ap", "antiparallel": "ap", "anti-parallel": "ap",
}  # fmt: skip
# Needs none of the checks of `Entry.number`.
_PLAIN_NUMBER = re.compile(r"-?[0-9]{1,20}(\.[0-9]{0,30})?(e[-+]?[0-9]{1,2})?")
# A point that sweeps more values than this stays unexpanded until its size was checked.
_MOST_ROWS_OF_A_POINT = 16


@dataclass(frozen=True)
class Sweep:
    """The product of some axes, a list of rows, and the alignments.

    Axes and columns are named by the key that was typed; `source` has that key for each parameter.
    """

    axes: dict[str, Axis]
    alignments: tuple[str, ...]
    source: dict[str, str]
    origin: Entry
    rows: dict[str, Reals] = field(default_factory=dict)

    @property
    def row_count(self) -> int:
        return max(map(len, self.rows.values()), default=1)

    @property
    def count(self) -> int:
        counts = (axis.count for axis in self.axes.values())
        return len(self.alignments) * self.row_count * math.prod(counts)

    def columns(self) -> dict[str, np.ndarray]:
        """Every parameter and the alignment, with an entry for each point."""
        values = [np.arange(self.row_count), *(axis.values() for axis in self.axes.values())]
        grids = np.meshgrid(*values, np.array(self.alignments, dtype="S2"), indexing="ij")
        row, *swept, alignment = (grid.ravel() for grid in grids)
        typed = dict(zip(self.axes, swept)) | {key: c[row] for key, c in self.rows.items()}
        columns = {name: np.full(len(row), value) for name, value in _DEFAULTS.items()}
        columns |= {name: typed[key] for name, key in self.source.items()}
        if self.source["epsilon0"] == "E0":
            columns["epsilon0"] = rounded_sum(columns["epsilon0"], columns["U"] / 2)
        return columns | {"alignment": alignment}

    def extreme(self, name: str, pick: str) -> tuple[float, Entry]:
        """The "min" or "max" of a parameter that is no shorthand, and where it stands."""
        key = self.source.get(name)
        if key is None:
            return _DEFAULTS[name], self.origin
        if key in self.axes:
            return getattr(np, pick)(self.axes[key].given), self.axes[key].entry
        return getattr(np, pick)(self.rows[key]), self.origin


def read_sweeps(model: Entry | None, points: Entry | None) -> tuple[Sweep, ...]:
    base = _layer(model) if model else {}
    # Read in any case: a bad value is an error even where every point overrides it.
    shared = {e.name: _axis(e) for name, e in base.items() if name != "alignment"}
    if points is None:
        assert model
        return (_sweep(model, base, shared),)
    if points.is_empty:
        points.fail("points is empty: list some, or remove the key")

    sweeps: list[Sweep] = []
    lists: dict[tuple, _PointList] = {}
    for point in points.items():
        shape = _shape(point.node)
        if shape not in lists:
            lists[shape] = _PointList(point)
        if not lists[shape].add(point):
            own = _layer(point)
            axes = {e.name: _axis(e) for name, e in own.items() if name != "alignment"}
            sweeps.append(_sweep(point, base | own, shared | axes))
    for listed in lists.values():
        if listed.points:
            rows = listed.checked_columns()
            sweeps.append(_sweep(listed.points[0], base | listed.layer, shared, rows))
    return tuple(sweeps)


def _axis(entry: Entry) -> Axis:
    return read_axis(entry, partial(check_parameter, entry.name))


def _layer(entry: Entry) -> dict[str, Entry]:
    """One mapping of model keys, with the shorthands resolved to the parameters that they set."""
    layer = entry.mapping(MODEL_KEYS, _HINTS)
    for shorthand, names in _SHORTHANDS.items():
        if value := layer.pop(shorthand, None):
            for name in names:
                if name in layer:
                    value.fail(f"give {shorthand} or {name}, not both")
                layer[name] = value
    return layer


def _sweep(
    origin: Entry, layer: dict[str, Entry], axes: dict[str, Axis], rows: dict | None = None
) -> Sweep:
    if missing := [name for name in PARAMETERS if name not in layer and name not in _DEFAULTS]:
        listed = ", ".join(missing).replace("polarization_left, polarization_right", "polarization")
        origin.fail(f"{origin.name} needs a value for {listed}")
    alignments = (
        layer["alignment"].choices(_ALIGNMENT_WORDS) if "alignment" in layer else ALIGNMENTS
    )
    source = {name: layer[name].name for name in PARAMETERS if name in layer}
    swept = {key: axes[key] for key in source.values() if key not in (rows or {})}
    return Sweep(swept, alignments, source, origin, rows or {})


def _text(node: Node) -> object:
    return node.value if isinstance(node.value, str) else (node.kind, *map(_text, node.value))


def _shape(point: Node) -> tuple:
    """Equal for points that differ in their own numbers only."""
    if point.kind != MAPPING:
        return (id(point),)
    return tuple(
        key.value if str(key.value)[:2].lower() not in ("al", "<<") and key.kind == SCALAR
        else (_text(key), _text(value))
        for key, value in zip(point.value[::2], point.value[1::2])
    )  # fmt: skip


class _PointList:
    """Points with the same keys, as columns. A list of 100,000 needs no object for each value."""

    def __init__(self, first: Entry) -> None:
        self.layer = _layer(first)
        self.points: list[Entry] = []
        entries = {e.name: e for name, e in self.layer.items() if name != "alignment"}
        keys = first.node.value[::2] if first.is_mapping else []
        own = {key.value.strip().lower(): 2 * index + 1 for index, key in enumerate(keys)}
        # A value that `<<` brought in is the same in each of these points.
        self._places = [(own.get(key.lower()), entry) for key, entry in entries.items()]
        self._rows: list[tuple[float, ...]] = []

    def _entry(self, point: Entry, place: int | None, first: Entry) -> Entry:
        return Entry(point.node.value[place], first.name, first.source) if place else first

    def add(self, point: Entry) -> bool:
        """False for a point that sweeps too much to be listed."""
        values: list = []
        for place, first in self._places:
            text = (point.node.value[place] if place else first.node).value
            if isinstance(text, str) and _PLAIN_NUMBER.fullmatch(text):
                values.append((float(text) + 0.0,))
                continue
            axis = _axis(self._entry(point, place, first))
            if axis.count > _MOST_ROWS_OF_A_POINT:
                return False
            values.append(axis.values().tolist())
        count = math.prod(map(len, values))
        if count <= _MOST_ROWS_OF_A_POINT:
            self._rows += product(*values)
            self.points += [point] * count
        return count <= _MOST_ROWS_OF_A_POINT

    def checked_columns(self) -> dict[str, Reals]:
        """Every parameter's range is an interval, so its two extremes decide."""
        columns = np.array(self._rows).T
        for column, (place, first) in zip(columns, self._places):
            for row in (column.argmin(), column.argmax()):
                with located(self._entry(self.points[row], place, first)):
                    check_parameter(first.name, column[row])
        return {first.name: column for column, (_, first) in zip(columns, self._places)}
