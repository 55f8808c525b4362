"""The C loops of `modes` against their Python twin."""

from dataclasses import replace
from functools import reduce
from itertools import product
from operator import matmul

import numpy as np
import pytest
from helpers.support import LOPSIDED
from scipy.special import psi

from ispi_mpi import Context
from ispi_mpi.model.matsubara import short_rule
from ispi_mpi.solvers.modes import tuning
from ispi_mpi.solvers.modes.kernels import compiled, plain
from ispi_mpi.solvers.modes.kernels.readout import Readout
from ispi_mpi.solvers.modes.linear.system import Budget
from ispi_mpi.solvers.modes.measurements.stationary import stationary
from ispi_mpi.solvers.modes.operators.algebra import ONE, on_dot, on_modes
from ispi_mpi.solvers.modes.operators.generator import addition, current, superoperator
from ispi_mpi.solvers.modes.problem import Problem
from ispi_mpi.solvers.modes.tuning import COST_STEPS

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


@pytest.mark.quick(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 13, 14)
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


@pytest.mark.parametrize("kernel", [compiled, plain])
def test_with_its_pivots_the_factor_is_smooth(kernel):
    rates = np.repeat(np.geomspace(1e-3, 1e3, 30), 2) + 1e-9j * np.tile([1, -1], 30)  # near ties
    generator = np.sqrt(rates)[:, None] * [1j, 0.5]
    factor, pivots = kernel.cholesky(rates, generator, 1e-8)
    moved, _ = kernel.cholesky(
        rates, generator * (1 + 1e-7 * np.cos(np.arange(60)))[:, None], 0, pivots
    )
    assert 0 < np.abs(moved - factor).max() < 1e-3 * np.abs(factor).max()


def solved_on_a_part(kernel, dot, halved):
    """GMRES on the leading block of a deeper matrix; and what the shallow matrix makes of that."""
    problem, scalars = Problem(dot, 1e-4), float if halved else complex
    spaces = [kernel.Space(problem.fermions, n * COST_STEPS, halved=halved) for n in (4, 3)]
    deep, shallow = (kernel.Matrix(space, problem.generator(), lambda: None) for space in spaces)
    for matrix in (deep, shallow):
        matrix.pin_vacuum()
    deep.restrict(size := spaces[0].size_within(3 * COST_STEPS))
    deep.factorise(lambda: None)
    cycle, solution = kernel.Cycle(deep, deep, scalars, 40), np.zeros(size, complex)
    cycle.begin(np.eye(1, size, dtype=complex)[0] * (1 if halved else 1j), solution)
    early = cycle.extend(2, 0), cycle.amplification
    cycle.extend(40, 1e-12)
    cycle.finish(solution)
    return early, np.abs(shallow.multiply(solution)), kernel.sets_within(problem.fermions)


@pytest.mark.parametrize("halved", [True, False])
@pytest.mark.parametrize("name", ["probed", "turned"])
def test_both_solve_on_a_leading_block(name, halved):
    ours, twin = (solved_on_a_part(kernel, DOTS[name], halved) for kernel in (compiled, plain))
    np.testing.assert_allclose(ours[0], twin[0], rtol=1e-3)
    np.testing.assert_array_equal(ours[2], twin[2])
    for _, image, _ in (ours, twin):
        np.testing.assert_allclose(image, np.eye(1, len(image))[0], atol=1e-10)


def test_the_dots_basis_changes_no_result(monkeypatch):
    valve, found = replace(LOPSIDED, U=5, zeeman_x=3), []
    for threshold in (0, np.inf):
        monkeypatch.setattr(tuning, "ELEMENTS_FROM", threshold)
        measurement = stationary(valve.dot, 1e-9, ["n_up", "spin_y"])
        assert len(measurement.problem.dot_basis.duals) == (16 if threshold else 32)
        found.append(measurement.at(6 * COST_STEPS, Budget(Context(), 60))[0])
    np.testing.assert_allclose(*found, rtol=1e-7)


@pytest.mark.parametrize("accuracy", [1e-7, 1e-10])
@pytest.mark.parametrize("temperature", [1e-6, 1e-2, 1])
def test_the_short_matsubara_rule_has_its_accuracy(accuracy, temperature):
    """Against the digamma function, for poles from far below T to the largest energy."""
    frequencies, weights = short_rule(temperature, 1, accuracy)
    poles = np.add.outer(np.geomspace(1e-8, 1, 9), 1j * np.geomspace(1e-7, 1, 30)).ravel()
    exact = -psi(0.5 + poles / (2 * np.pi * temperature)).imag / (2 * np.pi)
    assert np.abs((1 / (frequencies + poles[:, None])).imag @ weights - exact).max() < accuracy


@pytest.mark.parametrize(
    "operator",
    [
        on_modes(0, "c", 0) @ on_modes(1, "c", 0),
        on_modes(0, "K", 0, True) @ on_modes(1, "K", 0, True) @ on_modes(0, "c", 0),
        reduce(matmul, (on_modes(*key, True) for key in product((0, 1), "K", (0, 1)))),
        on_modes(0, "K", 0, True) @ on_modes(0, "c", 0) @ on_dot(0, 0, True) @ on_dot(0, 0),
    ],
    ids=["two annihilators", "a hop and a creator", "four creators", "a hop that acts on the dot"],
)
def test_a_term_that_the_kernels_lack_is_refused(operator):
    with pytest.raises(NotImplementedError, match="the modes"):
        Problem(COLLINEAR, 1e-2).terms([ONE + operator])


def test_a_hop_is_kept_without_a_decay():
    problem = Problem(COLLINEAR, 1e-2)
    (terms,) = problem.terms([ONE + 2 * (on_modes(0, "K", 0, True) @ on_modes(0, "c", 0))])
    K, c = (problem.modes.vectors[name][:, 0] for name in "Kc")
    np.testing.assert_allclose(terms.hop[::2, ::2], 2 * np.outer(K, c))
    with pytest.raises(NotImplementedError, match="readout"):
        problem.rows([on_modes(0, "c", 0) @ on_modes(1, "c", 0)])


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"sides": 16}, r"differs from C in \['sides'\]"),
        ({"start": np.zeros(6, np.int32)}, "Operator.start takes int64, not int32"),
        ({"side": None}, "Operator.side takes int"),
        ({"dot": 0}, "Operator.dot takes complex128, not int"),
    ],
)
def test_a_struct_is_checked_against_its_declaration_in_c(changed, cause):
    fields = {"hop": None, "dot": None, "vectors": None, "start": None, "side": 16}
    assert list(compiled._struct("Operator", **fields)) == [16, 0, 0, 0, 0]
    with pytest.raises(TypeError, match=cause):
        compiled._struct("Operator", **fields | changed)
