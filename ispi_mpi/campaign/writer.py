"""The one writer of an archive."""

import errno
import os
import platform
from collections.abc import Callable
from datetime import datetime, timezone
from functools import cache
from importlib import metadata
from pathlib import Path

import h5py
import numpy as np

from ..errors import InputError
from ..model.arrays import Integers
from ..version import VERSION
from .archive import Archive, Run, encode, read_archive
from .config import Config
from .files import replace_atomically
from .lock import ArchiveLock, is_same_file
from .records import KEY_BYTES, RECORD, State, Units, checksums, cleared, keys, raw_bytes


def describe_run(config: Config, **details: object) -> Run:
    libraries = ("numpy", "scipy", "h5py", "pyyaml", "mpi4py")
    attributes = {
        "config_file": config.source.encode(errors="replace").decode(),
        "started": datetime.now(timezone.utc).isoformat(timespec="seconds"),
        "ispi_mpi": VERSION,
        "python": platform.python_version(),
        "hdf5": h5py.version.hdf5_version,
        **{name: _installed_version(name) for name in libraries},
        **{name: str(value) for name, value in details.items()},
    }
    return Run(config.text, attributes)


@cache
def _installed_version(name: str) -> str:
    try:
        return metadata.version(name)
    except metadata.PackageNotFoundError:
        return "not installed"


class ArchiveWriter:
    """Holds an archive's lock, and changes the file in the two ways that are safe.

    `replace` writes a whole new file and renames it over the old. `store` fills rows in place.
    """

    def __init__(
        self, path: str | os.PathLike[str], waiting: Callable[[], object] = lambda: None
    ) -> None:
        self.path = Path(path).resolve()
        self._file: int | None = None
        self._offset = 0
        if self.path.is_dir():
            raise InputError(f"{path} is a directory; name the archive file")
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            self.lock = ArchiveLock(self.path, waiting)
        except OSError as error:
            raise self._cannot_write(error) from None
        try:
            exists = self.path.exists() and (self.path.stat().st_size or not self.path.is_file())
            self.archive = read_archive(path) if exists else Archive()
        except BaseException:
            self.lock.release()
            raise

    def __enter__(self) -> "ArchiveWriter":
        return self

    def __exit__(self, *exception: object) -> None:
        if self._file is not None:
            os.close(self._file)
        self.lock.release()

    def _cannot_write(self, error: OSError) -> InputError:
        return InputError(f"cannot write the archive {self.path}: {error.strerror}")

    def replace(self, archive: Archive) -> None:
        content, self._offset = encode(archive)
        try:
            if self.path.exists() and not os.access(self.path, os.W_OK):
                raise OSError(errno.EACCES, "it is read-only")
            self._file = replace_atomically(self.path, content)
        except OSError as error:
            raise self._cannot_write(error) from None
        self.archive = archive

    def request(self, wanted: Units, run: Run, retry_failed: bool = False) -> Integers:
        """Make room for the `wanted` units, and return their rows.

        Every result stays. Rows that are missing and no longer wanted go.
        """
        old = self.archive.units
        kept = old[old["state"] != State.MISSING]
        # An old archive may hold one unit twice, with parameters that differ in the last digits.
        done_last = np.argsort(-kept["state"].astype(int), kind="stable")
        row_of = dict(zip(keys(kept[done_last]), done_last.tolist()))
        rows = np.array([row_of.get(key, -1) for key in keys(wanted)], dtype=np.int64)
        new = rows < 0
        rows[new] = len(kept) + np.arange(new.sum())
        units = np.concatenate([kept, wanted[new]]).view(RECORD)
        if retry_failed:
            again = rows[units["state"][rows] > State.DONE]
            units[again] = cleared(units[again])
        pending = np.any(units["state"] == State.MISSING)
        runs = self.archive.runs
        shards = {(known.config, known.attributes.get("shard")) for known in runs}
        new_shard = (
            "shard" in run.attributes and (run.config, run.attributes["shard"]) not in shards
        )
        if pending or len(units) != len(old) or not runs or new_shard:
            self.replace(Archive(units, (*runs, run), merged=self.archive.merged))
        return rows

    def store(self, rows: Integers, results: Units) -> None:
        """Write finished units. They survive a kill at once, and a power cut after `sync`."""
        assert self._file is not None
        results["run"] = len(self.archive.runs) - 1
        results["checksum"] = checksums(results)
        for row, result, content in zip(rows.tolist(), results, raw_bytes(results)[:, KEY_BYTES:]):
            position = self._offset + row * RECORD.itemsize + KEY_BYTES
            if os.pwrite(self._file, content.data, position) < len(content):
                raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            self.archive.units[row] = result

    def sync(self) -> None:
        if self._file is None:
            return
        os.fsync(self._file)
        if not is_same_file(self._file, self.path):
            raise OSError(errno.ESTALE, "it was moved, deleted or replaced during the run")
