"""`auto` as the rest of the program sees it."""

from collections.abc import Iterator

import numpy as np

from ...model.observables import Request
from ...model.spin_valve import SpinValve
from ..interface.context import Context
from ..interface.grid import Grid, Section
from ..interface.method import Cost, Lack, LadderMethod, Options, Points
from ..interface.result import Result
from ..interface.work_units import WorkUnits
from ..nrg.method import SweepsTogether
from .settings import AutoSettings
from .solver import SOLVERS, cheapest_cost, is_lacking, solve_auto

_ANALYTIC, _MODES, _ = SOLVERS


class Auto(LadderMethod):
    name = "auto"
    settings = AutoSettings
    delegates = True
    note = "auto is priced as if the first solver of each point met the tolerance"

    @property
    def measures(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(dict.fromkeys(measure for s in SOLVERS for measure in s.measures))

    def solve(
        self, model: SpinValve, settings: AutoSettings, context: Context, request: Request
    ) -> Result:
        return solve_auto(model, settings, context, request)

    def lacks(self, points: Points, settings: Options) -> Iterator[Lack]:
        """What `modes` lacks, `nrg` lacks too."""
        for lack in _MODES.lacks(points, {}):
            if np.any(lack.where):
                yield lack._replace(where=lack.where & is_lacking(_ANALYTIC, points, lack.measure))

    def read(self, section: Section) -> Grid:
        return SweepsTogether(**vars(super().read(section)))

    def cost(
        self, units: WorkUnits, options: Options, request: Request, measured: bool = False
    ) -> Cost:
        return cheapest_cost(units, options["time_limit"], request, measured)

    def warnings(self, units: WorkUnits, options: Options) -> Iterator[str]:
        return _MODES.warnings(units, options)

    def release(self) -> None:
        for solver in SOLVERS:
            solver.release()
