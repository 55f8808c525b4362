"""The numerical renormalisation group as the rest of the program sees it."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ...model.arrays import Reals
from ...model.observables import Request, operator_measures
from ...model.parameters import is_tilted, value_in
from ...model.spin_valve import SpinValve
from ..interface.context import Context
from ..interface.grid import Grid, Section
from ..interface.method import Cost, Lack, LadderMethod, Options, Points
from ..interface.result import Result
from ..interface.work_units import WorkUnits
from . import solver
from .cost import same_but_temperature, unit_cost
from .settings import NrgSettings


@dataclass(frozen=True)
class SweepsTogether(Grid):
    """The temperatures of one dot follow each other, the coldest first: its chain serves all."""

    def units(self, points: WorkUnits, begun: WorkUnits | None) -> WorkUnits:
        units = super().units(points, begun)
        if len(set(units["temperature"].tolist())) == 1:
            return units
        dots = units[same_but_temperature(units)]
        _, first, dot = np.unique(dots, return_index=True, return_inverse=True)
        return units[np.lexsort((units["temperature"], first[dot]))]


class Nrg(LadderMethod):
    name = "nrg"
    settings = NrgSettings

    @property
    def measures(self) -> tuple[str, ...]:  # type: ignore[override]
        return (*operator_measures(), "dIdV", "noise", "thermoelectric")

    def solve(
        self, model: SpinValve, settings: NrgSettings, context: Context, request: Request
    ) -> Result:
        return solver.solve_nrg(model, settings, context, request)

    def lacks(self, points: Points, settings: Options) -> Iterator[Lack]:
        for name in ("bias", "temperature_difference"):
            yield Lack(value_in(points, name) != 0, name, "holds in linear response only")
        for name, where in is_tilted(points).items():
            yield Lack(where, name, "holds for collinear leads and field only")
        yield from super().lacks(points, settings)

    def read(self, section: Section) -> Grid:
        return SweepsTogether(**vars(super().read(section)))

    def cost(
        self, units: WorkUnits, options: Options, request: Request, measured: bool = False
    ) -> Cost:
        return unit_cost(units, options["time_limit"], measured)

    def price(self, units: WorkUnits, options: Options, request: Request) -> Reals:
        return unit_cost(units, options["time_limit"], measured=False, shares=False).seconds

    def release(self) -> None:
        solver.release()
