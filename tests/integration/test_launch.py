"""Starting without MPI, and under a launcher that does not fit the MPI library."""

import signal
import socket
import sys

import pytest
import threadpoolctl
from helpers.support import COMMAND, approx, cli, done_count, started, write_config

import ispi_mpi

NO_MPI = {"MPI4PY_LIBMPI": "/no/such/libmpi.so"}


@pytest.fixture
def command(tmp_path):
    return "run", write_config(tmp_path, ispi={"t_K": 1, "K": 2}), "-o", tmp_path / "a.h5"


def test_no_mpi_library_is_needed_without_a_launcher(command):
    batch_shell = {"SLURM_JOB_ID": "7", "SLURM_NTASKS": "64", "SLURM_PROCID": "0"}
    assert cli(*command, environment=NO_MPI | batch_shell).returncode == 0
    assert done_count(command[-1]) == 2


def test_missing_mpi_library_under_a_launcher_is_explained(command):
    run = cli(*command, environment=NO_MPI | {"PMI_RANK": "0", "PMI_SIZE": "2"})
    assert run.returncode == 2
    assert "no MPI library could be loaded" in run.stderr


@pytest.mark.parametrize(
    ("environment", "speaks"),
    [
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4"}, True),
        ({"SLURM_PROCID": "2", "SLURM_STEP_NUM_TASKS": "4"}, False),
        ({"ALPS_APP_PE": "1"}, True),
        ({"OMPI_COMM_WORLD_RANK": "0", "OMPI_COMM_WORLD_SIZE": "2", "PMIX_NAMESPACE": "1"}, True),
    ],
)
def test_copies_of_rank_zero_are_refused(command, environment, speaks):
    run = cli(*command, environment=environment)
    assert run.returncode == 2
    assert ("rank 0 of 1" in run.stderr and "--mpi=pmi2" in run.stderr) == speaks
    assert not command[-1].exists()
    assert cli(*command, "--serial", environment=environment).returncode == 0


THROUGH_THE_API = "import ispi_mpi, sys; ispi_mpi.run(sys.argv[2], sys.argv[4])"


@pytest.mark.parametrize("program", [COMMAND, [sys.executable, "-c", THROUGH_THE_API]])
@pytest.mark.parametrize(
    ("chosen", "threads"),
    [({}, "1"), ({"OPENBLAS_NUM_THREADS": "2"}, "2"), ({"MKL_NUM_THREADS": "1"}, "1")],
)
def test_one_blas_thread_unless_the_user_chose(command, program, chosen, threads):
    cli(*command, command=program, environment={"OMP_NUM_THREADS": ""} | chosen)
    assert ispi_mpi.read_archive(command[-1]).runs[0].attributes["blas_threads"] == threads


def test_threadpoolctl_sees_the_blas_of_numpy():
    assert "blas" in [pool["user_api"] for pool in threadpoolctl.threadpool_info()]


@pytest.mark.parametrize(
    "launcher",
    [
        {"SLURM_STEP_TASKS_PER_NODE": "8(x2),4", "SLURM_NODEID": "2"},
        {"PMI_RANK": "1", "PMI_SIZE": "20", "MPI_LOCALNRANKS": "4"},
    ],
)
def test_serial_copies_share_the_memory_of_their_node(command, launcher):
    step = {"SLURM_PROCID": "17", "SLURM_STEP_NUM_TASKS": "20", "SLURM_MEM_PER_NODE": "1000"}
    assert cli(*command, "--serial", environment=step | launcher).returncode == 0
    assert ispi_mpi.read_archive(command[-1]).runs[0].attributes["memory"] == str(200 * 2**20)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_hanging_mpi_start_can_be_interrupted(command, number):
    ours, theirs = socket.socketpair()  # a launcher that never answers
    launcher = {"PMI_RANK": "0", "PMI_SIZE": "2", "PMI_FD": str(theirs.fileno())}
    with ours, theirs, started(*command, environment=launcher, pass_fds=[theirs.fileno()]) as run:
        ours.settimeout(60)
        assert ours.recv(100)
        run.send_signal(number)
        assert run.wait(20) == -number


PEAK = """
import re, sys
from ispi_mpi.cli import main
assert main(sys.argv[1:]) == 0
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


@pytest.mark.parametrize(
    ("K", "kernel", "megabytes"),
    [(2, "tree", 2000), (6, "tree", 2000), (7, "tree", 300), (9, "low_rank", 300)],
)
def test_memory_stays_within_the_limit_and_near_the_plan(tmp_path, K, kernel, megabytes):
    """The peak varies by some megabytes from run to run. A low-rank unit below K = 9 would not
    fill the room that the plan gives any such unit, and would sit at the edge of the tolerance."""
    grid = {"t_K": 1.5, "K": K, "kernel": kernel}
    config = write_config(tmp_path, model={"alignment": "p"}, ispi=grid)
    arguments = ("run", config, "-o", tmp_path / "a.h5", "--memory", f"{megabytes}M")
    peak = 1024 * int(cli(*arguments, command=[sys.executable, "-c", PEAK]).stdout)
    assert peak <= megabytes * 2**20
    assert ispi_mpi.plan(config, memory=megabytes * 2**20).memory == approx(peak, rel=0.25)
