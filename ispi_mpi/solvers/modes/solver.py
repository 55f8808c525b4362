"""Climbs the ladder until the observables stop moving, and judges their errors."""

import time
from collections.abc import Iterable

import numpy as np

from ...model.arrays import Reals
from ...model.dot import Dot
from ..base import Context, Result
from .ladder import Limit, climb
from .problem import Problem

# The error is the largest weighted distance to the last, second last and third last rung.
_RUNG_WEIGHTS = np.array([1.0, 0.45, 0.07])
# Shallow rungs can agree by chance. This share of the first mode left out is added to the error.
_LEFT_OUT = 0.4
# A ladder that was cut short may not have shown its trend yet.
_UNFINISHED_WEIGHTS = np.array([2.0, 1.0, 0.3])
_MOST_STALLS = 3
# Even the shortest time limit allows the rungs up to this size, which take milliseconds.
_FREE_STATES = 300


def _with_total(values: Reals) -> Reals:
    """G before G↑, G↓ and the others."""
    return np.append(values[0] + values[1], values)


def _distance(history: list[Reals], weights: Reals) -> Reals:
    earlier = np.array(history[-2::-1][: len(weights)])
    return (weights[: len(earlier), None] * np.abs(history[-1] - earlier)).max(axis=0)


def _ranges(problem: Problem) -> tuple[Reals, Reals]:
    """What is physically possible. A spin's conductance is largest on resonance, at T = 0."""
    channels = problem.dot.channels
    unitary = _with_total(np.array([c.series_coupling / (np.pi * c.half_width) for c in channels]))
    lowest = np.array([0, 0, 0, *(-0.5 * name.startswith("spin") for name in problem.names[2:])])
    return lowest, np.append(unitary, lowest[3:] + 1)


def solve_modes(
    dot: Dot, tolerance: float, time_limit: float, names: Iterable[str], context: Context
) -> Result:
    """To the tolerance, or flagged with the error reached. `names` are observables of the dot."""
    deadline, states = time.monotonic() + time_limit, 0.0

    def tick() -> None:
        context.tick()
        if states > _FREE_STATES and time.monotonic() > deadline:
            raise Limit(f"the time limit of {time_limit:g} s")

    problem = Problem(dot, tolerance, names)
    floors = _with_total(problem.floors)
    history: list[Reals] = []
    diagnostics: dict[str, float | str] = {}
    stalls, errors = 0, np.full(len(floors), np.inf)
    try:
        for rung in climb(problem, tolerance, context.memory, tick):
            states = float(rung.diagnostics["states"])
            # A shallow truncation can be unstable where a deeper one is not.
            stalls = stalls + 1 if rung.values is None else 0
            if stalls == _MOST_STALLS:
                raise Limit("the iteration limit")
            if rung.values is None:
                continue
            history.append(_with_total(rung.values))
            diagnostics = rung.diagnostics
            if len(history) <= len(_RUNG_WEIGHTS):
                continue
            hidden = floors + problem.relative_floor * np.abs(history[-1])
            sizes = np.append(np.abs(history[-1][:3]), np.ones(len(floors) - 3))
            left_out = _LEFT_OUT * np.exp(-2 * (rung.depth - problem.scales.base_cost))
            moving = _distance(history, _RUNG_WEIGHTS) + left_out * sizes
            errors = moving + hidden
            allowed = tolerance * np.append([abs(history[-1][0])] * 3, np.ones(len(errors) - 3))
            judged = np.r_[0, 3 : len(errors)]
            if np.all(errors[judged] <= allowed[judged]):
                return _result(dot, problem, history[-1], errors, diagnostics)
            if np.all(moving[judged] <= np.maximum(allowed - hidden, hidden)[judged]) and np.any(
                hidden[judged] > allowed[judged] / 2
            ):
                raise Limit("the precision of floating-point numbers")
    except Limit as limit:
        reason = str(limit)
    # The tolerance is a promise on the current; the others then carry their own error.
    if history and errors[0] <= tolerance * abs(history[-1][0]):
        return _result(dot, problem, history[-1], errors, diagnostics)
    values, errors = _best_effort(problem, history)
    message = f"tolerance {tolerance:g} not met within {reason}"
    return _result(dot, problem, values, errors + floors, diagnostics, message)


def _best_effort(problem: Problem, history: list[Reals]) -> tuple[Reals, Reals]:
    """A possible value, and a bar that reaches no further than what is possible."""
    lowest, highest = _ranges(problem)
    values = np.clip(history[-1], lowest, highest) if history else (lowest + highest) / 2
    widest = np.maximum(values - lowest, highest - values)
    if len(history) <= len(_UNFINISHED_WEIGHTS):
        return values, widest
    errors = _distance(history, _UNFINISHED_WEIGHTS) + problem.relative_floor * np.abs(values)
    # Until the Kondo scale is resolved, the rungs creep by logarithms, far from their limit.
    creeping = problem.scales.cutoff < 100 * problem.scales.kondo and errors[0] > 0.2 * values[0]
    return values, widest if creeping else np.minimum(errors, widest)


def _result(
    dot: Dot, problem: Problem, values: Reals, errors: Reals, diagnostics: dict, message: str = ""
) -> Result:
    def named(numbers: Reals, bias: float) -> dict[str, float]:
        found = dict(zip(["G", *problem.names], numbers.tolist()))
        return found | {f"I{spin}": bias * found[f"G{spin}"] + 0.0 for spin in ("", "_up", "_down")}

    return Result.of(
        named(values, dot.bias),
        named(errors, abs(dot.bias)),
        diagnostics=diagnostics,
        converged=not message,
        message=message,
    )
