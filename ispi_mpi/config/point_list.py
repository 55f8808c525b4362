"""A long list of points as columns, which needs no object for each value."""

import math
from itertools import product

import numpy as np

from ..model.arrays import Reals
from .entries import Entry
from .model_keys import declaration, read_values
from .nodes import MAPPING, SCALAR, Node
from .physical import Scale

# A point that sweeps more values than this stays unexpanded until its size was checked.
_MOST_ROWS_OF_A_POINT = 16


def shape_of(point: Node) -> tuple:
    """A key that is equal for points that differ only in their own numbers."""
    if point.kind != MAPPING:
        return (id(point),)
    shape = []
    for key, value in zip(point.value[::2], point.value[1::2]):
        if key.kind == SCALAR and key.value.strip().lower() != "alignment":
            shape.append(key.value)
        else:  # the alignment, and what `<<` brings in, must be the same in their values too
            nodes = (*key.walk(), *value.walk())
            shape += [len(n.value) if isinstance(n.value, list) else str(n.value) for n in nodes]
    return tuple(shape)


class PointList:
    """Points of one shape. `layer` has the keys of the first."""

    def __init__(self, first: Entry, layer: dict[str, Entry], scale: Scale) -> None:
        self.layer, self._scale = layer, scale
        self.points: list[Entry] = []
        entries = {e.name: e for name, e in self.layer.items() if name != "alignment"}
        keys = first.node.value[::2] if first.is_mapping else []
        own = {key.value.strip().lower(): 2 * index + 1 for index, key in enumerate(keys)}
        # A value that `<<` brought in has no index, and is the same in each of these points.
        self._keys = [(own.get(key.lower()), entry) for key, entry in entries.items()]
        self._readers = [scale.reader(declaration(key)) for key in entries]
        self._rows: list[tuple[float, ...]] = []

    def _entry(self, point: Entry, index: int | None, first: Entry) -> Entry:
        return Entry(point.node.value[index], first.name, first.source) if index else first

    def add(self, point: Entry) -> bool:
        """Add its rows. Returns False for a point that sweeps too much to be listed."""
        values = []
        for (index, first), read in zip(self._keys, self._readers):
            entry = self._entry(point, index, first)
            if entry.node.kind == SCALAR:
                values.append([read(entry)])
                continue
            axis = read_values(entry, self._scale)
            if axis.count > _MOST_ROWS_OF_A_POINT:
                return False
            values.append(axis.values().tolist())
        count = math.prod(map(len, values))
        if count <= _MOST_ROWS_OF_A_POINT:
            self._rows += product(*values)
            self.points += [point] * count
        return count <= _MOST_ROWS_OF_A_POINT

    def checked_columns(self) -> dict[str, Reals]:
        """The values of each key. Its range is an interval, so only its extremes are checked."""
        columns = np.array(self._rows).T
        for column, (index, first) in zip(columns, self._keys):
            for row in (column.argmin(), np.abs(column).argmin(), column.argmax()):
                with self._entry(self.points[row], index, first).place.in_errors():
                    declaration(first.name).check(column[row])
        return {first.name: column for column, (_, first) in zip(columns, self._keys)}
