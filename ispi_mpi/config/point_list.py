"""A long list of points as columns, which needs no object for each value."""

import math
import re
from itertools import product

import numpy as np

from ..model.arrays import Reals
from .model_keys import declaration, read_values
from .physical import Scale
from .swept_values import located
from .yaml_input import Entry
from .yaml_nodes import MAPPING, SCALAR, Node

# Needs none of the checks of `Entry.number`. A unit may follow.
_PLAIN_NUMBER = re.compile(r"(-?[0-9]{1,20}(?:\.[0-9]{0,30})?(?:e[-+]?[0-9]{1,2})?) ?([^\W\d_]*)")
# A point that sweeps more values than this stays unexpanded until its size was checked.
_MOST_ROWS_OF_A_POINT = 16


def _text(node: Node) -> object:
    return node.value if isinstance(node.value, str) else (node.kind, *map(_text, node.value))


def shape_of(point: Node) -> tuple:
    """Equal for points that differ in their own numbers only."""
    if point.kind != MAPPING:
        return (id(point),)
    return tuple(
        key.value if str(key.value)[:2].lower() not in ("al", "<<") and key.kind == SCALAR
        else (_text(key), _text(value))
        for key, value in zip(point.value[::2], point.value[1::2])
    )  # fmt: skip


class PointList:
    """Points of one shape. `layer` has the keys of the first."""

    def __init__(self, first: Entry, layer: dict[str, Entry], scale: Scale) -> None:
        self.layer, self._scale = layer, scale
        self._bare: set[int | None] = set()  # the places that were seen without a unit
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
            plain = _PLAIN_NUMBER.fullmatch(text) if isinstance(text, str) else None
            if plain and (convert := self._scale.conversions.get((first.name, plain[2]))):
                values.append((convert(float(plain[1]) + 0.0),))
                continue
            if plain and not plain[2]:
                values.append((float(text) + 0.0,))
                if place not in self._bare and float(text):
                    self._bare.add(place)
                    self._scale.reader(declaration(first.name))(self._entry(point, place, first))
                continue
            axis = read_values(self._entry(point, place, first), self._scale)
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
                    declaration(first.name).check(column[row])
        return {first.name: column for column, (_, first) in zip(columns, self._places)}
