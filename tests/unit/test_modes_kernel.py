"""The C loops of `modes` against their Python twin."""

from dataclasses import replace

import numpy as np
import pytest
from helpers.device_truths import many_body_device
from helpers.devices import built
from helpers.support import LOPSIDED
from scipy.special import psi

from ispi_mpi import Context, Device, Drive
from ispi_mpi.model.fock import fock_form
from ispi_mpi.model.matsubara import short_rule
from ispi_mpi.solvers.modes import tuning
from ispi_mpi.solvers.modes.basis.families import Needs
from ispi_mpi.solvers.modes.dot.level import of_level
from ispi_mpi.solvers.modes.dot.splitting import of_device, with_drive
from ispi_mpi.solvers.modes.kernels import compiled, plain
from ispi_mpi.solvers.modes.kernels.interface import Shift
from ispi_mpi.solvers.modes.kernels.layout import HarmonicRows, TooManyEntries
from ispi_mpi.solvers.modes.kernels.readout import Readout
from ispi_mpi.solvers.modes.linear.system import Budget
from ispi_mpi.solvers.modes.measurements.readings import Readings
from ispi_mpi.solvers.modes.measurements.stationary import stationary
from ispi_mpi.solvers.modes.operators.generator import shift_of_level
from ispi_mpi.solvers.modes.problem import Problem
from ispi_mpi.solvers.modes.tuning import COST_STEPS


def opened(device):
    return of_device(fock_form(device))


COLLINEAR = replace(LOPSIDED, U=5).dot
TILTED = replace(COLLINEAR, field=(0.4, -0.3, 0.5))
LEVELS = {"collinear": COLLINEAR, "probed": replace(LOPSIDED, U=5, bias=0).dot, "tilted": TILTED}
LEVELS |= {"blockaded": replace(COLLINEAR, U=20), "turned": replace(TILTED, U=20, field=(3, 1, 1))}
KEYS = {"U": 4, "E0": -1, "bias": 2, "temperature": 0.3, "polarization_left": 0.5}
PARTS = {
    "pairing": {"pairing": 1, "polarization_right": 0.4, "angle": 70},
    "spin": {"local_spin": 1, "spin_coupling": 1, "anisotropy_transverse": 0.3},
    "damped": {"vibration": 2, "vibration_coupling": 1, "vibration_damping": 0.3, "cut": 2},
    "eigenstates": {"level_spacing": 1, "U_2": 3, "hopping": 9, "gamma_right_2": 1},
}
DOTS = {name: of_level(dot) for name, dot in LEVELS.items()}
DOTS |= {name: opened(built(**KEYS, **part)[0]) for name, part in PARTS.items()}
DOTS["many-body"] = opened(many_body_device(0, 3))


def nothing():
    pass


def outputs(kernel, dot, depth):
    problem, depth = Problem(dot, 1e-4), int(depth * COST_STEPS)
    charge = int(dot.interaction.orbital_charges[0])
    neutral, charged = (kernel.Space(problem.fermions, depth, own) for own in (0, charge))
    probe = np.cos(np.arange(neutral.size)) * np.exp(1j * np.arange(neutral.size))
    rows = Readings.of_leads(dot, [0]).rows(problem)
    adding = problem.terms({"A†": np.eye(len(dot.level))[0]})
    added = kernel.Matrix(charged, adding, nothing, neutral).multiply(probe)
    products = [Readout(neutral, rows, problem.fermions.dot.first_size)(probe), added]
    solutions = []
    whole = kernel.Space(problem.fermions, depth, halved=False)
    everywhere = np.exp(1j * np.arange(whole.size))
    for space, vector in ((neutral, probe), (charged, added), (whole, everywhere)):
        matrix = kernel.Matrix(space, problem.generator(), nothing)
        matrix.pin_vacuum() if space is neutral else matrix.set_diagonal(matrix.diagonal() + 0.3j)
        matrix.factorise(nothing)
        products += [matrix.multiply(vector), matrix.diagonal(), [space.dot_states]]
        solutions.append(matrix.precondition(vector.copy()))
    return np.concatenate(products), np.concatenate(solutions)


def assert_same_outputs(dot, depth):
    assert compiled.library()
    # The compiled factors are in single precision.
    for ours, twin, digits in zip(*(outputs(k, dot, depth) for k in (compiled, plain)), (12, 5)):
        np.testing.assert_allclose(ours, twin, rtol=0, atol=10.0**-digits * np.abs(twin).max())


