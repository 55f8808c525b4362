"""An archive in memory."""

from dataclasses import KW_ONLY, dataclass, field
from typing import Any

import numpy as np

from ..errors import InputError
from ..solvers.interface.work_units import State, WorkUnits
from .measured import Measured
from .records import blank, common_layout, widened
from .revisions import outdated

# A unit is in the least finished state of its records.
_RANK = np.argsort([State.DONE, State.UNCONVERGED, State.FAILED, State.MISSING])


@dataclass(frozen=True)
class Run:
    """The config text of one run, and the versions, time and ranks that it ran with."""

    config: str
    attributes: dict[str, str]


@dataclass(frozen=True)
class Archive:
    """The work units of an HDF5 archive, and the runs that computed them, in memory.

    `read_archive` has an example.

    Attributes
    ----------
    units
        A NumPy record array with one row for each work unit.
    runs
        The `config` text and the `attributes` of each run.
    measured
        A table for each entry of `measure`, and for each axis that it was measured along. Its
        `read()` gives the records, and ``index["unit"]`` their rows in `units`.
    merged
        Whether `merge` wrote it.
    """

    units: WorkUnits = field(default_factory=lambda: blank(0))
    runs: tuple[Run, ...] = ()
    _: KW_ONLY
    measured: tuple[Measured, ...] = ()
    merged: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        units = state["units"]  # those of an older pickle may lack some columns
        vars(self).update(state, units=widened(units, common_layout(units.dtype)))

    @property
    def energy_unit(self) -> str:
        """``"meV"`` if its configs had units; empty if their numbers were bare."""
        return self.runs[0].attributes.get("energy_unit", "") if self.runs else ""

    @property
    def configs(self) -> list[str]:
        """The text of each config that was run into it, once."""
        return list(dict.fromkeys(run.config for run in self.runs))

    def refuse_other_unit(self, name: str, energy_unit: str, other: str) -> None:
        """Refuse to mix bare numbers with meV, since one number would stand for two devices."""
        if self.runs and energy_unit != self.energy_unit:
            own, its = (
                f"energies in {u}" if u else "bare numbers" for u in (self.energy_unit, energy_unit)
            )
            raise InputError(f"{name} has {own}, but {other} has {its}: keep them in two archives")

    def states(self, tables: "list[Measured] | None" = None) -> np.ndarray:
        """The state of each unit, together with its records in `tables`: by default in all."""
        states = self.units["state"].copy()
        for table in self.measured if tables is None else tables:
            rows, own = table.index["unit"], table.index["state"]
            states[rows] = np.where(_RANK[own] > _RANK[states[rows]], own, states[rows])
        return states

    def count(self, *states: State) -> int:
        return int(np.isin(self.states(), states).sum())

    def units_of(self, table: Measured) -> WorkUnits:
        """The units of a table's records, with the records' state, message and revision."""
        units = self.units[table.index["unit"]]
        for name in ("state", "message", "revision"):
            units[name] = table.index[name]
        return units

    def outdated(self) -> np.ndarray:
        """Which units have a record that a later revision of their method corrects."""
        found = outdated(self.units)
        for table in self.measured:
            found[table.index["unit"]] |= outdated(self.units_of(table), table.measure)
        return found
