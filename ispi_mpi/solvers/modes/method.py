"""The modes solver as the rest of the program sees it."""

from dataclasses import dataclass

import numpy as np

from ...arguments import number
from ...errors import InputError
from ...model.observables import Request
from ...model.spin_valve import SpinValve
from ..base import Context, Result
from ..corrections import corrected_sums
from ..method import Cost, Method, Options
from ..reduction import Estimate, Samples, best_unit
from ..units import Units


@dataclass(frozen=True)
class ModesSettings:
    """Settings of the solver without a memory cut.

    Parameters
    ----------
    tolerance
        The error to reach: relative on the current, absolute on the occupations. Each further
        digit costs five to ten times as much.
    """

    tolerance: float = 1e-4

    def __post_init__(self) -> None:
        if not 1e-12 <= number("tolerance", self.tolerance) < 1:
            raise InputError(f"tolerance must be from 1e-12 to below 1, not {self.tolerance:g}")


class Modes(Method):
    name = "modes"
    settings = ModesSettings
    revision = 1
    note = "modes picks its own size as it goes, so its share is a rough guess"

    def solve(
        self, model: SpinValve, settings: ModesSettings, context: Context, request: Request
    ) -> Result:
        from .solver import solve_modes

        return solve_modes(model.dot, settings.tolerance, context)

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

    @property
    def variants(self) -> dict[str, float]:
        return {}

    def reduce(self, samples: Samples, rows: list[int], scheme: str) -> Estimate:
        return best_unit(samples, rows, lambda row: samples.units["tolerance"][row])

    def corrected(self, units: Units) -> np.ndarray:
        return corrected_sums(self, units)
