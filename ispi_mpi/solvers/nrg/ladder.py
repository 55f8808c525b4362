"""Lowers Λ and raises the cut, rung by rung, until the results at each temperature have settled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import starmap

import numpy as np

from ...model.arrays import Reals
from ...model.dot import Dot
from ...model.uncertain import Uncertain
from ..interface.limits import OUT_OF_MEMORY, ROUNDED, Deadline, Limit, not_met
from . import tuning
from .observables import NAMES, STATE, Reading, clipped, ranges, reading
from .rung import Rung, samples
from .symmetry import Impurity

# For the basic observables and for the entry `thermoelectric`: which must meet how many tolerances.
_JUDGED = {
    "": (("G", *STATE), 1),
    "thermoelectric": (("thermopower", "thermal_conductance"), tuning.THERMOELECTRIC_TOLERANCE),
}
_RUNGS = list(starmap(Rung, tuning.RUNGS))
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
        """The next rung's. It may end the ladder."""
        self._history.append(last)
        names, tolerances = _JUDGED[self.measure]
        if not self.dot.leads_are_alike:
            names = tuple(name for name in names if name != "thermal_conductance")
        judged = np.isin(NAMES, names) & ~np.isnan(last.values)
        allowed, (values, moving) = tolerances * self.tolerance * last.sizes, self._limit()
        settled = moving + last.rounding <= allowed
        is_rounded = (last.rounding > allowed / 2) & (moving <= last.rounding)
        if settled[judged].all():
            self.numbers = Uncertain(values, moving + last.rounding)
        elif (settled | is_rounded)[judged].all():
            self.give_up(_TOO_COLD if np.isinf(last.rounding[NAMES.index("n_up")]) else ROUNDED)

    def _limit(self) -> tuple[Reals, Reals]:
        """The values at Λ → 1, and the error that higher rungs would remove."""
        *earlier, last = self._history
        if not earlier:
            return clipped(self.dot, last.values), last.sizes
        before, rung = _RUNGS[len(earlier) - 1 : len(earlier) + 1]
        # What the mean over the shifts leaves of the discretisation falls as exp(−2π²/ln Λ).
        gain = math.exp(2 * math.pi**2 * (1 / math.log(rung.ratio) - 1 / math.log(before.ratio)))
        values = last.values + (last.values - earlier[-1].values) / (gain - 1)

        weights = tuning.RUNG_WEIGHTS if len(earlier) > 1 else (tuning.FIRST_WEIGHT,)
        distances = np.abs([last.values - own.values for own in earlier[::-1][: len(weights)]])
        of_ratio = np.max(np.array(weights)[:, None] * distances, axis=0)
        # The cut's error scatters from rung to rung, so that they can agree by chance.
        least, most = (factor / rung.cut**2 for factor in tuning.CUT_ERROR)
        dot, tolerances = self.dot, _JUDGED[self.measure][1]
        strength = dot.U / math.hypot(
            dot.U, tuning.STRONG * (dot.coupling + math.pi * dot.temperature)
        )
        of_cut = np.minimum(
            tuning.CUT_SHARE * distances.max(axis=0), tolerances * most * last.sizes
        )
        of_cut = np.maximum(of_cut, strength**2 * least * last.sensitivities)
        rest = tuning.LEAST_ERROR * rung.accuracy + tuning.FIRST_ERROR * (len(earlier) == 1)
        return clipped(dot, values), np.hypot(of_ratio, of_cut) + rest * last.sensitivities

    @np.errstate(invalid="ignore")
    def give_up(self, reason: str) -> None:
        """The best values with wider bars; or with the whole range, if the rungs show no trend."""
        self.failure, (lowest, highest) = not_met(self.tolerance, reason), ranges(self.dot)
        if not self._history:
            middle = (lowest + highest) / 2
            self.numbers = Uncertain(np.where(np.isinf(middle), np.nan, middle), highest - middle)
            return
        last, (values, moving) = self._history[-1], self._limit()
        errors, widest = moving + last.rounding, np.maximum(values - lowest, highest - values)
        is_erratic = np.any((errors > tuning.ERRATIC * last.sizes)[np.isin(NAMES, _JUDGED[""][0])])
        errors = widest if is_erratic else np.minimum(tuning.UNFINISHED * errors, widest)
        self.numbers = Uncertain(values, errors)


def climb(ladders: Sequence[Ladder], deadline: Deadline) -> None:
    """Gives each its numbers. They are of one dot at any temperatures, and share the chains."""
    impurity, climbing = Impurity.of(ladders[0].dot), list(ladders)
    try:
        for number, rung in enumerate(_RUNGS, 1):
            temperatures = list({ladder.dot.temperature for ladder in climbing})
            found = samples(impurity, rung, temperatures, deadline)
            for ladder in climbing:
                own = found[ladder.dot.temperature]
                ladder.add(reading(ladder.dot, own))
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
