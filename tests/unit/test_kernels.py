"""Every build of the C kernel against the LAPACK twin."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.support import LOPSIDED, TILTED, approx

from ispi_mpi import InputError, IspiSettings, solve
from ispi_mpi.solvers.interface.libraries import instruction_sets
from ispi_mpi.solvers.ispi.kernels import tree
from ispi_mpi.solvers.ispi.kernels.lapack import LapackKernel, TiltedLapackKernel
from ispi_mpi.solvers.ispi.kernels.tilted_window import TiltedWindow
from ispi_mpi.solvers.ispi.kernels.window import Window, swap_branches

BUILDS = instruction_sets()
KINDS = {
    "collinear": (LOPSIDED, Window, tree.TreeKernel, LapackKernel),
    "tilted": (TILTED, TiltedWindow, tree.TiltedTreeKernel, TiltedLapackKernel),
}


def products(kernel, rows, weights):
    """The weighted sum of the rows, recomputed and from storage."""
    totals = np.zeros((2, kernel.packed_size), complex)
    kernel.multiply(rows, weights, totals[0])
    stored = np.empty(-(-len(rows) // 8) * 8 * kernel.packed_size, complex)
    kernel.store(rows, stored)
    kernel.multiply_stored(stored, weights, totals[1])
    return np.array([kernel.unpack(total) for total in totals])


def test_the_kernel_was_compiled():
    assert "portable" in BUILDS


@pytest.mark.quick(0, 1, 2, 3, 4, 7, 8, 9, 10, 11)
@pytest.mark.parametrize(
    ("K", "count"), [(1, 3), (2, 9), (3, 43), (4, 11), (5, 41), (6, 3), (8, 1)]
)
@pytest.mark.parametrize("kind", KINDS)
def test_every_build_equals_the_lapack_twin(K, count, kind):
    model, window, fast, slow = KINDS[kind]
    window = window.build(replace(model, U=2 * (-1) ** K).dot, K, 0.35)
    random = np.random.default_rng(K)
    rows, weights = random.integers(4**K, size=count), random.normal(size=(count, 2)) @ [1, 1j]
    twin = slow(window)
    expected = products(twin, rows, weights), twin.measure(rows[:9]), twin.block_weights()
    for build in BUILDS:
        kernel = fast(window, build)
        found = products(kernel, rows, weights), kernel.measure(rows[:9]), kernel.block_weights()
        for ours, theirs in zip(found, expected):
            np.testing.assert_allclose(ours, theirs, atol=1e-11, rtol=1e-11, err_msg=build)


def test_branch_swap_conjugates_entries_and_measurements():
    kernel = LapackKernel(Window.build(LOPSIDED.dot, 2, 0.5))
    swap = swap_branches(2)
    matrix = np.empty((16, 16), complex)
    kernel.store(np.arange(16), matrix.reshape(-1))
    assert matrix[np.ix_(swap, swap)] == approx(matrix.conj())
    assert matrix.sum(axis=1) == approx((4 / np.cos(1.5 * 0.5 / 4) ** 2) ** 2)
    assert kernel.measure(swap) == approx(kernel.measure(np.arange(16)).conj())


def test_environment_picks_the_build(monkeypatch):
    monkeypatch.setenv("ISPI_MPI_ISA", "portable")
    assert solve(LOPSIDED, IspiSettings(1, 2)).diagnostics["kernel"] == "tree-portable"
    monkeypatch.setenv("ISPI_MPI_ISA", "sparc")
    with pytest.raises(InputError, match="does not run here"):
        solve(LOPSIDED, IspiSettings(1, 2))
