"""The master equation to first order in Γ."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..model.observables import Request, basic_values, collinear_state
from ..model.spin_valve import SpinValve
from .base import Context, Result
from .corrections import differs_today, largest_energy
from .method import Lack, Method, Options, Points, needs_heat
from .rates import Rates, occupations
from .units import Units


@dataclass(frozen=True)
class SequentialSettings:
    """Selects the master equation to first order in Γ. There is nothing to set."""


class Sequential(Method):
    name = "sequential"
    settings = SequentialSettings
    measures = ("spin", "double_occupancy")
    revision = 1
    order = 1

    def solve(
        self, model: SpinValve, settings: SequentialSettings, context: Context, request: Request
    ) -> Result:
        dot = model.dot
        rates = Rates(dot)
        state = rates.probabilities
        values = basic_values(rates.conductances(state), occupations(state), dot.bias)
        return Result.exact(values | collinear_state(values, float(state[3]), request))

    def lacks(self, points: Points, settings: Options) -> Iterator[Lack]:
        yield needs_heat(points)
        yield from super().lacks(points, settings)

    def corrected(self, units: Units) -> np.ndarray:
        """Logarithms of rates, of size E/T, had lost the couplings to rounding."""
        return differs_today(self, units, largest_energy(units) > 1e5 * units["temperature"])
