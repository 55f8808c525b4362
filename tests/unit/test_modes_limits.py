"""What `modes` returns when it cannot go on."""

import re
import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers.support import LOPSIDED, approx, cli, write_config

import ispi_mpi
from ispi_mpi import Context, Dimension, ModesSettings, Observable, SpinValve, solve
from ispi_mpi.model.observables import OBSERVABLES
from ispi_mpi.model.operators import N_DOWN, N_UP
from ispi_mpi.solvers.modes.dot.level import of_level
from ispi_mpi.solvers.modes.kernels import compiled
from ispi_mpi.solvers.modes.ladder import converge
from ispi_mpi.solvers.modes.linear.system import Budget, Stalled, System
from ispi_mpi.solvers.modes.measurements import stationary
from ispi_mpi.solvers.modes.measurements.readings import Readings

HARD = {"U": 8, "epsilon0": 0, "bias": 1, "temperature": 0.1, "polarization": 0.5}
CURRENT = 0.08645511

# The limit leaves 100 MB beyond what the libraries have mapped.
LIMITED = """
import resource, sys, psutil, ispi_mpi
from ispi_mpi.cli import main
ispi_mpi.compute(U=1, E0=0, bias=1, temperature=1, polarization=0.5, method="modes")
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 10**8, -1))
sys.exit(main())
"""


@pytest.mark.integration
@pytest.mark.parametrize(
    ("options", "cause"), [((), "memory limit"), (("--memory", "9G"), "ulimit -v")]
)
def test_a_limit_on_the_address_space_keeps_the_best_value(tmp_path, options, cause):
    model = HARD | {"alignment": "p"}
    config = write_config(tmp_path, model=model, method="modes", modes={"tolerance": 1e-8})
    run = cli(
        "run", config, "-o", tmp_path / "a.h5", *options, command=[sys.executable, "-c", LIMITED]
    )
    assert run.returncode == 1, run.stderr
    (row,) = ispi_mpi.extrapolate(tmp_path / "a.h5")
    assert cause in row["flag"]
    assert abs(row["I_p"] - CURRENT) < row["I_p_err"] < 0.01 * CURRENT


PEAKS = """
import re, ispi_mpi
def peaks():
    status = open("/proc/self/status").read()
    return [int(re.search(name + r":\\s*(\\d+)", status)[1]) for name in ("VmPeak", "VmHWM")]
ispi_mpi.solve(ispi_mpi.SpinValve(1, 1, 1, 1, 0.5, 0.5), ispi_mpi.ModesSettings())
before = peaks()
ispi_mpi.solve(ispi_mpi.SpinValve(8, 0, 1, 0.1, 0.5, 0.5), ispi_mpi.ModesSettings(1e-5))
print(*(after - first for after, first in zip(peaks(), before)))
"""


@pytest.mark.integration
@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
def test_little_is_reserved_that_is_not_used():
    virtual, resident = map(int, cli(command=[sys.executable, "-c", PEAKS]).stdout.split())
    assert resident > 20_000
    assert virtual < 1.4 * resident


def test_slots_cannot_overflow(monkeypatch):
    assert 2 * compiled._MOST_STATES < 2**31
    monkeypatch.setattr(compiled, "_MOST_STATES", 20_000)
    result = solve(SpinValve(**HARD), ModesSettings(1e-7))
    assert "loosen it" in result.message
    assert abs(result["I"] - CURRENT) < result.error("I") < 0.1 * CURRENT


def test_stalled_iterations_end_only_at_a_limit_that_can_be_raised(monkeypatch):
    def stall(*arguments, **options):
        raise Stalled

    monkeypatch.setattr(System, "solve", stall)
    result = solve(LOPSIDED, ModesSettings(time_limit=0.2))
    assert re.search("time limit .*modes.time_limit", result.message)


@pytest.mark.parametrize("highest", [np.inf, 2])
def test_only_a_declared_range_clips(monkeypatch, highest):
    operator = (N_UP + N_DOWN) @ (N_UP + N_DOWN)
    declared = Observable(
        "squared", Dimension(), "N^2", measure="squared", operator=operator, highest=highest
    )
    monkeypatch.setitem(OBSERVABLES._declared, "squared", declared)
    valve = replace(LOPSIDED, epsilon0=-1)
    exact = solve(valve, ModesSettings(), measure="double_occupancy")
    squared = exact["n_up"] + exact["n_down"] + 2 * exact["double_occupancy"]

    measurement = stationary.stationary(of_level(valve.dot), 1e-9, Readings.of_level(["squared"]))
    outcome = converge(measurement, Budget(Context(memory=1e7), 60))
    assert outcome.failure
    assert squared > 2.1
    assert outcome.numbers.value[-1] == approx(min(squared, highest), abs=1e-3)
    assert abs(outcome.numbers.value[-1] - squared) < outcome.numbers.error[-1] + 1e-4


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_slope_without_a_step_is_flagged():
    """Neither heat nor the second spin's width, which underflows, sets a scale for the step."""
    valve = SpinValve(1, 0.3, 1, 0, 1, 1, zeeman_x=1e-200)
    result = solve(valve, ModesSettings(1e-2, time_limit=0.2), measure="dIdV")
    assert "not met" in result.problems["dIdV"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"gamma_left": 1e-200}, "a coupling is below"),
        ({"gamma_left": 1e-120, "gamma_right": 1e-120}, "an energy is over"),
        ({"zeeman_x": 1e60}, "an energy is over"),
        ({"temperature": 5e-324}, "the temperature is below"),
    ],
)
def test_what_no_double_resolves_is_flagged_at_once(changes, cause):
    model = HARD | {"alignment": "p"} | changes
    (row,) = ispi_mpi.compute(method="modes", measure=["dIdV", "thermoelectric"], **model)
    assert cause in row["flag"]
    assert np.isnan([row["I_p"], row["dIdV_p"], row["thermopower_p"]]).all()


def test_the_weakest_lead_that_is_solved_is_still_a_linear_probe():
    weak, weakest = (
        solve(SpinValve(2, 0.5, 0, 0.3, 0.3, 0.3, gamma), ModesSettings())
        for gamma in (1e-8, 1e-119)
    )
    assert weakest.converged and weakest["G"] == approx(1e-111 * weak["G"], rel=1e-4)
