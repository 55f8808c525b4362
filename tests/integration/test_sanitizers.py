"""The C kernels under AddressSanitizer and UndefinedBehaviorSanitizer."""

import shutil
import subprocess
import sys

import pytest
from helpers.support import ROOT, cli

from ispi_mpi.solvers.interface.libraries import instruction_sets

pytestmark = pytest.mark.skipif(
    not (shutil.which("gcc") and sys.platform == "linux"), reason="needs gcc"
)

TREE = """
import ctypes, itertools, sys
import numpy as np
from ispi_mpi.solvers.ispi.kernels import tree
from unit.test_kernels import KINDS, products
tree._library = lambda build: ctypes.CDLL(sys.argv[1])
for K, (model, window, fast, _) in itertools.product(range(1, 9), KINDS.values()):
    kernel = fast(window.build(model.dot, K, 0.3), "sanitized")
    rows = np.arange(min(4**K - 1, 43 if K < 7 else 3))
    np.testing.assert_allclose(*products(kernel, rows, np.ones(len(rows), complex)), atol=1e-9)
    np.testing.assert_allclose(kernel.measure(rows)[:, 0], 1)
    kernel.block_weights()
"""
LOW_RANK = """
import ctypes, sys
import numpy as np
from unit.test_low_rank_kernel import CASES, KINDS, compiled, pass_results
compiled._entry_point = lambda build: ctypes.CDLL(sys.argv[1]).low_rank_pass
assert all(np.isfinite(pass_results(k, *case, "sanitized")).all() for k in KINDS for case in CASES)
"""
MODES = """
import ctypes, sys
from ispi_mpi import ModesSettings, SpinValve, compute, solve
from ispi_mpi.solvers.modes.kernels import compiled
from unit.test_modes_kernel import DOTS, outputs
library = ctypes.CDLL(sys.argv[1])
compiled.library = lambda: library
compiled.tuning.SPARE_ENTRIES = 100  # so that the matrix must grow
depths = {"collinear": 8, "turned": 8, "spin": 5, "eigenstates": 4, "many-body": 4}
for name, deepest in depths.items():
    for depth in (0, 1, deepest):
        outputs(compiled, DOTS[name], depth)
assert solve(SpinValve(4, 1, 0, 0, 0.5, 1), ModesSettings(1e-2)).converged
assert solve(SpinValve(20, 3, 5, 0.1, 0.5, 0.3), ModesSettings(1e-3), measure="dIdV").converged
junction = {"U": 2000, "bias": 50, "temperature": 2, "polarization": 0.5, "alignment": "p"}
assert not any(compute(**junction, epsilon0=[300, 310], method="auto")["flag"])
"""


def run_sanitized(sources, flags, script, folder):
    """Builds C files with the sanitizers, and runs a script that gets the library's path."""
    flags = [*flags, "-O1", "-Wall", "-Wextra", "-Werror", "-shared", "-fPIC"]
    flags += ["-fsanitize=address,undefined", "-fno-sanitize-recover"]
    library = folder / "sanitized.so"
    subprocess.run(
        ["gcc", *flags, *(ROOT / "ispi_mpi/solvers" / s for s in sources), "-o", library],
        check=True,
    )
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    environment = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    environment["PYTHONPATH"] = str(ROOT / "tests")
    run = cli(library, command=[sys.executable, "-c", script], environment=environment)
    assert run.returncode == 0, run.stderr


@pytest.mark.parametrize("build", instruction_sets())
def test_the_tree(build, tmp_path):
    flags = {"avx512": ["-mavx512f"], "avx2": ["-mavx2", "-mfma"], "portable": []}[build]
    run_sanitized(["ispi/kernels/tree.c", "ispi/kernels/tilted_tree.c"], flags, TREE, tmp_path)


def test_the_low_rank_kernel(tmp_path):
    run_sanitized(["ispi/kernels/low_rank/passes.c"], [], LOW_RANK, tmp_path)


def test_modes(tmp_path):
    parts = "cholesky", "space", "assembly", "sparse", "krylov"
    run_sanitized([f"modes/kernels/{part}.c" for part in parts], [], MODES, tmp_path)
