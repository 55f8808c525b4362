"""Finds the block of numbers among rows of cells, and reads it as columns or as a matrix."""

import unicodedata
from collections import Counter
from typing import NoReturn

import numpy as np

from ...errors import InputError
from .numbers import Row, decimal_mark, is_number, is_text, numbers
from .selection import WORDS, Column, Found, MatrixKeys, Selection
from .text import sample_of

_MOST_HEADING_ROWS = 4


class _NumberBlock:
    """The rows of data, and the headings of each column. Titles and footers are left out."""

    def __init__(self, rows: list[Row], source: str) -> None:
        self._source = source
        body = [row for row in rows if not row.is_comment]
        sample = sample_of([row for row in body if any(map(is_number, row.cells))])
        if not sample:
            raise InputError(f"{source} has no rows of numbers")
        self._cells = Counter(len(row.cells) for row in sample).most_common(1)[0][0]
        columns = list(zip(*(row.cells for row in sample if len(row.cells) == self._cells)))
        # A separator at the end of each line makes an empty column.
        self.width = max(index for index, own in enumerate(columns) if any(own)) + 1
        self._numeric = [
            index
            for index, own in enumerate(columns)
            if sum(map(is_number, own)) >= max(sum(map(is_text, own)), 1)
        ]
        first = next((row for row in body if self._is_data(row)), sample[0])
        above = [row for row in rows if row.line < first.line]
        self._refuse_damaged_start([row for row in above if not row.is_comment])
        self.headings = self._headings(above)
        self.rows = self._without_text([row for row in body if row.line >= first.line], above)

    def _fail(self, row: Row, cause: str) -> NoReturn:
        raise InputError(f"{self._source}, line {row.line}: {cause}")

    def _fits(self, row: Row) -> bool:
        return len(row.cells) >= self.width and not any(row.cells[self._cells :])

    def _is_data(self, row: Row) -> bool:
        cells = [row.cells[index] for index in self._numeric] if self._fits(row) else []
        return any(map(is_number, cells)) and not any(map(is_text, cells))

    def _refuse_damaged_start(self, above: list[Row]) -> None:
        """A first row of data with a fault would pass for a title."""
        if not above or not any(map(is_number, (last := above[-1]).cells)):
            return
        is_under_headings = len(above) > 1 and self._fits(above[-2]) and self._fits(last)
        is_under_headings = is_under_headings and all(map(is_text, above[-2].cells[: self.width]))
        if is_under_headings or (is_number(last.cells[0]) and len(last.cells) > 1):
            self._fail(last, "this is neither headings nor a row of data: mend it, or put # first")

    def _headings(self, above: list[Row]) -> list[tuple[str, ...]]:
        """From the rows just over the data, the lowest first."""
        found: list[list[str]] = []
        for row in reversed(above[-_MOST_HEADING_ROWS:]):
            has_names = any(any(map(str.isalpha, cell)) and is_text(cell) for cell in row.cells)
            if has_names and self._fits(row) and (not found or sum(map(bool, row.cells)) > 1):
                found.append(row.cells)
            elif has_names and (found or not row.is_comment):
                break
        return [tuple(filter(None, (cells[i] for cells in found))) for i in range(self.width)]

    def _without_text(self, rows: list[Row], above: list[Row]) -> list[Row]:
        """Headings may be repeated, as in files that were joined."""
        while not any(map(is_number, rows[-1].cells)):
            rows.pop()
        known = {tuple(row.cells) for row in above}
        rows = [row for row in rows if not known or tuple(row.cells) not in known]
        for row in (row for row in rows if not self._fits(row)):
            self._fail(row, f"it has {len(row.cells)} cells, but most rows have {self._cells}")
        return rows


def read_cells(rows: list[Row], selection: Selection, commas_separate: bool = False) -> Found:
    if selection.matrix:
        return _matrix(rows, selection, selection.matrix)
    block, source = _NumberBlock(rows, selection.source), selection.source
    if commas_separate and not selection.decimal:
        _refuse_split_decimals(block, source)
    mark = selection.decimal or decimal_mark(block.rows, source)
    lines, columns = [row.line for row in block.rows], {}
    for key, place in selection.places(block.headings).items():
        cells = [row.cells[place] for row in block.rows]
        values = np.array(cells) if key == WORDS else numbers(cells, lines, mark, source)
        columns[key] = Column(block.headings[place], values)
    return Found(columns, np.array(lines))


def _refuse_split_decimals(block: _NumberBlock, source: str) -> None:
    """1,5,2,5 may be two numbers."""
    has_points = any("." in cell for row in block.rows for cell in row.cells)
    if block.width > 2 and not has_points and not any(block.headings):
        raise InputError(
            f"{source}, line {block.rows[0].line}: its commas may be separators or decimal commas: "
            "save it with semicolons, or add `decimal: point` to its data set"
        )


def _matrix(rows: list[Row], selection: Selection, keys: MatrixKeys) -> Found:
    """Its first row of numbers is the axis across. The axis down is just left of its cells."""
    source = selection.source
    body = [row for row in rows if not row.is_comment]
    longest = max((sum(map(is_number, row.cells)) for row in sample_of(body)), default=0)
    top = next((row for row in body if 2 * sum(map(is_number, row.cells)) > longest), None)
    if top is None or longest < 3:
        raise InputError(f"{source} has no matrix of numbers")
    block = _NumberBlock([row for row in rows if row.line > top.line], source)
    mark = selection.decimal or decimal_mark([*block.rows, top], source)
    axis = top.cells[: max(index for index, cell in enumerate(top.cells) if cell) + 1]
    labels = axis[: max((i + 1 for i, cell in enumerate(axis) if not is_number(cell)), default=0)]
    count = min(len(axis) - len(labels), block.width - 1)  # the corner may hold a number
    across = numbers(axis[len(axis) - count :], [top.line] * count, mark, source)
    is_aligned = len(axis) == block.width or (len(axis), len(labels)) == (block.width - 1, 0)
    if count < 2 or not is_aligned or abs(np.sign(np.diff(across)).sum()) != count - 1:
        raise InputError(
            f"{source}, line {top.line}: a matrix starts with a row of the values of "
            f"{keys.across}, one over each column, that rise or fall"
        )
    first, lines = block.width - count, np.repeat([row.line for row in block.rows], count)
    if first > 1 and not _is_named(labels, *block.headings[first - 1 : first + 1]):
        raise InputError(
            f"{source}, line {top.line}: column {first} has no value of {keys.across} over it: "
            f"fill that in, or if the column is {keys.down}, write this name there"
        )
    down = numbers(
        [row.cells[first - 1] for row in block.rows], lines[::count].tolist(), mark, source
    )
    cells = [cell for row in block.rows for cell in row.cells[first : block.width]]
    # Without a row of headings, the corner could name either axis.
    corner = tuple(labels[-1:]) if block.headings[first - 1] else ()
    columns = {
        keys.values: Column(block.headings[first], numbers(cells, lines.tolist(), mark, source)),
        keys.down: Column(block.headings[first - 1], np.repeat(down, count)),
        keys.across: Column(corner, np.tile(across, len(down))),
    }
    return Found(columns, lines)


def _is_named(labels: list[str], headings: tuple[str, ...], of_cells: tuple[str, ...]) -> bool:
    """Whether the column under the last label is the axis down. It could also be one of the
    matrix's own, under a value that is missing or damaged."""
    if headings:
        return headings != of_cells
    words = unicodedata.normalize("NFKC", " ".join(labels[1:])).split()
    return is_text(labels[-1]) and not any(map(is_number, words))
