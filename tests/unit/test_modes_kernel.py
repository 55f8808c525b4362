"""The C loops of `modes` against their Python twin, and under AddressSanitizer."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import LOPSIDED, run_sanitized

from ispi_mpi.solvers.modes import compiled, plain
from ispi_mpi.solvers.modes.layout import COST_STEPS
from ispi_mpi.solvers.modes.problem import Problem

COLLINEAR = replace(LOPSIDED, U=5).dot
PROBED = replace(LOPSIDED, U=5, bias=0).dot
TILTED = replace(COLLINEAR, field=(0.4, -0.3, 0.5))


def outputs(kernel, dot, depth):
    problem = Problem(dot, 1e-4, ["double_occupancy"])
    problem.kernel = kernel
    space = kernel.Space(problem.fermions, int(depth * COST_STEPS))
    matrix = kernel.Matrix(space, problem.generator, lambda: None)
    matrix.pin_vacuum()
    matrix.factorise(lambda: None)
    vector = matrix.precondition(np.random.default_rng(0).normal(size=(space.size, 2)) @ [1, 1j])
    probe = np.cos(np.arange(space.size)) * np.exp(1j * np.arange(space.size))
    rows = [entries @ probe[slots >> 1] for slots, entries in problem.readouts(space, lambda: None)]
    return matrix.multiply(probe), rows, vector


@pytest.mark.parametrize("dot", [COLLINEAR, PROBED, TILTED], ids=["collinear", "probed", "tilted"])
@pytest.mark.parametrize("depth", [0, 2, 5])
def test_compiled_equals_plain(dot, depth):
    assert compiled.library()
    # The compiled factors are in single precision.
    for ours, twin, digits in zip(
        *(outputs(k, dot, depth) for k in (compiled, plain)), (12, 12, 5)
    ):
        np.testing.assert_allclose(ours, twin, rtol=0, atol=10.0**-digits * np.abs(twin).max())


@pytest.mark.parametrize("kernel", [compiled, plain])
def test_cholesky_factors_a_cauchy_matrix(kernel):
    random = np.random.default_rng(1)
    rates = np.geomspace(1e-3, 1e3, 60) + 1j * random.choice([-1, 1], 60)
    generator = random.normal(size=(60, 3, 2)) @ [1, 1j]
    factor = kernel.cholesky(rates, generator, 1e-20)
    expected = generator @ generator.conj().T / (rates[:, None] + rates.conj())
    np.testing.assert_allclose(factor @ factor.conj().T, expected, rtol=1e-10, atol=1e-13)


SANITIZED = """
import ctypes, sys
from ispi_mpi import ModesSettings, SpinValve, solve
from ispi_mpi.solvers.modes import compiled
from unit.test_modes_kernel import COLLINEAR, TILTED, outputs
library = ctypes.CDLL(sys.argv[1])
compiled.library = lambda: library
compiled._ENTRIES_A_ROW = 1  # so that the matrix must grow
for dot in (COLLINEAR, TILTED):
    for depth in (0, 1, 8):
        outputs(compiled, dot, depth)
assert solve(SpinValve(4, 1, 0, 0, 0.5, 1), ModesSettings(1e-2)).converged
"""


@pytest.mark.skipif(not (shutil.which("gcc") and sys.platform == "linux"), reason="needs gcc")
def test_clean_under_address_sanitizer(tmp_path):
    run_sanitized("modes/kernel.c", [], SANITIZED, tmp_path)
