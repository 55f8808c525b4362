"""The result of a fit as users get it: it prints, draws and writes itself."""

import logging
import math
import os
import shutil
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from html import escape
from itertools import count
from pathlib import Path
from textwrap import fill
from typing import TYPE_CHECKING, NamedTuple, TextIO

import numpy as np

from .. import arguments
from ..analysis.table import Table
from ..analysis.text import NO_ERROR_BAR, aligned_lines, with_error
from ..archive.files import refuse_to_overwrite
from ..errors import InputError
from ..model.arrays import Reals
from .checksum import is_unedited
from .curves import FittedSet

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FilePath = str | os.PathLike[str]
_WIDTH = 100
_CORRELATED, _MOST_CORRELATIONS = 0.7, 8
_UNFINISHED = "UNFINISHED: the fit was stopped"

log = logging.getLogger(__name__)


class FittedValue(NamedTuple):
    """`data` is the number of the set that it belongs to, or 0. `error` is a standard deviation."""

    name: str
    data: int
    value: float
    error: float
    unit: str
    flag: str

    @property
    def label(self) -> str:
        return self.name + f"[{self.data}]" * bool(self.data)


@dataclass(frozen=True, repr=False)
class Fit:
    """The best values, each in the unit of its guess.

    ``fit["U"]`` is a value, ``fit.error("U")`` its standard deviation, and ``fit.flag("U")`` what
    is wrong with it. For one set's own value, add the number: ``fit["gate_offset", 2]``.

    Attributes
    ----------
    values
        A named tuple for each free value: `name`, `data`, `value`, `error`, `unit` and `flag`.
    correlation
        Their correlation matrix.
    residuals
        The rows ``rms`` in the same form. The last is for all sets, and has the flags of the fit.
    converged
        Whether the search and all work units under the best fit did.
    config
        The best fit as YAML for `run`.
    account
        Sentences that say what was read from each source, and what was left out.
    statistics
        The rows ``chi2`` and ``reduced_chi2`` of the sets that have errors, if any has.
    finished
        False if the search was stopped. The values are then the best so far, without errors.
    """

    values: tuple[FittedValue, ...]
    correlation: Reals
    residuals: tuple[FittedValue, ...]
    converged: bool
    config: str
    sets: tuple[FittedSet, ...]
    method: str
    inputs: tuple[Path, ...] = ()
    account: tuple[str, ...] = ()
    statistics: tuple[FittedValue, ...] = ()
    finished: bool = True

    @property
    def _rows(self) -> tuple[FittedValue, ...]:
        return (*self.values, *self.statistics, *self.residuals)

    def _row(self, name: str, data: int) -> FittedValue:
        rows = [row for row in self._rows if row.name == name]
        found = [row for row in rows if row.data == data] or (rows if not data else [])
        if len(found) != 1:
            known = ", ".join(row.label for row in self._rows)
            raise InputError(f"{name} names no single value of this fit, which has {known}")
        return found[0]

    def __getitem__(self, key: str | tuple[str, int]) -> float:
        return self._row(*(key if isinstance(key, tuple) else (key, 0))).value

    def error(self, name: str, data: int = 0) -> float:
        """Infinite if the data set no limit."""
        return self._row(name, data).error

    def flag(self, name: str, data: int = 0) -> str:
        """Empty if nothing is wrong. Those of the whole fit are under ``"rms"``."""
        return self._row(name, data).flag

    @property
    def rms(self) -> float:
        """Of the residual, in the unit of the first set; or in units of the noise, if the sets have
        no common unit."""
        return self.residuals[-1].value

    @property
    def table(self) -> Table:
        """The rows of the CSV file."""
        columns = dict(zip(FittedValue._fields, zip(*self._rows)))
        return Table(columns | {"data": tuple(str(number or "") for number in columns["data"])})

    def curve(self, data: int = 1) -> dict[str, np.ndarray]:
        """The swept keys of one set, with ``"alignment"``, ``"data"``, ``"fit"`` and
        ``"residual"``: sorted, and in the units of its columns."""
        if data not in range(1, len(self.sets) + 1):
            raise InputError(f"the data sets have the numbers 1 to {len(self.sets)}, not {data!r}")
        return self.sets[data - 1].columns()

    def write_csv(self, file: TextIO | FilePath, *, excel: bool = False) -> None:
        """As `Table.write_csv` does."""
        if not hasattr(file, "write"):
            check_output("the CSV file", file, self.inputs)
        self.table.write_csv(file, excel=excel)

    def write_config(self, path: FilePath) -> None:
        """Write `config`. A file there that is not as a fit wrote it is copied first."""
        target = check_output("the config", path, self.inputs)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            _keep_if_edited(target)
            target.write_text(self.config, encoding="utf-8")
        except OSError as error:
            raise InputError(f"cannot write {target}: {error.strerror}") from None

    def plot(self, output: FilePath | None = None) -> "Figure":
        """Draw data, fit and residual, and save the figure if `output` is given."""
        from ..analysis.plots.style import save
        from .picture import draw_fit

        figure = draw_fit(self.sets, "" if self.finished else _UNFINISHED)
        if output is not None:
            save(figure, check_output("the output", output, self.inputs))
        return figure

    def _summary(self) -> str:
        points, sets = sum(len(data.readings) for data in self.sets), len(self.sets)
        summary = f"{points} points in {sets} set{'s' * (sets > 1)}, method {self.method}"
        return summary if self.finished else f"{_UNFINISHED}; {summary}"

    def _cells(self) -> Iterator[list[str]]:
        for row in self.values:
            yield [row.label, with_error(row.value, row.error), row.unit, row.flag]
        for row in self.statistics:
            yield [row.label, f"{row.value:.4g}", row.unit, row.flag]
        for row in self.residuals:
            yield [row.label, f"{row.value:.3g}", row.unit, row.flag]

    def _remarks(self) -> Iterator[str]:
        if not all(math.isfinite(row.error) for row in self.values):
            cause = "the data set no limit to it" if self.finished else "the fit is unfinished"
            yield f"{NO_ERROR_BAR} marks a value without an error bar: {cause}"
        if self.statistics:
            yield "chi2 is χ² of the points with errors; reduced_chi2 is per degree of freedom"
        if self.finished:
            yield self._correlations()
        yield from self.account

    def _correlations(self) -> str:
        pairs = zip(*np.nonzero(np.triu(np.abs(self.correlation) >= _CORRELATED, 1)))
        largest = sorted(pairs, key=lambda pair: -abs(self.correlation[pair]))[:_MOST_CORRELATIONS]
        texts = (
            f"{self.values[i].label} and {self.values[j].label} {self.correlation[i, j]:+.2f}"
            for i, j in largest
        )
        return f"correlations: {'; '.join(texts) or f'all below {_CORRELATED}'}"

    def __repr__(self) -> str:
        notes: dict[str, int] = {}
        rows = [
            [*cells, f"[{notes.setdefault(flag, len(notes) + 1)}]" if flag else ""]
            for *cells, flag in self._cells()
        ]
        lines = aligned_lines(
            [list(column) for column in zip(["name", "value", "unit", "flag"], *rows)]
        )
        texts = [*(f"[{number}] {flag}" for flag, number in notes.items()), *self._remarks()]
        remarks = (
            fill(text, _WIDTH, subsequent_indent="    ", break_on_hyphens=False) for text in texts
        )
        return "\n".join([f"# {self._summary()}", *lines, "", *remarks])

    def _repr_html_(self) -> str:
        rows = [
            ("th", ["name", "value", "unit", "flag"]),
            *(("td", cells) for cells in self._cells()),
        ]
        body = "".join(
            "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in cells) + "</tr>"
            for tag, cells in rows
        )
        remarks = "".join(f"<p>{escape(text)}</p>" for text in self._remarks())
        return f"<table><caption>{escape(self._summary())}</caption>{body}</table>{remarks}"


def _keep_if_edited(path: Path) -> None:
    if path.is_file() and (text := path.read_text("utf-8", "replace")) and not is_unedited(text):
        names = (path.with_suffix(f".edited-{number}{path.suffix}") for number in count(1))
        copy = shutil.copy2(path, next(name for name in names if not name.exists()))
        log.warning(f"{path} is not as a fit wrote it, so its text is kept in {copy}")


def check_output(name: str, path: object, inputs: Sequence[Path]) -> Path:
    """Raise `InputError` if it would replace an archive, the config, or data."""
    target = Path(arguments.path(name, path))
    refuse_to_overwrite(target)
    if target.exists() and any(own.exists() and target.samefile(own) for own in inputs):
        raise InputError(f"{target} is an input of this fit, and will not be overwritten")
    return target
