"""Lowers Λ and raises the cut, rung by rung, until the results at each temperature have settled."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...model.dot import Dot
from ...model.uncertain import Uncertain
from ..interface.limits import OUT_OF_MEMORY, ROUNDED, Deadline, Limit, not_met
from . import tuning
from .extrapolation import LOOSENESS, extrapolated
from .observables import NAMES, STATE, THERMOELECTRIC, Reading, ranges, reading
from .rung import RUNGS, samples
from .symmetry import Impurity

_BASIC = np.isin(NAMES, ("G", *STATE))
_TOO_COLD = f"since the Kondo scale is below {tuning.COLDEST:g} of the bandwidth"


@dataclass
class Ladder:
    """The rungs at one temperature, for an entry of `measure`; "" is G and the dot's state.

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
    _readings: list[Reading] = field(default_factory=list)

    def add(self, last: Reading) -> None:
        """The next rung's. It may end the ladder."""
        self._readings.append(last)
        found = extrapolated(self.dot, self._readings)
        allowed = min(self.tolerance, tuning.LOOSEST) * LOOSENESS * last.sizes
        settled = found.error + last.rounding <= allowed
        is_rounded = (last.rounding > allowed / 2) & (found.error <= last.rounding)
        judged = self._judged & ~np.isnan(last.values)
        if settled[judged].all():
            self.numbers = Uncertain(found.value, found.error + last.rounding)
        elif (settled | is_rounded)[judged].all():
            self.give_up(_TOO_COLD if np.isinf(last.rounding[_BASIC]).any() else ROUNDED)

    @property
    def _judged(self) -> np.ndarray:
        if not self.measure:
            return _BASIC
        return np.isin(NAMES, THERMOELECTRIC if self.dot.leads_are_alike else ["thermopower"])

    @np.errstate(invalid="ignore")
    def give_up(self, reason: str) -> None:
        """The best values with wider bars; or with the whole range, if the rungs show no trend."""
        self.failure = not_met(min(self.tolerance, tuning.LOOSEST), reason)
        lowest, highest = ranges(self.dot)
        if not self._readings:
            middle = (lowest + highest) / 2
            self.numbers = Uncertain(np.where(np.isinf(middle), np.nan, middle), highest - middle)
            return
        last, found = self._readings[-1], extrapolated(self.dot, self._readings)
        errors = found.error + last.rounding
        widest = np.maximum(found.value - lowest, highest - found.value)
        is_erratic = np.any((errors > tuning.ERRATIC * last.sizes)[_BASIC])
        errors = widest if is_erratic else np.minimum(tuning.UNFINISHED * errors, widest)
        self.numbers = Uncertain(found.value, errors)


def climb(ladders: Sequence[Ladder], deadline: Deadline) -> None:
    """Finishes these ladders. They belong to one dot, so their temperatures share the chains."""
    impurity, climbing = Impurity.of(ladders[0].dot), list(ladders)
    try:
        for number, rung in enumerate(RUNGS, 1):
            temperatures = list({ladder.dot.temperature for ladder in climbing})
            found = samples(impurity, rung, temperatures, deadline)
            for ladder in climbing:
                own = found[ladder.dot.temperature]
                ladder.add(reading(ladder.dot, rung, own))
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
