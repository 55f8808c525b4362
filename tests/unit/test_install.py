"""The package as built and installed outside the checkout, with and without a compiler."""

import os
import shutil
import subprocess
import sys

import pytest
from support import ROOT, cli, reference, write_config

import ispi_mpi


@pytest.fixture(scope="module")
def sdist(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sdist")
    clutter = shutil.ignore_patterns(".*", "*.so", "*.egg-info", "build", "output")
    source = shutil.copytree(ROOT, folder / "source", ignore=clutter)
    subprocess.run(
        [sys.executable, "-m", "build", "--sdist", "-n", "-o", folder, source], check=True
    )
    return next(folder.glob("*.tar.gz"))


@pytest.mark.parametrize(("compiler", "kernel"), [({}, "tree"), ({"CC": "/no/such/cc"}, "lapack")])
def test_installed_package_runs_the_main_job(sdist, tmp_path, compiler, kernel):
    install = [
        "pip",
        "install",
        "--no-deps",
        "--no-cache-dir",
        "--no-build-isolation",
        "--target",
        tmp_path / "site",
        sdist,
    ]
    subprocess.run([sys.executable, "-m", *install], env=os.environ | compiler, check=True)
    config = write_config(
        tmp_path, model={"alignment": "p"}, ispi={"t_K": 1, "K": 2}, method=["ispi", "modes"]
    )
    elsewhere = {"cwd": tmp_path, "environment": {"PYTHONPATH": str(tmp_path / "site")}}
    run = cli("run", config, "-o", "a.h5", command=[tmp_path / "site/bin/ispi-mpi"], **elsewhere)
    assert run.returncode == 0, run.stderr
    assert ("slow lapack kernel" in run.stderr) == (kernel == "lapack")
    assert ("modes runs in plain Python" in run.stderr) == (kernel == "lapack")
    unit, modes = sorted(ispi_mpi.export(tmp_path / "a.h5"), key=lambda row: row["method"])
    assert modes["kernel"] == ("modes-c" if kernel == "tree" else "modes-python")
    assert modes["I"] == pytest.approx(reference("converged")[1]["I_p"], rel=1e-4)
    assert unit["kernel"].startswith(kernel)
    assert unit["I"] == pytest.approx(reference("work_units")[1]["I"], abs=1e-8)
