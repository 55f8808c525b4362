"""The sections of a config, which follow the declared parameters, observables and methods."""

import re
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any, TypeVar

import numpy as np

from ..arguments import duration
from ..legacy.config import with_first_fields
from ..model.arrays import Reals
from ..model.drive import AC_RESPONSE, amplitudes_in, check_frequency, unused_keys
from ..model.notation import NO_UNITS, Notation
from ..model.observables import OBSERVABLES, Request, axis_of, measures, own_measures
from ..model.parameters import BASIC_PARAMETERS, PARAMETERS, check_leads, colder_lead, value_in
from ..model.parts.catalogue import parts_given
from ..model.quantities import NUMBER, TIME, Dimension, Quantity
from ..model.rounding import significant
from ..solvers.interface.grid import Check, Grid
from ..solvers.interface.method import Method, Options
from ..solvers.registry import DEFAULT_METHOD, METHODS, lacking_measure, lacking_model
from .entries import Entry
from .model_keys import model_keys
from .physical import Scale
from .sweeps import Sweep, read_sweeps
from .swept_values import SweptValues, read_number, read_swept
from .typed_points import TypedPoints

T = TypeVar("T")
_BYTES_A_NODE = 170
_LONGEST_AXIS = 1_000_000


class Section:
    """The reader that `solvers.interface.grid.Section` describes. A missing section is empty."""

    def __init__(self, root: Entry, entry: Entry | None, keys: Iterable[str], scale: Scale) -> None:
        self._scale = scale
        self._place = entry or root
        self._entries = entry.mapping(keys) if entry else {}

    def __contains__(self, key: str) -> bool:
        return key in self._entries

    def says(self, key: str, word: str) -> bool:
        return key in self and self._entries[key].says(word)

    def values(
        self,
        key: str,
        check: Check,
        *default: float,
        words: Mapping[str, float] | None = None,
        dimension: Dimension = NUMBER,
    ) -> SweptValues:
        if key not in self:
            return SweptValues(self._place, default)
        read = self._scale.reader(Quantity(key, dimension, key))
        return read_swept(self._entries[key], check, words, read)

    def times(
        self, key: str, check: Check, *default: float, words: Mapping[str, float] | None = None
    ) -> SweptValues:
        return self.values(key, check, *default, words=words, dimension=TIME)

    def listed(self, key: str, words: Mapping[str, float]) -> SweptValues:
        return SweptValues(self._entries[key], self._entries[key].choices(words))

    def seconds(self, key: str, check: Check, default: float) -> float:
        if key not in self:
            return default
        entry = self._entries[key]
        if not re.search(r"[a-z]$|:", entry.text()):
            return read_number(entry, check)
        with entry.place.in_errors():
            check(duration(entry.text()))
        return duration(entry.text())

    def choice(self, key: str, words: Mapping[str, T], default: T) -> T:
        return self._entries[key].choice(words) if key in self else default

    def number(self, key: str, check: Check, default: float) -> float:
        return read_number(self._entries[key], check) if key in self else default


@dataclass(frozen=True)
class Config:
    """A checked config. Ranges are not expanded yet, so even a huge sweep is cheap to hold."""

    text: str
    source: str
    sweeps: tuple[Sweep, ...]
    methods: tuple[str, ...]
    grids: Mapping[str, Grid]  # of every declared method
    request: Request
    memory: float  # bytes that reading it takes
    energy_unit: str = ""  # of its numbers, if they were typed with units
    notation: Notation = NO_UNITS
    unused: tuple[str, ...] = ()  # a warning for each key that has no effect

    @cached_property
    def typed_points(self) -> TypedPoints:
        return TypedPoints([(self.sweeps, self.notation)], bool(self.energy_unit))

    @property
    def chosen(self) -> list[tuple[Method, Grid]]:
        return [(METHODS[name], self.grids[name]) for name in self.methods]

    @property
    def recorded(self) -> Request:
        """The `request`, and an entry for each result that comes with a part."""
        parts = parts_given({name for sweep in self.sweeps for name in sweep.source})
        results = (pair for part in parts for pair in part.result_names.items())
        asked = (name for name, measure in results if not measure or measure in self.request)
        return {**self.request, **dict.fromkeys(asked)}

    @property
    def options(self) -> dict[str, Options]:
        return {name: grid.options for name, grid in self.grids.items()}

    def with_setting(self, method: str, column: str, *values: float) -> "Config":
        """The same config with other values in one column of a method's grid."""
        grid, swept = self.grids[method], SweptValues(self.sweeps[0].origin, values)
        grid = replace(grid, columns={**grid.columns, column: swept})
        return replace(self, grids={**self.grids, method: grid})


with_first_fields(
    Config, lambda text, source: read_config(Entry.of_text(text, source), text, source)
)


def read_config(root: Entry, text: str, source: str) -> Config:
    """Check the tree of a config. `text` and `source` are what an archive keeps of it."""
    scale = Scale()
    with scale.notation.in_messages():
        return _read(root, text, source, scale)


