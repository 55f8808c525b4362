"""The modes solver as the rest of the program sees it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ...arguments import number
from ...errors import InputError
from ...model.observables import Request, collinear_state, observables_of
from ...model.spin_valve import SpinValve
from ..base import Context, Result
from ..corrections import corrected_sums
from ..method import Cost, Method, Options
from ..reduction import Estimate, Samples, best_unit
from ..units import Units

_ROUNDING = 1e-11
_FIRST_REACH = 8


@dataclass(frozen=True)
class ModesSettings:
    """Settings of the solver without a memory cut.

    Parameters
    ----------
    tolerance
        The error to reach: relative on the current, absolute on the occupations. Each further
        digit costs three to ten times as much.
    time_limit
        Seconds after which a point gives up, and returns its best value with a flag.
    """

    tolerance: float = 1e-4
    time_limit: float = field(default=120.0, kw_only=True)

    def __post_init__(self) -> None:
        if not 1e-12 <= number("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance must be from 1e-12 to below 1, not {self.tolerance:g}")
        if not number("time_limit", self.time_limit) > 0:
            raise InputError(
                f"time_limit must be a positive number of seconds, not {self.time_limit:g}"
            )


class Modes(Method):
    name = "modes"
    settings = ModesSettings
    options = ("time_limit",)
    measures = ("spin", "double_occupancy")
    revision = 1
    note = "modes picks its own size as it goes, so its share is a rough guess"

    def solve(
        self, model: SpinValve, settings: ModesSettings, context: Context, request: Request
    ) -> Result:
        dot = model.dot
        if dot.U == 0:
            free = dot.free_values()
            free |= collinear_state(free, free["n_up"] * free["n_down"], request)
            return Result.of(free, {name: _ROUNDING * abs(value) for name, value in free.items()})
        from .solver import solve_modes  # only a run that needs it pays for the import

        names = [
            "n_up",
            "n_down",
            *(o.name for measure in request for o in observables_of(measure)),
        ]
        return solve_modes(dot, settings.tolerance, settings.time_limit, names, context)

    def cost(self, units: Units, options: Options, measured: bool = False) -> Cost:
        unit = units["gamma_left"] + units["gamma_right"]
        unit = np.where(unit > 0, unit / 2, 1)
        features = [
            np.ones(len(units)),
            np.log(np.abs(units["U"]) / unit + 0.05),
            np.log(units["temperature"] / unit + 0.1),
            np.log(1 + (np.abs(units["bias"]) / 2 + np.abs(units["epsilon0"])) / unit),
            np.log(units["tolerance"] / 1e-4),
        ]
        states = np.exp(np.array([9.1, 1.45, -1.45, -0.5, -0.45]) @ np.array(features))
        states = np.where(units["U"] != 0, np.minimum(states, 3e6), 0)
        return Cost(np.where(states > 0, 0.12 + 6e-6 * states, 3e-4), growth=4e7 + 900 * states)

    def warnings(self, units: Units, options: Options) -> Iterator[str]:
        from .compiled import library

        if not library():
            yield "modes runs in plain Python, some thirty times slower (kernel.c is not compiled)"

    @property
    def variants(self) -> dict[str, float]:
        return {}

    def reduce(self, samples: Samples, rows: list[int], scheme: str) -> Estimate:
        return best_unit(samples, rows, lambda row: samples.units["tolerance"][row])

    def corrected(self, units: Units) -> np.ndarray:
        """The fitted modes of release 1.0 had too narrow bars beyond their reach."""
        strong = (
            np.abs(units["U"]) > _FIRST_REACH * (units["gamma_left"] + units["gamma_right"]) / 2
        )
        strong &= np.abs(units["U"]) > _FIRST_REACH * units["temperature"]
        return strong | corrected_sums(self, units)
