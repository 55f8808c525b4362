"""Reads one entry of a config's `data`: the points of its file or table, and an account of them."""

import logging
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ..config.model_keys import model_keys, shorthands
from ..config.physical import Scale
from ..config.sweeps import ALIGNMENT_WORDS
from ..config.yaml_input import Entry
from ..errors import InputError
from ..model.arrays import Reals
from .column_units import checked_unit, units_of_columns
from .data_set import Places
from .keys import ERRORS, MEASURED, parameter_of, quantity_of
from .readers.objects import read_object
from .readers.selection import WORDS, Column, Found, MatrixKeys, Selection, numbered
from .units import ARBITRARY
from .values import Value, read_value

_FILE_OPTIONS = ("decimal", "sheet", "skip", "separator", "encoding")
SOURCE_KEYS = ("file", "table", "columns", "matrix", "units", "range", *_FILE_OPTIONS)
MOST_POINTS = 500_000
FEWEST_POINTS = 3
# Instruments write 9.9e37 for an overload, and netCDF 9.97e36 where nothing was written.
_OVERLOAD = 1e30
_HINTS = {"di/dv": "dIdV", "current": "I", "conductance": "G", "v": "bias", "vg": "gate"}

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SourceColumns:
    """A source's columns in stored numbers, by the typed keys. `scaled` are the keys whose unit
    has a factor, and `account` says in sentences what was read and what was left out."""

    source: str
    measured: str
    columns: dict[str, Value]
    alignments: np.ndarray | None
    places: Places
    scaled: set[str]
    account: tuple[str, ...]


def _column_keys() -> tuple[str, ...]:
    return (*MEASURED, *ERRORS, *model_keys())


def read_points(
    origin: Entry, keys: Mapping[str, Entry], has_free_scale: bool, folder: Path,
    tables: Mapping[str, Any], scale: Scale,
) -> SourceColumns:  # fmt: skip
    """`tables` has the Python objects that `table` may name."""
    source, found = _find(origin, keys, folder, tables)
    measured = _measured_key(origin, found.columns)
    numeric = [key for key in found.columns if key != WORDS]
    typed = keys["units"].mapping(numeric, _HINTS) if "units" in keys else {}
    units, columns = units_of_columns(source, found, typed, measured), {}
    for key, own in units.items():
        if np.isnan(found.columns[key].values).all():
            origin.fail(f"the column of {key} in {source} has no numbers")
        unit = checked_unit(typed.get(key, origin), source, key, own, has_free_scale, scale)
        with np.errstate(over="ignore"):
            columns[key] = Value(found.columns[key].values * own.factor / unit.factor, unit)

    sizes = np.abs([found.columns[key].values for key in numeric]).max(axis=0)
    kept = sizes < _OVERLOAD
    for key, entry in keys["range"].mapping(numeric, _HINTS).items() if "range" in keys else ():
        kept &= _within(entry, columns[key], scale)
    if not FEWEST_POINTS <= kept.sum() <= MOST_POINTS:
        keys.get("range", origin).fail(
            f"{source} has {kept.sum():,} points to fit; a set needs {FEWEST_POINTS} to "
            f"{MOST_POINTS:,}, and `range` selects them"
        )
    everywhere = Places(source, "point", np.arange(1, len(kept) + 1))
    everywhere = everywhere if found.lines is None else Places(source, "line", found.lines)
    places = everywhere.taken(kept)
    columns = {key: value.taken(kept) for key, value in columns.items()}
    for key, value in columns.items():
        _check_column(key, np.asarray(value.number), places)

    labels = {key: column.label for key, column in found.columns.items()}
    labels |= {key: f"{labels[key]} {units[key].described(v.unit)}" for key, v in columns.items()}
    return SourceColumns(
        source,
        measured,
        columns,
        _alignments(found.columns[WORDS].values[kept], places) if WORDS in found.columns else None,
        places,
        {key for key, own in units.items() if own.factor != 1},
        tuple(f"{source}: {line}" for line in _account(found, labels, everywhere, sizes, kept)),
    )


