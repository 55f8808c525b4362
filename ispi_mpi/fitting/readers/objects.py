"""The variables of a table from Python. Quantities, attributes and masks keep their meaning."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ...arguments import has_unit
from ...config.python_values import numbers_and_unit
from ...errors import InputError
from .selection import Found, Selection
from .variables import Variable, described, read_variables


def read_object(table: Any, selection: Selection) -> Found:
    """A mapping of arrays, a NumPy array, a pandas frame or series, or an xarray object."""
    if hasattr(table, "coords"):
        arrays = getattr(table, "data_vars", {getattr(table, "name", "") or "values": table})
        columns = [*arrays.items(), *table.coords.items()]
    elif selection.matrix and not selection.columns and _has_numbered_columns(table):
        columns = list(zip(selection.matrix, (table.to_numpy(), table.index, table.columns)))
    elif hasattr(table, "reset_index"):
        columns = _columns_of_frame(table)
    elif isinstance(table, Mapping):
        columns = list(table.items())
    elif isinstance(table, np.ndarray) and table.dtype.names:
        columns = [(name, table[name]) for name in table.dtype.names]
    elif isinstance(table, np.ndarray) and table.ndim == 2:
        columns = [(f"column {i + 1}", table[:, i]) for i in range(table.shape[1])]
    else:
        selection.origin.fail(
            f"a table is a dictionary of arrays, an array with columns, or from pandas or xarray; "
            f"not {table!r:.60}"
        )
    return read_variables([_variable(*column) for column in columns], selection)


def _has_numbered_columns(table: Any) -> bool:
    """Such a frame can be a matrix, with its index down and its columns across."""
    return hasattr(table, "set_index") and table.columns.dtype.kind in "fiu"


def _columns_of_frame(table: Any) -> list[tuple[object, Any]]:
    """The index comes first, if it has a name that no column has, or if it is that of a series."""
    columns = list(table.items()) if table.ndim == 2 else [(table.name or "values", table)]
    index = [
        (name or "index", table.index.get_level_values(level))
        for level, name in enumerate(table.index.names)
        if (name is not None or table.ndim == 1) and name not in dict(columns)
    ]
    units = table.attrs.get("units")
    if not isinstance(units, Mapping):
        units = {columns[0][0]: units} if table.ndim == 1 else {}
    return [(name, (values, units.get(name) or "")) for name, values in index + columns]


def dimensions_of(array: Any) -> tuple[object, ...]:
    """Their names, if it is from xarray."""
    dimensions = getattr(array, "dims", ())
    return dimensions if isinstance(dimensions, tuple) else ()


def array_and_unit(name: object, given: Any) -> tuple[np.ndarray, str]:
    """Of numbers, a pair such as ``([1, 2], "mV")``, a quantity, or an array with `attrs`."""
    values, unit = given, getattr(given, "attrs", {}).get("units")
    if isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], str):
        values, unit = given
    if getattr(values, "hasnans", False):  # pandas has missing values that NumPy does not know
        values = np.where(values.isna(), np.nan, values.to_numpy(object))
    values = values.data if hasattr(values, "coords") else values
    if has_unit(values):
        return numbers_and_unit(values, electrical=True)
    if isinstance(values, list | tuple) and any(map(has_unit, values[:1])):
        raise InputError(f"{name} is a list of quantities: make it one quantity with an array")
    try:
        return np.asanyarray(values), unit if isinstance(unit, str) else ""
    except ValueError:
        raise InputError(f"{name} is not an array: its rows differ in length") from None


def _variable(name: object, given: Any) -> Variable:
    (array, unit), dimensions = array_and_unit(name, given), dimensions_of(given)
    is_quantity = has_unit(given.data if dimensions else given)
    variable = Variable([str(name)], array.shape, array.copy, dimensions, unit, (), is_quantity)
    return described(variable, given.attrs.get) if dimensions else variable
