"""A method's section of a config, and the settings that it gives each physical point."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NoReturn, Protocol, TypeVar

from ..model.arrays import Reals
from .units import Units, with_each

T = TypeVar("T")
Check = Callable[[float], object]


class Values(Protocol):
    """Numbers and ranges from a config. Only `values` expands them."""

    @property
    def given(self) -> list[float]:
        """The numbers, and the two ends of each range."""

    @property
    def count(self) -> int: ...

    def values(self) -> Reals: ...

    def fail(self, cause: str) -> NoReturn:
        """Raise `InputError` with the file and line."""


class Section(Protocol):
    """The keys under a method's name. A `check` raises `InputError` for a value that is wrong."""

    def __contains__(self, key: str) -> bool: ...

    def says(self, key: str, word: str) -> bool: ...

    def values(
        self, key: str, check: Check, *default: float, words: Mapping[str, float] | None = None
    ) -> Values:
        """`words` may stand for numbers."""

    def choices(self, key: str, words: Mapping[str, T], *default: T) -> tuple[T, ...]: ...

    def choice(self, key: str, words: Mapping[str, T], default: T) -> T: ...

    def number(self, key: str, check: Check, default: float) -> float: ...


@dataclass(frozen=True)
class Grid:
    """All combinations of the values of some columns.

    `options` are the settings that change no result, and so are no part of a unit's key.
    """

    columns: Mapping[str, Values] = field(default_factory=dict)
    options: Mapping[str, Any] = field(default_factory=dict)

    @property
    def count(self) -> int:
        """The most units of one point."""
        return math.prod(values.count for values in self.columns.values())

    def check(self, allow_huge: bool) -> None:
        """Raise `InputError` if a unit is too large to try."""

    def units(self, points: Units, begun: Units | None) -> Units:
        """`begun` are the units of the archive that is resumed, in the layout of `points`."""
        for name, values in self.columns.items():
            points = with_each(points, **{name: values.values()})
        return points
