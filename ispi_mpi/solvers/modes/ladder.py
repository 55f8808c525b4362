"""Measures at ever greater depths, each with twice as many states, until nothing moves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from ...model.arrays import Reals
from ...model.uncertain import Uncertain
from ..interface.limits import OUT_OF_MEMORY, ROUNDED, Limit, not_met
from . import tuning
from .kernels.layout import TooManyStates
from .linear.system import Budget, Stalled
from .problem import Problem


class Measurement:
    """Some numbers as a function of the depth. Arrays have the shape (numbers,).

    Attributes
    ----------
    floors
        The absolute error of each that no depth can show.
    unresolved
        An absolute error that the last rungs share, and that deeper ones will remove.
    weights, unfinished_weights
        The error is the largest distance to the last, second last and third last rung, each with
        its weight. The second set is for a ladder that a limit cut short.
    plateau
        The relative error to which the shallow rungs of a cold local moment can agree falsely.
    judged, promised
        Indices: which must meet the tolerance, and which are enough once a limit is reached.
    """

    problem: Problem
    tolerance: float
    floors: Any = 0.0
    unresolved: Any = 0.0
    weights, unfinished_weights = tuning.RUNG_WEIGHTS, tuning.UNFINISHED_WEIGHTS
    plateau = tuning.PLATEAU_ERROR
    judged: Any = slice(None)
    promised: Any = slice(None)
    first_sets = tuning.FIRST_SETS

    def at(self, depth: int, budget: Budget) -> tuple[Reals, dict[str, Any]]:
        """The numbers at this depth, and diagnostics. May raise `Limit` or `Stalled`."""
        raise NotImplementedError

    def sizes(self, values: Reals) -> Reals:
        """What the tolerance is a share of."""
        return np.abs(values)

    def ranges(self) -> tuple[Reals, Reals]:
        """The lowest and highest possible value of each number; infinite where none is known."""
        raise NotImplementedError

    def spread(self, distances: Reals) -> Reals:
        """The errors that these distances between rungs stand for."""
        return distances


@dataclass(frozen=True)
class LadderResult:
    """The numbers with their errors; `failure` says why they miss the tolerance, if they do."""

    numbers: Uncertain
    diagnostics: dict[str, Any]
    failure: str = ""


# `converge` within a work unit's limits.
Climb = Callable[[Measurement], LadderResult]
# Observables by name, and what did not converge.
Findings = tuple[dict[str, Uncertain], str]


def depths(measurement: Measurement) -> Iterator[int]:
    """Those of the rungs, in steps of the cost."""
    sets, wanted = measurement.problem.sets_within, float(measurement.first_sets)
    while (depth := int(sets.searchsorted(wanted))) < len(sets):
        yield depth
        wanted = tuning.RUNG_GROWTH * sets[depth]


def first_verdict(measurement: Measurement) -> int:
    """The depth of the first rung that has an error bar, or zero if it is not a small one."""
    first = list(islice(depths(measurement), len(measurement.weights) + 1))
    is_small = measurement.problem.pieces.basis.first_size <= tuning.SMALL_DOT
    return first[-1] if first and is_small and measurement.first_sets == tuning.FIRST_SETS else 0


def _spinful_orbitals(measurement: Measurement) -> float:
    return max(len(measurement.problem.dot.level) / 2, 1)


def _moving(measurement: Measurement, history: list[Reals], weights: tuple[float, ...]) -> Reals:
    """From the largest weighted distance of the last rung's numbers to those of the rungs before.

    With more orbitals, twice the states gain less depth, and the rungs lie closer together.
    """
    earlier = np.array(history[-2::-1][: len(weights)])
    crowding = _spinful_orbitals(measurement) ** tuning.CROWDING
    distances = np.array(weights)[:, None] * np.abs(history[-1] - earlier)
    return measurement.spread(crowding * distances.max(axis=0))


def _trusted_error(measurement: Measurement) -> float:
    problem = measurement.problem
    return float(problem.scales.trusted_error(problem.dot.coupling, measurement.plateau))


class _Ascent:
    """One measurement's rungs so far. `result` is None until it has ended."""

    def __init__(self, measurement: Measurement) -> None:
        self._measurement = measurement
        self._tolerance = min(measurement.tolerance, _trusted_error(measurement))
        self._history: list[Reals] = []
        self._diagnostics: dict[str, Any] = {}
        self._promised: LadderResult | None = None
        self.result: LadderResult | None = None

    def climb(self, depth: int, budget: Budget) -> None:
        """A rung whose iteration stalls is left out."""
        try:
            values, self._diagnostics = self._measurement.at(depth, budget)
        except Stalled:
            pass
        except Limit as limit:
            self.end(str(limit))
        except MemoryError:
            self.end(OUT_OF_MEMORY)
        except TooManyStates:
            self.end("by a billion states: loosen it")
        else:
            self._history.append(values)
            if len(self._history) > len(self._measurement.weights):
                self._judge(values, depth)

    def _judge(self, values: Reals, depth: int) -> None:
        measurement, problem = self._measurement, self._measurement.problem
        sizes = measurement.sizes(values)
        left_out = np.exp(-2 * (depth / tuning.COST_STEPS - problem.scales.base_cost))
        left_out *= _spinful_orbitals(measurement)
        moving = _moving(measurement, self._history, measurement.weights)
        moving += tuning.LEFT_OUT * left_out * sizes + measurement.unresolved
        hidden = measurement.floors + problem.relative_floor * sizes
        found = LadderResult(Uncertain(values, moving + hidden), self._diagnostics)
        allowed = self._tolerance * sizes
        settled = found.numbers.error <= allowed
        self._promised = found if settled[measurement.promised].all() else None
        if settled[measurement.judged].all():
            self.result = found
        elif (settled | ((hidden > allowed / 2) & (moving <= hidden)))[measurement.judged].all():
            self.end(ROUNDED)

    def end(self, reason: str) -> None:
        """At a limit: with the error reached, and the reason if that is too large."""
        self.result = self._promised or LadderResult(
            Uncertain(*_best_effort(self._measurement, self._history)),
            self._diagnostics,
            not_met(self._measurement.tolerance, reason),
        )


