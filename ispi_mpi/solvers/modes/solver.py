"""One work unit of `modes`: each entry of `measure` climbs a ladder of its own."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from ...model.dot import Dot
from ...model.matrices import annihilators_of, fock_projector
from ...model.observables import Request, names_of, observables_of, operator_measures
from ...model.spin_valve import SpinValve
from ...model.uncertain import Uncertain
from ..free.stationary import NO_CONDUCTANCE, Numbers, result_of, solve_free
from ..interface.context import Context
from ..interface.result import NOT_AVAILABLE, Result
from . import tuning
from .dot.level import of_level
from .dot.open_dot import OpenDot
from .ladder import LadderResult, Measurement, converge, converge_together
from .linear.system import Budget
from .lines import line_through
from .measurements import transient
from .measurements.catalogue import MEASURES
from .measurements.readings import Readings
from .measurements.slope import Biased, ForwardSlope, slopes_of
from .measurements.stationary import Stationary, stationary
from .measurements.transient import Evolution, Transient
from .settings import INITIAL_STATES, ModesSettings

_TILTED = f"{NOT_AVAILABLE}modes has the thermal conductance for collinear leads and field only"
_BasicAndSlope = tuple[LadderResult, LadderResult | None]
# The results of the valves that follow on a line, by the valve and by what was asked.
_waiting: dict[tuple, _BasicAndSlope | None] = {}


def solve_modes(
    model: SpinValve, settings: ModesSettings, context: Context, request: Request,
    needs_basic: bool = True,
) -> Result:  # fmt: skip
    """To the tolerance, or flagged with the error reached."""
    if model.U == 0 or settings.t_m == 0:
        return replace(_closed_form(model, settings, request), diagnostics={"t_m": settings.t_m})

    level = model.dot
    dot, tolerance = of_level(level), settings.tolerance
    if cause := beyond_doubles(dot, "thermoelectric" in request):
        missing = dict.fromkeys(names_of(request), math.nan)
        return Result.of(missing, converged=False, message=cause)

    def climb(measurement: Measurement) -> LadderResult:
        return converge(measurement, Budget(context, settings.time_limit))

    operators = [o.name for m in request if m in operator_measures() for o in observables_of(m)]
    names = ["n_up", "n_down", *operators]
    readings, slope_is_G = Readings.of_level(names), "dIdV" in request and not dot.drive
    slope: LadderResult | None = None
    if not (needs_basic or operators or slope_is_G):
        unknown = np.full(readings.count(dot), math.nan)
        basic, diagnostics, scale = LadderResult(Uncertain(unknown, unknown), {}), {}, None
    elif math.isinf(settings.t_m):
        needs_slope = "dIdV" in request and not slope_is_G
        basic, slope = _from_line(model, names, needs_slope, settings, context) or _stationary(
            model, dot, readings, needs_slope, settings, context
        )
        diagnostics, scale = basic.diagnostics, None
    else:
        occupations, initial = INITIAL_STATES[settings.initial], None
        if occupations is not None:
            initial = fock_projector(annihilators_of(2, 4), occupations)
        evolution = Evolution((level, tuple(names), settings.initial), dot, readings, initial)
        limits = settings.time_limit, context.memory
        trace = Transient(evolution, tolerance, settings.t_m, limits)
        basic = climb(trace)
        diagnostics = basic.diagnostics | {"t_m": settings.t_m}
        scale = None if evolution.is_per_drive else trace.problem.energy_scale
    found, problems = _named(level, names, basic.numbers, scale), {}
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


def _stationary(
    model: SpinValve, dot: OpenDot, readings: Readings, needs_slope: bool, settings: ModesSettings,
    context: Context,
) -> _BasicAndSlope:  # fmt: skip
    biased = Biased.of_level(model, dot) if needs_slope else None
    measurement = stationary(dot, settings.tolerance, readings)
    basic, slope = converge_with_slope(measurement, biased, settings, context)
    if biased and not slope and not (dot.line and basic.failure):
        budget = Budget(context, settings.time_limit)
        slope = slopes_of(biased, settings.tolerance, partial(converge, budget=budget))
    return basic, slope


def _from_line(
    model: SpinValve, names: list[str], needs_slope: bool, settings: ModesSettings, context: Context
) -> _BasicAndSlope | None:
    """The valve's share of a line, which it solves with those that follow it if it is the first.
    None if there is no line, or if that missed the tolerance: each valve then has its own try."""
    asked = tuple(names), needs_slope, settings.tolerance
    if (model, *asked) not in _waiting and (following := list(context.following())):
        valves = [model, *following]
        _waiting.clear()
        _waiting.update({(valve, *asked): None for valve in valves})
        middle, dot = line_through(valves) or (model, None)
        if dot and not beyond_doubles(dot):
            found = _stationary(
                middle, dot, Readings.of_level(names), needs_slope, settings, context
            )
            for number, valve in enumerate(
                [] if any(own and own.failure for own in found) else valves
            ):
                basic, slope = (own and replace(own, numbers=own.numbers[number]) for own in found)
                _waiting[(valve, *asked)] = basic, slope
    return _waiting.pop((model, *asked), None)


def release() -> None:
    _waiting.clear()
    transient.release()


def converge_with_slope(
    basic: Stationary, biased: Biased | None, settings: ModesSettings, context: Context
) -> tuple[LadderResult, LadderResult | None]:
    """Climbs a ladder. If the dot is `biased`, dI/dV climbs beside it, where it can."""
    if forward := biased and ForwardSlope.beside(biased, basic):
        budget = Budget(context, settings.time_limit, ladders=2)
        slope, found = converge_together([forward, basic], budget)
        return found, slope
    return converge(basic, Budget(context, settings.time_limit)), None


def beyond_doubles(dot: OpenDot, needs_heat: bool = False) -> str:
    """Why no ladder can resolve this dot, if none can. Building its basis could take minutes."""
    largest, cause = dot.largest, ""
    is_driven_by_heat = needs_heat or dot.temperature_difference
    if largest > tuning.WIDEST_SPAN * dot.coupling:
        cause = f"an energy is over {tuning.WIDEST_SPAN:g} times the coupling"
    elif any(0 < max(widths) < tuning.WEAKEST_LEAD * largest for widths in dot.widths):
        cause = f"a coupling is below {tuning.WEAKEST_LEAD:g} of the largest energy (make it zero)"
    elif is_driven_by_heat and 0 < dot.temperature < tuning.LEAST_HEAT * largest:
        cause = f"the temperature is below {tuning.LEAST_HEAT:g} of the largest energy"
        cause += " (make it zero)"
    return cause and f"beyond double precision: {cause}"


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
    spins = "", "_up", "_down"
    named = dict(zip(names, pairs[len(spins) :]))
    for spin, number in zip(spins, pairs):
        named[f"I{spin}"] = (scale or dot.drive) * number
        named[f"G{spin}"] = number if not scale and dot.drive == dot.bias else math.nan * number
        if scale and dot.bias:
            named[f"G{spin}"] = named[f"I{spin}"].over(dot.bias)
    return named
