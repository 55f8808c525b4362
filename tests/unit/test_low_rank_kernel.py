"""The parts of the low-rank kernel: minors, the C passes and their twin, groups and checkpoints."""

import math
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from helpers.kernel_agreement import difference
from helpers.support import LOPSIDED, TILTED, approx

from ispi_mpi import IspiSettings, SpinValve, solve
from ispi_mpi.solvers.interface.context import Context
from ispi_mpi.solvers.interface.libraries import instruction_sets
from ispi_mpi.solvers.ispi import truncation
from ispi_mpi.solvers.ispi.kernels.low_rank import block, compiled
from ispi_mpi.solvers.ispi.kernels.low_rank.minors import Minors, entry_key
from ispi_mpi.solvers.ispi.kernels.low_rank.plain import PlainPasses, free_slices
from ispi_mpi.solvers.ispi.kernels.low_rank.terms import Expansion, KeptTerms
from ispi_mpi.solvers.ispi.kernels.tilted_window import TiltedWindow
from ispi_mpi.solvers.ispi.kernels.window import Window

KINDS = {"collinear": (LOPSIDED, Window), "tilted": (TILTED, TiltedWindow)}
AT_REST = replace(TILTED, bias=0, temperature_difference=0)


def test_minors_equal_determinants():
    matrices = np.random.default_rng(0).normal(size=(3, 7, 14)).view(complex)
    chosen = [([0, 2, 3, 4, 5, 6], [0, 1, 2, 3, 5, 6]), ([1], [4]), ([0, 3, 5], [1, 2, 6])]
    keys = [0, *(entry_key(np.array(rows), np.array(columns)).sum() for rows, columns in chosen)]
    expected = [np.linalg.det(matrices[:, rows][:, :, columns]) for rows, columns in chosen]
    assert Minors(np.array(keys)).of(matrices) == approx(np.array([[1] * 3, *expected]))


def pass_results(kind, K, threshold, build=None):
    """A step and a measurement of random moments on random subtrees; by the twin, if no build."""
    valve, window = KINDS[kind]
    window = window.build(replace(valve, U=2 * (-1) ** K).dot, K, 0.35)
    expansion = Expansion.of([window], threshold, lambda: None)
    parts = (
        window,
        block.blocks_of(window, expansion.bases),
        KeptTerms(expansion.rankings, threshold),
    )
    passes = compiled.CompiledPasses(*parts, build) if build else PlainPasses(*parts)
    random = np.random.default_rng(K)
    subtrees = random.integers(4 ** (K - free_slices(K)), size=11 if K < 7 else 3)
    weights = random.uniform(size=len(subtrees))
    incoming = random.normal(size=(len(parts[2]), 2)) @ [1, 1j]
    total, corners = passes.measure(subtrees, weights, incoming)
    return np.concatenate([passes.step(subtrees, weights, incoming), [total], corners.ravel()])


CASES = [(1, 1e-9), (2, 1), (3, 1e-12), (6, 1e-6), (12, 1e-4)]


@pytest.mark.parametrize(("K", "threshold"), CASES)
@pytest.mark.parametrize("kind", KINDS)
def test_every_build_equals_the_numpy_twin(kind, K, threshold):
    expected = pass_results(kind, K, threshold)
    for build in instruction_sets():
        found = pass_results(kind, K, threshold, build)
        np.testing.assert_allclose(
            found, expected, 1e-9, 1e-12 * abs(expected).max(), err_msg=build
        )


@pytest.mark.parametrize("valve", [LOPSIDED, AT_REST], ids=["collinear", "tilted"])
def test_the_twin_serves_without_a_compiler(monkeypatch, valve):
    tree = solve(valve, IspiSettings(1.5, 3, kernel="tree"))
    monkeypatch.setattr(truncation, "preferred_build", lambda: None)
    found = solve(valve, IspiSettings(1.5, 3, kernel="low_rank"))
    assert found.diagnostics["kernel"] == "low_rank-numpy"
    assert difference(found, tree) < 1e-7


def test_the_name_of_every_build_fits_an_archive(monkeypatch):
    for build in instruction_sets():
        monkeypatch.setenv("ISPI_MPI_ISA", build)
        assert (
            len(solve(LOPSIDED, IspiSettings(1, 2, kernel="low_rank")).diagnostics["kernel"]) <= 16
        )


