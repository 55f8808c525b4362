"""The table that users get: it prints, converts and writes itself."""

import csv
import math
import os
from pathlib import Path
from typing import Any, TextIO, cast

from numpy.typing import NDArray

from .. import arguments
from ..archive.files import refuse_to_overwrite
from ..errors import InputError
from .base_table import BaseTable
from .frames import data_frame, dataset
from .text import html, summary


class Table(BaseTable):
    """Named columns of results, with their error bars, flags and physical units.

    ``table["TMR"]`` is a NumPy array, ``table["TMR_err"]`` its error, and ``table.units["I_p"]``
    a unit. It also answers to ``"E0"``, and to ``"polarization"`` (the left lead's). A key that was
    swept in another unit has a second column, such as ``"zeeman_T"``.

    Examples
    --------
    >>> table = ispi_mpi.extrapolate("dot.h5").where(bias=2)
    >>> len(table), table.units["I_p"]
    (1, 'eΓ/ħ')
    """

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(vars(Table({})) | state)  # an older pickle may lack some attributes

    def __repr__(self) -> str:
        return summary(self)

    def _repr_html_(self) -> str:
        return html(self)

    def to_pandas(self) -> Any:
        """A DataFrame with the swept parameters as its index, and ``attrs["units"]``."""
        return data_frame(self)

    def to_xarray(self) -> Any:
        """A Dataset with a dimension for each swept parameter, or one for scattered points."""
        return dataset(self)

    def write_csv(self, file: TextIO | str | os.PathLike[str], *, excel: bool = False) -> None:
        """Write all columns to a path or an open file, in full precision and in UTF-8.

        An infinite t_m is ``stationary``. `excel` adds the byte-order mark without which a Windows
        spreadsheet garbles a unit such as e²/h. Other programs may take that for part of a heading.
        """
        mark = "\ufeff" if arguments.switch("excel", excel) else ""
        if hasattr(file, "write"):
            self._write_rows(cast(TextIO, file), mark)
            return
        path = Path(arguments.path("the CSV file", file))
        refuse_to_overwrite(path)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("w", encoding="utf-8", newline="") as opened:
                self._write_rows(opened, mark)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None

    def _write_rows(self, file: TextIO, mark: str) -> None:
        file.write(mark)
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(map(self.heading, self.columns))
        writer.writerows(zip(*(_cells(name, column) for name, column in self.columns.items())))


def _cells(name: str, column: NDArray) -> list:
    values = column.tolist()
    if column.dtype.kind in "UO":
        # A spreadsheet would run text that starts like a formula.
        return [f"'{text}" if text.startswith(tuple("=+-@\t\r")) else text for text in values]
    if name.startswith("t_m"):
        return ["stationary" if math.isinf(time) else time for time in values]
    return values
