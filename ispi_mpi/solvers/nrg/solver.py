"""One work unit of `nrg`. It also solves the temperatures that follow, and keeps their results."""

import math

from ...model.dot import Dot
from ...model.observables import Request
from ...model.spin_valve import SpinValve
from ...model.uncertain import ZERO, Uncertain
from ..free.stationary import NO_CONDUCTANCE, Numbers, result_of, solve_free
from ..interface.context import Context
from ..interface.limits import Deadline
from ..interface.result import NOT_AVAILABLE, Result
from .ladder import NAMES, Ladder, climb
from .settings import NrgSettings
from .symmetry import Impurity

_UNLIKE_LEADS = f"{NOT_AVAILABLE}nrg has the thermal conductance for leads of one polarization only"
# The finished ladders of the work units that follow, by their dot, entry, settings and memory.
_waiting: dict[tuple[Dot, str, NrgSettings, float], Ladder] = {}


def release() -> None:
    _waiting.clear()


def solve_nrg(
    model: SpinValve, settings: NrgSettings, context: Context, request: Request
) -> Result:
    """Solve to the tolerance, or flag the result with the error that was reached."""
    dot = model.dot
    if dot.U == 0:
        return solve_free(model, request)
    measures = ["", "thermoelectric"] if "thermoelectric" in request else [""]
    basic, *thermal = _ladders(model, settings, context, measures)
    found = _named(basic) | dict.fromkeys(("I", "I_up", "I_down", "spin_x", "spin_y"), ZERO)
    found |= {"dIdV": found["G"], "noise": 4 * dot.temperature * found["G"]}  # Nyquist's noise
    problems, notes = {}, {}
    for ladder in thermal:
        coefficients, notes[ladder.measure] = _thermoelectric(ladder)
        found |= coefficients
        if ladder.failure and dot.temperature:
            problems[ladder.measure] = ladder.failure
    return result_of(
        found, request, diagnostics=basic.diagnostics, converged=not basic.failure,
        message=basic.failure, problems=problems, notes=notes,
    )  # fmt: skip


def _ladders(
    model: SpinValve, settings: NrgSettings, context: Context, measures: list[str]
) -> list[Ladder]:
    keys = [(model.dot, measure, settings, context.memory) for measure in measures]
    if not all(key in _waiting for key in keys):
        valves, impurity = (model, *context.following()), Impurity.of(model.dot)
        dots = {own.dot for own in valves if Impurity.of(own.dot) == impurity}
        ladders = [Ladder(dot, settings.tolerance, m) for dot in dots for m in measures]
        release()
        climb(ladders, Deadline(context, settings.time_limit, "nrg", len(dots)))
        _waiting.update({(own.dot, own.measure, settings, context.memory): own for own in ladders})
    return [_waiting.pop(key) for key in keys]


def _named(ladder: Ladder) -> Numbers:
    assert ladder.numbers
    pairs = zip(ladder.numbers.value.tolist(), ladder.numbers.error.tolist())
    return {name: Uncertain(*pair) for name, pair in zip(NAMES, pairs)}


def _thermoelectric(ladder: Ladder) -> tuple[Numbers, str]:
    """The coefficients, and why some are not defined."""
    dot, found, missing = ladder.dot, _named(ladder), Uncertain(math.nan, math.nan)
    thermopower, kappa, note = found["thermopower"], found["thermal_conductance"], ""
    if not dot.temperature:
        thermopower = kappa = merit = ZERO
    elif not any(channel.series_coupling for channel in dot.channels):
        thermopower, kappa, merit, note = missing, missing, missing, NO_CONDUCTANCE
    elif not dot.leads_are_alike:  # the spins then exchange energy, which no spectrum shows
        kappa, merit, note = missing, missing, _UNLIKE_LEADS
    else:
        merit = thermopower * thermopower * found["G"] / kappa.over(dot.temperature)
    return {"thermopower": thermopower, "thermal_conductance": kappa, "ZT": merit}, note
