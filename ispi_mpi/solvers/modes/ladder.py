"""Solves for the stationary state at ever greater depths, each with twice as many states."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Reals
from .krylov import gmres
from .layout import COST_STEPS
from .problem import Problem, read

# In sets of any charge.
_FIRST_SETS, _GROWTH = 150, 2.15
# The linear solve, as a share of the tolerance.
_SOLVED_TO = 1e-3
_LONGEST_CYCLE, _SHORTEST_CYCLE, _MOST_STEPS = 200, 30, 1000
# Bytes: an entry with its slot and factor; and a state's vectors, besides those of GMRES.
_ENTRY_BYTES, _STATE_BYTES = 28, 300


class Limit(Exception):
    """The ladder ends; the message says why."""


@dataclass(frozen=True)
class Rung:
    values: Reals | None  # None if the iteration stalled
    diagnostics: dict[str, float | str]
    depth: float


def depths(problem: Problem) -> Iterator[int]:
    sets, wanted = problem.fermions.sets_within(), float(_FIRST_SETS)
    while (depth := int(np.searchsorted(sets, wanted))) < len(sets):
        yield depth
        wanted = _GROWTH * sets[depth]


def climb(
    problem: Problem, tolerance: float, memory: float, tick: Callable[[], object]
) -> Iterator[Rung]:
    """Ends only by raising `Limit`. The spaces are nested, so each solution starts the next."""
    state, entries_a_state, conductance = np.ones(1, complex), 10.0, np.inf
    for depth in depths(problem):
        space = problem.kernel.Space(problem.fermions, depth)
        needed = space.size * (1.2 * entries_a_state * _ENTRY_BYTES + _STATE_BYTES)
        length = int(min((memory - needed) / (16 * space.size), _LONGEST_CYCLE))
        if length < _SHORTEST_CYCLE:
            gigabytes = (needed + 16 * _SHORTEST_CYCLE * space.size) / 2**30
            raise Limit(f"the memory limit (the next step needs {gigabytes:.2g} GB)")
        readouts = problem.readouts(space, tick)
        # A small current is a difference of large terms, and needs a better state.
        terms = sum(np.linalg.norm(entries) for _, entries in readouts[:2])
        accuracy = max(_SOLVED_TO * tolerance * min(1, conductance / terms if terms else 1), 1e-14)

        matrix = problem.kernel.Matrix(space, problem.generator, tick)
        matrix.pin_vacuum()
        matrix.factorise(tick)
        vacuum, guess = np.zeros((2, space.size), complex)
        vacuum[0], guess[: len(state)] = 1, state
        found, residual, steps = gmres(
            matrix, vacuum, guess, accuracy, length, -(-_MOST_STEPS // length), tick
        )
        entries_a_state = matrix.entries / space.size
        del matrix

        diagnostics: dict[str, float | str] = {
            "residual": residual,
            "iterations": steps,
            "modes": int(np.sum(problem.fermions.cost <= depth)) // 2,
            "depth": round(depth / COST_STEPS),
            "states": space.size,
            "kernel": problem.kernel.NAME,
        }
        if not residual <= max(10 * accuracy, 1e-12):
            yield Rung(None, diagnostics, depth / COST_STEPS)
            continue
        state, values = found, read(readouts, found)
        conductance = abs(values[0] + values[1])
        yield Rung(values, diagnostics, depth / COST_STEPS)
    raise Limit("the greatest depth")
