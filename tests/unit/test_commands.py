"""`init`, the help, and choosing rows and columns."""

import sys

import pytest
from helpers.support import ROOT, cli, parse_csv, write_config

import ispi_mpi
from ispi_mpi.cli import main
from ispi_mpi.config.model_keys import model_keys
from ispi_mpi.fitting.config import load_problem
from ispi_mpi.model.observables import measures
from ispi_mpi.solvers.registry import METHODS


def test_every_listed_example_is_written_and_accepted(tmp_path, capsys):
    assert main(["init", "--list"]) == 0
    names = [line.split()[0] for line in capsys.readouterr().out.splitlines()]
    assert {"quickstart", "laboratory", "diamond", "whole_diamond"} < set(names)
    for name in names:
        assert main(["init", name, str(tmp_path / "new")]) == 0
        assert ispi_mpi.load_config(tmp_path / f"new/{name}.yaml").text.startswith("# ")


def test_init_never_overwrites(tmp_path, capsys):
    (tmp_path / "cray.sbatch").write_text("mine")
    assert main(["init", "transient", str(tmp_path), "--job", "cray"]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
    assert main(["init", "transient", str(tmp_path), "--job"]) == 0
    assert (tmp_path / "linux.sbatch").read_text() == (ROOT / "jobscripts/linux.sbatch").read_text()
    assert main(["init", "../setup"]) == 2
    assert "choose from" in capsys.readouterr().err


def test_help_names_every_key(capsys):
    with pytest.raises(SystemExit):
        main(["--help"])
    text = capsys.readouterr().out
    keys = [*model_keys(), *measures(), *METHODS, *(k for m in METHODS.values() for k in m.keys)]
    assert [key for key in keys if key not in text] == []


@pytest.fixture(scope="module")
def wide(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wide")
    model = {"U": [0, 1], "bias": {"start": 0.5, "stop": 5, "num": 10}}
    measure = ["spin", "dIdV", "noise", "thermoelectric"]
    config = write_config(folder, model=model, method=["analytic", "sequential"], measure=measure)
    ispi_mpi.run(config, folder / "a.h5")
    return str(folder / "a.h5")


def test_a_wide_table_fits_and_loses_nothing(wide, capsys):
    assert main(["extrapolate", wide]) == 0
    text = capsys.readouterr().out
    assert max(map(len, text.splitlines())) <= 100
    assert all(word in text for word in ("ZT_ap", "fano_p", "n_down_ap", "not available"))


def test_rows_and_columns(wide, capsys):
    options = ["--where", "bias=1,2", "--where", "U=0", "--where", "method=analytic", "--columns"]
    assert main(["extrapolate", wide, *options, "TMR,fano", "--csv", "-"]) == 0
    rows = parse_csv(capsys.readouterr().out)
    assert [row["bias"] for row in rows] == [1, 2]
    assert list(rows[0])[2:] == [
        n + s for n in ("TMR", "fano_p", "fano_ap") for s in ("", "_err")
    ] + ["flag"]
    assert main(["extrapolate", wide, *options, "I_p"]) == 0
    assert "I_ap" not in capsys.readouterr().out
    assert main(["extrapolate", wide, "--where", "bias=7"]) == 2
    assert "bias has 10 values from 0.5 to 5.0" in capsys.readouterr().err
    assert main(["extrapolate", wide, "--columns", "Ip"]) == 2


@pytest.mark.parametrize(("name", "points"), [("fit", 204), ("sensor", 222), ("stm", 321)])
def test_init_writes_a_fit_with_simulated_data(name, points, tmp_path, capsys):
    assert main(["init", name, str(tmp_path)]) == 0
    assert "next: ispi-mpi fit " in capsys.readouterr().out
    assert len(load_problem(tmp_path / f"{name}.yaml").sets[0]) == points
    assert next(tmp_path.glob("simulated_*.csv")).read_text("utf-8").startswith("# SIMULATED")


def test_init_writes_the_notebooks(tmp_path, capsys):
    assert main(["init", "notebooks", str(tmp_path)]) == 0
    assert "jupyter lab" in capsys.readouterr().out
    written = {path.name: path.read_bytes() for path in tmp_path.iterdir()}
    assert written == {path.name: path.read_bytes() for path in ROOT.glob("notebooks/*.ipynb")}
    assert main(["init", "exchange_field", str(tmp_path)]) == 2


@pytest.mark.parametrize("method", ["ispi", "auto"])
def test_a_plan_names_a_kernel_only_for_ispi(tmp_path, capsys, method):
    assert main(["plan", str(write_config(tmp_path, method=method))]) == 0
    assert ("kernel:" in capsys.readouterr().out) == (method == "ispi")


def test_a_collinear_run_does_not_load_scipy(tmp_path):
    """It would add a quarter to the memory of each rank, and to the time of its start."""
    script = "import sys; from ispi_mpi.cli import main; main(); print(*sys.modules)"
    config = write_config(tmp_path, method=["ispi", "modes"], ispi={"t_K": 1, "K": 2})
    run = cli("run", config, "-o", tmp_path / "a.h5", command=[sys.executable, "-c", script])
    assert "4 done" in run.stderr
    assert "scipy" not in run.stdout.split()
