"""The types that both kernels have. `plain.py` documents each member."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ....model.arrays import Complexes, Integers, Reals
from ..basis.families import Cholesky
from .layout import Fermions, HarmonicRows, Terms

Tick = Callable[[], object]


class Space(Protocol):
    size: int
    dot_states: int

    def size_within(self, depth: int) -> int: ...
    def lowest_slots(self) -> tuple[np.ndarray, Reals]: ...


class LinearMap(Protocol):
    """A matrix with an approximate inverse."""

    def diagonal(self) -> Complexes: ...
    def multiply(self, vector: Complexes) -> Complexes: ...
    def precondition(self, vector: Complexes) -> Complexes: ...


class Matrix(LinearMap, Protocol):
    entries: int
    is_real: np.ndarray

    def row_lengths(self) -> Integers: ...
    def restrict(self, size: int) -> None: ...
    def pin_vacuum(self) -> None: ...
    def set_diagonal(self, values: Complexes) -> None: ...
    def factorise(self, tick: Tick) -> None: ...


class Shift(NamedTuple):
    """A multiple of a second matrix, which a `Cycle` adds to its own."""

    matrix: Matrix
    offset: float


class Cycle(Protocol):
    steps: int
    amplification: float

    def begin(self, target: Complexes, guess: Complexes) -> float: ...
    def extend(self, end: int, goal: float) -> float: ...
    def finish(self, solution: Complexes) -> None: ...


class Kernel(Protocol):
    """The module `compiled` or `plain`. Its objects go only with those of the same module."""

    NAME: str
    cholesky: Cholesky
    sets_within: Callable[[Fermions], Reals]
    Cycle: Callable[[Matrix, Matrix, type, int, Shift | None], Cycle]
    PeriodicMatrix: Callable[
        [HarmonicRows, Matrix, Matrix | None, Matrix | None, float, Tick], Matrix
    ]
    Matrix: Callable[[Space, Terms, Tick, Space | None, float, float], Matrix]
    Space: Callable[[Fermions, int, int, bool], Space]
