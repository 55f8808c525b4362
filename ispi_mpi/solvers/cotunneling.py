"""Perturbation theory through second order in Γ."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..model.observables import Request, basic_values
from ..model.spin_valve import SpinValve
from .base import Context, Result
from .corrections import differs_today, largest_energy
from .method import Cost, Lack, Method, Options, Points, needs_heat
from .rates import occupations
from .second_order import SecondOrder
from .units import Units

# Below this V/T, I/V is interpolated between ± it; the error is of its square.
_SMALL_BIAS = 1e-4
_FEWEST_DIGITS = 1e-6
_DIVERGES = "unphysical: the series for the occupations has no finite limit this deep in blockade"


@dataclass(frozen=True)
class CotunnelingSettings:
    """Selects perturbation theory through second order in Γ. There is nothing to set."""


class Cotunneling(Method):
    name = "cotunneling"
    spellings = ("cotunnelling",)
    settings = CotunnelingSettings
    revision = 1
    order = 2

    def solve(
        self, model: SpinValve, settings: CotunnelingSettings, context: Context, request: Request
    ) -> Result:
        dot = model.dot
        terms = SecondOrder(dot)
        small = _SMALL_BIAS * dot.temperature
        if abs(dot.bias) >= small:
            second = terms.conductances()
        else:
            above, below = (SecondOrder(dot.at_bias(v)).conductances() for v in (small, -small))
            second = (above + below) / 2 + (above - below) * dot.bias / (2 * small)
        leading = terms.rates.probabilities
        conductances = second + terms.rates.conductances(leading)
        change, rounding = terms.response(terms.moving_fluxes())
        if rounding > _FEWEST_DIGITS:
            values = basic_values(conductances, (math.nan, math.nan), dot.bias)
            return Result.exact(values, f"{_DIVERGES}; use modes")
        filling = terms.dressing() + occupations(leading) + occupations(change)
        fails = conductances.sum() < 0 or np.any(np.abs(filling - 0.5) > 0.5 + 1e-9)
        message = "unphysical: the expansion in Gamma fails here" if fails else ""
        return Result.exact(basic_values(conductances, filling, dot.bias), message)

    def lacks(self, points: Points, settings: Options) -> Iterator[Lack]:
        yield needs_heat(points)
        yield from super().lacks(points, settings)

    def cost(self, units: Units, options: Options, measured: bool = False) -> Cost:
        return Cost(seconds=1e-3)

    def corrected(self, units: Units) -> np.ndarray:
        """Rounding errors were multiplied by e^(|U|/2T)."""
        cold = largest_energy(units) > 1e5 * units["temperature"]
        return differs_today(self, units, cold | (np.abs(units["U"]) > 16 * units["temperature"]))
