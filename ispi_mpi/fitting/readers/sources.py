"""Picks the reader for a file by its content, and for a Python object by its kind."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ... import arguments
from ...config.python_values import numbers_and_unit
from ...errors import InputError
from .binary import read_binary
from .cells import read_cells
from .selection import Found, Selection
from .spreadsheet import spreadsheet_rows
from .text import text_rows
from .variables import Variable, read_variables

LARGEST_FILE = 64 * 2**20
_NETCDF, _ZIP, _OLD_EXCEL = (b"CDF\x01", b"CDF\x02"), b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


def read_file(path: Path, selection: Selection) -> Found:
    """An HDF5 file may have any size, since only the chosen variables are read."""
    source = selection.source
    try:
        if path.exists() and not path.is_file():
            selection.origin.fail(f"{source} is not a file")
        with path.open("rb") as file:
            start = file.read(len(arguments.HDF5_SIGNATURE))
            is_hdf5 = start == arguments.HDF5_SIGNATURE
            if not is_hdf5 and (size := path.stat().st_size) > LARGEST_FILE:
                selection.origin.fail(
                    f"{source} has {arguments.format_bytes(size)}, and the limit is "
                    f"{arguments.format_bytes(LARGEST_FILE)}: save the part to fit, or use HDF5"
                )
            if is_hdf5 or start.startswith(_NETCDF):
                return read_binary(path, selection, is_hdf5)
            raw = start + file.read()
    except OSError as error:
        selection.origin.fail(f"cannot read {source}: {error.strerror}")
    if raw.startswith(_OLD_EXCEL):
        raise InputError(f"{source} is in Excel's old format: save it as .xlsx or .csv")
    if selection.matrix and selection.columns:
        selection.origin.fail(f"{source} is either a matrix or columns: give one of the two")
    if raw.startswith(_ZIP):
        return read_cells(spreadsheet_rows(raw, selection), selection)
    rows, separator = text_rows(raw, source)
    return read_cells(rows, selection, commas_separate=separator == ",")


def read_object(table: Any, selection: Selection) -> Found:
    """A mapping of arrays, a NumPy array, a pandas frame or series, or an xarray object."""
    return read_variables(_variables(table, selection), selection)


def _variables(table: Any, selection: Selection) -> list[Variable]:
    if hasattr(table, "coords"):
        arrays = dict(getattr(table, "data_vars", {getattr(table, "name", "") or "values": table}))
        return [
            _variable(name, array.data, array.dims, array.attrs)
            for name, array in {**arrays, **table.coords}.items()
        ]
    if hasattr(table, "reset_index"):
        units = table.attrs.get("units")
        units = units if isinstance(units, Mapping) else {}
        is_named = any(name is not None for name in table.index.names)
        frame = table.reset_index() if is_named or table.ndim == 1 else table
        return [
            _variable(name, column.to_numpy(na_value=np.nan), (), {"units": units.get(name, "")})
            for name, column in frame.items()
        ]
    if isinstance(table, Mapping):
        return [_variable(name, values) for name, values in table.items()]
    if isinstance(table, np.ndarray) and table.dtype.names:
        return [_variable(name, table[name]) for name in table.dtype.names]
    if isinstance(table, np.ndarray) and table.ndim == 2:
        return [_variable(f"column {i}", column) for i, column in enumerate(table.T, 1)]
    selection.origin.fail(
        f"a table is a dictionary of arrays, an array with columns, or from pandas or xarray; "
        f"not {table!r:.60}"
    )


def _variable(
    name: object, values: Any, dimensions: tuple = (), attributes: Mapping[str, Any] | None = None
) -> Variable:
    attributes = {k: v for k, v in (attributes or {}).items() if k in ("units", "long_name")}
    if isinstance(values, tuple) and len(values) == 2 and isinstance(values[1], str):
        values, attributes["units"] = values
    elif arguments.has_unit(values):
        values, attributes["units"] = numbers_and_unit(values, electrical=True)
    try:
        array = np.asanyarray(values)
    except ValueError:
        raise InputError(f"{name} is not an array: its rows differ in length") from None
    return Variable((str(name),), array.shape, array.copy, dimensions, attributes)
