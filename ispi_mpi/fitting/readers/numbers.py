"""Numbers in the cells of a file, with a decimal point or a decimal comma."""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ...errors import InputError
from ...model.arrays import Reals

_MISSING = {
    "", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-", "--", "---", "inf", "+inf", "-inf",
    "infinity", "-infinity", "#div/0!", "#value!", "#num!", "1.#qnan", "-1.#ind",
}  # fmt: skip
_PLAIN = str.maketrans({"−": "-", "–": "-", "d": "e", "D": "e", "\u00a0": " ", "\u202f": " "})
_GROUPED = r"[0-9]{1,3}(?:[ ',.][0-9]{3})+"
_NUMBER = re.compile(
    rf"[-+]?(?:(?:{_GROUPED}|[0-9]+)(?:[.,][0-9]*)?|[.,][0-9]+)(?:[eE][-+]?[0-9]+)?"
)
# 1,234 and 1.234 may each be a fraction or a thousand.
_EITHER = re.compile(r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")
MARKS = {"point": ".", "comma": ","}


class Row(NamedTuple):
    """The cells of one line, without quotes and spaces around them."""

    line: int
    cells: list[str]
    is_comment: bool = False


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell.translate(_PLAIN)))


def is_missing(cell: str) -> bool:
    return cell.lower() in _MISSING


def is_text(cell: str) -> bool:
    return not (is_number(cell) or is_missing(cell))


def _mark_shown(cell: str) -> str:
    """The decimal mark that a number proves, if any."""
    cell, place = cell.translate(_PLAIN), max(cell.rfind("."), cell.rfind(","))
    if place < 0 or _EITHER.fullmatch(cell) or not is_number(cell):
        return ""
    return cell[place] if cell.count(cell[place]) == 1 else {".": ",", ",": "."}[cell[place]]


def decimal_mark(rows: Iterable[Row], source: str) -> str:
    """From the first number that proves it. A comma that none explains is an `InputError`."""
    doubtful = None
    for row in rows:
        for cell in row.cells:
            if mark := _mark_shown(cell):
                return mark
            if doubtful is None and "," in cell and is_number(cell):
                doubtful = f"{source}, line {row.line}: {cell} may be a fraction or a thousand"
    if doubtful:
        raise InputError(f"{doubtful}: add `decimal: comma` or `decimal: point` to its data set")
    return "."


def numbers(cells: Sequence[str], lines: Sequence[int], mark: str, source: str) -> Reals:
    """NaN for what is missing or infinite."""
    values = np.array([_number(cell, line, mark, source) for cell, line in zip(cells, lines)])
    return np.where(np.isfinite(values), values, np.nan)


def _number(cell: str, line: int, mark: str, source: str) -> float:
    other = "," if mark == "." else "."
    if other not in cell and "_" not in cell:
        try:
            return float(cell.replace(",", "."))
        except ValueError:
            pass
    if is_missing(cell):
        return np.nan
    if not is_number(cell):
        raise InputError(f"{source}, line {line}: {cell[:40]!r} is not a number")
    # The other mark counts as a thousands separator only beside a decimal one.
    if other in cell and _mark_shown(cell) != mark:
        name = next(name for name in MARKS if MARKS[name] == mark)
        raise InputError(
            f"{source}, line {line}: {cell[:40]} is unclear in a file with a decimal {name}: "
            "save all numbers alike, and without thousands separators"
        )
    return float(re.sub(f"[ '{other}]", "", cell.translate(_PLAIN)).replace(",", "."))
