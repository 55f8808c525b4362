"""Writes measured tables into a page of the manual, between `<!-- name -->` and `<!-- end -->`."""

import platform
import re
import subprocess
import sys
from importlib.metadata import version
from pathlib import Path

import psutil

BIN = Path(sys.executable).parent


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def hardware():
    info = Path("/proc/cpuinfo")
    found = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "mpich"))
    return (
        f"Measured on {found[1] if found else platform.machine()}, {psutil.cpu_count()} cores, "
        f"{psutil.virtual_memory().total / 2**30:.0f} GB, "
        f"with Python {platform.python_version()}, {libraries}."
    )


def publish(page, name, text):
    print(f"\n{text}", flush=True)
    before = Path(page).read_text(encoding="utf-8")
    section = re.search(f"<!-- {name} -->\n(.*?)<!-- end -->", before, flags=re.DOTALL)
    after = f"{before[: section.start(1)]}{text}\n{before[section.end(1) :]}"
    Path(page).write_text(after, encoding="utf-8")


def run_command(config, archive, ranks, *options, wrapper=()):
    """`ispi-mpi run`; a unit that did not converge is a finding here, not an error."""
    launcher = [BIN / "mpiexec", "-n", str(ranks)] if ranks > 1 else []
    program = wrapper or [BIN / "ispi-mpi"]
    command = [*launcher, *program, "run", config, "-o", archive, *options]
    result = subprocess.run(command, capture_output=True, text=True)
    if result.returncode > 1:
        raise RuntimeError(result.stderr)
    return result
