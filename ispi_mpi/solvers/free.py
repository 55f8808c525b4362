"""The exact results at U = 0, for every method that starts from them."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..model.arrays import Reals
from ..model.dot import Dot
from ..model.landauer import Landauer, green
from ..model.observables import Request, collinear_state, names_of
from ..model.spin_valve import SpinValve
from .base import Result

STATIONARY_MEASURES = ("dIdV", "noise", "energy_current", "thermoelectric", "spectral_function")


def solve_free(model: SpinValve, request: Request, rounding: float = 0.0) -> Result:
    """`rounding` is the relative error to report, where the formulas have no greater one."""
    dot = model.dot
    values: dict[str, Any]
    if dot.is_collinear:
        values = dot.free_values()
        values |= collinear_state(values, values["n_up"] * values["n_down"], request)
        if not request.keys() & STATIONARY_MEASURES:
            return Result.of(
                values, {name: rounding * abs(value) for name, value in values.items()}
            )
    free = Landauer(dot)
    values = values if dot.is_collinear else free.values()
    if "dIdV" in request:
        edges = (_linear(dot, lead.potential, lead.temperature).moments()[0] for lead in dot.leads)
        values["dIdV"] = np.dot(list(edges), [model.bias_split, 1 - model.bias_split])
    if "noise" in request:
        values["noise"] = free.noise() if dot.temperature or dot.bias else 0.0
    if "energy_current" in request:
        values |= energy_currents(dot, *(dot.drive * moment for moment in free.moments()[:2]))
    if "thermoelectric" in request:
        T = dot.temperature
        conductance, first, second = _linear(dot, 0, T).moments()
        values |= thermoelectric(T, conductance, first / T, first, second / T) if T else AT_ZERO
    if (omega := request.get("spectral_function")) is not None:
        values["A_up"], values["A_down"] = np.diagonal(-green(dot, omega).imag / np.pi, 0, 1, 2).T
    names, rounding = names_of(request), max(rounding, free.rounding)
    notes = {"thermoelectric": NO_CONDUCTANCE} if math.isnan(values.get("ZT", 0)) else {}
    return Result.of(
        {n: values[n] for n in names}, {n: rounding * abs(values[n]) for n in names}, notes=notes
    )


def in_equilibrium(dot: Dot, potential: float, temperature: float) -> Dot:
    """With both leads at this potential, which becomes the zero of energy."""
    left, right = (replace(lead, potential=0.0, temperature=temperature) for lead in dot.leads)
    return replace(dot, level=dot.level - potential, leads=(left, right))


def _linear(dot: Dot, potential: float, temperature: float) -> Landauer:
    return Landauer(in_equilibrium(dot, potential, temperature))


def energy_currents(dot: Dot, current: float, energy: float) -> dict[str, float]:
    """From the energy current as counted from the leads' centre."""
    return {
        "I_energy": energy + dot.centre * current,
        "heat_left": energy - dot.bias / 2 * current,
        "heat_right": -energy - dot.bias / 2 * current,
    }


AT_ZERO = {"thermopower": 0.0, "thermal_conductance": 0.0, "ZT": 0.0}
NO_CONDUCTANCE = "undefined: no current can flow"


@np.errstate(all="ignore")
def thermoelectric(T: float, *response: float | Reals) -> dict[str, Any]:
    """From I/V, I/ΔT, I_E/V and I_E/ΔT."""
    conductance, by_heat, energy_by_bias, energy_by_heat = np.asarray(response)
    thermopower = by_heat / conductance
    thermal = energy_by_heat - energy_by_bias * thermopower
    return {
        "thermopower": thermopower,
        "thermal_conductance": thermal,
        "ZT": thermopower * by_heat * (T / thermal),
    }