def other_singular_vectors(monkeypatch):
    """As on another processor: each call of the SVD chooses other phases."""
    exact, random = np.linalg.svd, np.random.default_rng(1)

    def svd(matrix, full_matrices):
        vectors, values, rest = exact(matrix, full_matrices)
        return vectors * np.exp(6j * random.uniform(size=len(values))), values, rest

    monkeypatch.setattr(block.np.linalg, "svd", svd)


class Member(Context):
    """One of a group of threads."""

    def __init__(self, member, shares, barrier):
        super().__init__(member=member, members=len(shares))
        self.shares, self.barrier = shares, barrier

    def sum(self, local):
        self.shares[self.member] = local
        self.barrier.wait(30)
        total = np.sum(self.shares, axis=0)
        self.barrier.wait(30)
        return total


@pytest.mark.parametrize(
    ("valve", "K", "t_m", "rounding"),
    [(LOPSIDED, 6, math.inf, 1e-12), (LOPSIDED, 2, 6, 1e-12), (AT_REST, 3, math.inf, 1e-9)],
)
def test_the_size_of_a_group_changes_only_the_rounding(monkeypatch, valve, K, t_m, rounding):
    """At K = 2 most members have no configuration. At rest, G is a difference over 1e-5."""
    settings = IspiSettings(1.5, K, t_m, "low_rank")
    alone = solve(valve, settings)
    other_singular_vectors(monkeypatch)
    shares, barrier = [None] * 5, threading.Barrier(5)
    with ThreadPoolExecutor(5) as pool:
        results = pool.map(lambda n: solve(valve, settings, Member(n, shares, barrier)), range(5))
    for result in results:
        assert result.diagnostics["states"] == alone.diagnostics["states"]
        assert difference(result, alone) < rounding


class Recording(Context):
    def __init__(self, saved=None):
        super().__init__()
        self.saved, self.checkpoints = saved, []

    def save(self, checkpoint):
        self.checkpoints.append(checkpoint)

    def restore(self):
        return self.saved


@pytest.mark.parametrize("kernel", ["low_rank", "tree"])
@pytest.mark.parametrize(("valve", "t_m"), [(LOPSIDED, math.inf), (TILTED, 6), (AT_REST, math.inf)])
def test_a_unit_resumes_from_each_of_its_checkpoints(monkeypatch, valve, t_m, kernel):
    settings, context = IspiSettings(1.5, 3, t_m, kernel), Recording()
    whole = solve(valve, settings, context)
    assert len(context.checkpoints) >= 2
    other_singular_vectors(monkeypatch)
    for checkpoint in context.checkpoints:
        resumed = solve(valve, settings, Recording(checkpoint))
        assert resumed.converged
        assert resumed.diagnostics["resumed_at"] == checkpoint.steps > 0
        # The tree converges the two sums at rest apart, so their difference is less exact.
        assert difference(resumed, whole) < (1e-5 if (valve, kernel) == (AT_REST, "tree") else 1e-8)


@pytest.mark.parametrize(("first", "second"), [("low_rank", "tree"), ("tree", "low_rank")])
def test_a_checkpoint_of_the_other_kernel_is_left_alone(first, second):
    context = Recording()
    whole = solve(AT_REST, IspiSettings(1.5, 3, kernel=first), context)
    result = solve(AT_REST, IspiSettings(1.5, 3, kernel=second), Recording(context.checkpoints[-1]))
    assert result.diagnostics["resumed_at"] == 0
    assert difference(result, whole) < 1e-7


def test_a_long_pass_keeps_ticking():
    class Stopping(Context):
        ticks = 0

        def tick(self):
            self.ticks += 1
            if self.ticks > 40:
                raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        solve(LOPSIDED, IspiSettings(1.5, 14), Stopping())


def test_a_cold_unit_that_is_flagged_anyway_gives_up_early(monkeypatch):
    monkeypatch.setattr(truncation, "_IMPATIENT_STEPS", 3)
    cold, warm = (SpinValve(1, 0, 1, temperature, 0, 0) for temperature in (0, 0.1))
    assert "no fixed point after 3 steps" in solve(cold, IspiSettings(1, 8)).message
    assert solve(cold, IspiSettings(1, 8, kernel="low_rank")).converged
    assert solve(warm, IspiSettings(1, 8)).converged
