"""One entry of a config's `data`: its points, with every value that holds for them."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ..config.yaml_input import Entry
from ..errors import InputError
from ..model.arrays import Integers, Reals
from ..model.laboratory import LaboratoryUnit
from .readers.selection import numbered
from .values import Value

# Data without noise still need a weight.
_LEAST_NOISE = 1e-4


@dataclass(frozen=True)
class Places:
    """Where some points stand in their source. `word` is "line", or "point" if it has no lines."""

    source: str
    word: str
    numbers: Integers

    def taken(self, points: np.ndarray) -> "Places":
        return replace(self, numbers=self.numbers[points])

    def listed(self) -> str:
        return numbered(self.word, self.numbers)

    def error(self, point: int, cause: object) -> InputError:
        return InputError(f"{self.source}, {self.word} {self.numbers[point]}: {cause}")


@dataclass(frozen=True)
class DataSet:
    """In stored numbers, and sorted; `order` has each point's place before that.

    `values` has the parameters, the gate's keys and the instrument's. Under `epsilon0` stands
    whichever key gives the level; `level_key` is its name. `swept` has the typed name of each key
    that varies, with its name in `values`. `account` says what was read, and what was left out.
    """

    number: int
    source: str
    origin: Entry
    measured: str
    unit: LaboratoryUnit
    readings: Reals
    errors: Reals | None
    alignments: np.ndarray
    order: Integers
    values: Mapping[str, Value]
    level_key: str
    swept: Mapping[str, str]
    places: Places
    account: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.readings)

    def column(self, key: str) -> Reals:
        """Of a swept key."""
        return np.broadcast_to(self.values[self.swept[key]].number, len(self))

    def without(self, points: np.ndarray) -> "DataSet":
        """`points` is a mask."""
        kept = ~points
        values = {key: value.taken(kept) for key, value in self.values.items()}
        errors = None if self.errors is None else self.errors[kept]
        return replace(
            self, readings=self.readings[kept], errors=errors,
            alignments=self.alignments[kept], order=self.order[kept], values=values,
            places=self.places.taken(kept),
        )  # fmt: skip

    @property
    def slope_key(self) -> str:
        return slope_key(list(self.swept))

    @cached_property
    def amplitude(self) -> float:
        return float(np.ptp(self.readings) or np.abs(self.readings).max() or 1)

    @cached_property
    def spreads(self) -> Reals:
        """What each residual is divided by: its error if there is one, or else the set's noise."""
        if self.errors is not None:
            return self.errors
        return np.full(len(self), max(scatter(self.readings), _LEAST_NOISE * self.amplitude))


def slope_key(swept: list[str]) -> str:
    """The key along which the background has its slope."""
    return "bias" if "bias" in swept else swept[0]


def scatter(values: Reals) -> float:
    """The white noise in a smooth sequence, from its second differences."""
    return float(np.sqrt(np.mean(np.diff(values, 2) ** 2) / 6))
