"""One work unit of `modes`: each entry of `measure` climbs a ladder of its own."""

import math
from dataclasses import replace

import numpy as np

from ...model.dot import Dot
from ...model.observables import Request, names_of, observables_of, operator_measures
from ...model.spin_valve import SpinValve
from ...model.uncertain import Uncertain
from ..free.stationary import NO_CONDUCTANCE, Numbers, result_of, solve_free
from ..interface.context import Context
from ..interface.result import NOT_AVAILABLE, Result
from . import tuning
from .ladder import LadderResult, Measurement, converge, converge_together
from .linear.system import Budget
from .measurements.catalogue import MEASURES
from .measurements.currents import CURRENTS
from .measurements.slope import ForwardSlope
from .measurements.stationary import stationary
from .measurements.transient import Transient
from .problem import largest_scale
from .settings import INITIAL_STATES, ModesSettings

_TILTED = f"{NOT_AVAILABLE}modes has the thermal conductance for collinear leads and field only"


def solve_modes(
    model: SpinValve, settings: ModesSettings, context: Context, request: Request,
    needs_basic: bool = True,
) -> Result:  # fmt: skip
    """To the tolerance, or flagged with the error reached."""
    if model.U == 0 or settings.t_m == 0:
        return replace(_closed_form(model, settings, request), diagnostics={"t_m": settings.t_m})

    if cause := _beyond_doubles(model.dot, request):
        missing = dict.fromkeys(names_of(request), math.nan)
        return Result.of(missing, converged=False, message=f"beyond double precision: {cause}")

    def climb(measurement: Measurement) -> LadderResult:
        return converge(measurement, Budget(context, settings.time_limit))

    dot, tolerance = model.dot, settings.tolerance
    operators = [o.name for m in request if m in operator_measures() for o in observables_of(m)]
    names = ["n_up", "n_down", *operators]
    slope_is_G = "dIdV" in request and not dot.drive
    slope: LadderResult | None = None
    if not (needs_basic or operators or slope_is_G):
        unknown = np.full(CURRENTS.stop + len(names), math.nan)
        basic, diagnostics, scale = LadderResult(Uncertain(unknown, unknown), {}), {}, None
    elif math.isinf(settings.t_m):
        measurement = stationary(dot, tolerance, names)
        if forward := "dIdV" in request and ForwardSlope.beside(model, measurement):
            budget = Budget(context, settings.time_limit, ladders=2)
            slope, basic = converge_together([forward, measurement], budget)
        else:
            basic = climb(measurement)
        diagnostics, scale = basic.diagnostics, None
    else:
        limits = settings.time_limit, context.memory
        transient = Transient(dot, tolerance, names, settings.initial, settings.t_m, limits)
        basic = climb(transient)
        diagnostics = basic.diagnostics | {"t_m": settings.t_m}
        scale = None if dot.is_collinear else transient.problem.energy_scale
    found, problems = _named(dot, names, basic.numbers, scale), {}
    with_own_ladder = [measure for measure in request if measure in MEASURES]
    notes = dict.fromkeys(with_own_ladder, "")
    for measure in with_own_ladder:
        if measure == "dIdV" and slope_is_G:
            further, failure = {"dIdV": found["G"]}, basic.failure
        elif measure == "dIdV" and slope:
            further, failure = {"dIdV": slope.numbers[0]}, slope.failure
        else:
            compute = MEASURES[measure].interacting
            further, failure = compute(model, tolerance, climb, request[measure])
        found |= further
        if failure:
            problems[measure] = failure
    if "ZT" in found and math.isnan(found["ZT"].value):
        no_current = math.isnan(found["thermopower"].value)
        notes["thermoelectric"] = NO_CONDUCTANCE if no_current else _TILTED
    return result_of(
        found, request, diagnostics=diagnostics, converged=not basic.failure,
        message=basic.failure, problems=problems, notes=notes,
    )  # fmt: skip


def _beyond_doubles(dot: Dot, request: Request) -> str:
    """Why no ladder can resolve this dot, if none can. Building its basis could take minutes."""
    largest = largest_scale(dot)
    if largest > tuning.WIDEST_SPAN * dot.coupling:
        return f"an energy is over {tuning.WIDEST_SPAN:g} times the coupling"
    if any(0 < lead.gamma < tuning.WEAKEST_LEAD * largest for lead in dot.leads):
        return f"a coupling is below {tuning.WEAKEST_LEAD:g} of the largest energy (make it zero)"
    is_driven_by_heat = "thermoelectric" in request or dot.temperature_difference
    if is_driven_by_heat and 0 < dot.temperature < tuning.LEAST_HEAT * largest:
        return (
            f"the temperature is below {tuning.LEAST_HEAT:g} of the largest energy (make it zero)"
        )
    return ""


def _closed_form(model: SpinValve, settings: ModesSettings, request: Request) -> Result:
    """At U = 0, or at time zero."""
    occupations = INITIAL_STATES[settings.initial]
    if occupations is None or math.isinf(settings.t_m):
        closed_forms = {name: MEASURES[name].at_zero_U for name in request if name in MEASURES}
        return solve_free(model, request, closed_forms)
    from ..free.transient import solve_attached  # needs SciPy, which is slow to import

    return solve_attached(model.dot, occupations, settings.t_m, request)


def _named(dot: Dot, names: list[str], numbers: Uncertain, scale: float | None) -> Numbers:
    """From the three currents and the observables `names`. The currents are over `scale`, or over
    the dot's drive if that is None."""
    pairs = [Uncertain(*pair) for pair in zip(numbers.value.tolist(), numbers.error.tolist())]
    named = dict(zip(names, pairs[CURRENTS.stop :]))
    for spin, number in zip(("", "_up", "_down"), pairs[CURRENTS]):
        named[f"I{spin}"] = (scale or dot.drive) * number
        named[f"G{spin}"] = number if not scale and dot.drive == dot.bias else math.nan * number
        if scale and dot.bias:
            named[f"G{spin}"] = named[f"I{spin}"].over(dot.bias)
    return named
