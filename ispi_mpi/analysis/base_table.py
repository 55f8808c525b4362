"""The columns of a table, and the selection of its rows."""

import logging
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..model.observables import OBSERVABLES
from ..model.parameters import ALIGNMENTS, PARAMETERS
from ..model.rounding import rounded_sum
from .columns import unit_text

T = TypeVar("T", bound="BaseTable")

log = logging.getLogger(__name__)


class BaseTable:
    """Named columns, with the ways to select rows. `Table` adds those to show and write them."""

    def __init__(self, columns: Mapping[str, Any], in_laboratory_units: bool = False) -> None:
        self.in_laboratory_units = in_laboratory_units
        self.columns: dict[str, NDArray] = {name: np.asarray(v) for name, v in columns.items()}

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    def __getitem__(self, name: str) -> NDArray:
        if name == "E0":
            return rounded_sum(self["epsilon0"], -self["U"] / 2, 11)
        if name == "polarization":
            return self["polarization_left"]
        if name not in self.columns and name in PARAMETERS and PARAMETERS[name].default is not None:
            return np.full(len(self), PARAMETERS[name].default)
        if name not in self.columns:
            raise InputError(f"there is no column {name!r}; choose from {', '.join(self.columns)}")
        return self.columns[name]

    def __iter__(self) -> Iterator[dict[str, Any]]:
        """The rows, as dictionaries."""
        for row in zip(*(column.tolist() for column in self.columns.values())):
            yield dict(zip(self.columns, row))

    @property
    def units(self) -> dict[str, str]:
        """Of each column that has one."""
        return {n: unit for n in self.columns if (unit := unit_text(n, self.in_laboratory_units))}

    def heading(self, name: str) -> str:
        """With the unit, unless that is the natural one."""
        unit = self.in_laboratory_units and unit_text(name, True)
        return f"{name} [{unit}]" if unit else name

    def take(self: T, rows: NDArray) -> T:
        return type(self)({n: v[rows] for n, v in self.columns.items()}, self.in_laboratory_units)

    def matches(self, **wanted: Any) -> NDArray[np.bool_]:
        """Which rows have the given value, or one of the given values, in each named column."""
        mask = np.ones(len(self), dtype=bool)
        for name, values in wanted.items():
            column, options = self[name][:, None], np.atleast_1d(values)
            if column.dtype.kind in "UO":
                mask &= (column == options.astype(str)).any(axis=1)
            elif options.dtype.kind not in "biuf":
                raise InputError(f"{name} takes a number, not {options[0]}")
            else:
                mask &= _agree(column, options).any(axis=1)
        return mask

    def where(self: T, **wanted: Any) -> T:
        """The rows that `matches` selects, as in ``table.where(U=[1, 2], method="ispi")``."""
        return self.take(self.matches(**wanted))

    def some_where(self: T, **wanted: Any) -> T:
        """As `where`, but names each value that matches no row, and shows what exists.

        That is an `InputError` if no row is left, or if the column is in a laboratory unit, since
        the number was then probably meant in another unit. Otherwise it is a warning.
        """
        if not len(self):
            raise InputError("the archive has no units")
        found = self.where(**wanted)
        unmatched = {name: found._lacking(name, values) for name, values in wanted.items()}
        unmatched = {name: values for name, values in unmatched.items() if len(values)}
        if unmatched:
            named = " and ".join(f"{n} = {', '.join(_texts(v))}" for n, v in unmatched.items())
            known = "; ".join(f"{self.heading(n)} has {_span(self.distinct(n))}" for n in unmatched)
            if not len(found) or any(self.heading(name) != name for name in unmatched):
                raise InputError(f"no point matches {named}: {known}")
            log.warning(f"no point matches {named}: {known}")
        elif not len(found):
            raise InputError("no point matches an empty list of values")
        return found

    def _lacking(self, name: str, values: Any) -> NDArray:
        options = np.atleast_1d(values)
        return options[[not self.matches(**{name: option}).any() for option in options]]

    def aligned(self, name: str) -> list[str]:
        """The columns that a name stands for: I_p and I_ap for I."""
        both = [f"{name}_{alignment}" for alignment in ALIGNMENTS]
        return both if name not in self.columns and both[0] in self.columns else [name]

    def distinct(self, name: str) -> NDArray:
        return np.unique(self[name])

    @property
    def coordinates(self) -> list[str]:
        """The columns that say where a row is: parameters, the time, and an array's axis."""
        axes = (o.axis.name for o in OBSERVABLES.known().values() if o.axis)
        return [n for n in dict.fromkeys((*PARAMETERS.known(), "t_m", *axes)) if n in self.columns]

    @property
    def remarks(self) -> list[str]:
        """The columns that go with any selection of results."""
        return [name for name in ("solver", "flag") if name in self.columns]

    @property
    def is_driven(self) -> NDArray[np.bool_]:
        """Which rows have a current; the others have only a linear conductance."""
        return (self["bias"] != 0) | (self["temperature_difference"] != 0)

    def swept(self) -> list[str]:
        """The parameters that vary, under the names that take the fewest values."""
        names = self.coordinates
        if np.array_equal(self["polarization_left"], self["polarization_right"]):
            names[names.index("polarization_left")] = "polarization"
            names.remove("polarization_right")
        if len(self.distinct("E0")) < len(self.distinct("epsilon0")):
            names[names.index("epsilon0")] = "E0"
        return [name for name in names if len(self.distinct(name)) > 1]

    def groups(self: T, names: Sequence[str]) -> Iterator[tuple[dict[str, Any], T]]:
        """The sub-tables in which the named columns are constant, in sorted order."""
        rows: dict[tuple, list[int]] = {}
        for row, *key in zip(range(len(self)), *(self[name].tolist() for name in names)):
            rows.setdefault(tuple(key), []).append(row)
        for values in sorted(rows):
            yield dict(zip(names, values)), self.take(np.array(rows[values]))


def _texts(values: NDArray) -> list[str]:
    return [str(v if isinstance(v, str) else float(f"{v:.6g}")) for v in values.tolist()]


def _span(values: NDArray) -> str:
    texts = _texts(values)
    if len(texts) <= 8:
        return f"[{', '.join(texts)}]"
    return f"{len(texts)} values from {texts[0]} to {texts[-1]}"


def _agree(column: NDArray, options: NDArray) -> NDArray[np.bool_]:
    """To six digits, as printed. An option that is only a rounding error of zero finds zero."""
    close = np.isclose(column, options, rtol=1e-5, atol=0)
    negligible = np.abs(options) <= 1e-12 * np.abs(column[np.isfinite(column)]).max(initial=0)
    return close | ((column == 0) & negligible & ~close.any(axis=0))
