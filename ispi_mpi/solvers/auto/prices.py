"""Which solver can compute what, and how long it would take. The basic observables count as the
entry "" of `measure`."""

import math
from typing import Any

import numpy as np

from ...model.arrays import Reals
from ...model.observables import Request
from ..free.analytic import Analytic
from ..interface.method import Cost, Method, Points
from ..interface.work_units import WorkUnits, fields_of, names_in
from ..modes.method import Modes
from ..nrg.method import Nrg

SOLVERS: tuple[Method, ...] = (Analytic(), Modes(), Nrg())
# An entry that belongs to the valve in equilibrium, whatever drives it.
AT_REST = "thermoelectric"
# Entries that cost nothing more are ranked like the basic observables.
_TIE_BREAK = 1e-9


def is_lacking(solver: Method, points: Points, measure: str) -> Any:
    """For each point."""
    if measure not in ("", *solver.measures):
        return np.True_
    found = np.False_
    for lack in solver.lacks(points, solver.columns_of(solver.settings())):
        if lack.measure in ("", measure):
            found = found | lack.where
    return found


def _as_seen_by(measure: str, units: WorkUnits) -> WorkUnits:
    if measure == AT_REST:
        units = units.copy()
        for name in {"bias", "temperature_difference"} & set(names_in(units.dtype)):
            units[name] = 0
    return units


def prices(units: WorkUnits, request: Request) -> dict[str, Reals]:
    """For each entry, the seconds that it adds, as (solvers, units); infinite where it is lacking.

    They depend on the point alone, so that neither the machine nor the sweep decides the solver.
    """
    found: dict[str, Reals] = {}
    unlimited = {"time_limit": math.inf}
    for measure in ("", *request):
        seen = _as_seen_by(measure, units)
        found[measure] = table = np.full((len(SOLVERS), len(units)), math.inf)
        for number, solver in enumerate(SOLVERS):
            able = np.broadcast_to(~is_lacking(solver, fields_of(seen), measure), len(units))
            if not able.any():
                continue
            table[number, able] = basic = solver.price(seen[able], unlimited, {})
            if measure:
                is_paid = found[""].argmin(axis=0)[able] == number
                is_paid |= measure in solver.separate_measures
                both = solver.price(seen[able], unlimited, {measure: request[measure]})
                table[number, able] = both - basic * (is_paid - _TIE_BREAK)
    return found


def cheapest_cost(units: WorkUnits, time_limit: float, request: Request, measured: bool) -> Cost:
    """If the first choice succeeds for every entry. Arrays have the shape (work units,)."""
    listed, options = prices(units, request), {"time_limit": time_limit}
    seconds, growth, follows = np.zeros((3, len(units)))
    for number, solver in enumerate(SOLVERS):
        chosen = [
            (own.argmin(axis=0) == number) & (own[number] < math.inf) for own in listed.values()
        ]
        patterns, pattern = np.unique(chosen, axis=1, return_inverse=True)
        for index, (has_basic, *has) in enumerate(patterns.T):
            rows = np.flatnonzero(pattern.ravel() == index)
            wanted = {measure: request[measure] for measure, own in zip(request, has) if own}
            if not (has_basic or wanted):
                continue
            own = units[rows] if has_basic else _as_seen_by(next(iter(wanted)), units[rows])
            cost = solver.cost(own, options, wanted, measured)
            seconds[rows] += cost.seconds
            growth[rows] = np.maximum(growth[rows], cost.growth)
            if has_basic:
                follows[rows] = cost.follows & (np.diff(rows, prepend=-2) == 1)
            elif set(wanted) <= set(solver.separate_measures):
                share = solver.price(own, options, {}) / solver.price(own, options, wanted)
                seconds[rows] -= share * cost.seconds  # that of the basic observables
    return Cost(seconds, growth=growth, follows=follows)
