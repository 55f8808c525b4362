"""Finds the stored results that a later revision of their method corrects."""

import numpy as np

from ..legacy.corrections import CORRECTED
from ..solvers.interface.work_units import WorkUnits
from ..solvers.registry import as_solved, by_method


def outdated(units: WorkUnits, measure: str = "") -> np.ndarray:
    """Which units hold a result that a later revision of their method corrects: among the basic
    observables, or those of this entry of `measure`."""
    found = np.zeros(len(units), dtype=bool)
    for method, rows in by_method(as_solved(units)):
        rows = rows[(units["revision"][rows] < method.revision) & ~np.isnan(units["I"][rows])]
        own = units[rows]
        if len(rows) and method.name in CORRECTED:
            found[rows] = CORRECTED[method.name](own, measure)
        elif len(rows):
            found[rows] = (
                method.corrected_measure(measure, own) if measure else method.corrected(own)
            )
    return found