def _read(root: Entry, text: str, source: str, scale: Scale) -> Config:
    axes: dict[str, list[str]] = {}
    for axis in filter(None, (observable.axis for observable in OBSERVABLES)):
        axes.setdefault(axis.section, []).append(axis.name)
    names = ("model", "points", "method", "measure", *METHODS, *axes)
    if fit := root.mapping(("data", "instrument"), lenient=True).keys() - set(names):
        root.fail(f"it has the section {min(fit)}, so it is a config for `ispi-mpi fit`")
    entries = root.mapping(names, {name.lower(): "model" for name in model_keys()})

    methods = read_methods(entries["method"]) if "method" in entries else (DEFAULT_METHOD.name,)
    if "model" not in entries and "points" not in entries:
        root.fail("the config needs a 'model' or a 'points' section")
    sweeps = read_sweeps(entries.get("model"), entries.get("points"), scale)
    grids = read_grids(root, entries, scale)
    sections = {name: Section(root, entries.get(name), keys, scale) for name, keys in axes.items()}
    request = _request(entries.get("measure"), [METHODS[name] for name in methods], sections)
    memory = _BYTES_A_NODE * sum(1 for _ in root.node.walk()) + 3 * len(text)
    has_response = AC_RESPONSE in own_measures(request)
    of_drive = dict.fromkeys(unused_keys({k for s in sweeps for k in s.typed_keys}, has_response))
    unused = (*unused_sections(entries, methods), *_unused_axes(entries, axes, request), *of_drive)
    config = Config(
        text, source, sweeps, methods, grids, request, memory, scale.energy_unit, scale.notation,
        unused,
    )  # fmt: skip
    in_gamma = defaults_in_gamma(methods)
    for sweep in sweeps:
        if scale.energy_unit and (missing := [n for n in in_gamma if n not in sweep.source]):
            sweep.origin.fail(f"with units, {sweep.origin.name} needs {' and '.join(missing)} too")
        if has_response and "frequency" not in sweep.source:
            sweep.origin.fail(f"{AC_RESPONSE} needs a frequency in {sweep.origin.name}")
        refuse_unsupported(config, sweep, sweep.corners().columns())
    return config


def unused_sections(entries: Mapping[str, Entry], methods: tuple[str, ...]) -> Iterator[str]:
    for name, entry in entries.items():
        if name in METHODS and name not in methods and not entry.is_empty:
            yield f"the section {name} has no effect, since the method is {' and '.join(methods)}"


def _unused_axes(
    entries: Mapping[str, Entry], axes: Mapping[str, list[str]], request: Request
) -> Iterator[str]:
    given = [n for s, keys in axes.items() if s in entries for n in entries[s].mapping(keys)]
    for name in given:
        users = [m for m in measures() if (axis := axis_of(m)) and axis.name == name]
        if not request.keys() & users:
            yield f"no entry of measure uses {name}: add {' or '.join(users)}, or leave {name} out"


def read_methods(entry: Entry) -> tuple[str, ...]:
    return entry.choices({w: m.name for m in METHODS.values() for w in (m.name, *m.spellings)})


def read_grids(root: Entry, entries: Mapping[str, Entry], scale: Scale) -> dict[str, Grid]:
    return {n: m.read(Section(root, entries.get(n), m.keys, scale)) for n, m in METHODS.items()}


def defaults_in_gamma(methods: tuple[str, ...]) -> list[str]:
    """The parameters that these methods read, and whose default means nothing beside meV."""
    read = {*BASIC_PARAMETERS, *(name for m in methods for name in METHODS[m].parameters)}
    return [p.name for p in PARAMETERS if p.default and p.dimension.energy_power and p.name in read]


def _request(entry: Entry | None, methods: list[Method], sections: dict[str, Section]) -> Request:
    if entry is None or entry.is_empty or entry.node.value == []:
        return {}
    request: dict[str, Reals | None] = {}
    for item in entry.items():
        measure = item.choice({name: name for name in measures()})
        if not any(measure in method.measures for method in methods):
            item.fail(lacking_measure(methods, measure))
        request[measure] = None
        if axis := axis_of(measure):
            if axis.name not in sections[axis.section]:
                item.fail(
                    f"{measure} needs its axis, as in `{axis.section}: {{{axis.name}: [0, 1]}}`"
                )
            values = sections[axis.section].values(axis.name, float, dimension=axis.dimension)
            if values.count > _LONGEST_AXIS:
                values.fail(
                    f"{axis.name} has {values.count:.3g} values; the limit is {_LONGEST_AXIS:,}"
                )
            request[measure] = np.unique(significant(values.values()))
    return request


def refuse_unsupported(config: Config, sweep: Sweep, points: Mapping[str, np.ndarray]) -> None:
    """Raise `InputError` for an impossible point of `sweep`, or where none of the config's methods
    has the model or an entry of `measure`."""

    def point_at(row: int) -> dict[str, Any]:
        return {name: column[row] for name, column in points.items()}

    with sweep.entry_of("temperature_difference").place.in_errors():
        check_leads(point_at(int(colder_lead(points).argmin())))
    for name, amplitudes in amplitudes_in(points).items():
        with sweep.entry_of(name).place.in_errors():
            check_frequency(sweep.source[name], amplitudes, value_in(points, "frequency"))
    for measure in ("", *config.request):
        nowhere, found = np.ones(len(points["U"]), dtype=bool), []
        able = [(m, grid) for m, grid in config.chosen if measure in ("", *m.measures)]
        # A method lacks something if it does with its smallest and with its largest settings.
        for (method, grid), pick in product(able, (min, max)):
            settings = {name: pick(values.given) for name, values in grid.columns.items()}
            lacks = [
                lack for lack in method.lacks(points, settings) if lack.measure in ("", measure)
            ]
            masks = [np.broadcast_to(lack.where, nowhere.shape) for lack in lacks]
            nowhere &= np.any([np.zeros_like(nowhere), *masks], axis=0)
            found += [((method, lack, settings), mask) for lack, mask in zip(lacks, masks)]
        # In a list, an entry of `measure` is refused only if it would be NaN everywhere.
        if nowhere.all() or (nowhere.any() and (not measure or len(config.chosen) == 1)):
            row = int(nowhere.argmax())
            method, lack, settings = next(cause for cause, mask in found if mask[row])
            refusal = lacking_model(method, lack, point_at(row), settings)
            sweep.entry_of(lack.parameter).fail(str(refusal))
