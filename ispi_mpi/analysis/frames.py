"""A table as a pandas or xarray object, with the sweep's axes and the units."""

import math
from importlib import import_module
from typing import Any

from ..errors import InputError
from .base_table import BaseTable

_SETTINGS = ("method", "alignment", "t_K", "K", "tolerance", "order", "initial")
_MOST_CELLS_A_ROW = 100


def _library(name: str) -> Any:
    try:
        return import_module(name)
    except ImportError:
        raise InputError(f"this needs {name}: pip install {name}") from None


def _axes(table: BaseTable) -> list[str]:
    settings = (name for name in _SETTINGS if name in table.columns)
    return [name for name in settings if len(table.distinct(name)) > 1] + table.swept()


def data_frame(table: BaseTable) -> Any:
    axes = _axes(table)
    frame = _library("pandas").DataFrame({name: table[name] for name in (*axes, *table.columns)})
    frame.attrs["units"] = {name: unit for name in frame.columns if (unit := table.unit(name))}
    return frame.set_index(axes) if axes else frame


def dataset(table: BaseTable) -> Any:
    _library("xarray")
    axes, frame = _axes(table), data_frame(table)
    cells = math.prod(len(table.distinct(name)) for name in axes)
    if not axes:
        data = (
            frame.to_xarray().squeeze("index", drop=True) if len(table) == 1 else frame.to_xarray()
        )
    elif frame.index.is_unique and cells <= _MOST_CELLS_A_ROW * len(table):
        data = frame.to_xarray()
    else:  # scattered points
        data = frame.reset_index().rename_axis("point").to_xarray().set_coords(axes)
    aliases = [name for name in _aliases(table) if name not in axes]
    fixed = (n for n in ("method", *table.coordinates, *aliases) if len(table.distinct(n)) == 1)
    data = data.assign_coords({name: table[name][0] for name in fixed})
    for name in (name for name in aliases if len(table.distinct(name)) > 1):
        data = _with_coordinate(data, table, name)
    for name in (name for name in data.variables if table.unit(name)):
        data[name].attrs["units"] = table.unit(name)
    return data


def _aliases(table: BaseTable) -> list[str]:
    """The columns that may state an axis in another way."""
    typed = (column.name for column in table.typed.values() if column.name in table.columns)
    return list(dict.fromkeys(("E0", "epsilon0", *typed)))


def _with_coordinate(data: Any, table: BaseTable, name: str) -> Any:
    """With a column as one more label of the dimension that it runs along, if there is one."""
    if "point" in data.dims:
        return data.assign_coords({name: ("point", table[name])})
    for axis in (axis for axis in data.dims if axis != "index"):
        pairs = set(zip(table[axis].tolist(), table[name].tolist()))
        if len(pairs) == data.sizes[axis] == len(table.distinct(name)):
            values = [*map(dict(pairs).get, data[axis].values.tolist())]
            data = data.assign_coords({name: (axis, values)})
            # An older xarray selects only by an index, which rules out `stack` and `reindex`.
            try:
                data.sel({name: values[0]})
            except KeyError:
                return data.set_xindex(name)
            return data
    return data
