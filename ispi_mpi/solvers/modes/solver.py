"""Raises the number of modes and the depth together until the observables stop moving."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.sparse.linalg import LinearOperator, gcrotmk

from ...model.arrays import Integers, Reals
from ...model.channel import Channel
from ...model.dot import Dot, Lead
from ..base import Context, Result
from .fit import Expansion, fit
from .hierarchy import Hierarchy
from .spin_space import SpinSpace, count_states, mode_costs

CURRENTS, CONDUCTANCE, OCCUPATIONS = [0, 1, 2], 3, [6, 7]
MAX_STATES = 6_000_000
MAX_MODES = 30  # two bits a mode in a 64-bit mask
MAX_DEPTH = 60
_FIRST_DEPTH, _DEPTH_STEP = 8, 2
_FIRST_RESIDUAL, _RESIDUAL_STEP = 2e-2, 1.7
# The error is the largest weighted distance to the last, second last and third last rung.
_RUNG_WEIGHTS = np.array([1.0, 0.5, 0.1])
_INNER_ITERATIONS, _RECYCLED, _RESTARTS = 50, 8, 5
_ROUNDING = 1e-11


@dataclass(frozen=True)
class _Rung:
    """One truncation: the fit of each spin, the cost of each mode, and the depth."""

    expansions: list[Expansion]
    costs: list[Integers]
    depth: int

    @property
    def size(self) -> tuple[int, float]:
        """The number of states, and the bytes needed to solve for them."""
        up, down = (count_states(costs, self.depth) for costs in self.costs)
        states = int(np.convolve(up, down)[: self.depth + 1].sum())
        vectors = _INNER_ITERATIONS + 3 * _RECYCLED + 22
        return states, 8.0 * vectors * states + 5000.0 * float(up.sum() + down.sum())


def _expansion(channel: Channel, fewest: int, residual: float) -> Expansion:
    modes = min(fewest, MAX_MODES)
    while modes < MAX_MODES and fit(channel, modes).residual > residual:
        modes += 1
    return fit(channel, modes)


def _ladder(dot: Dot) -> Iterator[_Rung]:
    """Ever finer truncations. The fit gains a mode at least every other rung, so that its error
    shows in the differences between rungs too."""
    earlier = [[1, 1], [1, 1]]
    # A strong interaction magnifies the error of the fit.
    first_residual = _FIRST_RESIDUAL / (1 + min(abs(dot.U) / 5, 2) ** 2)
    for step in count():
        residual = first_residual / _RESIDUAL_STEP**step
        expansions = [_expansion(c, m + 1, residual) for c, m in zip(dot.channels, earlier[-2])]
        earlier.append([expansion.modes for expansion in expansions])
        costs = [mode_costs(expansion, dot.U) for expansion in expansions]
        yield _Rung(expansions, costs, _FIRST_DEPTH + _DEPTH_STEP * step)


def _precision(tolerance: float) -> float:
    """The relative residual of each linear solve, below which no error can be claimed."""
    return max(1e-3 * min(tolerance, 1e-4), 1e-13)


def _solve(
    dot: Dot, rung: _Rung, tolerance: float, context: Context
) -> tuple[Reals | None, dict[str, float | str]]:
    """The observables at one truncation (None if the iteration stalls), and diagnostics."""
    up, down = (SpinSpace.build(e, c, rung.depth) for e, c in zip(rung.expansions, rung.costs))
    hierarchy = Hierarchy(dot.U, up, down, rung.depth)
    products = 0

    def apply(vector: Reals) -> Reals:
        nonlocal products
        products += 1
        context.tick()
        return vector - hierarchy.scatter(vector)

    vacuum = np.zeros(hierarchy.size)
    vacuum[0] = 1
    # SciPy divides by zero, harmlessly, when a tiny system is solved exactly.
    state, _ = np.errstate(all="ignore")(gcrotmk)(
        LinearOperator((hierarchy.size,) * 2, apply, dtype=float),
        vacuum,
        rtol=_precision(tolerance),
        m=_INNER_ITERATIONS,
        k=_RECYCLED,
        maxiter=_RESTARTS,
    )
    residual = float(np.linalg.norm(apply(state) - vacuum))
    diagnostics: dict[str, float | str] = {
        "residual": residual,
        "iterations": products,
        "modes": max(expansion.modes for expansion in rung.expansions),
        "depth": rung.depth,
        "states": hierarchy.size,
    }
    currents, occupations = hierarchy.read(state)
    solved = residual <= 2 * _precision(tolerance)
    return np.array(
        [*dot.shifted_values(2 * currents, occupations).values()]
    ) if solved else None, diagnostics


def _estimate(history: list[Reals], tolerance: float) -> Reals:
    """The error of the last entry; infinite with nothing to compare it to."""
    distances = np.abs(history[-1] - np.array(history[-2::-1][:3]).reshape(-1, len(history[-1])))
    if len(distances) == 0:
        return np.full(len(history[-1]), math.inf)
    weighted = _RUNG_WEIGHTS[: len(distances), None] * distances
    return weighted.max(axis=0) + (_ROUNDING + _precision(tolerance)) * np.abs(history[-1])


def solve_modes(dot: Dot, tolerance: float, context: Context) -> Result:
    """The stationary observables to the requested tolerance, or flagged with the error reached."""
    if dot.U == 0:
        free = np.array([*dot.free_values().values()])
        return Result(free, _ROUNDING * np.abs(free))
    unit = sum(channel.half_width for channel in dot.channels) / 2
    left, right = (
        Lead(a.gamma / unit, a.polarization, a.potential / unit, a.temperature / unit)
        for a in dot.leads
    )
    scaled = Dot(dot.U / unit, dot.level / unit, (0, 0, dot.field[2] / unit), (left, right))
    result = _climb(scaled, tolerance, context)
    result.values[CURRENTS] *= unit
    result.errors[CURRENTS] *= unit
    return result


def _climb(dot: Dot, tolerance: float, context: Context) -> Result:
    history: list[Reals] = []
    best = Result()
    for rung in _ladder(dot):
        states, memory = rung.size
        if states > MAX_STATES or rung.depth > MAX_DEPTH:
            limit = f"the limit of {MAX_STATES:,} states or depth {MAX_DEPTH}"
            break
        if memory > context.memory:
            limit = f"the memory limit (the next step needs {memory / 2**30:.2g} GB)"
            break
        values, diagnostics = _solve(dot, rung, tolerance, context)
        if values is None:  # a shallow truncation can be unstable where a deeper one is not
            if states > MAX_STATES / 8:
                limit = "the iteration limit"
                break
            continue
        history.append(values)
        best = Result(values, _estimate(history, tolerance), diagnostics)
        if len(history) > len(_RUNG_WEIGHTS) and _meets(best, tolerance, OCCUPATIONS):
            return best
    # The tolerance is a promise on the current; the occupations then carry their own error.
    if len(history) > len(_RUNG_WEIGHTS) and _meets(best, tolerance, []):
        return best
    message = f"tolerance {tolerance:g} not met within {limit}"
    return Result(best.values, best.errors, best.diagnostics, converged=False, message=message)


def _meets(result: Result, tolerance: float, absolute: list[int]) -> bool:
    current = result.errors[CONDUCTANCE] <= tolerance * abs(result.values[CONDUCTANCE])
    return bool(current and np.all(result.errors[absolute] <= tolerance))