@pytest.mark.quick(0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 13, 14)
@pytest.mark.parametrize("name", LEVELS)
@pytest.mark.parametrize("depth", [0, 2, 5])
def test_compiled_equals_plain(name, depth):
    assert_same_outputs(DOTS[name], depth)


@pytest.mark.quick(0, 1, 2, 3, 4)
@pytest.mark.parametrize("name", [*PARTS, "many-body"])
@pytest.mark.parametrize("depth", [2, 3.3])
def test_compiled_equals_plain_for_devices(name, depth):
    assert_same_outputs(DOTS[name], depth)


@pytest.mark.parametrize("part", [{}, PARTS["pairing"]])
@pytest.mark.parametrize("depths", [(3, 3), (3.5, 3.5, 2.5, 1)])
def test_compiled_equals_plain_for_harmonics(part, depths):
    static = built(**KEYS, **part)[0]
    up, down = static.annihilators
    flip = up.T @ down
    drive = Drive(
        1.3,
        flip + flip.T + up.T @ up,
        quadrature=1j * (flip - flip.T),
        potentials=[1, 0.4],
        phase=[30, -70],
    )
    form = fock_form(Device(static.hamiltonian, static.annihilators, static.leads, drive=drive))
    problem = Problem(with_drive(of_device(form), form, drive), 1e-4, Needs(by_lead=True))
    _, cosine, sine, *_ = problem.dot.oscillation
    found = []
    for kernel in (compiled, plain):
        space = kernel.Space(problem.fermions, int(depths[0] * COST_STEPS))
        terms = problem.generator(), problem.perturbation(cosine), problem.perturbation(sine)
        steady, *drives = (kernel.Matrix(space, own, nothing) for own in terms)
        steady.pin_vacuum()
        sizes = np.array([space.size_within(int(depth * COST_STEPS)) for depth in depths])
        rows = HarmonicRows.of(sizes, steady.is_real, space.dot_states)
        matrix = kernel.PeriodicMatrix(rows, steady, *drives, 0.4, nothing)
        matrix.factorise(nothing)
        probe = np.exp(1j * np.arange(len(rows.state)))
        found.append((matrix.multiply(probe), matrix.precondition(probe.copy())))
    for ours, twin, digits in zip(*found, (12, 5)):
        np.testing.assert_allclose(ours, twin, rtol=0, atol=10.0**-digits * np.abs(twin).max())


def test_compiled_equals_plain_with_six_creators():
    problem = Problem(DOTS["many-body"], 1e-4)
    assert problem.generator().pattern.factors.shape[1] == 2 + 6
    few = replace(
        problem.fermions,
        cost=np.where(np.arange(len(problem.fermions.cost)) < 6, 1, 99).astype(np.int32),
    )
    found = []
    for kernel in (compiled, plain):
        space = kernel.Space(few, 6)
        found.append(
            kernel.Matrix(space, problem.generator(), nothing).multiply(
                np.exp(1j * np.arange(space.size))
            )
        )
    np.testing.assert_allclose(*found, rtol=0, atol=1e-12)


@pytest.mark.parametrize("kernel", [compiled, plain])
def test_a_matrix_stops_growing_at_its_limit(kernel, monkeypatch):
    monkeypatch.setattr(tuning, "SPARE_ENTRIES", 100)
    problem = Problem(DOTS["collinear"], 1e-4)
    space = kernel.Space(problem.fermions, 5 * COST_STEPS)
    with pytest.raises(TooManyEntries):
        kernel.Matrix(space, problem.generator(), nothing, None, 1, 2 * space.size)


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


