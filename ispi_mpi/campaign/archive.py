"""The HDF5 archive: its layout, and reading it. `writer.py` changes one.

The table of units is allocated whole, with a row for each unit that is still missing. A run
only fills rows in place, so the HDF5 structure never changes under a reader or a crash, and no
HDF5 file lock is needed.
"""

import io
import logging
import os
import time
import zlib
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from .. import arguments
from ..errors import InputError
from ..model.observables import OBSERVABLES
from .records import KEY_BYTES, RECORD, State, Units, blank_units, checksums, cleared, raw_bytes

FORMAT = "ispi_mpi archive"
FORMAT_VERSION = 1
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

_DESCRIPTION = {
    "physical_units": "hbar = e = k_B = 1. Energies in Gamma, times in 1/Gamma, currents in "
    "e Gamma/hbar, conductances in e^2/hbar.",
    "conventions": "H = sum_s (epsilon0 + s zeeman/2) n_s + U (n_up - 1/2)(n_down - 1/2), s = +-1; "
    "epsilon0 = E0 + U/2. Gamma_Ls = gamma_left (1 + s polarization_left); Gamma_Rs = gamma_right "
    "(1 +- s polarization_right), + for alignment p and - for ap. mu_L = bias_split bias; "
    "mu_R = (bias_split - 1) bias. I > 0 from left to right. TMR = (I_p - I_ap)/I_p.",
    "layout": "/units has one row for each work unit; use those whose state is 1 (done). "
    "t_m = inf is the stationary state. /runs/<run> has the config and versions behind a row.",
}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """The config text of one run, and the versions, time and ranks that it ran with."""

    config: str
    attributes: dict[str, str]


@dataclass(frozen=True)
class Archive:
    """An archive's content: `units` is a NumPy record array with one row for each work unit."""

    units: Units = field(default_factory=lambda: blank_units(0))
    runs: tuple[Run, ...] = ()
    merged: bool = field(default=False, kw_only=True)

    def count(self, *states: State) -> int:
        return int(np.isin(self.units["state"], states).sum())


def _key_checksum(units: Units) -> int:
    return zlib.crc32(raw_bytes(units)[:, :KEY_BYTES].tobytes())


def encode(archive: Archive) -> tuple[memoryview, int]:
    """The bytes of the file, and where in them the table starts.

    Built in memory, since HDF5 does not recover cleanly from a full disk.
    """
    image = io.BytesIO()
    # The 1.8 format has checksums on its metadata, and every HDF5 in use reads it.
    with h5py.File(image, "w", libver=("v108", "v108")) as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION, **_DESCRIPTION)
        file.attrs["merged"] = int(archive.merged)
        runs = file.create_group("runs", track_order=True)
        for index, run in enumerate(archive.runs):
            group = runs.create_group(str(index))
            group["config"] = run.config
            group.attrs.update(run.attributes)
        table = file.create_dataset("units", data=archive.units)
        table.attrs["key_checksum"] = _key_checksum(archive.units)
        for observable in OBSERVABLES:
            unit = f" [{observable.unit}]" if observable.unit else ""
            table.attrs[observable.name] = observable.meaning + unit
        offset = table.id.get_offset() or 0
    return image.getbuffer(), offset


def _decode(path: Path) -> Archive:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot read the archive {path}: {error.strerror}") from None
    if not content.startswith(HDF5_SIGNATURE):
        raise InputError(f"{path} is not an ispi_mpi archive, or is damaged: no HDF5 signature")
    try:
        with h5py.File(io.BytesIO(content), "r") as file:
            if file.attrs.get("format") != FORMAT:
                raise InputError(f"{path} is an HDF5 file, but not an ispi_mpi archive")
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, which is newer than this release "
                    f"reads ({FORMAT_VERSION}): upgrade ispi_mpi"
                )
            units = file["units"][()]
            if units.dtype != RECORD or _key_checksum(units) != file["units"].attrs["key_checksum"]:
                raise ValueError("the parameters of its units fail their checksum")
            groups = [file["runs"][str(index)] for index in range(len(file["runs"]))]
            runs = tuple(Run(g["config"].asstr()[()], dict(g.attrs)) for g in groups)
            merged = bool(file.attrs.get("merged"))
    except InputError:
        raise
    except (OSError, KeyError, ValueError, TypeError, RuntimeError, OverflowError) as error:
        raise InputError(
            f"the archive {path} is damaged ({error}); restore a copy, or run into a new file"
        ) from None
    return Archive(units.view(RECORD), runs, merged=merged)


def refuse_to_overwrite(path: str | os.PathLike[str]) -> None:
    """Raise `InputError` if a table or a plot is about to replace an archive."""
    if os.path.isfile(path) and os.access(path, os.R_OK):
        with open(path, "rb") as file:
            if file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE:
                raise InputError(f"{path} is an archive and will not be overwritten")


def _damaged_rows(units: Units) -> np.ndarray:
    filled = np.flatnonzero(units["state"] != State.MISSING)
    return filled[checksums(units[filled]) != units["checksum"][filled]]


def read_archive(path: str | os.PathLike[str]) -> Archive:
    """Read an archive, also while a run writes to it.

    A unit whose result fails its checksum counts as missing, with a warning. Any other damage,
    and a newer format, raise `InputError`.
    """
    archive = _decode(Path(arguments.path("the archive", path)))
    damaged = _damaged_rows(archive.units)
    if len(damaged):  # perhaps caught in the middle of a write
        time.sleep(0.1)
        archive = _decode(Path(path))
        damaged = _damaged_rows(archive.units)
    if len(damaged):
        log.warning(
            f"{path}: {len(damaged)} damaged units count as missing; running again recomputes them"
        )
        archive.units[damaged] = cleared(archive.units[damaged])
    return archive
