"""The decisions of the job scripts, with stand-ins for srun and scontrol."""

import shutil
import subprocess

import numpy as np
import pytest
from helpers.support import BIN, ENVIRONMENT, ROOT, parse_csv, write_config

import ispi_mpi
from ispi_mpi.archive.writer import ArchiveWriter

SLURM = {"SLURM_JOB_ID": "7", "SLURM_ARRAY_JOB_ID": "7"}
SLURM |= {"SLURM_ARRAY_TASK_ID": "0", "SLURM_ARRAY_TASK_COUNT": "1"}


def job(folder, script, *arguments, srun="", **environment):
    """The script's status, and whether it requeued itself."""
    for name, body in (("srun", srun), ("scontrol", "touch requeued")):
        (folder / name).write_text(f"#!/bin/bash\n{body}\n")
        (folder / name).chmod(0o755)
    (folder / "requeued").unlink(missing_ok=True)
    command = ["bash", ROOT / f"jobscripts/{script}.sbatch", "--env", BIN.parent, *arguments]
    environment = ENVIRONMENT | SLURM | environment | {"PATH": f"{folder}:/usr/bin:/bin"}
    status = subprocess.run(command, cwd=folder, env=environment).returncode
    return status, (folder / "requeued").exists()


@pytest.mark.parametrize("script", ["linux", "array", "cray"])
def test_requeued_while_it_makes_progress_even_after_an_early_signal(tmp_path, script):
    saving = "mkdir -p a.checkpoints a/part-0.h5.checkpoints; "
    saving += "date +%N | tee a.checkpoints/x >a/part-0.h5.checkpoints/x; exit 75"
    steps = ["exit 138", saving, saving, saving, "exit 138", "exit 75"]
    outcomes = [job(tmp_path, script, "c.yaml", "a", srun=step) for step in steps]
    assert outcomes == [(75, True)] * 5 + [(75, False)]
    assert job(tmp_path, script, "c.yaml", "a", srun="exit 2") == (2, False)
    limited = {"srun": saving, "SLURM_RESTART_COUNT": "50"}
    assert job(tmp_path, script, "c.yaml", "a", **limited) == (75, False)
    assert not list(tmp_path.rglob("*.job-7"))


@pytest.mark.parametrize("script", ["linux", "cray"])
def test_a_fit_is_started_with_its_options(tmp_path, script):
    arguments = "--fit", "my $(fit).yaml", "a", "--csv", "a.csv"
    assert job(tmp_path, script, *arguments, srun='printf "%s|" "${@:4}" >called') == (0, False)
    assert (tmp_path / "called").read_text() == "ispi-mpi|fit|my $(fit).yaml|-o|a|--csv|a.csv|"


def test_conflict_does_not_hold_back_the_table(tmp_path):
    first = tmp_path / "parts/part-0.h5"
    ispi_mpi.run(write_config(tmp_path, method="sequential", model={"bias": [2, 3]}), first)
    with ArchiveWriter(shutil.copy(first, first.with_name("part-1.h5"))) as writer:
        writer.replace(writer.archive)
        changed = writer.archive.units[:1].copy()
        changed["I"] *= 2
        writer.store(np.array([0]), changed)
    assert job(tmp_path, "extrapolate", "a.h5", "parts") == (1, False)
    flags = [row["flag"] for row in parse_csv((tmp_path / "a.csv").read_text())]
    assert flags == ["unconverged: merged archives disagree on this result [p]", ""]
