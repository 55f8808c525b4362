"""`method: auto`: which solver it takes, what it does when one gives up, and what it records."""

import sys
from dataclasses import replace

import numpy as np
import pytest
from helpers.support import approx, cli, parse_csv, reference, write_config

import ispi_mpi
from ispi_mpi import AutoSettings, InputError, ModesSettings, Result, SpinValve, solve
from ispi_mpi.campaign.cost import Workload
from ispi_mpi.campaign.work_units import build_units
from ispi_mpi.config.loading import as_config
from ispi_mpi.solvers.auto.solver import SOLVERS, _queues
from ispi_mpi.solvers.registry import METHODS

_, MODES, NRG = SOLVERS
ROUGH = AutoSettings(1e-2)
WARM, COLD = SpinValve(2, 0, 0, 1, 0, 0), SpinValve(16, 0, 0, 0.001, 0, 0)
MAP = {"U": [0, 16], "epsilon0": 0, "bias": [0, 10], "temperature": 0.001, "polarization": 0}


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("auto")
    sections = {
        "method": "auto",
        "auto": {"tolerance": 1e-2},
        "measure": ["dIdV", "energy_current"],
    }
    config = write_config(folder, model=MAP | {"alignment": "p"}, **sections)
    assert cli("run", config, "-o", folder / "a.h5", ranks=2).returncode == 0
    return folder / "a.h5"


def test_a_map_is_one_table_with_its_solvers(mixed):
    table = ispi_mpi.extrapolate(mixed)
    assert (set(table["method"]), set(table["flag"])) == ({"auto"}, {""})
    assert table["solver"].tolist() == ["analytic", "analytic", "nrg+modes", "modes"]
    (row,) = table.where(U=16, bias=0)
    assert 2 * np.pi * row["dIdV_p"] == approx(reference("cold")[0]["G_e2_h"], rel=1e-2)
    assert row["I_energy_p"] == 0
    assert "nrg+modes" in repr(table)
    assert len(ispi_mpi.plot(mixed, map=("U", "bias"), y="dIdV_p").axes) == 2  # with the colours


def test_every_output_names_the_solver(mixed):
    narrow = parse_csv(cli("extrapolate", mixed, "--csv", "-", "--columns", "G").stdout)
    assert [row["solver"] for row in narrow] == ["analytic", "analytic", "nrg+modes", "modes"]
    units = ispi_mpi.export(mixed)
    assert units["solver"].tolist() == ["analytic", "analytic", "nrg", "modes"]
    assert set(units["message"]) == {""}
    assert len(ispi_mpi.extrapolate(mixed).where(solver="analytic")) == 2


def test_a_correction_of_a_solver_reaches_its_rows(mixed, monkeypatch):
    monkeypatch.setattr(METHODS["nrg"], "revision", 1)
    flags = ispi_mpi.extrapolate(mixed)["flag"]
    assert ["outdated" in flag for flag in flags] == [False, False, True, False]


def test_only_a_table_with_auto_has_the_column():
    point = {"U": 1, "epsilon0": 0, "bias": 1, "temperature": 1, "polarization": 0.5}
    assert "solver" not in ispi_mpi.compute(**point, method="modes").columns
    both = ispi_mpi.compute(**point, method=["sequential", "auto"])
    assert both["solver"].tolist() == ["sequential", "modes"]


def test_each_entry_has_its_own_solver():
    result = solve(replace(COLD, bias=10, epsilon0=1), ROUGH, measure=["spin", "thermoelectric"])
    assert result.converged
    assert result.solvers == {"": "modes", "spin": "modes", "thermoelectric": "nrg"}


def test_an_entry_at_rest_has_the_patience_of_its_own_prices():
    """The driven valve's price is tiny, and says nothing of how long the cold one at rest takes."""
    queue = _queues(replace(COLD, bias=10), ROUGH, {"thermoelectric": None})["thermoelectric"]
    assert queue[0].solver.name == "nrg"
    assert queue[0].seconds > 30


def test_it_returns_the_numbers_of_its_solver():
    model, asked = replace(WARM, epsilon0=1, angle=70, zeeman_x=0.3), {"measure": ["dIdV", "spin"]}
    found, direct = (solve(model, s, **asked) for s in (AutoSettings(), ModesSettings(1e-3)))
    np.testing.assert_array_equal([found.values, found.errors], [direct.values, direct.errors])
    assert found.measured == direct.measured


