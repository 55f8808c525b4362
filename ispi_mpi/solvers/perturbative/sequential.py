"""The master equation to first order in Γ."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...model.dot import Dot
from ...model.observables import Request, collinear_state, operator_measures
from ...model.parameters import any_tilt
from ...model.spin_valve import SpinValve
from ..interface.context import Context
from ..interface.method import Cost, DotMethod, Lack, Options, Points, needs_heat
from ..interface.result import Result
from ..interface.work_units import WorkUnits, fields_of
from .rates import Rates, occupations
from .slope import with_slope

_TILTED_SECONDS = 3e-3


@dataclass(frozen=True)
class SequentialSettings:
    """Selects the master equation to first order in Γ. There is nothing to set.

    Examples
    --------
    >>> valve = ispi_mpi.SpinValve(U=1, E0=0.5, bias=1, temperature=5, polarization=0.5)
    >>> round(ispi_mpi.solve(valve, ispi_mpi.SequentialSettings())["I"], 3)
    0.049
    """


class Sequential(DotMethod):
    name = "sequential"
    settings = SequentialSettings
    revision = 2
    order = 1

    @property
    def measures(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*operator_measures(), "dIdV")

    def solve(
        self, model: SpinValve, settings: SequentialSettings, context: Context, request: Request
    ) -> Result:
        result = _solve(model.dot, {m: axis for m, axis in request.items() if m != "dIdV"})
        return (
            with_slope(result, model, lambda dot: _solve(dot, {})["I"])
            if "dIdV" in request
            else result
        )

    def lacks(self, points: Points, settings: Options) -> Iterator[Lack]:
        yield needs_heat(points)
        yield from super().lacks(points, settings)

    def cost(
        self, units: WorkUnits, options: Options, request: Request, measured: bool = False
    ) -> Cost:
        seconds = np.where(any_tilt(fields_of(units)), _TILTED_SECONDS, Cost().seconds)
        return Cost(seconds * (3 if "dIdV" in request else 1))


def _solve(dot: Dot, request: Request) -> Result:
    if not dot.is_collinear:
        from .precession import solve_precessing  # needs SciPy, which is slow to import

        return solve_precessing(dot, request)
    rates = Rates(dot)
    state = rates.probabilities
    values = dot.values(rates.conductances(state), occupations(state))
    return Result.exact(collinear_state(values, float(state[3]), request))
