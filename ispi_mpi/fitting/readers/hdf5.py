"""The variables of HDF5 files, as MATLAB 7.3 and Labber write them too, and of netCDF files."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py

from ...errors import InputError
from .selection import Found, Selection
from .variables import Variable, described, read_variables, text_of

# A dataset with one of these follows the conventions of netCDF.
_OF_NETCDF = {"_Netcdf4Dimid", "_FillValue", "missing_value", "scale_factor", "add_offset"}


def read_hdf5(path: Path, selection: Selection) -> Found:
    with h5py.File(path, "r") as file:
        paths: dict[h5py.Dataset, list[str]] = {}
        for name, dataset in _datasets(file, ()):
            paths.setdefault(dataset, []).append(name)
        if not any(_OF_NETCDF.intersection(dataset.attrs) for dataset in paths):
            variables = [v for dataset, names in paths.items() for v in _variables(dataset, names)]
            return read_variables([*_labber_channels(file), *variables], selection)
    return read_netcdf(path, selection)


def _datasets(group: h5py.Group, parents: tuple[h5py.Group, ...]) -> Iterator[tuple[str, Any]]:
    """By each path that leads to them. h5py's own walk passes over soft links."""
    for name in sorted(group):
        item = group.get(name)
        if isinstance(item, h5py.Group) and item not in (*parents, group):
            inner = _datasets(item, (*parents, group))
            yield from ((f"{name}/{rest}", dataset) for rest, dataset in inner)
        elif isinstance(item, h5py.Dataset) and item.shape is not None:
            yield name, item


def _variables(dataset: h5py.Dataset, paths: list[str]) -> Iterator[Variable]:
    """A table of records has one for each field."""
    for field in dataset.dtype.names or ():
        read = partial(dataset.__getitem__, field)
        yield Variable([field], dataset.shape, read, aliases=[f"{p}/{field}" for p in paths])
    if not dataset.dtype.names:
        scales = [dataset] if dataset.is_scale else [d[0] for d in dataset.dims if len(d)]
        names = [path.rpartition("/")[2] for path in paths]
        aliases = [*paths, *(f"/{path}" for path in paths)]
        dimensions = tuple(scales) if len(scales) == dataset.ndim else ()
        read = partial(_read, dataset)
        yield described(
            Variable(names, dataset.shape, read, dimensions, "", aliases), dataset.attrs.get
        )


def _read(dataset: h5py.Dataset) -> Any:
    """HDF5 would give zeros for a virtual dataset whose source is gone."""
    folder = Path(dataset.file.filename).parent
    for source in dataset.virtual_sources() if dataset.is_virtual else ():
        name = Path(source.file_name)
        if not any(own.exists() for own in (folder / name, folder / name.name, name)):
            raise InputError(f"{dataset.name} has its numbers in {name}, which is missing")
    return dataset[()]


def _labber_channels(file: h5py.File) -> Iterator[Variable]:
    """Labber has them along the second axis of one array, and their names and units in tables."""
    if "Data/Channel names" in file and "Data/Data" in file:
        data, table = file["Data/Data"], file.get("Channels", ())
        units = {text_of(row["name"]): text_of(row["unitPhys"]) for row in table}
        for index, name in enumerate(map(text_of, file["Data/Channel names"]["name"])):
            channel = Variable([], data.shape, lambda: data).channel(1, index, name)
            yield replace(channel, unit=units.get(name, ""))


def read_netcdf(path: Path, selection: Selection, content: bytes | None = None) -> Found:
    """Given its `content`, the library notices if a classic file is cut off."""
    import netCDF4

    with netCDF4.Dataset(path, memory=content) as file:
        variables = list(_netcdf_variables(file))
        if content is None:  # as in any HDF5 file, `columns` counts them by their paths
            variables.sort(key=lambda variable: variable.aliases[0].split("/"))
        return read_variables(variables, selection)


def _netcdf_variables(group: Any) -> Iterator[Variable]:
    for name, own in group.variables.items():
        path = f"{group.path.rstrip('/')}/{name}"
        # The library makes up dimensions from the lengths, if a file has none.
        dimensions = () if "phony_dim" in str(own.dimensions) else own.dimensions
        variable = Variable([name], own.shape, partial(own.__getitem__, ...), dimensions)
        yield described(replace(variable, aliases=[path[1:], path]), own.__dict__.get)
    for inner in group.groups.values():
        yield from _netcdf_variables(inner)
