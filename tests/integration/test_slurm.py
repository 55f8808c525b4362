"""The shipped job scripts, and interactive shells, under a real Slurm of three nodes."""

import json
import os
import pty
import shlex
import subprocess
import tempfile

import numpy as np
import pytest
from helpers.cluster import Cluster
from helpers.simulated import rate_slope
from helpers.support import BIN, ROOT, approx, done_count, parse_csv, wait_for, write_config

import ispi_mpi

pytestmark = pytest.mark.slurm

SCRIPTS = ROOT / "jobscripts"


@pytest.fixture(scope="module")
def slurm():
    with tempfile.TemporaryDirectory() as folder, Cluster(folder) as cluster:
        yield cluster


def details(slurm, job):
    return set(slurm("scontrol", "show", "job", job).stdout.split())


def submit(slurm, folder, *arguments):
    result = slurm("sbatch", "--parsable", f"--chdir={folder}", *arguments)
    assert result.returncode == 0, result.stderr
    return result.stdout.strip()


def wait_until_idle(slurm):
    wait_for(lambda: not slurm("squeue", "-h").stdout, seconds=240)


@pytest.mark.parametrize("target", [[], ["--batch"]], ids=["step", "shell"])
def test_interrupted_job_requeues_and_finishes(slurm, tmp_path, target):
    config = write_config(tmp_path, "a b $(c)", model={"bias": [1 + n / 4 for n in range(12)]})
    archive = tmp_path / "my `run`.h5"
    job = submit(slurm, tmp_path, SCRIPTS / "linux.sbatch", config, archive)
    submit(slurm, tmp_path, f"--dependency=afterany:{job}", SCRIPTS / "extrapolate.sbatch", archive)
    wait_for(lambda: done_count(archive))
    slurm("scancel", "--signal=USR1", *target, job)
    wait_until_idle(slurm)

    log = (tmp_path / f"slurm-{job}.out").read_text()
    assert "stopped by SIGUSR1" in log
    assert {"JobState=COMPLETED", "Restarts=1"} <= details(slurm, job), log
    assert [run.attributes["ranks"] for run in ispi_mpi.read_archive(archive).runs] == ["2", "2"]
    rows = parse_csv(archive.with_suffix(".csv").read_text())
    assert [row["flag"] for row in rows] == [""] * 12
    assert rows[0]["I_p"] == approx(0.1801434, abs=rows[0]["I_p_err"])


def test_a_fit_runs_from_the_job_script(slurm, tmp_path):
    levels, dot = (
        np.linspace(-15, 3, 60),
        {"temperature": 0.5, "gamma_left": 0.02, "gamma_right": 0.02},
    )
    np.savetxt(tmp_path / "a.txt", np.c_[levels, rate_slope(levels, 0, U=12, **dot)], header="E0 G")
    model = dot | {"U": {"guess": 9}, "bias": 0, "polarization": 0}
    config = {"model": model, "method": "sequential", "data": [{"file": "a.txt"}]}
    (tmp_path / "a.yaml").write_text(json.dumps(config))
    submit(slurm, tmp_path, SCRIPTS / "linux.sbatch", "--fit", "a.yaml", "a.h5", "--csv", "a.csv")
    wait_until_idle(slurm)
    assert parse_csv((tmp_path / "a.csv").read_text())[0]["value"] == approx(12, rel=1e-4)
    assert ispi_mpi.read_archive(tmp_path / "a.h5").runs[0].attributes["ranks"] == "2"


def test_job_array_is_merged_by_the_dependent_job(slurm, tmp_path):
    config = write_config(tmp_path, model={"bias": [1, 2, 3]}, ispi={"K": [3, 4]})
    job = submit(slurm, tmp_path, "--array=0-1", SCRIPTS / "array.sbatch", config, "parts")
    submit(
        slurm,
        tmp_path,
        f"--dependency=afterany:{job}",
        SCRIPTS / "extrapolate.sbatch",
        "a.h5",
        "parts",
    )
    wait_until_idle(slurm)
    assert [done_count(tmp_path / name) for name in ("parts/part-1.h5", "a.h5")] == [28, 84]
    assert (tmp_path / "a.png").exists()


def test_plain_srun_is_refused_but_a_serial_run_in_an_allocation_works(slurm, tmp_path):
    command = ["ispi-mpi", "run", write_config(tmp_path, ispi={"K": 3}), "-o", tmp_path / "a.h5"]
    run = slurm("srun", "-n", "2", *command)
    assert (run.returncode, run.stderr.count("rank 0 of 1")) == (2, 1), run.stderr
    submit(slurm, tmp_path, "-n", "2", "--wrap", " ".join(map(str, command)))
    wait_until_idle(slurm)
    assert done_count(tmp_path / "a.h5") == 14


