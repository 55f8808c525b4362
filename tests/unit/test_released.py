"""What release 1.0 offered, and the import paths of the earlier releases."""

import dataclasses
import zlib
from importlib import import_module

import h5py
import numpy as np
import pytest
from helpers.support import approx, reference

import ispi_mpi
from ispi_mpi import (
    AnalyticSettings,
    CotunnelingSettings,
    IspiSettings,
    ModesSettings,
    Result,
    SequentialSettings,
    SpinValve,
    solve,
)
from ispi_mpi.cli import main
from ispi_mpi.legacy.imports import MOVED
from ispi_mpi.solvers.interface.context import Context

MODEL = (
    "U,epsilon0,bias,temperature,polarization_left,polarization_right,gamma_left,gamma_right,"
    "zeeman,bias_split"
)
EIGHT = ["I", "I_up", "I_down", "G", "G_up", "G_down", "n_up", "n_down"]
EXTRAPOLATE = (
    f"method,{MODEL},t_m,I_p,I_p_err,I_ap,I_ap_err,TMR,TMR_err,"
    + "".join(f"{n}_p,{n}_p_err,{n}_ap,{n}_ap_err," for n in EIGHT[1:])
    + "TMR_julliere,flag"
)
ERRORS = ",".join(f"{name}_err" for name in EIGHT)
DIAGNOSTICS = (
    "residual,unitarity,stored_fraction,iterations,resumed_at,modes,depth,states,kernel,seconds,"
    "ranks,run,message"
)
EXPORT = (
    f"{MODEL},alignment,t_K,K,t_m,I,n_up,n_down,method,state,t_m_requested,tolerance,order,"
    f"I_up,I_down,G,G_up,G_down,{ERRORS},{DIAGNOSTICS}"
)
UNITS = (
    f"method,{MODEL},alignment,t_K,K,t_m_requested,tolerance,order,{','.join(EIGHT)},{ERRORS},"
    f"t_m,{DIAGNOSTICS}"
)
CONFIG = """
model: {U: 0, epsilon0: 1, bias: 1, temperature: 0.2, polarization: 0.5}
method: [ispi, modes, analytic, sequential, cotunneling]
ispi: {t_K: 1, K: 2, kernel: lapack}
modes: {tolerance: 1e-3}
analytic: {order: [exact, 2]}
"""


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    path = tmp_path_factory.mktemp("released") / "a.h5"
    outcome = ispi_mpi.run(
        ispi_mpi.parse_config(CONFIG, "name"), path, memory=2e9, walltime=600, shard=(0, 1),
        retry_failed=False, allow_huge=False, progress="none", mpi=False,
    )  # fmt: skip
    assert dataclasses.astuple(outcome) == (12, 0, 0, 12, "")
    return path


def test_positional_arguments():
    values = (1.5, -0.7, 2, 0.4, 0.6, 0.3, 1.2, 0.7, 0.5, 0.8, "ap")
    valve = SpinValve(*values)
    assert dataclasses.asdict(valve) == dict(zip([*MODEL.split(","), "alignment"], values))
    assert {valve} == {SpinValve(*dataclasses.astuple(valve))} != {dataclasses.replace(valve, U=1)}
    assert (valve.channel(-1).gamma_right, valve.dot.U) == (0.7 * 1.3, 1.5)
    settings = IspiSettings(1.5, 3, 6, "lapack")
    assert (settings.dt, settings.blocks, settings.kernel) == (0.5, 4, "lapack")
    assert (ModesSettings(1e-3).tolerance, AnalyticSettings(2).order) == (1e-3, 2)


@pytest.mark.parametrize(
    "settings",
    [IspiSettings(1, 2), ModesSettings(1e-2), SequentialSettings(), CotunnelingSettings()],
)
def test_first_eight_values(settings):
    result = solve(SpinValve(1, 1, 2, 2, 0.5, 0.5), settings)
    assert result.values[:8].tolist() == [result[name] for name in EIGHT]
    np.testing.assert_array_equal(result.errors[:8], [result.error(name) for name in EIGHT])
    assert Result(result.values, result.errors, {}, False, "why")["n_up"] == result["n_up"]


