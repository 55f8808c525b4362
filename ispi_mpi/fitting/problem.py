"""A fit's config, checked and with its data read."""

import logging
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from ..config.loading import text_of_dictionary, text_of_file, without_lines
from ..config.model_keys import model_keys, read_layer
from ..config.physical import Scale
from ..config.schema import Config, read_grids, read_methods, unused_sections
from ..config.yaml_input import Entry
from ..config.yaml_nodes import parse
from ..model import laboratory
from ..solvers.interface.method import Method
from ..solvers.registry import METHODS
from .data_set import DataSet
from .keys import G_FACTOR, INSTRUMENT, parameter_of
from .set_reader import SetReader
from .units import unit_named
from .values import Unknown

_DEFAULT_METHOD = "auto"

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FitProblem:
    """`config` is that of a run with no points. `settings` is the section of its method, and
    `inputs` are the files that were read. `outliers` has the warnings about outlying points."""

    config: Config
    settings: Entry | None
    sets: tuple[DataSet, ...]
    unknowns: tuple[Unknown, ...]
    inputs: tuple[Path, ...]
    outliers: list[str] = field(default_factory=list)

    @property
    def method(self) -> Method:
        return METHODS[self.config.methods[0]]


def load_problem(config: Mapping[str, Any] | str | os.PathLike[str]) -> FitProblem:
    """Files are relative to the config's folder, or for a dictionary to the current one."""
    if not isinstance(config, Mapping):
        return _read(text_of_file(config), os.fspath(config), Path(config).parent, {})
    given, tables = config.get("data"), {}
    sets = [dict(s) if isinstance(s, Mapping) else s for s in _as_list(given)]
    for number, own in enumerate(sets, 1):
        if isinstance(own, dict) and "table" in own:
            tables[f"table {number}"], own["table"] = own["table"], f"table {number}"
        if isinstance(own, dict) and isinstance(own.get("file"), os.PathLike):
            own["file"] = os.fspath(own["file"])
    with without_lines():
        text = text_of_dictionary({**config, **({"data": sets} if sets else {})}, electrical=True)
        return _read(text, "<dict>", Path(), tables)


def _as_list(given: Any) -> list:
    return list(given) if isinstance(given, list | tuple) else [] if given is None else [given]


def _read(text: str, source: str, folder: Path, tables: Mapping[str, Any]) -> FitProblem:
    root, scale = Entry(parse(text, source)[0], "the config", source), Scale()
    hints = {name.lower(): "model" for name in model_keys()} | dict.fromkeys(
        INSTRUMENT, "instrument"
    )
    entries = root.mapping(("model", "instrument", "data", "method", *METHODS), hints)
    if "data" not in entries or entries["data"].is_empty:
        root.fail("a fit needs the section `data`; `ispi-mpi init fit` writes an example")
    methods = read_methods(entries["method"]) if "method" in entries else (_DEFAULT_METHOD,)
    if len(methods) > 1:
        entries["method"].fail("a fit takes one method")
    for warning in unused_sections(entries, methods):
        log.warning(warning)
    shared = read_layer(entries["model"], G_FACTOR.name) if "model" in entries else {}
    shared |= entries["instrument"].mapping(INSTRUMENT) if "instrument" in entries else {}

    scale.notation.g_factor = 1  # a field is multiplied by the g-factor when that is known
    reader = SetReader(shared, folder, tables, scale, methods)
    with scale.notation.in_messages():
        sets = reader.read(entries["data"].items())
        grids = read_grids(root, entries, scale)
    scale.notation.g_factor = None
    for name, values in grids[methods[0]].columns.items():
        if (
            name in ("tolerance", "t_m_requested", *METHODS[methods[0]].variants)
            and values.count > 1
        ):
            values.fail(f"a fit takes one value of {name.removesuffix('_requested')}")
    config = Config(text, source, (), methods, grids, {}, 0, scale.energy_unit, scale.notation)
    unknowns = tuple(_with_unit(unknown, scale) for unknown in reader.values.unknowns)
    inputs = (Path(source), *(folder / Path(data.source).expanduser() for data in sets))
    return FitProblem(
        config, entries.get(methods[0]), sets, unknowns, tuple(map(Path.absolute, inputs))
    )


def _with_unit(unknown: Unknown, scale: Scale) -> Unknown:
    """A guess of zero may have none."""
    if unknown.unit.text or not scale.energy_unit:
        return unknown
    parameter = parameter_of(unknown.name)
    return replace(unknown, unit=unit_named(parameter, "kΩ") or laboratory.unit_of(parameter))
