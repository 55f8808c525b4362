"""What a data set asks a reader for, and what it gets."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...config.yaml_input import Entry

# The one key whose column has words.
WORDS = "alignment"
_BRACKETS = re.compile(r"\s*[(\[\uff08].*?[)\]\uff09]")
_MOST_HEADINGS_LISTED = 12


class Column(NamedTuple):
    """`values` has NaN, or an empty word, for what is missing. `headings` may name the unit."""

    headings: tuple[str, ...]
    values: np.ndarray


class MatrixKeys(NamedTuple):
    """The key of the cells, and those that change from row to row and from column to column."""

    values: str
    down: str
    across: str


class Found(NamedTuple):
    """Columns of one length by their key. `lines` has each row's line, if it comes from one."""

    columns: dict[str, Column]
    lines: np.ndarray | None = None


@dataclass(frozen=True)
class Selection:
    """`columns` has the heading or number that was typed for each key. If it is empty, the
    columns whose headings are among `keys` are taken."""

    origin: Entry
    source: str
    keys: Sequence[str]
    columns: Mapping[str, Entry]
    matrix: MatrixKeys | None = None
    decimal: str = ""
    sheet: Entry | None = None

    def places(self, headings: Sequence[tuple[str, ...]]) -> dict[str, int]:
        """The index of each key's column."""
        if not self.columns:
            return self._places_by_key(headings)
        places: dict[str, int] = {}
        for key, entry in self.columns.items():
            place = self._place(entry, headings)
            for other in (other for other in places if places[other] == place):
                entry.fail(f"{other} and {key} are the same column of {self.source}")
            places[key] = place
        return places

    def _places_by_key(self, headings: Sequence[tuple[str, ...]]) -> dict[str, int]:
        found = {key: _named(key, headings, exact_case=True) for key in self.keys}
        places = {key: own[0] for key, own in found.items() if own}
        if len(places) < 2 or any(len(own) > 1 for own in found.values()):
            self.origin.fail(
                f"say which columns of {self.source} to fit, as in `columns: {{gate: 1, G: 2}}`; "
                + _listed(headings)
            )
        return places

    def _place(self, entry: Entry, headings: Sequence[tuple[str, ...]]) -> int:
        name = entry.text()
        if re.fullmatch(r"-?[0-9]{1,9}", name):
            if not 1 <= int(name) <= len(headings):
                entry.fail(f"{self.source} has the columns 1 to {len(headings)}, and no {name}")
            return int(name) - 1
        found = _named(name, headings, exact_case=True) or _named(name, headings, exact_case=False)
        if not found:
            entry.fail(f"{self.source} has no column {name[:60]!r}; {_listed(headings)}")
        if len(found) > 1:
            entry.fail(
                f"{name[:60]!r} heads the columns {found[0] + 1} and {found[1] + 1} of "
                f"{self.source}: give the number of one"
            )
        return found[0]


def _named(name: str, headings: Sequence[tuple[str, ...]], exact_case: bool) -> list[int]:
    """The columns with this whole heading; failing that, with it before a unit."""

    def plain(text: str) -> str:
        text = unicodedata.normalize("NFKC", text)
        return " ".join((text if exact_case else text.casefold()).split())

    for forms in (lambda text: [text], lambda text: [_BRACKETS.sub("", text), text.split("/")[0]]):
        found = [
            index
            for index, own in enumerate(headings)
            if any(plain(form) == plain(name) for text in own for form in forms(text))
        ]
        if found:
            return found
    return []


def _listed(headings: Sequence[tuple[str, ...]]) -> str:
    if not any(headings):
        return f"its {len(headings)} columns have no headings, so give their numbers"
    names = [repr(own[0][:40]) if own else "none" for own in headings[:_MOST_HEADINGS_LISTED]]
    return f"its headings are {', '.join(names)}" + " ..." * (len(headings) > len(names))
