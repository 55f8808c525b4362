"""Memory limits, plans, rank groups and the order of work."""

import numpy as np
import pytest
from helpers.support import approx, write_config
from hypothesis import given
from hypothesis import strategies as st

import ispi_mpi
from ispi_mpi.campaign.cost import Workload
from ispi_mpi.campaign.memory import default_memory
from ispi_mpi.campaign.work_units import build_units
from ispi_mpi.cli import main
from ispi_mpi.cli.options import duration, size
from ispi_mpi.parallel.launcher import detect_launch
from ispi_mpi.parallel.scheduler import Scheduler

MB = 2**20


@pytest.mark.parametrize(
    ("environment", "files", "megabytes"),
    [
        ({"SLURM_MEM_PER_NODE": "400"}, {}, 400),
        ({"SLURM_MEM_PER_CPU": "50", "SLURM_CPUS_ON_NODE": "6"}, {}, 300),
        (
            {"SLURM_MEM_PER_NODE": "0"},
            {"job/memory.max": 200 * MB, "job/step/memory.max": "max"},
            200,
        ),
        ({"SLURM_MEM_PER_NODE": "400"}, {"memory/old/memory.limit_in_bytes": 100 * MB}, 100),
    ],
)
def test_default_memory_shares_the_tightest_limit(tmp_path, environment, files, megabytes):
    contents = {f"sys/fs/cgroup/{name}": value for name, value in files.items()}
    for name, value in (contents | {"proc/self/cgroup": "4:memory:/old\n0::/job/step"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{value}\n")
    assert default_memory(4, environment, tmp_path) == approx(0.8 * megabytes * MB / 4)


def test_sizes_and_durations():
    assert [size(text) / MB for text in ("2G", "1.5gb", "500M", "64", "1GiB")] == [
        2048,
        1536,
        500,
        64,
        1024,
    ]
    assert [duration(text) for text in ("90", "1.5m", "2h", "1:30", "1-0:00:05")] == [
        90,
        90,
        7200,
        90,
        86405,
    ]


def test_too_little_memory_is_refused_before_any_work(tmp_path, capsys):
    config = write_config(tmp_path, ispi={"K": 11, "kernel": "tree"})
    assert main(["run", str(config), "-o", str(tmp_path / "a.h5"), "--memory", "1G"]) == 2
    assert "K=11" in capsys.readouterr().err
    assert not (tmp_path / "a.h5").exists()


def test_plan_of_a_large_campaign(tmp_path, capsys):
    config = write_config(tmp_path, ispi={"K": [9, 10], "kernel": "tree"})
    plan = ispi_mpi.plan(config, ranks=100, memory=2048 * MB)
    assert plan.units == {"ispi": 28}
    assert plan.wall_seconds == approx(plan.core_seconds / 100, rel=0.1)
    assert 0.9 * 2048 * MB < plan.memory <= 2048 * MB
    assert main(["plan", str(config)]) == 0
    assert "sbatch --ntasks=" in capsys.readouterr().out


def test_plan_follows_the_kernel_of_each_unit(tmp_path):
    def plan(**grid):
        config = write_config(tmp_path, model={"alignment": "p"}, ispi={"t_K": 1.5} | grid)
        return ispi_mpi.plan(config, ranks=2)

    small, large, larger, tree = plan(K=3), plan(K=11), plan(K=[3, 12]), plan(K=11, kernel="tree")
    assert [p.kernel for p in (small, large, larger)] == ["tree", "low_rank", "tree, low_rank"]
    assert 1e3 * large.core_seconds < tree.core_seconds
    assert larger.wall_seconds < 0.51 * larger.core_seconds + 1
    assert larger.memory < 200 * MB


@pytest.mark.parametrize(
    ("points", "ranks", "memory", "expected"),
    [(1, 6, 4e9, 6), (1, 2, 4e9, 2), (200, 8, 4e9, 1), (200, 8, 1e9, 2)],
)
def test_groups_form_for_balance_and_for_memory(tmp_path, points, ranks, memory, expected):
    model = {"alignment": "p", "bias": {"start": 1, "stop": points, "num": points}}
    config = write_config(tmp_path, model=model, ispi={"t_K": 2, "K": [4, 7], "kernel": "tree"})
    config = ispi_mpi.load_config(config)
    units = build_units(config)
    sizes = Workload.of(config, units).group_sizes(ranks, memory)
    assert set(sizes[units["K"] == 4]) == {1}
    assert set(sizes[units["K"] == 7]) == {expected}


@given(st.integers(1, 9), st.lists(st.floats(1e-4, 20), min_size=1, max_size=60), st.randoms())
def test_scheduler_hands_out_every_unit_once_costliest_first(ranks, seconds, random):
    seconds = np.array(seconds)
    sizes = np.minimum(2 ** np.floor(seconds / 5), ranks).astype(int)
    scheduler = Scheduler(seconds, sizes, range(ranks))
    running, order = [], []
    while not (scheduler.exhausted and scheduler.all_idle):
        for units, members in scheduler.assign():
            busy = {rank for group in running for rank in group}
            assert 2 * len(members) > sizes[units].max() >= len(members)
            assert len(members) == 1 or not busy & set(members)
            running.append(members)
            order += units.tolist()
        assert running, "deadlock"
        scheduler.release(running.pop(random.randrange(len(running))))
    assert sorted(order) == list(range(len(seconds)))
    for grouped in (True, False):
        assert np.all(np.diff([seconds[u] for u in order if (sizes[u] > 1) == grouped]) <= 0)


@pytest.mark.parametrize(
    ("environment", "expected"),
    [
        ({"SLURM_PROCID": "0", "SLURM_NTASKS": "64"}, None),
        ({"SLURM_PROCID": "0", "SLURM_STEP_NUM_TASKS": "4", "SLURM_PTY_PORT": "1"}, None),
        ({"SLURM_PROCID": "3", "SLURM_STEP_NUM_TASKS": "4"}, (3, 4)),
        (
            {"SLURM_PROCID": "1", "SLURM_STEP_NUM_TASKS": "2", "PMI_RANK": "5", "PMI_SIZE": "8"},
            (5, 8),
        ),
        ({"ALPS_APP_PE": "2"}, (2, None)),
        ({"SLURM_PROCID": "2", "SLURM_STEP_NUM_TASKS": "3", "SLURM_PTY_PORT": "1"}, (2, 3)),
        ({"SLURM_PTY_PORT": "1", "PALS_RANKID": "0", "PMI_RANK": "0", "PMI_SIZE": "2"}, None),
        ({"SLURM_PTY_PORT": "1", "MPI_LOCALRANKID": "0", "PMI_RANK": "0", "PMI_SIZE": "2"}, (0, 2)),
    ],
)
def test_launcher_is_recognised_by_its_environment(environment, expected):
    launch = detect_launch(environment)
    assert (launch and (launch.rank, launch.size)) == expected
