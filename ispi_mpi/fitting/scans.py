"""A curve or a map of one alignment, and the points of the dot that it was measured at."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..model.arrays import Integers, Reals
from ..model.parameters import BASIC_PARAMETERS, PARAMETERS
from .data_set import DataSet
from .keys import G_FACTOR, INSTRUMENT
from .values import Value

# A key with no more values than this tells curves apart, and is not interpolated along.
MOST_CURVES = 8
# The parameters by name: numbers, and arrays of one length.
Points = dict[str, Any]


@dataclass(frozen=True)
class Scan:
    """Some `rows` of a data set. In `values`, only what varies among them is an array."""

    data: DataSet
    rows: Integers
    alignment: str
    values: Mapping[str, Value]

    def __len__(self) -> int:
        return len(self.rows)

    @cached_property
    def unknowns(self) -> list[int]:
        return sorted({v.unknown for v in self.values.values() if v.unknown is not None})

    def is_free(self, key: str) -> bool:
        return key in self.values and self.values[key].unknown is not None

    def has(self, key: str) -> bool:
        """Whether it may be other than zero."""
        return self.is_free(key) or (key in self.values and bool(np.any(self.values[key].number)))

    def taken(self, places: Integers) -> "Scan":
        values = {key: value.taken(places) for key, value in self.values.items()}
        return replace(self, rows=self.rows[places], values=values)

    def thinned(self, most: int) -> "Scan":
        """At random, since a stride could fall in step with the rows of a map."""
        if len(self) <= most:
            return self
        return self.taken(np.sort(np.random.default_rng(0).choice(len(self), most, replace=False)))

    def numbers(self, free: Reals) -> dict[str, Any]:
        """Every key, with these free values. Fields become energies."""
        found = {
            k: v.number if v.unknown is None else free[v.unknown] for k, v in self.values.items()
        }
        for key in (key for key, value in self.values.items() if value.unit.is_field):
            found[key] = found[key] * found[G_FACTOR.name]
        defaults = (*INSTRUMENT.values(), *(PARAMETERS[name] for name in BASIC_PARAMETERS))
        return {parameter.name: parameter.default for parameter in defaults} | found

    def dot_points(self, numbers: Mapping[str, Any], bias: Any) -> Points:
        """The parameters, with this bias across the dot itself."""
        points = {name: value for name, value in numbers.items() if name in PARAMETERS}
        level = points["epsilon0"]
        if self.data.level_key == "gate":
            level = -numbers["lever_arm"] * (level - numbers.get("gate_offset", 0.0))
        if self.data.level_key != "epsilon0":
            level = level + points["U"] / 2
        # The bands are wide, so only differences of energies count: the split just moves the level.
        if np.ndim(level) and self.is_free("bias_split"):
            level, points["bias_split"] = level - (points["bias_split"] - 0.5) * bias, 0.5
        return points | {"epsilon0": level, "bias": bias}


def scans_of(data: DataSet) -> Iterator[Scan]:
    for alignment, rows in curves_of(data, keys_of_curves(data)):
        whole = Scan(data, np.arange(len(data)), alignment, data.values).taken(rows)
        values = {
            key: value
            if np.ptp(value.number)
            else replace(value, number=float(np.min(value.number)))
            for key, value in whole.values.items()
        }
        yield replace(whole, values=values)


def keys_of_curves(data: DataSet) -> list[str]:
    """The swept keys with a few values only, apart from the one with most."""
    counts = {key: len(np.unique(data.column(key))) for key in data.swept}
    return [
        key for key in sorted(counts, key=counts.__getitem__)[:-1] if counts[key] <= MOST_CURVES
    ]


def curves_of(data: DataSet, keys: list[str]) -> Iterator[tuple[str, Integers]]:
    """The alignment and the rows of each combination of it and these keys."""
    labels = np.column_stack([data.alignments == "ap", *map(data.column, keys)])
    groups = np.unique(labels, axis=0, return_inverse=True)[1].ravel()
    for group in range(groups.max() + 1):
        rows = np.flatnonzero(groups == group)
        yield str(data.alignments[rows[0]]), rows
