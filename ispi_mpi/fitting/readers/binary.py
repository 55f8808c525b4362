"""The variables of HDF5 files, which include netCDF-4, and of classic netCDF files."""

from functools import partial
from pathlib import Path

import h5py

from ...errors import InputError
from .selection import Found, Selection
from .variables import Variable, read_variables

_ATTRIBUTES = (
    "name", "long_name", "unit", "units", "_FillValue", "missing_value", "scale_factor",
    "add_offset",
)  # fmt: skip
# netCDF-4 stores a dimension without values as a dataset whose NAME starts like this.
_EMPTY_DIMENSION = "This is a netCDF dimension but not"
_DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError, IndexError, MemoryError)


def read_binary(path: Path, selection: Selection, is_hdf5: bool) -> Found:
    try:
        return (_read_hdf5 if is_hdf5 else _read_classic)(path, selection)
    except InputError:
        raise
    except _DAMAGE as error:
        raise InputError(f"{selection.source} is damaged ({error})") from None


def _read_hdf5(path: Path, selection: Selection) -> Found:
    variables: list[Variable] = []

    def note(name: str, item: h5py.HLObject) -> None:
        is_array = isinstance(item, h5py.Dataset) and item.shape is not None
        if is_array and _EMPTY_DIMENSION not in str(item.attrs.get("NAME")):
            variables.extend(_variables(name, item))

    with path.open("rb") as raw, h5py.File(raw, "r") as file:
        file.visititems(note)
        return read_variables(variables, selection)


def _variables(path: str, dataset: h5py.Dataset) -> list[Variable]:
    """A table of records has one for each field."""
    if dataset.dtype.names:
        return [
            Variable((f"{path}/{field}", field), dataset.shape, partial(dataset.__getitem__, field))
            for field in dataset.dtype.names
        ]
    scales = [dataset.name] if dataset.is_scale else [d[0].name for d in dataset.dims if len(d)]
    return [
        Variable(
            tuple(dict.fromkeys((path, f"/{path}", path.rpartition("/")[2]))),
            dataset.shape,
            partial(dataset.__getitem__, ()),
            tuple(scales) if len(scales) == dataset.ndim else (),
            {key: dataset.attrs[key] for key in _ATTRIBUTES if key in dataset.attrs},
        )
    ]


def _read_classic(path: Path, selection: Selection) -> Found:
    from scipy.io import netcdf_file

    with netcdf_file(path, mmap=False) as file:
        variables = [
            Variable(
                (name,), own.shape, own.data.copy, own.dimensions,
                {key: getattr(own, key) for key in _ATTRIBUTES if hasattr(own, key)},
            )
            for name, own in file.variables.items()
        ]  # fmt: skip
        return read_variables(variables, selection)