def _account(
    found: Found, labels: Mapping[str, str], places: Places, sizes: Reals, kept: np.ndarray
) -> Iterator[str]:
    """`sizes` has the largest number of each point, and NaN where one is missing."""
    summary = f"read {_points(kept)}"
    if found.lines is not None:
        summary += f" from lines {found.lines[0]}-{found.lines[-1]}"
    if found.heading_lines:
        summary += f", under the headings in {numbered('line', found.heading_lines)}"
    yield "; ".join([summary, *(f"{key} is {label}" for key, label in labels.items())])
    for reason, lines in found.left_out.items():
        if lines:
            yield f"left out {numbered('line', lines)}: {reason}"
    unusable = {"a number is missing": np.isnan(sizes), "an overload value": sizes >= _OVERLOAD}
    for reason, where in unusable.items():
        if where.any():
            yield f"left out {_points(where)} ({places.taken(where).listed()}): {reason}"
    if (is_outside := (sizes < _OVERLOAD) & ~kept).any():
        yield f"left out {_points(is_outside)}: outside `range`"


def _points(where: np.ndarray) -> str:
    return "1 point" if where.sum() == 1 else f"{where.sum():,} points"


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
        {key: keys[key] for key in _FILE_OPTIONS if key in keys},
    )
    if "file" in keys:
        from .readers.sources import read_file  # only the rank that reads pays for the libraries

        found = read_file(folder / Path(source).expanduser(), selection)
    elif source in tables:
        found = read_object(tables[source], selection)
    else:
        keys["table"].fail("table is for arrays from Python; for a path, write `file`")
    for key in sorted(selection.options.keys() - selection.asked):
        log.warning(f"{keys[key].place}: `{key}` does not apply to {source}, and has no effect")
    return source, found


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


def _within(entry: Entry, column: Value, scale: Scale) -> np.ndarray:
    if len(entry.items()) != 2:
        entry.fail(f"the range of {entry.name} takes two values, as in [-425 mV, -375 mV]")
    if column.unit.text == ARBITRARY:
        ends = [Value(item.number() / column.unit.factor) for item in entry.items()]
    else:
        ends = [read_value(quantity_of(entry.name), scale, item) for item in entry.items()]
    if any(end.number and end.unit.is_field != column.unit.is_field for end in ends):
        entry.fail(f"give the range of {entry.name} in a unit like that of its column")
    low, high = sorted(float(end.number) for end in ends)
    rounding = 1e-12 * max(abs(low), abs(high))
    inside = np.asarray((low - rounding <= column.number) & (column.number <= high + rounding))
    if not inside.any():
        first, last = (f(column.number) * column.unit.factor for f in (np.nanmin, np.nanmax))
        entry.fail(f"{entry.name} runs from {first:g} to {last:g} {column.unit.text}, all outside")
    return inside


def _check_column(key: str, values: np.ndarray, places: Places) -> None:
    if key in ERRORS and values.min() <= 0:
        raise places.error(int(values.argmin()), f"{key} must be positive")
    if np.abs(values).max() > 1e100:
        raise places.error(int(np.abs(values).argmax()), f"{key} is too large")
    for point in () if key in MEASURED | ERRORS else (values.argmin(), values.argmax()):
        try:
            parameter_of(key).check(float(values[point]))
        except InputError as error:
            raise places.error(int(point), error) from None


def _alignments(words: np.ndarray, places: Places) -> np.ndarray:
    distinct, rows = np.unique(words, return_inverse=True)
    found = np.array([ALIGNMENT_WORDS.get(word.strip().lower(), "") for word in distinct])[rows]
    if (found == "").any():
        point = int((found == "").argmax())
        raise places.error(point, f"the alignment must be p or ap, not {str(words[point])[:40]!r}")
    return found
