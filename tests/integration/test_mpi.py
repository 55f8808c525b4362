"""Real mpiexec runs."""

import os
import pty
import sys

import pytest
from helpers.support import approx, cli, reference, started, write_config

import ispi_mpi
from ispi_mpi.solvers.interface.context import Context

pytestmark = pytest.mark.mpi

RESULTS = ("I", "I_up", "n_up", "n_down")
ONE_LARGE_UNIT = {
    "model": {"alignment": "p"},
    "ispi": {"t_K": 1.5, "K": [3, 4, 7], "kernel": "tree"},
}


@pytest.fixture(scope="module")
def alone():
    model = ispi_mpi.SpinValve(1, 1, 1, 0.2, 0.5, 0.5)
    return ispi_mpi.solve(model, ispi_mpi.IspiSettings(1.5, 7, kernel="tree"), Context(0))


@pytest.mark.parametrize("ranks", [2, 3])
def test_group_shares_a_large_unit_within_its_memory(tmp_path, alone, ranks):
    config = write_config(tmp_path, **ONE_LARGE_UNIT)
    run = cli("run", config, "-o", tmp_path / "a.h5", "--memory", "200M", ranks=ranks)
    assert run.returncode == 0, run.stderr
    table = ispi_mpi.export(tmp_path / "a.h5")
    assert table["ranks"].tolist() == [1, 1, ranks]
    assert 0 < table["stored_fraction"][2] < 0.3
    assert [table[n][2] for n in RESULTS] == approx([alone[n] for n in RESULTS], abs=1e-12)


def test_group_shares_a_low_rank_unit(tmp_path):
    (row,) = [row for row in reference("large_units") if (row["K"], row["U"]) == (9, 1)]
    config = write_config(tmp_path, model={"alignment": "p"}, ispi={"t_K": row["t_K"], "K": 9})
    assert cli("run", config, "-o", tmp_path / "a.h5", "--memory", "150M", ranks=3).returncode == 0
    (unit,) = ispi_mpi.export(tmp_path / "a.h5")
    assert (unit["ranks"], unit["kernel"][:8]) == (3, "low_rank")
    for name in ("I", "n_up", "n_down"):
        assert unit[name] == approx(row[name], rel=1e-7)


@pytest.mark.parametrize(
    ("kernel", "bias"),
    [("low_rank", 0), *(pytest.param("tree", V, marks=pytest.mark.slow) for V in (0, 1))],
)
def test_group_shares_a_tilted_unit(tmp_path, kernel, bias):
    model = {"angle": 70, "zeeman_y": 0.3, "alignment": "ap", "bias": bias}
    grid = {"t_K": 1.5, "K": 7, "kernel": kernel}
    config = write_config(tmp_path, model=model, measure="spin", ispi=grid)
    for ranks in (0, 2):
        assert cli("run", config, "-o", tmp_path / f"{ranks}.h5", ranks=ranks).returncode == 0
    alone, shared = (next(iter(ispi_mpi.export(tmp_path / f"{n}.h5"))) for n in (0, 2))
    assert shared["ranks"] == 2
    for name in ("G", "n_up", "spin_x", "spin_y"):
        assert shared[name] == approx(alone[name], abs=1e-7 if name == "G" else 1e-11)


def test_bad_input_is_reported_once(tmp_path):
    config = write_config(tmp_path, model={"temperature": -1})
    for extra, cause in (([], "temperature must be positive"), (["--memory=lots"], "not a size")):
        run = cli("run", config, "-o", tmp_path / "a.h5", *extra, ranks=3)
        assert (run.returncode, run.stderr.count(cause)) == (2, 1), run.stderr
        assert "Traceback" not in run.stderr
    assert not (tmp_path / "a.h5").exists()


SABOTAGED = """
import builtins, sys
from mpi4py import MPI
from ispi_mpi.cli import main
from ispi_mpi.solvers.ispi.transfer import TransferMatrix
rank, error, *arguments = sys.argv[1:]
measure = TransferMatrix.measure
def fail_in_the_large_unit(self, vector):
    if len(vector) == 4**7 and MPI.COMM_WORLD.rank == int(rank):
        raise getattr(builtins, error)("sabotage")
    return measure(self, vector)
TransferMatrix.measure = fail_in_the_large_unit
sys.exit(main(arguments))
"""


@pytest.mark.parametrize("rank", [0, 1])
@pytest.mark.parametrize(("error", "status"), [("MemoryError", 1), ("KeyError", 70)])
def test_trouble_on_one_rank_of_a_group_never_hangs(tmp_path, rank, error, status):
    config = write_config(tmp_path, **ONE_LARGE_UNIT)
    arguments = (rank, error, "run", config, "-o", tmp_path / "a.h5", "--memory", "100M")
    run = cli(*arguments, ranks=2, command=[sys.executable, "-c", SABOTAGED])
    assert run.returncode == status, run.stderr
    assert "sabotage" in run.stderr
    states = ispi_mpi.export(tmp_path / "a.h5")["state"].tolist()
    assert states == ["done", "done", "failed"] if status == 1 else "failed" not in states


@pytest.mark.parametrize("ranks", [0, 2])
def test_progress_bar_on_a_terminal_and_lines_in_a_log(tmp_path, ranks):
    config = write_config(tmp_path, ispi={"K": [3, 4]})
    log = cli("run", config, "-o", tmp_path / "a.h5", ranks=ranks).stderr
    assert "28/28 units done" in log
    assert "%|" not in log

    screen, terminal = pty.openpty()
    with started("run", config, "-o", tmp_path / "b.h5", ranks=ranks, stderr=terminal) as process:
        assert process.wait(60) == 0
    shown = os.read(screen, 2**16).decode(errors="replace")
    os.close(screen)
    os.close(terminal)
    assert "100%|" in shown
    assert "left" in shown


def test_ranks_share_a_sweep_of_parts(tmp_path):
    model = {"pairing": [0.5, 1], "local_spin": [0.5, 1], "spin_coupling": 1, "temperature": 1}
    config = write_config(tmp_path, model=model, method=["auto", "sequential"], measure="dIdV")
    for ranks in (0, 3):
        assert cli("run", config, "-o", tmp_path / f"{ranks}.h5", ranks=ranks).returncode == 0
    alone, shared = (ispi_mpi.extrapolate(tmp_path / f"{ranks}.h5") for ranks in (0, 3))
    assert len(shared) == 8
    for name in ("TMR", "dIdV_p", "I_right_ap", "local_spin_z_ap"):
        assert shared[name] == approx(alone[name], rel=1e-4)
