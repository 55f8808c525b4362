"""Lowers Λ and raises the cut, rung by rung, until the limit Λ → 1 of each result has settled."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ...model.arrays import Reals
from ...model.dot import Dot
from ...model.uncertain import Uncertain
from ..interface.limits import OUT_OF_MEMORY, ROUNDED, Deadline, Limit, not_met
from . import tuning
from .rung import RUNGS, Rung, Sample, samples
from .symmetry import Impurity

STATE = ("n_up", "n_down", "spin_z", "double_occupancy")
THERMOELECTRIC = ("thermopower", "thermal_conductance")
NAMES = ("G", "G_up", "G_down", *STATE, *THERMOELECTRIC)
# Each of `STATE` in the dot's states |0⟩, |↑⟩, |↓⟩ and |↑↓⟩.
_EIGENVALUES = np.array([[0, 1, 0, 1], [0, 0, 1, 1], [0, 0.5, -0.5, 0], [0, 0, 0, 1]])
# The higher moments of the spectrum converge more slowly.
LOOSENESS = np.where(np.isin(NAMES, THERMOELECTRIC), tuning.THERMOELECTRIC_TOLERANCE, 1)
_BASIC = np.isin(NAMES, ("G", *STATE))
_TOO_COLD = f"since the Kondo scale is below {tuning.COLDEST:g} of the bandwidth"


class Reading(NamedTuple):
    """One rung at one temperature. Each array follows `NAMES`.

    Attributes
    ----------
    sizes
        What the tolerance is a share of.
    sensitivities
        How far a relative error of the spectra moves it.
    rounding
        The error that no rung can lower.
    """

    rung: Rung
    values: Reals
    sizes: Reals
    sensitivities: Reals
    rounding: Reals


@np.errstate(all="ignore")
def reading(dot: Dot, rung: Rung, samples: list[Sample]) -> Reading:
    """From the mean over the shifted chains. The thermal conductance is that of leads with the
    same polarization."""
    couplings = np.array([channel.series_coupling for channel in dot.channels])
    moments = [sample.moments for sample in samples]
    by_spin = couplings / len(samples) * sum(moments[1:], moments[0])
    conductance, first, second = (by_spin[k].sum() for k in range(3))
    thermopower = first / conductance
    variance = second - first * thermopower
    probabilities = np.mean([sample.probabilities for sample in samples], axis=0)
    state = _EIGENVALUES @ probabilities
    heat = dot.temperature * variance
    found = Uncertain.of([conductance, by_spin[0], Uncertain(state, 0 * state), thermopower, heat])

    G, of_spins = conductance.value, np.abs(by_spin.value[1]).sum() / conductance.value
    sizes = np.r_[G, G, G, np.ones(len(STATE)), max(of_spins, 1), dot.temperature * second.value]
    # A result that is small against its size also has a smaller error, but not in proportion.
    fluctuations = _EIGENVALUES**2 @ probabilities - state**2
    sensitivities = np.r_[
        np.sqrt(np.abs(G * found.value[:3])), fluctuations, np.sqrt(of_spins), abs(heat.value)
    ]
    splitting = max(sample.rounding for sample in samples)
    rounding = found.error + np.nan_to_num(splitting * sizes, posinf=math.inf)
    return Reading(rung, found.value, sizes, sensitivities, rounding)


def ranges(dot: Dot) -> tuple[Reals, Reals]:
    """The lowest and the highest value of each of `NAMES`."""
    # A spectral function is nowhere above 1/πγ.
    most = [c.series_coupling / (math.pi * c.half_width) for c in dot.channels]
    lowest = np.r_[0, 0, 0, _EIGENVALUES.min(axis=1), -math.inf, 0]
    return lowest, np.r_[sum(most), most, _EIGENVALUES.max(axis=1), math.inf, math.inf]


def clipped(dot: Dot, values: Reals) -> Reals:
    """Clip the values to the physical range, with the two sums over the spins kept exact."""
    found = dict(zip(NAMES, np.clip(values, *ranges(dot))))
    found |= {"G": found["G_up"] + found["G_down"], "spin_z": (found["n_up"] - found["n_down"]) / 2}
    return np.array(list(found.values()))


def extrapolated(dot: Dot, readings: list[Reading]) -> Uncertain:
    """The limit Λ → 1 of each of the `NAMES`, with the error that higher rungs would remove."""
    last, earlier = readings[-1], readings[-2::-1][: len(tuning.RUNG_WEIGHTS)]
    if not earlier:
        return Uncertain(clipped(dot, last.values), last.sizes)
    # After z-averaging, the discretisation error falls as exp(−2π²/ln Λ).
    new, old = (math.exp(-2 * math.pi**2 / math.log(own.rung.ratio)) for own in (last, earlier[0]))
    values = last.values + (last.values - earlier[0].values) * new / (old - new)

    distances = np.abs([last.values - own.values for own in earlier])
    weights, rest = tuning.RUNG_WEIGHTS, tuning.LEAST_ERROR * last.rung.accuracy
    if len(earlier) == 1:
        weights, rest = (tuning.FIRST_WEIGHT, 0), rest + tuning.FIRST_ERROR
    of_ratio = np.max([weight * distance for weight, distance in zip(weights, distances)], axis=0)
    errors = np.hypot(of_ratio, _of_cut(dot, last, distances.max(axis=0)))
    return Uncertain(clipped(dot, values), errors + rest * LOOSENESS * last.sensitivities)


def _of_cut(dot: Dot, last: Reading, distance: Reals) -> Reals:
    """The cut's error scatters from rung to rung, so that they can agree by chance."""
    least, most = (LOOSENESS * factor / last.rung.cut**2 for factor in tuning.CUT_ERROR)
    strength = dot.U / math.hypot(dot.U, tuning.STRONG * (dot.coupling + math.pi * dot.temperature))
    seen = np.minimum(tuning.CUT_SHARE * distance, most * last.sizes)
    return np.maximum(seen, strength**2 * least * last.sensitivities)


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
        """The last values with their own bars, if a looser tolerance would accept those. Otherwise
        with wider ones; or with the whole range, if the rungs show no trend."""
        self.failure = not_met(min(self.tolerance, tuning.LOOSEST), reason)
        lowest, highest = ranges(self.dot)
        if not self._readings:
            middle = (lowest + highest) / 2
            self.numbers = Uncertain(np.where(np.isinf(middle), np.nan, middle), highest - middle)
            return
        last, found = self._readings[-1], extrapolated(self.dot, self._readings)
        errors = found.error + last.rounding
        widest = np.maximum(found.value - lowest, highest - found.value)
        if np.any((errors > tuning.ERRATIC * last.sizes)[_BASIC]):
            errors = widest
        elif np.any((errors > tuning.LOOSEST * LOOSENESS * last.sizes)[self._judged]):
            errors = tuning.UNFINISHED * errors
        self.numbers = Uncertain(found.value, np.minimum(errors, widest))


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
