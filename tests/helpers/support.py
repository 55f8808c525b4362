"""What several test files share: reference tables, small configs, and ways to start the command."""

import csv
import io
import os
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path

import mpmath
import numpy as np
import psutil
import pytest
import yaml
from helpers import work_clock

from ispi_mpi import SpinValve
from ispi_mpi.archive.reader import read_archive
from ispi_mpi.model.parameters import PARAMETERS as DECLARED
from ispi_mpi.model.spin_valve import PARAMETERS
from ispi_mpi.solvers.interface.work_units import State

DATA = Path(__file__).parents[1] / "data"
ROOT = Path(__file__).parents[2]
BIN = Path(sys.executable).parent
COMMAND = [sys.executable, "-m", "ispi_mpi"]
EXTENDED = [sys.executable, str(Path(__file__).parent / "toy_extension.py")]
MPIEXEC = os.environ.get("ISPI_TEST_MPIEXEC", str(BIN / "mpiexec"))
OPEN_MPI = "openmpi" in MPIEXEC
ENVIRONMENT = os.environ | {
    "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}",
    # Both MPIs stay on loopback; Open MPI also needs leave to run as root and on too few cores.
    "HYDRA_IFACE": "lo",
    "UCX_TLS": "sm,self",
    "FI_PROVIDER": "tcp",
    "FI_TCP_IFACE": "lo",
    "OMPI_MCA_oob_tcp_if_include": "lo",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
}

POINT = {"U": 1, "epsilon0": 1, "bias": 1, "temperature": 0.2, "polarization": 0.5}
# No symmetry of any kind.
LOPSIDED = SpinValve(1.5, -0.7, 2, 0.4, 0.6, 0.3, 1.2, 0.7, 0.5, 0.8, "ap")
TILTED = replace(LOPSIDED, angle=70, zeeman_x=0.3, zeeman_y=-0.4, temperature_difference=0.2)


def approx(expected, rel=None, abs=None, nan_ok=False):
    """`pytest.approx` without its floor: that takes anything within 1e-12 for a tiny value."""
    if abs is None:
        rel, abs = 1e-6 if rel is None else rel, 0
    return pytest.approx(expected, rel, abs, nan_ok)


def _number(text):
    try:
        return float(text.replace("stationary", "inf"))
    except ValueError:
        return text


def parse_csv(text):
    return [{k: _number(v) for k, v in row.items()} for row in csv.DictReader(io.StringIO(text))]


def reference(name):
    return parse_csv((DATA / f"{name}.csv").read_text())


def cases(rows, is_slow):
    return [
        pytest.param(row, marks=[pytest.mark.slow] * is_slow(row), id=str(i))
        for i, row in enumerate(rows)
    ]


def bethe_susceptibility(u):
    """Zlatić and Horvatić's series: χ_s at u = U/(πΓ), and χ_c at −u."""
    with mpmath.workdps(300):
        c = [mpmath.mpf(1)] * 2
        for n in range(2, 80):
            c.append((2 * n - 1) * c[-1] - (mpmath.pi / 2) ** 2 * c[-2])
        return float(sum(coefficient * mpmath.mpf(u) ** n for n, coefficient in enumerate(c)))


def parameters(row):
    return {name: row[name] for name in PARAMETERS}


def model_in(row, alignment=None):
    return SpinValve(**parameters(row), alignment=alignment or row["alignment"])


def extended_model(row):
    """Of a table with further parameters; with no alignment, its `angle` counts."""
    given = {name: value for name, value in row.items() if name in DECLARED and value != ""}
    if "epsilon0" not in row:
        given["E0"] = row["E0"]
    return SpinValve(**given, alignment=row.get("alignment", "ap"))


def label(row):
    return "-".join(f"{row[name]:g}" for name in PARAMETERS[:4])


def write_config(folder, name="config", **sections):
    """A config at POINT, with the given model keys changed and the given sections added."""
    if "points" not in sections:
        sections["model"] = POINT | sections.get("model", {})
    path = Path(folder) / f"{name}.yaml"
    path.write_text(yaml.safe_dump(sections))
    return path


def log_uniform(uniform, low, high):
    return float(np.exp(uniform(np.log(low), np.log(high))))


def launcher(ranks):
    return [MPIEXEC, "-n", str(ranks)] if ranks else []


@contextmanager
def started(*arguments, ranks=0, command=COMMAND, environment=None, **options):
    """The running command. Whatever is left of it at the end is killed."""
    with subprocess.Popen(
        [*launcher(ranks), *command, *map(str, arguments)],
        env=ENVIRONMENT | (environment or {}),
        text=True,
        **{"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        | options,
    ) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                with suppress(psutil.Error):
                    for child in psutil.Process(process.pid).children(recursive=True):
                        child.kill()
                process.kill()


def cli(*arguments, timeout=240, **options):
    with started(*arguments, **options) as process:
        output, errors = process.communicate(timeout=timeout)
    return subprocess.CompletedProcess(arguments, process.returncode, output, errors)


def run_config(config, archive, ranks):
    """A long run, in which a work unit that does not converge is a finding and no error."""
    run = cli("run", config, "-o", archive, ranks=ranks, timeout=7200, command=work_clock.command())
    assert run.returncode < 2, run.stderr


def rank_processes(process):
    """The Python processes of a run, under a launcher or not."""
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    return [member for member in family if member.cmdline()[:1] == [sys.executable]]


def wait_for(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


def done_count(archive):
    return read_archive(archive).count(State.DONE) if archive.exists() else 0


def quick_compiler(folder):
    """An environment whose C compiler optimises less, for a build whose speed does not matter."""
    script = folder / "cc"
    script.write_text(f'#!/bin/sh\nexec {os.environ.get("CC", "cc")} "$@" -O1\n')
    script.chmod(0o755)
    return os.environ | {"CC": str(script)}


def assert_within_bars(result, name, truth, error=0.0):
    assert result.converged, result.message
    assert np.all(np.abs(result[name] - truth) <= result.error(name) + error), name


def slope_by_hand(current, bias, step):
    values = [current(bias + n * step) for n in (-2, -1, 1, 2)]
    return np.dot([1, -8, 8, -1], values) / (12 * step)
