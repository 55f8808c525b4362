"""The table of a text file or of a sheet, read as columns or as a matrix."""

import re
from itertools import chain

import numpy as np

from ...errors import InputError
from ...model.arrays import Reals
from .layout import DataBlock
from .selection import WORDS, Column, Found, MatrixKeys, Selection
from .text import Lines, is_number, is_text, numbers, sample_of, width_of

# The top lines are all searched for a matrix's axis row, and not sampled: if the measurement was
# stopped early, no other row is as long.
_MOST_TITLES = 30


def read_columns(file: Lines, selection: Selection) -> Found:
    block = DataBlock(file, file.start)
    if file.separator == "," and not selection.stated("decimal"):
        _refuse_split_decimals(file, block)
    places = selection.places([block.headings.over(place) for place in range(block.width)])
    numeric = [place for key, place in places.items() if key != WORDS]
    values, lines = block.read(numeric, [places[WORDS]] if WORDS in places else [])
    columns = {}
    for key, place in places.items():
        name = selection.columns[key].text() if selection.columns else key
        names, units = block.headings.of(place, name, numeric)
        label = " ".join([f"column {place + 1}", *map(repr, names[:1])])
        columns[key] = Column(label, values[place], names, units)
    return Found(columns, lines, block.headings.lines, file.left_out)


def _refuse_split_decimals(file: Lines, block: DataBlock) -> None:
    """1,5,2,5 may be two numbers. Headings settle that, unless a cell looks like decimals."""
    if block.filled < 3 or any(re.search(r'[."]', file.text(line)) for line in block.rows):
        return
    has_headings = all(any(block.headings.over(place)) for place in block.numeric[1:])
    if not has_headings or any(re.search(r",0\d|-0,", file.text(line)) for line in block.rows):
        file.fail(
            block.rows[0],
            "its commas may be separators or decimal commas: save it with semicolons, or add "
            "`decimal: point` to its data set",
        )


def read_matrix(file: Lines, keys: MatrixKeys) -> Found:
    """Its first row of numbers is the axis across. The axis down is just left of its cells."""

    def count(line: int) -> int:
        return sum(map(is_number, file.cells(line)))

    longest = max(map(count, [*file.body[:_MOST_TITLES], *sample_of(file.body)]), default=0)
    top = next((line for line in map(int, file.body) if count(line) > max(longest / 2, 1)), None)
    if top is None or longest < 2:
        raise InputError(f"{file.source} has no matrix of numbers: `separator` or `skip` may help")
    block = DataBlock(file, top + 1)
    labels, across = _axis_across(file, top, block, keys)
    headings, first = block.headings, max(len(labels), 1)
    headings.lines.insert(0, top)
    places = range(first - 1, first + len(across))
    found, lines = block.read(places, is_matrix=True)
    down, *values = found.values()
    is_counted = all(np.array_equal(own, np.arange(len(own))) for own in (down, across))
    if not file.skip and (is_counted or np.isnan(down[0])):
        file.fail(
            top,
            f"this row may only number the columns: `skip: {top}` leaves it out, and "
            f"`skip: {top - 1}` takes it for {keys.across}",
        )
    if first > 1 and not _is_axis_down(labels, headings.over(first - 1), headings.over(first)):
        file.fail(
            top,
            f"column {first} has no value of {keys.across} over it: fill that in, or if the "
            f"column is {keys.down}, write this name there",
        )
    of_down, *of_values = (headings.of(place, "", [first - 1, place]) for place in places)
    names, units = (list(dict.fromkeys(chain(*own))) for own in zip(*of_values))
    # Without a row of headings, the corner could name either axis.
    corner = labels[-1:] if any(headings.over(first - 1)) else []
    span = f"columns {first + 1}-{places.stop}"
    columns = {
        keys.values: Column(span, np.ravel(values, "F"), names, units),
        keys.down: Column(f"column {first}", np.repeat(down, len(across)), *of_down),
        keys.across: Column(f"line {top}", np.tile(across, len(down)), corner),
    }
    return Found(columns, np.repeat(lines, len(across)), headings.lines, file.left_out)


def _axis_across(
    file: Lines, top: int, block: DataBlock, keys: MatrixKeys
) -> tuple[list[str], Reals]:
    """The cells before it, and its values.

    The corner may be missing, or hold a number. A map that was stopped has empty columns.
    """
    cells, length = file.cells(top), len(file.cells(block.rows[0]))
    axis = cells[: width_of(cells, is_number)]
    labels = axis[: width_of(axis, lambda cell: not is_number(cell))]
    is_unfinished = block.filled < len(axis)
    lacks_corner = not labels and (
        block.filled > len(axis) or (is_unfinished and length > len(cells))
    )
    values = axis if lacks_corner else axis[max(len(labels), 1) :]
    across = numbers(values, file.decimal_mark([*block.rows[:9], top]))
    is_aligned = block.filled <= len(axis) + lacks_corner and (labels or length >= len(axis))
    steps = np.sign(np.diff(np.where(np.isfinite(across), across, np.nan)))
    if not is_aligned or not 0 < abs(steps.sum()) == len(steps):
        file.fail(
            top,
            f"a matrix starts with a row of the values of {keys.across}, one over each column, "
            f"that rise or fall: if this line is none, `skip: {top}` leaves it out",
        )
    return labels, across


def _is_axis_down(labels: list[str], headings: list[str], of_cells: list[str]) -> bool:
    """Whether the column under the last label is the axis down. It could also be one of the
    matrix's own, under a value that is missing or damaged."""
    if any(headings):
        return headings != of_cells
    has_index = labels == ["0", ""]  # of pandas, before an empty corner
    has_number = re.search(r"(^|\s)[-+−.]*\d", " ".join(labels[1:]))
    return has_index or (is_text(labels[-1]) and not has_number)
