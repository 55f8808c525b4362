"""Lowers Λ and raises the cut, rung by rung, until the results at each temperature have settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import starmap

import numpy as np

from ...model.arrays import Reals
from ...model.dot import Dot
from ...model.uncertain import Uncertain
from ..interface.limits import OUT_OF_MEMORY, ROUNDED, Deadline, Limit, not_met
from . import tuning
from .observables import NAMES, STATE, Reading, ranges, reading
from .rung import Rung, samples
from .symmetry import Impurity

# For the basic observables and for the entry `thermoelectric`: which must meet how many tolerances.
_JUDGED = {
    "": (("G", *STATE), 1),
    "thermoelectric": (("thermopower", "thermal_conductance"), tuning.THERMOELECTRIC_TOLERANCE),
}
_TOO_COLD = f"since the Kondo scale is below {tuning.COLDEST:g} of the bandwidth"


@dataclass
class Ladder:
    """That of one temperature, for the basic observables (`measure` is empty) or for an entry.

    Attributes
    ----------
    numbers
        The outcome, in the order of `NAMES`; None while it climbs.
    failure
        Why it misses the tolerance, if it does.
    """

    dot: Dot
    tolerance: float
    measure: str
    numbers: Uncertain | None = None
    failure: str = ""
    diagnostics: dict[str, float | str] = field(default_factory=dict)
    _history: list[Reading] = field(default_factory=list)

    def add(self, last: Reading) -> None:
        self._history.append(last)
        names, tolerances = _JUDGED[self.measure]
        if not self.dot.leads_are_alike:
            names = tuple(name for name in names if name != "thermal_conductance")
        judged = np.isin(NAMES, names) & ~np.isnan(last.values)
        allowed, moving = tolerances * self.tolerance * last.sizes, self._moving()
        settled = moving + last.rounding <= allowed
        is_rounded = (last.rounding > allowed / 2) & (moving <= last.rounding)
        if settled[judged].all():
            self.numbers = Uncertain(last.values, moving + last.rounding)
        elif (settled | is_rounded)[judged].all():
            self.give_up(_TOO_COLD if np.isinf(last.rounding[NAMES.index("n_up")]) else ROUNDED)

    def _moving(self) -> Reals:
        """The error that higher rungs would remove."""
        *earlier, last = self._history
        if not earlier:
            return last.sizes
        weights = tuning.RUNG_WEIGHTS if len(earlier) > 1 else (tuning.FIRST_WEIGHT,)
        distances = [w * np.abs(last.values - own.values) for w, own in zip(weights, earlier[::-1])]
        return np.max(distances, axis=0) + last.shared

    @np.errstate(invalid="ignore")
    def give_up(self, reason: str) -> None:
        """The last values with wider bars; or with the whole range, if they show no trend."""
        self.failure, (lowest, highest) = not_met(self.tolerance, reason), ranges(self.dot)
        if not self._history:
            middle = (lowest + highest) / 2
            self.numbers = Uncertain(np.where(np.isinf(middle), np.nan, middle), highest - middle)
            return
        last = self._history[-1]
        values, errors = np.clip(last.values, lowest, highest), self._moving() + last.rounding
        widest = np.maximum(values - lowest, highest - values)
        is_erratic = np.any((errors > tuning.ERRATIC * last.sizes)[np.isin(NAMES, _JUDGED[""][0])])
        errors = widest if is_erratic else np.minimum(tuning.UNFINISHED * errors, widest)
        self.numbers = Uncertain(values, errors)


def climb(ladders: Sequence[Ladder], deadline: Deadline) -> None:
    """Gives each its numbers. They are of one dot at any temperatures, and share the chains."""
    impurity, climbing = Impurity.of(ladders[0].dot), list(ladders)
    try:
        for number, rung in enumerate(starmap(Rung, tuning.RUNGS), 1):
            temperatures = list({ladder.dot.temperature for ladder in climbing})
            found = samples(impurity, rung, temperatures, deadline)
            for ladder in climbing:
                own = found[ladder.dot.temperature]
                ladder.add(reading(ladder.dot, own, rung.accuracy))
                ladder.diagnostics = {
                    "depth": number,
                    "iterations": max(sample.sites for sample in own),
                    "states": max(sample.states for sample in own),
                }
            if not (climbing := [ladder for ladder in climbing if ladder.numbers is None]):
                return
        reason = "by the finest discretisation: loosen it"
    except Limit as limit:
        reason = str(limit)
    except MemoryError:
        reason = OUT_OF_MEMORY
    for ladder in climbing:
        ladder.give_up(reason)