def giving_up(error, calls):
    def solve(model, settings, context, request):
        calls.append(settings.time_limit)
        message = "tolerance not met (modes.time_limit)"
        return Result(np.full(8, 0.1), np.full(8, error), converged=False, message=message)

    return solve


def test_the_next_solver_is_tried_when_one_gives_up(monkeypatch):
    truth, limits = solve(WARM, ModesSettings()), []
    monkeypatch.setattr(MODES, "solve", giving_up(0.1, limits))
    result = solve(WARM, ROUGH)
    assert (result.converged, result.message, result.solvers) == (True, "", {"": "nrg"})
    assert result["G"] == approx(truth["G"], rel=1e-2)
    assert limits[0] < ROUGH.time_limit / 4


def test_the_next_solver_is_tried_when_one_fails(monkeypatch):
    monkeypatch.setattr(MODES, "solve", lambda *_: 1 / 0)
    assert solve(WARM, ROUGH, measure="spin").solvers == {"": "nrg", "spin": "nrg"}


@pytest.mark.parametrize(("errors", "winner"), [((0.01, 0.02), "modes"), ((0.02, 0.01), "nrg")])
def test_if_all_give_up_the_smallest_error_stands_with_its_flag(monkeypatch, errors, winner):
    limits = []
    monkeypatch.setattr(MODES, "solve", giving_up(errors[0], limits))
    monkeypatch.setattr(NRG, "solve", giving_up(errors[1], []))
    result = solve(WARM, ROUGH)
    assert (result.converged, result.solvers[""], result.error("G")) == (False, winner, 0.01)
    assert limits[-1] == ROUGH.time_limit
    assert ("auto.time_limit" in result.message) == (winner == "modes")


def test_it_lacks_only_what_all_its_solvers_lack(tmp_path):
    def config(U):
        model = {"U": U, "angle": 90}
        return write_config(tmp_path, model=model, method="auto", measure="energy_current")

    assert ispi_mpi.run(config(0), tmp_path / "a.h5").done == 2
    with pytest.raises(InputError, match="method auto has the energy current for collinear"):
        ispi_mpi.load_config(config(1))


def test_half_metals():
    point = {"U": 1, "epsilon0": 0, "bias": 1, "temperature": 1, "polarization": 1}
    (row,) = ispi_mpi.compute(**point, method="auto")
    assert (row["TMR"], row["solver"]) == (1, "modes")
    assert row["flag"].startswith("decoupled spin")


def test_the_plan_prices_each_point_by_its_solver():
    def seconds(method):
        model = MAP | {"alignment": "p", "bias": 0 if method == "nrg" else [0, 10]}
        config = as_config({"model": model, "method": method, "modes": {"tolerance": 1e-3}})
        return Workload.of(config, build_units(config)).cost.seconds

    free, _, cold, biased = seconds("auto")
    assert [free, cold, biased] == approx([*seconds("nrg"), seconds("modes")[3]])
    assert cold < seconds("modes")[2] / 10


OWN_NRG = """
import dataclasses, ispi_mpi
class Own(ispi_mpi.Method):
    name, settings = "nrg", dataclasses.make_dataclass("Settings", [])
    def solve(self, model, settings, context, request):
        return ispi_mpi.Result.exact(model.dot.free_values())
ispi_mpi.register(Own())
print(ispi_mpi.compute(U=0, E0=0, bias=1, temperature=0, polarization=0, method="nrg")["I_p"][0])
"""


def test_an_extension_keeps_a_name_that_was_free_in_an_earlier_release():
    run = cli(command=[sys.executable, "-c", OWN_NRG])
    assert float(run.stdout) == approx(2 * np.arctan(0.5) / np.pi), run.stderr


@pytest.mark.parametrize(("error", "is_tried"), [(0.01, False), (0.05, True)])
def test_a_hopeless_solver_is_tried_only_if_nothing_is_usable(monkeypatch, error, is_tried):
    limits = []
    monkeypatch.setattr(NRG, "solve", giving_up(error, []))
    monkeypatch.setattr(MODES, "solve", giving_up(1, limits))
    result = solve(SpinValve(30, 0, 0, 1e-6, 0, 0), ROUGH)
    assert (result.converged, result.solvers[""], bool(limits)) == (False, "nrg", is_tried)
