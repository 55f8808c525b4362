"""dI/dV of each method, against differences of its own currents or a closed form."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.support import LOPSIDED, approx, cases

from ispi_mpi import CotunnelingSettings, ModesSettings, SequentialSettings, SpinValve, solve
from ispi_mpi.solvers.modes.dot.level import of_level
from ispi_mpi.solvers.modes.linear.system import Stalled, System
from ispi_mpi.solvers.modes.measurements.readings import Readings
from ispi_mpi.solvers.modes.measurements.slope import Biased, ForwardSlope
from ispi_mpi.solvers.modes.measurements.stationary import stationary

STENCIL = {-2: 1 / 12, -1: -2 / 3, 1: 2 / 3, 2: -1 / 12}
VALVES = {
    "lopsided": LOPSIDED,
    "probed": replace(LOPSIDED, U=4, bias=-0.01),
    "tilted": replace(LOPSIDED, U=2, alignment="ap", angle=70, zeeman_x=0.4),
    "heated": replace(LOPSIDED, bias=0, temperature_difference=0.1),
    "symmetric": SpinValve(3, 0, 8, 0.3, 0, 0),
    "attractive": replace(LOPSIDED, U=-4),
    "blockaded": SpinValve(30, 4, 9, 0.8, 0.5, 0.3, bias_split=0),
}


def differenced(valve, settings, step):
    """The slope from four plain currents, and the sum of their bars."""
    found = {n: solve(replace(valve, bias=valve.bias + n * step), settings) for n in STENCIL}
    assert all(result.converged for result in found.values())
    slope = sum(weight * found[n]["I"] for n, weight in STENCIL.items()) / step
    return slope, sum(abs(weight) * found[n].error("I") for n, weight in STENCIL.items()) / step


@pytest.mark.parametrize("name", cases(VALVES, lambda name: name in ("tilted", "blockaded")))
def test_the_slope_of_modes_is_that_of_its_currents(name):
    valve = VALVES[name]
    dot = of_level(valve.dot)
    assert ForwardSlope.beside(
        Biased.of_level(valve, dot), stationary(dot, 1e-3, Readings.of_level())
    )
    result = solve(valve, ModesSettings(1e-3), measure="dIdV")
    truth, error = differenced(valve, ModesSettings(3e-6), valve.temperature / 4)
    assert result.converged
    assert error < 3e-3 * abs(truth)
    assert abs(result["dIdV"] - truth) <= result.error("dIdV") + error


@pytest.mark.parametrize("name", ["tilted", "probed", "blockaded"])
def test_the_one_sided_and_the_central_slope_agree(name, monkeypatch):
    forward = solve(VALVES[name], ModesSettings(1e-3), measure="dIdV")
    monkeypatch.setattr(ForwardSlope, "beside", lambda *_: None)
    central = solve(VALVES[name], ModesSettings(1e-3), measure="dIdV")
    assert forward["dIdV"] != central["dIdV"]
    assert abs(forward["dIdV"] - central["dIdV"]) <= forward.error("dIdV") + central.error("dIdV")


def test_a_result_does_not_depend_on_what_ran_before_it():
    first = solve(LOPSIDED, ModesSettings(), measure="dIdV")
    solve(VALVES["blockaded"], ModesSettings(1e-2), measure="dIdV")
    again = solve(LOPSIDED, ModesSettings(), measure="dIdV")
    np.testing.assert_array_equal(first.values, again.values)
    assert first.measured == again.measured


@pytest.mark.parametrize("stalling", range(5, 9))
def test_a_stalled_solve_leaves_both_ladders_right(stalling, monkeypatch):
    """The fourth rung is the last that shares the first one's matrices."""
    truth, solve_system, calls = solve(LOPSIDED, ModesSettings(), measure="dIdV"), System.solve, []

    def stall_once(*arguments, **keywords):
        calls.append(None)
        if len(calls) == stalling:
            raise Stalled
        return solve_system(*arguments, **keywords)

    monkeypatch.setattr(System, "solve", stall_once)
    result = solve(LOPSIDED, ModesSettings(), measure="dIdV")
    assert result.converged
    assert len(calls) > 8
    for name in ("I", "dIdV"):
        assert abs(result[name] - truth[name]) <= result.error(name) + truth.error(name)


def test_sequential_has_the_thermal_peak_of_a_free_level():
    """Each lead's potential moves by half the bias, and I = Σ g (f_L − f_R)."""
    valve = SpinValve(0, 0.7, 1.1, 0.3, 0, 0, gamma_left=0.02, gamma_right=0.05)
    peaks = [1 / (4 * 0.3 * np.cosh((0.7 - mu) / 0.6) ** 2) for mu in (0.55, -0.55)]
    result = solve(valve, SequentialSettings(), measure="dIdV")
    assert result["dIdV"] == approx(0.02 * 0.05 / 0.07 * sum(peaks), rel=1e-8)


@pytest.mark.parametrize("settings", [SequentialSettings(), CotunnelingSettings()], ids=repr)
@pytest.mark.parametrize("scale", [1, 1e-40])
@pytest.mark.parametrize("bias", [0, 1e-7, -3, 25])
def test_the_slope_of_an_expansion_is_that_of_its_currents(settings, scale, bias):
    U, level, V, T, left, right = scale * np.array([20, 6, bias, 1, 0.02, 0.05])
    valve = SpinValve(U, level, V, T, 0.5, 0.2, gamma_left=left, gamma_right=right, bias_split=0.2)
    result = solve(valve, settings, measure="dIdV")
    assert result.converged
    assert (
        abs(result["dIdV"] - differenced(valve, settings, T / 100)[0])
        <= result.error("dIdV") + 1e-9 * result["G"]
    )
    assert result.error("dIdV") < 1e-6 * max(result["G"], abs(result["dIdV"]))


@pytest.mark.parametrize(
    ("settings", "angle", "within"),
    [(SequentialSettings(), 90, 0.02), (CotunnelingSettings(), 180, 3e-4)],
)
def test_weak_leads_give_the_slope_of_modes(settings, angle, within):
    weak = {"gamma_left": 0.01, "gamma_right": 0.02, "alignment": "ap", "angle": angle}
    valve = SpinValve(6, 1.5, 3, 1, 0.6, 0.5, **weak)
    truth = solve(valve, ModesSettings(1e-5), measure="dIdV")["dIdV"]
    assert solve(valve, settings, measure="dIdV")["dIdV"] == approx(truth, rel=within)


def test_a_step_that_rounding_swallows_is_flagged():
    result = solve(SpinValve(20, 6, 25, 1e-12, 0.5, 0.2), SequentialSettings(), measure="dIdV")
    assert "temperature is too low" in result.problems["dIdV"]
    assert result.error("dIdV") == np.inf
