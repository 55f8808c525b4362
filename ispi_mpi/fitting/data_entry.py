"""Reads one entry of a config's `data`, and the file or table that it names."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..config.model_keys import model_keys, shorthands
from ..config.physical import Scale
from ..config.sweeps import ALIGNMENT_WORDS
from ..config.yaml_input import Entry
from ..config.yaml_nodes import SCALAR, Node
from ..errors import InputError
from ..model.laboratory import BARE, LaboratoryUnit
from ..model.quantities import Quantity
from .keys import ERRORS, MEASURED, parameter_of
from .readers.numbers import MARKS
from .readers.selection import WORDS, Column, Found, MatrixKeys, Selection
from .readers.sources import read_file, read_object
from .units import EXAMPLES, needs_laboratory_units, unit_in, unit_named
from .values import Value, read_value

SOURCE_KEYS = ("file", "table", "columns", "matrix", "units", "range", "decimal", "sheet")
MOST_POINTS = 500_000
FEWEST_POINTS = 3
_HINTS = {"di/dv": "dIdV", "current": "I", "conductance": "G", "v": "bias", "vg": "gate"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SourceColumns:
    """A source's columns in stored numbers, by the typed keys."""

    source: str
    measured: str
    columns: dict[str, Value]
    alignments: np.ndarray | None


def _column_keys() -> tuple[str, ...]:
    return (*MEASURED, *ERRORS, *model_keys())


def _quantity(key: str) -> Quantity:
    return (MEASURED | ERRORS).get(key) or parameter_of(key)


def read_points(
    origin: Entry, keys: Mapping[str, Entry], folder: Path, tables: Mapping[str, Any], scale: Scale
) -> SourceColumns:
    """`tables` has the Python objects that `table` may name."""
    source, found = _find(origin, keys, folder, tables)
    measured = _measured_key(origin, found.columns)
    numeric = [key for key in found.columns if key != WORDS]
    typed = keys["units"].mapping(numeric, _HINTS) if "units" in keys else {}
    columns: dict[str, Value] = {}
    for key in sorted(numeric, key=lambda key: key in ERRORS):
        usual = columns[measured].unit if key in ERRORS else None
        unit = _unit(origin, source, key, found.columns[key], typed.get(key), usual, scale)
        if np.isnan(found.columns[key].values).all():
            origin.fail(f"the column of {key} in {source} has no numbers")
        columns[key] = Value(found.columns[key].values / unit.factor, unit)

    kept: np.ndarray = np.isfinite(np.array([value.number for value in columns.values()])).all(
        axis=0
    )
    if gaps := (~kept).sum():
        log.info(f"{source}: {gaps} of {len(kept)} points lack a number, and are left out")
    for key, entry in keys["range"].mapping(numeric, _HINTS).items() if "range" in keys else ():
        kept &= _within(entry, columns[key], scale)
    if not FEWEST_POINTS <= kept.sum() <= MOST_POINTS:
        keys.get("range", origin).fail(
            f"{source} has {kept.sum():,} points to fit; a set needs {FEWEST_POINTS} to "
            f"{MOST_POINTS:,}, and `range` selects them"
        )
    columns = {key: replace(v, number=np.asarray(v.number)[kept]) for key, v in columns.items()}
    places = _Places(source, np.flatnonzero(kept), found.lines)
    for key, value in columns.items():
        _check_column(key, np.asarray(value.number), places)
    words = found.columns[WORDS].values[kept] if WORDS in found.columns else None
    return SourceColumns(
        source, measured, columns, None if words is None else _alignments(words, places)
    )


def _find(
    origin: Entry, keys: Mapping[str, Entry], folder: Path, tables: Mapping[str, Any]
) -> tuple[str, Found]:
    if ("file" in keys) == ("table" in keys):
        origin.fail("each entry of data needs a `file`, or from Python a `table`")
    source = keys.get("file", keys.get("table", origin)).text()
    selection = Selection(
        origin,
        source,
        _column_keys(),
        keys["columns"].mapping(_column_keys(), _HINTS) if "columns" in keys else {},
        _matrix_keys(keys["matrix"]) if "matrix" in keys else None,
        keys["decimal"].choice(MARKS | {".": ".", ",": ","}) if "decimal" in keys else "",
        keys.get("sheet"),
    )
    if "file" in keys:
        return source, read_file(folder / Path(source).expanduser(), selection)
    if source not in tables:
        keys["table"].fail("table is for arrays from Python; for a path, write `file`")
    return source, read_object(tables[source], selection)


