"""The data beside the best fit, in the units of their files."""

from dataclasses import dataclass

import numpy as np

from ..model.arrays import Integers, Reals
from ..model.laboratory import LaboratoryUnit


@dataclass(frozen=True)
class FittedSet:
    """`groups` has the alignment and the rows of each curve or map, along whose `axes` it runs.
    `units` has the swept keys and `measured`."""

    number: int
    source: str
    measured: str
    units: dict[str, LaboratoryUnit]
    swept: dict[str, Reals]
    readings: Reals
    model: Reals
    axes: list[str]
    groups: list[tuple[str, Integers]]

    @property
    def residual(self) -> Reals:
        return self.readings - self.model

    def columns(self) -> dict[str, np.ndarray]:
        alignments = np.empty(len(self.readings), dtype=object)
        for alignment, rows in self.groups:
            alignments[rows] = alignment
        results = {"data": self.readings, "fit": self.model, "residual": self.residual}
        return {**self.swept, "alignment": alignments, **results}
