"""Joins archives, such as those of a job array."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from .. import arguments
from ..errors import InputError
from ..model.arrays import Reals
from ..model.observables import CONDUCTANCE, CURRENTS, NAMES, OCCUPATIONS
from .archive import Archive, Run, read_archive
from .records import ERRORS, RECORD, State, Units, checksums, columns, describe, keys
from .shards import absent_shards
from .writer import ArchiveWriter

_PREFERENCE = {State.DONE: 3, State.UNCONVERGED: 2, State.FAILED: 1, State.MISSING: 0}
# No copy of either result settles a conflict; only computing the unit again does.
_CONFLICT, _CONFLICT_PREFERENCE = b"merged archives disagree on this result", 4
# Kernels, processors and group sizes change a result by far less.
_AGREEMENT = 1e-8


@dataclass(frozen=True)
class MergeReport:
    """How many units the merged archive has, a line for each unit whose results differ, and a
    line for each job array that lacks parts."""

    units: int
    conflicts: tuple[str, ...]
    absent: tuple[str, ...] = ()


def _sizes(values: Reals) -> Reals:
    """What a difference in each observable is measured against, whatever the energy unit."""
    sizes = np.repeat(np.abs(values[:, [CONDUCTANCE]]), len(NAMES), axis=1)
    sizes[:, CURRENTS] = np.abs(values[:, CURRENTS[:1]])
    sizes[:, OCCUPATIONS] = 1
    return np.fmax(sizes, np.abs(values))


def _renumbered(archive: Archive, runs: list[Run]) -> Units:
    """The archive's units, pointing into `runs`, which gains the runs that it lacks."""
    for run in archive.runs:
        if run not in runs:
            runs.append(run)
    units = archive.units.copy()
    filled = units["state"] != State.MISSING
    units["run"][filled] = np.array([runs.index(r) for r in archive.runs])[units["run"][filled]]
    return units


def merge(sources: Sequence[str | os.PathLike[str]], output: str | os.PathLike[str]) -> MergeReport:
    """Add the units of `sources` to the archive `output`, which is created if need be.

    A finished unit replaces a missing or failed one. Where two finished results differ, the
    first is kept, marked as unconverged so that no table uses it, and reported by this and every
    later merge, until `run` with `retry_failed` computes it again.
    """
    listed = list(sources) if isinstance(sources, Iterable) and not isinstance(sources, str) else []
    if not listed:
        raise InputError(f"merge takes a list of one or more archives, not {sources!r:.60}")
    archives = [(arguments.path("a source", source), read_archive(source)) for source in listed]
    with ArchiveWriter(arguments.path("the output", output)) as writer:
        archives.insert(0, (os.fspath(output), writer.archive))
        runs: list[Run] = []
        units = np.concatenate([_renumbered(archive, runs) for _, archive in archives]).view(RECORD)
        origins = [name for name, archive in archives for _ in range(len(archive.units))]
        values, errors = columns(units, NAMES), np.nan_to_num(columns(units, ERRORS))
        slack = _AGREEMENT / 2 * _sizes(values) + errors
        states = units["state"].tolist()
        ranks = [_PREFERENCE[state] for state in states]
        for row in np.flatnonzero(units["message"] == _CONFLICT).tolist():
            ranks[row] = _CONFLICT_PREFERENCE

        chosen: dict[bytes, int] = {}
        conflicts: dict[int, str] = {}
        for row, key in enumerate(keys(units)):
            first = chosen.setdefault(key, row)
            if ranks[row] > ranks[first]:
                chosen[key] = row
            elif (
                row != first
                and states[row] == states[first] == State.DONE
                and np.any(np.abs(values[row] - values[first]) > slack[row] + slack[first])
            ):
                conflicts[first] = (
                    f"I = {units['I'][first]:.10g} in {origins[first]}, "
                    f"{units['I'][row]:.10g} in {origins[row]}"
                )
                units["state"][first], units["message"][first] = State.UNCONVERGED, _CONFLICT
        rows = list(chosen.values())
        merged = Archive(units[rows], tuple(runs), merged=True)
        merged.units["checksum"] = checksums(merged.units)
        writer.replace(merged)
    earlier = "found by an earlier merge; `run --retry-failed` on the merged archive settles it"
    lines = [
        f"{describe(units[row])}: {conflicts.get(row, earlier)}"
        for row in np.array(rows, dtype=int)[merged.units["message"] == _CONFLICT].tolist()
    ]
    return MergeReport(len(rows), tuple(lines), tuple(map(str, absent_shards(merged))))