def _matrix_keys(entry: Entry) -> MatrixKeys:
    given = entry.mapping(MatrixKeys._fields)
    options = {key: key for key in _column_keys() if key != WORDS}
    keys = [given[name].choice(options) for name in MatrixKeys._fields if name in given]
    if len(set(keys)) < len(MatrixKeys._fields):
        entry.fail("matrix needs three keys, as in `{values: I, down: bias, across: gate}`")
    return MatrixKeys(*keys)


def _measured_key(origin: Entry, columns: Mapping[str, Column]) -> str:
    measured = [key for key in columns if key in MEASURED]
    if len(measured) != 1:
        origin.fail(
            f"a data set has one of the columns {', '.join(MEASURED)}, and this has "
            f"{' and '.join(measured) or 'none'}"
        )
    for key in (key for key in columns if key in ERRORS and key != f"{measured[0]}_err"):
        origin.fail(f"{key} does not go with {measured[0]}")
    targets = [name for key in columns for name in shorthands().get(key, (key,))]
    for name in (name for name in targets if targets.count(name) > 1):
        origin.fail(f"two of its columns set {name}")
    return measured[0]


def _unit(
    origin: Entry, source: str, key: str, column: Column, typed: Entry | None,
    usual: LaboratoryUnit | None, scale: Scale,
) -> LaboratoryUnit:  # fmt: skip
    """What the config says, or the heading, or for an error the unit of its value."""
    quantity = _quantity(key)
    unit = unit_in(column.headings, quantity)
    if typed:
        own = unit_named(quantity, typed.text())
        if own is None:
            like = EXAMPLES.get(quantity.dimension)
            typed.fail(f"{typed.text()[:40]!r} is no unit of {key}" + f", like {like}" * bool(like))
        if unit and unit.text != own.text:
            log.warning(
                f"{typed.place}: {key} is read in {own.text}, but {source} says {unit.text}"
            )
        unit = own
    unit = unit or usual
    is_electrical = quantity.dimension in EXAMPLES
    if scale.energy_unit and not unit and (needs_laboratory_units(quantity) or is_electrical):
        origin.fail(
            f"{source} names no known unit for {key}: state it, as in "
            "`units: {gate: mV, G: 2e²/h}`"
        )
    if unit and unit.text and needs_laboratory_units(quantity):
        line = (typed or origin).node.line
        scale.note(Entry(Node(SCALAR, f"{key} in {unit.text}", line), key, origin.source), True)
    return unit or unit_named(quantity, "deg") or BARE


def _within(entry: Entry, column: Value, scale: Scale) -> np.ndarray:
    if len(entry.items()) != 2:
        entry.fail(f"the range of {entry.name} takes two values, as in [-425 mV, -375 mV]")
    ends = [read_value(_quantity(entry.name), scale, item) for item in entry.items()]
    if any(end.number and end.unit.is_field != column.unit.is_field for end in ends):
        entry.fail(f"give the range of {entry.name} in a unit like that of its column")
    low, high = sorted(float(end.number) for end in ends)
    rounding = 1e-12 * max(abs(low), abs(high))
    inside = np.asarray((low - rounding <= column.number) & (column.number <= high + rounding))
    if not inside.any():
        first, last = (f(column.number) * column.unit.factor for f in (np.nanmin, np.nanmax))
        entry.fail(f"{entry.name} runs from {first:g} to {last:g} {column.unit.text}, all outside")
    return inside


@dataclass(frozen=True)
class _Places:
    """Where the points that are kept stand in their source."""

    source: str
    rows: np.ndarray
    lines: np.ndarray | None

    def error(self, point: int, cause: object) -> InputError:
        row = self.rows[point]
        place = f"point {row + 1}" if self.lines is None else f"line {self.lines[row]}"
        return InputError(f"{self.source}, {place}: {cause}")


def _check_column(key: str, values: np.ndarray, places: _Places) -> None:
    if key in ERRORS and values.min() <= 0:
        raise places.error(int(values.argmin()), f"{key} must be positive")
    if np.abs(values).max() > 1e100:
        raise places.error(int(np.abs(values).argmax()), f"{key} is too large")
    for point in () if key in MEASURED | ERRORS else (values.argmin(), values.argmax()):
        try:
            parameter_of(key).check(float(values[point]))
        except InputError as error:
            raise places.error(int(point), error) from None


def _alignments(words: np.ndarray, places: _Places) -> np.ndarray:
    found = np.array([ALIGNMENT_WORDS.get(word.strip().lower(), "") for word in words.tolist()])
    for point in np.flatnonzero(found == "")[:1].tolist():
        raise places.error(point, f"the alignment must be p or ap, not {str(words[point])[:40]!r}")
    return found
