"""What a solver may ask of its surroundings."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Complexes, Reals
from ...model.spin_valve import SpinValve


@dataclass(frozen=True)
class Checkpoint:
    """The ISPI vector after `steps` products with the transfer matrix."""

    vector: Complexes
    steps: int
    unitarity: float


@dataclass
class Context:
    """A solver's link to the outside. This base class is a process working alone.

    Attributes
    ----------
    memory
        Bytes that the solver may allocate.
    keep_rows
        Whether ISPI keeps the rows that fit in that memory, or recomputes them all.
    member, members
        This process's place in the group that shares the work unit, and the group's size.
    """

    memory: float = 2.0**32
    keep_rows: bool = True
    member: int = 0
    members: int = 1

    def tick(self) -> None:
        """Called often during long work; may raise to abandon the work unit."""

    def following(self) -> Iterator[SpinValve]:
        """The valves that this process solves next, for as long as `Cost.follows` holds."""
        yield from ()

    def sum(self, local: Reals) -> Reals:
        """The sum of an array over the group."""
        return local

    def sum_number(self, local: float) -> float:
        """The sum of one number over the group."""
        return float(self.sum(np.array([float(local)]))[0])

    def save(self, checkpoint: Checkpoint) -> None:
        """Offered the state after each step."""

    def restore(self) -> Checkpoint | None:
        """The last state saved for this work unit, if any. The same on every member."""
        return None