def converge_together(measurements: list[Measurement], budget: Budget) -> list[LadderResult]:
    """Climbs their ladders in step, on the depths of the first, so that they can share each rung's
    work. Each ends at its own tolerance."""
    ladders = [_Ascent(measurement) for measurement in measurements]
    for depth in depths(measurements[0]):
        for ladder in ladders:
            if not ladder.result:
                ladder.climb(depth, budget)
        if all(ladder.result for ladder in ladders):
            break
    for ladder in ladders:
        if not ladder.result:
            ladder.end("with all the modes that there are: loosen it")
    return [ladder.result for ladder in ladders if ladder.result]


def converge(measurement: Measurement, budget: Budget) -> LadderResult:
    """Climbs the ladder to the tolerance; at a limit, gives the error reached and the reason."""
    return converge_together([measurement], budget)[0]


@np.errstate(all="ignore")
def _best_effort(measurement: Measurement, history: list[Reals]) -> tuple[Reals, Reals]:
    """The last values and their errors, both clipped to the physical range where there is one."""
    (lowest, highest), problem = measurement.ranges(), measurement.problem
    if not history:
        middle = (lowest + highest) / 2
        return np.where(np.isfinite(middle), middle, np.nan), (highest - lowest) / 2
    values = np.clip(history[-1], lowest, highest)
    widest = np.maximum(values - lowest, highest - values)
    if len(history) <= len(measurement.unfinished_weights):
        return values, widest
    sizes = measurement.sizes(values)
    errors = _moving(measurement, history, measurement.unfinished_weights)
    errors += measurement.floors + measurement.unresolved + problem.relative_floor * sizes
    errors += np.abs(values - history[-1])
    # Until the lowest scale is resolved, the rungs creep by logarithms, far from their limit.
    cold = problem.scales.cutoff < tuning.COLD_BELOW * problem.scales.kondo
    deep = _trusted_error(measurement) < min(measurement.plateau, errors[0] / sizes[0])
    far = errors[0] > tuning.CREEPING_ERROR * sizes[0] and np.isfinite(widest[0])
    return values, widest if deep or (cold and far) else np.minimum(errors, widest)
