"""The numerical renormalisation group as the rest of the program sees it."""

from collections.abc import Iterator

from ...legacy.sweeps import SweepsTogether  # noqa: F401, since pickles look for it here
from ...model.arrays import Integers, Reals
from ...model.observables import Request, operator_measures
from ...model.parameters import is_tilted, value_in
from ...model.spin_valve import SpinValve
from ..interface.context import Context
from ..interface.method import Cost, Lack, LadderMethod, Options, Points
from ..interface.result import Result
from ..interface.work_units import WorkUnits, order_with_last
from . import solver
from .cost import unit_cost
from .settings import NrgSettings


class Nrg(LadderMethod):
    name = "nrg"
    settings = NrgSettings
    is_symmetric = True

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

    def work_order(self, units: WorkUnits, request: Request) -> Integers:
        """The temperatures of one dot follow each other, since one chain serves all."""
        return order_with_last(units, "temperature")

    def cost(
        self, units: WorkUnits, options: Options, request: Request, measured: bool = False
    ) -> Cost:
        return unit_cost(units, options["time_limit"], measured)

    def price(self, units: WorkUnits, options: Options, request: Request) -> Reals:
        return unit_cost(units, options["time_limit"], measured=False, shares=False).seconds

    def release(self) -> None:
        solver.release()
