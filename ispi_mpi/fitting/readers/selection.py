"""What a data set asks a reader for, and what it gets."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ...config.yaml_input import Entry

# The one key whose column has words.
WORDS = "alignment"
_BRACKETS = r"\s*[(\[][^)\]]*[)\]]"
# What a name may leave out of its heading: nothing, the unit, or all that is in brackets.
_OMISSIONS = ("^$", f"{_BRACKETS}$", f"{_BRACKETS}|/.*", _BRACKETS)
_MOST_HEADINGS_LISTED, _MOST_RANGES_LISTED = 12, 40


class Column(NamedTuple):
    """`values` has NaN, or an empty word, for what is missing. `label` names it in messages.

    Its `headings` may contain a unit. `units` are the cells of its unit rows, or its attribute.
    A quantity from Python has a unit that nothing may overrule.
    """

    label: str
    values: np.ndarray
    headings: Sequence[str] = ()
    units: Sequence[str] = ()
    is_quantity: bool = False


class MatrixKeys(NamedTuple):
    """The key of the cells, and those that change from row to row and from column to column."""

    values: str
    down: str
    across: str


class Found(NamedTuple):
    """Columns of one length by their key. The other fields are for files that have lines: that of
    each row, those of the headings, and those that were left out, by the reason."""

    columns: dict[str, Column]
    lines: np.ndarray | None = None
    heading_lines: Sequence[int] = ()
    left_out: Mapping[str, Sequence[int]] = {}


def numbered(word: str, numbers: ArrayLike) -> str:
    """As in "line 3" and "lines 2-19, 25"."""
    distinct = np.unique(numbers)
    starts = np.flatnonzero(np.diff(distinct, prepend=-1) > 1)
    ends = np.append(starts[1:], len(distinct)) - 1
    pairs = zip(distinct[starts[:_MOST_RANGES_LISTED]], distinct[ends])
    ranges = ", ".join(f"{first}-{last}" if first < last else str(first) for first, last in pairs)
    if len(starts) > _MOST_RANGES_LISTED:
        ranges += f" and {len(distinct) - starts[_MOST_RANGES_LISTED]:,} more"
    return f"{word}s {ranges}" if len(distinct) > 1 else f"{word} {ranges}"


@dataclass(frozen=True)
class Selection:
    """`columns` has the heading or number that was typed for each key. If it is empty, the
    columns whose headings are among `keys` are taken. `options` are the keys of the set that
    say how to read a file, and `asked` those of them that applied to it."""

    origin: Entry
    source: str
    keys: Sequence[str]
    columns: Mapping[str, Entry]
    matrix: MatrixKeys | None
    options: Mapping[str, Entry]
    asked: set[str] = field(default_factory=set)

    def stated(self, key: str) -> Entry | None:
        self.asked.add(key)
        return self.options.get(key)

    def places(self, headings: Sequence[Sequence[str]]) -> dict[str, int]:
        """The index of each key's column."""
        if not self.columns:
            return self._places_by_key(headings)
        # Whole numbers count the columns, unless one is out of range and all are headings.
        numbers = [e.text() for e in self.columns.values() if re.fullmatch(r"-?\d{1,9}", e.text())]
        counts = all(1 <= int(number) <= len(headings) for number in numbers)
        counts = counts or not all(called(number, headings) for number in numbers)
        places: dict[str, int] = {}
        for key, entry in self.columns.items():
            is_count = counts and entry.text() in numbers
            place = self._counted(entry, headings) if is_count else self._named(entry, headings)
            if same := [other for other in places if places[other] == place]:
                entry.fail(f"{same[0]} and {key} are the same column of {self.source}")
            places[key] = place
        return places

    def _places_by_key(self, headings: Sequence[Sequence[str]]) -> dict[str, int]:
        found = {key: called(key, headings, any_case=False) for key in self.keys}
        places = {key: own[0] for key, own in found.items() if own}
        if len(places) < 2 or any(len(own) > 1 for own in found.values()):
            self.origin.fail(
                f"say which columns of {self.source} to fit, as in `columns: {{gate: 1, G: 2}}`; "
                + _listed(headings)
            )
        return places

    def _counted(self, entry: Entry, headings: Sequence[Sequence[str]]) -> int:
        if not 1 <= int(entry.text()) <= len(headings):
            entry.fail(f"{self.source} has the columns 1 to {len(headings)}, and no {entry.text()}")
        return int(entry.text()) - 1

    def _named(self, entry: Entry, headings: Sequence[Sequence[str]]) -> int:
        name = entry.text()
        found = called(name, headings, any_case=False) or called(name, headings)
        if not found:
            entry.fail(f"{self.source} has no column {name[:60]!r}; {_listed(headings)}")
        if len(found) > 1:
            entry.fail(
                f"{name[:60]!r} heads the columns {found[0] + 1} and {found[1] + 1} of "
                f"{self.source}: give the number of one in `columns`"
            )
        return found[0]


def called(name: str, headings: Sequence[Sequence[str]], any_case: bool = True) -> list[int]:
    """The columns that have this name among their headings, with the least left out."""

    def plain(text: str, omission: str = "^$") -> str:
        text = re.sub(omission, "", unicodedata.normalize("NFKC", text))
        return " ".join((text.casefold() if any_case else text).split())

    name = plain(name)
    for omission in _OMISSIONS:
        forms = ({plain(text, omission) for text in own} for own in headings)
        if found := [index for index, own in enumerate(forms) if name in own]:
            return found
    return []


def _listed(headings: Sequence[Sequence[str]]) -> str:
    names = [next(filter(None, own), "")[:40] for own in headings]
    if not any(names):
        return f"its {len(names)} columns have no headings, so give their numbers in `columns`"
    more = " ..." if len(names) > _MOST_HEADINGS_LISTED else ""
    return f"its headings are {', '.join(map(repr, names[:_MOST_HEADINGS_LISTED]))}{more}"
