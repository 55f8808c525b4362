"""The C loops of `modes` against their Python twin, and under AddressSanitizer."""

import shutil
import sys
from dataclasses import replace

import numpy as np
import pytest
from support import LOPSIDED, run_sanitized

from ispi_mpi.solvers.modes.kernels import compiled, plain
from ispi_mpi.solvers.modes.kernels.readout import Readout
from ispi_mpi.solvers.modes.operators.generator import addition, current, superoperator
from ispi_mpi.solvers.modes.problem import Problem
from ispi_mpi.solvers.modes.tuning import COST_STEPS

PARTS = "cholesky", "space", "assembly", "sparse", "krylov"
COLLINEAR = replace(LOPSIDED, U=5).dot
PROBED = replace(LOPSIDED, U=5, bias=0).dot
TILTED = replace(COLLINEAR, field=(0.4, -0.3, 0.5))
DOTS = {"collinear": COLLINEAR, "probed": PROBED, "tilted": TILTED}
DOTS |= {"blockaded": replace(COLLINEAR, U=20), "turned": replace(TILTED, U=20, field=(3, 1, 1))}


def outputs(kernel, dot, depth):
    problem, depth = Problem(dot, 1e-4), int(depth * COST_STEPS)
    problem.kernel = kernel
    neutral, charged = (kernel.Space(problem.fermions, depth, charge) for charge in (0, 1))
    probe = np.cos(np.arange(neutral.size)) * np.exp(1j * np.arange(neutral.size))
    observables = problem.rows([current(problem.modes), superoperator("double_occupancy")])
    (adding,) = problem.terms([addition(0)])
    added = kernel.Matrix(charged, adding, lambda: None, neutral).multiply(probe)
    products, solutions = [Readout(neutral, observables)(probe), added], []
    whole = kernel.Space(problem.fermions, depth, halved=False)
    everywhere = np.exp(1j * np.arange(whole.size))
    for space, vector in ((neutral, probe), (charged, added), (whole, everywhere)):
        matrix = kernel.Matrix(space, problem.generator(), lambda: None)
        matrix.pin_vacuum() if space is neutral else matrix.set_diagonal(matrix.diagonal() + 0.3j)
        matrix.factorise(lambda: None)
        products += [matrix.multiply(vector), matrix.diagonal(), [space.dot_states]]
        solutions.append(matrix.precondition(vector.copy()))
    return np.concatenate(products), np.concatenate(solutions)


@pytest.mark.parametrize("dot", DOTS.values(), ids=DOTS)
@pytest.mark.parametrize("depth", [0, 2, 5])
def test_compiled_equals_plain(dot, depth):
    assert compiled.library()
    # The compiled factors are in single precision.
    for ours, twin, digits in zip(*(outputs(k, dot, depth) for k in (compiled, plain)), (12, 5)):
        np.testing.assert_allclose(ours, twin, rtol=0, atol=10.0**-digits * np.abs(twin).max())


@pytest.mark.parametrize("kernel", [compiled, plain])
def test_cholesky_factors_a_cauchy_matrix(kernel):
    random = np.random.default_rng(1)
    rates = np.geomspace(1e-3, 1e3, 60) + 1j * random.choice([-1, 1], 60)
    generator = random.normal(size=(60, 3, 2)) @ [1, 1j]
    factor, _ = kernel.cholesky(rates, generator, 1e-20)
    expected = generator @ generator.conj().T / (rates[:, None] + rates.conj())
    np.testing.assert_allclose(factor @ factor.conj().T, expected, rtol=1e-10, atol=1e-13)


SANITIZED = """
import ctypes, sys
from ispi_mpi import ModesSettings, SpinValve, solve
from ispi_mpi.solvers.modes.kernels import compiled
from unit.test_modes_kernel import DOTS, outputs
library = ctypes.CDLL(sys.argv[1])
compiled.library = lambda: library
compiled.tuning.SPARE_ENTRIES = 100  # so that the matrix must grow
for dot in (DOTS["collinear"], DOTS["turned"]):
    for depth in (0, 1, 8):
        outputs(compiled, dot, depth)
assert solve(SpinValve(4, 1, 0, 0, 0.5, 1), ModesSettings(1e-2)).converged
"""


@pytest.mark.skipif(not (shutil.which("gcc") and sys.platform == "linux"), reason="needs gcc")
def test_clean_under_address_sanitizer(tmp_path):
    run_sanitized(
        [f"modes/kernels/{part}.c" for part in PARTS],
        [],
        SANITIZED,
        tmp_path,
    )