def test_context_argument():
    class Counting(Context):
        ticks = 0

        def tick(self):
            self.ticks += 1

    valve, context = SpinValve(1, 1, 1, 0.2, 0.5, 0.5), Counting(0, False)
    result = solve(valve, IspiSettings(1, 2), context)
    assert result["I"] == approx(reference("work_units")[1]["I"], abs=1e-8)
    assert (result.diagnostics["stored_fraction"], context.ticks > 0) == (0, True)
    assert solve(model=valve, settings=ModesSettings(1e-2), context=Context(memory=1e9)).converged


def test_exact_columns(archive, capsys):
    for command, header in ((["extrapolate", "--csv", "-"], EXTRAPOLATE), (["export"], EXPORT)):
        assert main([*command, str(archive)]) == 0
        assert capsys.readouterr().out.splitlines()[0] == header
    order = ["ispi", "modes", "analytic", "analytic_order_2", "sequential", "cotunneling"]
    assert ispi_mpi.extrapolate(archive, "paper")["method"].tolist() == order


def test_plain_h5py(archive):
    with h5py.File(archive, "r") as file:
        units = file["units"][()]
        assert file["runs/0/config"].asstr()[()] == CONFIG
    names = UNITS.split(",")
    assert list(units.dtype.names[: len(names)]) == names
    done = units[units["state"] == 1]
    assert (b"ispi", 1, 2, approx(0.1541959)) in done[["method", "t_K", "K", "I"]].tolist()
    assert [zlib.crc32(row.tobytes()[:-5], 1) for row in done] == done["checksum"].tolist()


def test_objects_that_the_api_returns(archive):
    config = ispi_mpi.parse_config(CONFIG)
    assert (config.text, config.methods[1], config.tolerance) == (CONFIG, "modes", 1e-3)
    assert (config.orders, config.ispi.kernel) == ((0, 2), "lapack")
    plan = ispi_mpi.plan(config, ranks=2, memory=1e9, allow_huge=False)
    assert (plan.units["analytic"], plan.kernel, plan.ranks) == (4, "lapack", 2)
    opened = ispi_mpi.read_archive(archive)
    assert len(ispi_mpi.export(ispi_mpi.Archive(opened.units[:3], opened.runs))) == 3


def test_modules_that_the_shipped_scripts_imported(archive):
    from ispi_mpi.campaign.archive import read_archive
    from ispi_mpi.campaign.records import State, model_of

    opened = read_archive(archive)
    assert opened.count(State.DONE) == 12
    assert model_of(opened.units[0]) == SpinValve(0, 1, 1, 0.2, 0.5, 0.5)


def test_replace_on_a_config(tmp_path):
    config = ispi_mpi.parse_config(CONFIG)
    grid = dataclasses.replace(config.ispi, kernel="tree")
    changed = dataclasses.replace(config, tolerance=1e-2, orders=(3,), ispi=grid)
    assert (changed.tolerance, changed.orders, config.tolerance) == (1e-2, (3,), 1e-3)
    ispi_mpi.run(changed, tmp_path / "a.h5")
    units = ispi_mpi.export(tmp_path / "a.h5")
    assert set(units.where(method="modes")["tolerance"]) == {1e-2}
    assert set(units.where(method="analytic")["order"]) == {3}
    assert units.where(method="ispi")["kernel"][0].startswith("tree")
    for invented in ("tolerances", "order", "Ks"):
        assert not hasattr(config, invented)
    with pytest.raises(TypeError):
        dataclasses.replace(config, tolerances=1)


@pytest.mark.parametrize("path", MOVED)
def test_every_old_import_path_still_leads_to_its_contents(path):
    old = import_module(f"ispi_mpi.{path}")
    for today in MOVED[path].split():
        module = import_module(f"ispi_mpi.{today}")
        own = {name for name in vars(module) if not name.startswith("_")}
        assert own and own <= set(vars(old))


def test_a_file_that_became_a_folder_keeps_its_entry_points():
    from ispi_mpi.solvers.free import solve_free
    from ispi_mpi.solvers.ispi.extrapolation import SCHEMES, Scheme

    resonant = ispi_mpi.SpinValve(U=0, epsilon0=0, bias=0, temperature=0, polarization=0)
    assert solve_free(resonant, {})["G"] == approx(1 / np.pi)
    assert {type(scheme) for scheme in SCHEMES.values()} == {Scheme}