@pytest.mark.parametrize("kernel", [compiled, plain])
def test_a_cycle_with_a_shift_solves_the_shifted_level(kernel):
    problem, offset = Problem(DOTS["collinear"], 1e-4), 0.1
    space = kernel.Space(problem.fermions, 3 * COST_STEPS)
    along = problem.terms(shift_of_level(np.eye(2, dtype=complex)))
    own, shift, moved = (
        kernel.Matrix(space, terms, lambda: None)
        for terms in (problem.generator(), along, problem.generator(level_shift=offset))
    )
    for matrix in (own, moved):
        matrix.pin_vacuum()
    own.factorise(lambda: None)
    cycle = kernel.Cycle(own, own, float, 40, Shift(shift, offset))
    vacuum, solution = np.eye(1, space.size, dtype=complex)[0], np.zeros(space.size, complex)
    cycle.begin(vacuum, solution)
    cycle.extend(40, 1e-12)
    cycle.finish(solution)
    np.testing.assert_allclose(moved.multiply(solution), vacuum, atol=1e-10)
    assert np.abs(own.multiply(solution) - vacuum).max() > 1e-4


@pytest.mark.parametrize("name", ["tilted", "spin"])
def test_the_dots_basis_changes_no_result(monkeypatch, name):
    found, bases, dot = [], set(), DOTS[name]
    eigenstates = np.linalg.eigh(
        np.diag(np.arange(len(dot.interaction.charges)))
        + 0.3 * np.equal.outer(*[dot.interaction.charges] * 2)
    )[1]
    turned = replace(dot, interaction=replace(dot.interaction, eigenstates=eigenstates + 0j))
    for own, thresholds in ((dot, (0, 0)), (dot, (np.inf, np.inf)), (turned, (0, 0))):
        monkeypatch.setattr(tuning, "ELEMENTS_FROM", thresholds)
        measurement = stationary(
            own, 1e-9, replace(Readings.of_leads(own, [0]), has_density_matrix=True)
        )
        bases.add(measurement.problem.pieces)
        found.append(measurement.at(4 * COST_STEPS, Budget(Context(), 60))[0])
    assert len(bases) == 3
    np.testing.assert_allclose(found[1:], [found[0]] * 2, rtol=1e-7, atol=1e-10)


@pytest.mark.parametrize("accuracy", [1e-7, 1e-10])
@pytest.mark.parametrize("temperature", [1e-6, 1e-2, 1])
def test_the_short_matsubara_rule_has_its_accuracy(accuracy, temperature):
    """Against the digamma function, for poles from far below T to the largest energy."""
    frequencies, weights = short_rule(temperature, 1, accuracy)
    poles = np.add.outer(np.geomspace(1e-8, 1, 9), 1j * np.geomspace(1e-7, 1, 30)).ravel()
    exact = -psi(0.5 + poles / (2 * np.pi * temperature)).imag / (2 * np.pi)
    assert np.abs((1 / (frequencies + poles[:, None])).imag @ weights - exact).max() < accuracy


@pytest.mark.parametrize(
    "product",
    ["a(c) · b(c)", "a†(K) · b†(K) · a(c)", "a†(K) · a(c) · A† · A"],
    ids=["two annihilators", "a hop and a creator", "a hop that acts on the dot"],
)
def test_a_term_that_the_kernels_lack_is_refused(product):
    with pytest.raises(NotImplementedError, match="the modes"):
        Problem(DOTS["collinear"], 1e-2).terms({"1": 1, product: np.ones(2)})


def test_a_hop_is_kept_without_a_decay():
    problem = Problem(DOTS["collinear"], 1e-2)
    terms = problem.terms({"1": 1, "a†(K) · a(c)": np.array([2, 0])})
    K, c = (problem.modes.vectors[name][:, 0] for name in "Kc")
    np.testing.assert_allclose(terms.hop[::2, ::2], 2 * np.outer(K, c))
    with pytest.raises(NotImplementedError, match="the modes"):
        problem.rows({"a(c) · b(c)": np.ones(2)})


@pytest.mark.parametrize(
    ("changed", "cause"),
    [
        ({"sides": 16}, r"differs from C in \['sides'\]"),
        ({"start": np.zeros(6, np.int64)}, "Dot.start takes int32, not int64"),
        ({"states": None}, "Dot.states takes int"),
        ({"wanted": 0}, "Dot.wanted takes uint64, not int"),
    ],
)
def test_a_struct_is_checked_against_its_declaration_in_c(changed, cause):
    fields = dict.fromkeys(("lookup", "offset", "start", "wanted"))
    fields |= {"places": 3, "groups": 2, "states": 16}
    assert list(compiled._struct("Dot", **fields)) == [16, 2, 3, 0, 0, 0, 0]
    with pytest.raises(TypeError, match=cause):
        compiled._struct("Dot", **fields | changed)
