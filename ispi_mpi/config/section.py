"""One section of a config, as a method or an array's axis reads it."""

import re
from collections.abc import Iterable, Mapping
from typing import TypeVar

from ..arguments import duration
from ..model.quantities import NUMBER, TIME, Dimension, Quantity
from ..solvers.interface.grid import Check
from .entries import Entry
from .physical import Scale
from .swept_values import SweptValues, read_number, read_swept

T = TypeVar("T")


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
