"""The record of how a run was made."""

import platform
from datetime import datetime, timezone
from functools import cache
from importlib import metadata

import h5py

from ..version import VERSION
from .content import Run


def describe_run(text: str, source: str, **details: object) -> Run:
    libraries = ("numpy", "scipy", "h5py", "pyyaml", "mpi4py")
    attributes = {
        "config_file": source.encode(errors="replace").decode(),
        "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "ispi_mpi": VERSION,
        "python": platform.python_version(),
        "hdf5": h5py.version.hdf5_version,
        **{name: _installed_version(name) for name in libraries},
        **{name: str(value) for name, value in details.items()},
    }
    return Run(text, attributes)


@cache
def _installed_version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"