def test_cray_script_takes_the_plan_and_activates_its_environment(slurm, tmp_path):
    # This MPICH needs to be told the PMI that a Cray has by default.
    setup = tmp_path / "my env.sh"
    setup.write_text(f"export SLURM_MPI_TYPE=pmi2 SLURM_CONF={slurm.folder}/slurm.conf\n")
    setup.write_text(f"{setup.read_text()}export PATH={shlex.quote(str(BIN))}:/usr/bin:/bin\n")
    config = write_config(tmp_path, ispi={"K": 3})
    arguments = ["--export=none", "--ntasks=3", SCRIPTS / "cray.sbatch"]
    jobs = [
        submit(slurm, tmp_path, *arguments, *extra, config, "a.h5")
        for extra in (["--env", setup.name], [])
    ]
    wait_until_idle(slurm)
    logs = [(tmp_path / f"slurm-{job}.out").read_text() for job in jobs]
    assert "14 of 14 units to compute on 3 ranks" in logs[0]
    assert "NumNodes=1" in details(slurm, jobs[0])
    assert "put --env ENVIRONMENT" in logs[1]


def typed_into_a_shell(slurm, folder, options, lines):
    """What these lines print in `srun --pty bash`."""
    (folder / "typed.sh").write_text("".join(f"{line}; echo status $?\n" for line in lines))
    keyboard, terminal = pty.openpty()
    command = slurm.on("head", "srun", *options, f"--chdir={folder}", "--pty", "bash", "--norc")
    with subprocess.Popen(
        command, env=slurm.environment, stdin=terminal, stdout=terminal, stderr=terminal
    ) as shell:
        try:
            os.write(keyboard, b". ./typed.sh </dev/null >typed.log 2>&1; exit\n")
            shell.wait(90)
        finally:
            slurm("scancel", "--partition=debug")
    os.close(keyboard)
    os.close(terminal)
    return (folder / "typed.log").read_text().split("status ")


@pytest.mark.parametrize("pmi", ["none", "pmi2"])
def test_interactive_shell_runs_alone_and_its_steps_together(slurm, tmp_path, pmi):
    run = f"ispi-mpi run {write_config(tmp_path, ispi={'K': 3})} -o"
    lines = [f"{run} a.h5", f"srun --overlap --mpi=pmi2 {run} b.h5"]
    lines += [f"srun --overlap --mpi=none {run} c.h5", f"mpiexec -launcher fork -n 3 {run} d.h5"]
    printed = typed_into_a_shell(slurm, tmp_path, ["-n3", f"--mpi={pmi}"], lines)
    assert [text[0] for text in printed[1:]] == ["0", "0", "2", "0"], printed
    assert printed[2].count("rank 0 of 1") == 1
    ranks = [ispi_mpi.read_archive(tmp_path / f"{n}.h5").runs[0].attributes["ranks"] for n in "abd"]
    assert ranks == ["1", "3", "3"]


def test_group_across_nodes_survives_a_power_cut(slurm, tmp_path):
    victim = "n1"  # it has the batch script, rank 0 and the lock
    grid = {"t_K": 1, "K": 9, "t_m": 100}  # several times longer than the wait for a checkpoint
    config = write_config(tmp_path, model={"alignment": "p"}, ispi=grid)
    arguments = ["--nodes=2", "--ntasks=2", SCRIPTS / "linux.sbatch", config, "a.h5"]
    job = submit(slurm, tmp_path, *arguments, "--memory=150M")
    wait_for(lambda: list(tmp_path.glob("a.h5.checkpoints/*.npz")))
    assert (tmp_path / "a.h5.lock").read_text().startswith(victim)
    slurm.cut_power(victim)
    wait_until_idle(slurm)

    log = (tmp_path / f"slurm-{job}.out").read_text()
    assert {"JobState=COMPLETED", "Restarts=1", "NodeList=n[2-3]"} <= details(slurm, job), log
    assert f"to see if the run on {victim} is still alive" in log
    (unit,) = ispi_mpi.export(tmp_path / "a.h5")
    assert (unit["ranks"], unit["resumed_at"] > 0) == (2, True)
    alone = ispi_mpi.solve(ispi_mpi.SpinValve(1, 1, 1, 0.2, 0.5, 0.5), ispi_mpi.IspiSettings(1, 9))
    assert unit["I"] == approx(alone["I"], abs=1e-9)
