"""Where the table of a file starts and ends, and which of its lines are rows of data."""

from collections.abc import Sequence
from itertools import zip_longest

import numpy as np
import pandas as pd

from ...errors import InputError
from ...model.arrays import Integers
from .headings import Headings
from .text import Lines, is_number, is_text, numbers, sample_of, width_of

# A line of settings stands at most this far above the headings.
_REACH = 8


class DataBlock:
    """The table among the lines of a file from `top` on.

    Attributes
    ----------
    numeric
        The columns that have numbers in most of the file.
    rows
        The lines from the first row of data to the last, without comments and blank lines.
    filled, width
        The number of cells that a row should have, and of those that may hold numbers.
    """

    def __init__(self, file: Lines, top: int) -> None:
        self._file, body = file, file.body[file.body >= top]
        sample = [cells for cells in map(file.cells, sample_of(body)) if any(map(is_number, cells))]
        columns = [[cell for cell in own if cell is not None] for own in zip_longest(*sample)]
        self.numeric = [
            index
            for index, own in enumerate(columns)
            if 2 * len(own) >= len(sample)
            and sum(map(is_number, own)) >= max(sum(map(is_text, own)), 1)
        ]
        first = next((i for i in range(len(body)) if self._starts_table(body, i)), None)
        if first is None:
            raise InputError(
                f"{file.source} has no rows of numbers: `separator`, `encoding` or `skip` may help"
            )
        ends = (i for i in range(len(body) - 1, first, -1) if self._is_data(file.cells(body[i])))
        self.rows, cells = body[first : next(ends, first) + 1], file.cells(body[first])
        self.filled = max(self.numeric[-1] + 1, width_of(cells, is_number))
        self._above = np.flatnonzero(file.is_used[: self.rows[0]]).tolist()
        self._refuse_damaged_start(len(cells))
        self.headings = Headings(file, [line for line in self._above if line >= top], cells)
        self.width = max(self.filled, *map(width_of, [cells, *self.headings.rows]))
        self._mark = file.decimal_mark(self.rows)

    def _numeric_cells(self, cells: list[str]) -> list[str]:
        return [cells[index] for index in self.numeric if index < len(cells)]

    def _is_data(self, cells: list[str]) -> bool:
        """A name with one number is a setting."""
        own = self._numeric_cells(cells)
        is_setting = sum(map(is_number, cells)) < 2 and (len(cells) < 2 or any(map(is_text, cells)))
        return not is_setting and any(map(is_number, own)) and not any(map(is_text, own))

    def _is_heading(self, cells: list[str]) -> bool:
        has_names = sum(map(is_text, self._numeric_cells(cells))) >= min(len(self.numeric), 2)
        return has_names and not any(map(is_number, cells))

    def _starts_table(self, body: Integers, index: int) -> bool:
        """Settings may look like data, but new headings soon follow them."""
        file, cells = self._file, self._file.cells(body[index])
        own = self._numeric_cells(cells)
        if not any(map(is_number, own)) or any(map(is_text, own)):
            return False
        above = list(map(file.cells, np.flatnonzero(file.is_used[: body[index]])[-_REACH:]))
        below = list(map(file.cells, body[index + 1 :][: _REACH + 2]))
        # Any two of these signs will do: a first row may have gaps, or lack a later column.
        signs = [
            len(cells) > self.numeric[-1],
            sum(map(is_number, cells)) > 1,
            any(map(self._is_heading, above[-1:])),
        ]
        # pandas heads columns that have no names with 0, 1, 2 and so on.
        is_count = list(filter(None, cells)) == list(map(str, range(sum(map(bool, cells)))))
        if sum(signs) < 2 or (is_count and not above and "." in str(below[:1])):
            return False
        return not any(
            self._is_heading(row) and row not in above and any(map(self._is_data, below[i:]))
            for i, row in enumerate(below[: _REACH if is_text(cells[0]) else 1])
        )

    def _refuse_damaged_start(self, length: int) -> None:
        """A first row of data with a fault would pass for a title."""
        heading, cells = [[], [], *map(self._file.cells, self._above[-2:])][-2:]
        is_headed = len(cells) == length == len(heading) and self._is_heading(heading)
        is_row = any(map(is_number, cells if is_headed else cells[:1]))
        if is_row and any(map(is_text, cells)) and not self._file.is_comment(self._above[-1]):
            self._file.refuse(self._above[-1], "this is neither headings nor a row of data")

    def read(
        self, places: Sequence[int], words: Sequence[int] = (), is_matrix: bool = False
    ) -> tuple[dict[int, np.ndarray], Integers]:
        """The columns at `places` as numbers, those at `words` as text, and the line of each row.

        Notes in the file why each other line was left out.
        """
        file, mark, self.width = self._file, self._mark, max(self.width, max(places) + 1)
        is_row = np.zeros_like(file.is_used)
        is_row[self.rows] = True
        frame = file.frame(is_row, {0, *places, *words, self.filled - 1, self.width}, mark)
        columns = {place: numbers(frame[place], mark) for place in places}
        others = [line for line in self._above if line not in self.headings.lines]
        settings = {cell for line in others for cell in file.cells(line)[:1] if is_text(cell)}
        settings -= {file.cells(line)[0] for line in self.rows[[0, -1]]}  # such as a date
        is_data = ~np.isinf([*columns.values()]).any(axis=0)
        if 0 in self.numeric:
            is_data &= ~np.isinf(columns[0] if 0 in columns else numbers(frame[0], mark))
        else:
            is_data &= ~frame[0].isin(settings).to_numpy()

        self._account_for_other_lines(self.rows[is_data], places, settings)
        counts = self._checked_counts(frame, is_data, is_matrix)
        if not is_matrix and len(counts) > 1 and 0 < counts[-1] < counts[-2]:
            is_data[-1] = False
            file.left_out["it breaks off"].append(self.rows[-1])
        columns |= {place: frame[place].fillna("").to_numpy(str) for place in words}
        return {place: own[is_data] for place, own in columns.items()}, self.rows[is_data]

    def _account_for_other_lines(
        self, data: Integers, places: Sequence[int], settings: set[str]
    ) -> None:
        file, is_other = self._file, np.ones_like(self._file.is_used)
        is_other[data] = is_other[self.headings.lines + file.skipped] = False
        known = {file.text(line).strip() for line in self._above}
        for line in np.flatnonzero(is_other).tolist():
            if self.rows[0] <= line <= self.rows[-1]:
                file.left_out[self._why_left_out(line, places, known, settings)].append(line)
            elif file.is_used[line]:
                side = "above" if line < self.rows[0] else "below"
                file.left_out[f"a title, settings or notes {side} the table"].append(line)

    def _why_left_out(
        self, line: int, places: Sequence[int], known: set[str], settings: set[str]
    ) -> str:
        """For a line among the data. One that could spoil the fit is refused."""
        file, cells = self._file, self._file.cells(line)
        chosen = [cells[place] if place < len(cells) else "" for place in places]
        if not file.is_used[line]:
            return "blank"
        if self.headings.are_repeated(line, places):
            self.width = max(self.width, width_of(cells))
            return "the headings again"
        if file.text(line).strip() in known or settings.intersection(cells[:1]):
            return "the title or settings again"
        is_comment = file.is_comment(line)
        if self.headings.are_changed(line, places) if is_comment else all(map(is_text, chosen)):
            file.fail(
                line,
                "a second heading differs from the first: give each part a data set, with "
                f"`skip: [{line}-{self.rows[-1]}]` for the upper and `skip: {line - 1}` for the "
                "lower one",
            )
        faults = [cell for cell, x in zip(chosen, numbers(chosen, self._mark)) if np.isinf(x)]
        if is_comment or not faults or not any(map(is_number, chosen)):
            return "a comment" if is_comment else "text in place of numbers"
        if is_number(faults[0]):
            cause = f"is unclear with the decimal mark {self._mark!r} (`decimal` states it)"
            file.refuse(line, f"{faults[0][:40]} {cause}")
        file.refuse(line, f"{faults[0][:40]!r} is not a number")

    def _checked_counts(
        self, frame: pd.DataFrame, is_data: np.ndarray, is_matrix: bool
    ) -> Integers:
        """The cells of each row. With one more or less, its numbers may be in the wrong columns."""
        file, rows, filled = self._file, self.rows, self.filled
        if self.width in frame:
            is_long = is_data & np.isfinite(numbers(frame[self.width], self._mark))
            if is_long.any():
                cause = f"`separator` and `decimal` give it more than {self.width} cells"
                file.refuse(rows[is_long.argmax()], cause)
        counts = np.where(is_data, filled, 0)
        for index in np.flatnonzero(is_data & frame[filled - 1].isna()):
            cells = file.cells(rows[index])
            counts[index] = min(len(cells), filled) if any(cells) else filled
        # Columns may end early. Between spaces, nothing shows which ones did.
        needed = filled if file.separator == " " and not is_matrix else counts[1:]
        if (is_short := is_data[:-1] & (counts[:-1] < needed)).any():
            cause = f"it has {counts[is_short.argmax()]} cells, but other rows have {filled}"
            file.refuse(rows[is_short.argmax()], cause)
        return counts
