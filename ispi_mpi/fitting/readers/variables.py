"""Named arrays, from netCDF and HDF5 files or from Python, as columns of one length."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ...errors import InputError
from .selection import WORDS, Column, Found, Selection

MOST_VALUES = 10_000_000


class Variable(NamedTuple):
    """An array that is not read yet. `dimensions` is empty if they have no names."""

    names: tuple[str, ...]
    shape: tuple[int, ...]
    read: Callable[[], Any]
    dimensions: tuple[object, ...] = ()
    attributes: Mapping[str, Any] = {}

    @property
    def headings(self) -> tuple[str, ...]:
        given = {key: _text(value) for key, value in self.attributes.items()}
        names = (*self.names, *filter(None, map(given.get, ("name", "long_name"))))
        unit = given.get("units") or given.get("unit")
        return tuple(f"{name} [{unit}]" for name in names) if unit else names


def _text(value: Any) -> str:
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def read_variables(variables: Sequence[Variable], selection: Selection) -> Found:
    if not variables:
        raise InputError(f"{selection.source} has no arrays")
    places = selection.places([variable.headings for variable in variables])
    chosen = {key: variables[place] for key, place in places.items()}
    whole = max(chosen.values(), key=lambda variable: len(variable.shape))
    if math.prod(whole.shape) > MOST_VALUES:
        raise InputError(
            f"{whole.names[0]} in {selection.source} has {math.prod(whole.shape):,} values; the "
            f"limit is {MOST_VALUES:,}"
        )
    columns = {}
    for key, variable in chosen.items():
        axes = _axes(key, variable, whole, selection)
        values = np.transpose(_values(key, variable, selection.source), np.argsort(axes))
        shape = [size if axis in axes else 1 for axis, size in enumerate(whole.shape)]
        flat = np.broadcast_to(values.reshape(shape), whole.shape).ravel()
        columns[key] = Column(variable.headings, flat)
    return Found(columns)


def _axes(key: str, variable: Variable, whole: Variable, selection: Selection) -> list[int]:
    """Which axes of the array with most dimensions this one runs along."""
    own, matrix = variable.shape, selection.matrix
    choices: list[list[int]] = []
    if variable.dimensions and set(variable.dimensions) <= set(whole.dimensions):
        choices = [[whole.dimensions.index(name) for name in variable.dimensions]]
    elif own in (whole.shape, ()):
        choices = [list(range(len(own)))]
    elif matrix and len(whole.shape) == 2 and key in (matrix.down, matrix.across):
        choices = [[int(key == matrix.across)]]
    elif len(own) == 1:
        choices = [[axis] for axis in range(len(whole.shape))]
    choices = [axes for axes in choices if tuple(whole.shape[axis] for axis in axes) == own]
    names = f"{variable.names[0]} {own} and {whole.names[0]} {whole.shape} in {selection.source}"
    if not choices:
        selection.origin.fail(f"the shapes of {names} do not go together")
    if len(choices) > 1:
        selection.origin.fail(
            f"the shapes of {names} go together in two ways: say which, as in "
            "`matrix: {values: I, down: bias, across: gate}`"
        )
    return choices[0]


def _values(key: str, variable: Variable, source: str) -> np.ndarray:
    """With netCDF's conventions for missing and for packed numbers."""
    raw, attributes = variable.read(), variable.attributes
    if key == WORDS:
        return np.reshape([_text(word) for word in np.ravel(raw)], variable.shape)
    try:
        if np.asarray(raw).dtype.kind in "cmMV":
            raise TypeError
        values: np.ndarray = np.ma.filled(np.ma.array(raw, dtype=float), np.nan)
    except (TypeError, ValueError):
        raise InputError(f"{variable.names[0]} in {source} is not real numbers") from None
    fills = [attributes[name] for name in ("_FillValue", "missing_value") if name in attributes]
    values = np.where(
        np.isfinite(values) & ~np.isin(values, np.hstack([[], *fills])), values, np.nan
    )
    return values * attributes.get("scale_factor", 1) + attributes.get("add_offset", 0)
