"""The import paths of earlier releases that programs and pickles name. Light to import."""

import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

# For each folder of `solvers`, the files that came to it from the folder above.
_GROUPED = {
    "interface": "grid libraries method reduction",
    "free": "analytic",
    "perturbative": "cotunneling precession rates second_order sequential",
    "ispi.kernels": "kernel lapack tilted_window tree window",
    "ispi.extrapolation": "hidden_error plateau regressions series",
    "modes.basis": "balance families scales",
    "modes.operators": "algebra generator",
    "modes.kernels": "compiled layout plain",
    "modes.linear": "krylov propagation resolvent system",
    "modes.measurements": "heat noise spectrum stationary transient",
}
# For each old module, those that have its contents today.
MOVED = {
    "analysis.results": "analysis.result_table analysis.comparison",
    "campaign.archive": "archive.reader",
    "campaign.axis": "config.swept_values",
    "campaign.config": "config.sweeps solvers.ispi.grid config.loading",
    "campaign.first_levels": "campaign.levels",
    "campaign.records": "archive.records solvers.interface.work_units",
    "campaign.units": "campaign.work_units",
    "campaign.yaml_input": "config.entries",
    "config.axis": "config.swept_values",
    "config.yaml_input": "config.entries",
    "config.yaml_nodes": "config.nodes",
    "fitting.curves": "fitting.problem",
    "model.laboratory": "model.units",
    "solvers.base": "solvers.interface.result solvers.interface.context",
    "solvers.corrections": "legacy.corrections archive.content",
    "solvers.free_transient": "solvers.free.transient",
    "solvers.modes.currents": "solvers.modes.measurements.readings",
    "solvers.settings": "api",
    "solvers.units": "solvers.interface.work_units",
} | {
    f"solvers.{folder}".rpartition(".")[0] + f".{file}": f"solvers.{folder}.{file}"
    for folder, files in _GROUPED.items()
    for file in files.split()
}
_RENAMED = {"SweptValues": "Axis", "WorkUnits": "Units"}


class _OldModules:
    """The last of the finders, so only a path that no longer exists comes here."""

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        package, _, rest = name.partition(".")
        return ModuleSpec(name, self) if package == "ispi_mpi" and rest in MOVED else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, old: ModuleType) -> None:
        for today in MOVED[old.__name__.partition(".")[2]].split():
            for name, value in vars(import_module(f"ispi_mpi.{today}")).items():
                if not name.startswith("__"):
                    vars(old).update({name: value, _RENAMED.get(name, name): value})


sys.meta_path.append(_OldModules())
