"""What a `Device` takes and refuses, what it finds in its matrices, and its limits."""

import pickle
from dataclasses import replace

import numpy as np
import pint
import pytest
from helpers.device_truths import many_body_device, random_device, turned
from helpers.devices import bilinear, built
from helpers.support import LOPSIDED, approx
from scipy import sparse

import ispi_mpi
from ispi_mpi import (
    Context,
    Device,
    InputError,
    ModesSettings,
    Reservoir,
    SequentialSettings,
    fermions,
    solve,
)
from ispi_mpi.model.fock import fock_form
from ispi_mpi.model.uniqueness import has_one_stationary_state
from ispi_mpi.solvers.modes.linear.system import System

DEVICE, FIRST, LOOSE = Device.of(LOPSIDED), SequentialSettings(), ModesSettings(1e-2)
H, (UP, DOWN), LEADS = DEVICE.hamiltonian, DEVICE.annihilators, DEVICE.leads
KEYS = {"U": 4, "E0": -1, "bias": 2, "temperature": 0.5}
SERIES = {"level_spacing": 0, "U_2": 4, "hopping": 1, "gamma_right": 0, "gamma_right_2": 1}
BOSONS = [np.kron(np.eye(2), [[0, 1], [0, 0]]), np.kron([[0, 1], [0, 0]], np.eye(2))]


class Qobj:
    """What QuTiP's class shows of itself."""

    def __init__(self, matrix):
        self.shape, self.full = matrix.shape, matrix.copy
        self.to = self.unit = None  # methods, with the names of a quantity's members


@pytest.mark.parametrize("kind", [sparse.csr_matrix, sparse.coo_array, Qobj, np.ndarray.tolist])
def test_matrices_of_any_library(kind):
    leads = (replace(lead, coupling=kind(lead.coupling)) for lead in LEADS)
    device = Device(kind(H), map(kind, (UP, DOWN)), leads, [kind(UP)])
    found = solve(device, FIRST, operators={"n": kind(UP.T @ UP)})
    assert found["n"] == solve(replace(DEVICE, jumps=[UP]), FIRST, operators={"n": UP.T @ UP})["n"]


def test_a_device_keeps_its_own_copy_and_can_be_pickled():
    matrix = H.copy()
    device = replace(DEVICE, hamiltonian=matrix)
    matrix[:] = 0
    result = pickle.loads(pickle.dumps(solve(pickle.loads(pickle.dumps(device)), LOOSE)))
    assert result["I"] == result["currents"][0] == solve(DEVICE, LOOSE)["I"]
    with pytest.raises(InputError, match="no 'n_up', only I, currents, density_matrix"):
        result["n_up"]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"hamiltonian": H + UP.T @ DOWN}, r"Hamiltonian is not Hermitian: its entry \[1, 2\]"),
        ({"hamiltonian": H + UP + UP.T}, "Hamiltonian is not even"),
        ({"hamiltonian": H * np.nan}, "Hamiltonian has an entry that is NaN"),
        ({"hamiltonian": H[:3]}, r"square matrix, but has the shape \(3, 4\)"),
        ({"hamiltonian": pint.Quantity(H, "meV")}, "must have bare numbers"),
        ({"hamiltonian": "H"}, "matrix of numbers"),
        ({"hamiltonian": [[1, 0], [0]]}, "rows differ in length"),
        ({"hamiltonian": np.eye(8)}, r"annihilators\[0\] has the shape \(4, 4\), but .* \(8, 8\)"),
        ({"hamiltonian": sparse.identity(2**20)}, r"128 states at most.* 1.04858e\+06.* GB"),
        ({"annihilators": BOSONS}, r"do not anticommute.*\{d0, d1\}.*Jordan and Wigner"),
        ({"annihilators": [UP, UP]}, r"\{d0, d1†\} is not 0"),
        ({"annihilators": [2 * UP, DOWN]}, r"\{d0, d0†\} is not 1"),
        ({"annihilators": []}, "needs a fermion"),
        ({"annihilators": UP}, "annihilators must be a list of matrices"),
        ({"annihilators": [UP]}, r"leads\[0\] has the shape \(2, 2\), but there are 1 fermions"),
        ({"leads": []}, "needs a lead, but leads is empty"),
        ({"leads": [Reservoir(np.zeros((2, 2)), 0, 1)]}, "every coupling is zero"),
        ({"leads": LEADS[0]}, "leads must be a list of Reservoirs"),
        ({"leads": LOPSIDED.dot.leads}, r"leads\[0\] must be a Reservoir"),
        ({"jumps": [UP + UP.T @ UP]}, r"jumps\[0\] must be even or odd"),
        ({"jumps": [np.eye(2)]}, r"jumps\[0\] has the shape"),
    ],
)
def test_a_bad_device_is_refused_with_the_cause(changes, cause):
    with pytest.raises(InputError, match=cause):
        replace(DEVICE, **changes)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Reservoir([[1, 2], [2, 1]], 0, 1), "not positive: it has the eigenvalue -1"),
        (lambda: Reservoir([[1, 1], [0, 1]], 0, 1), "coupling is not Hermitian"),
        (lambda: Reservoir([1, 1], 0, 1), "coupling must be a square matrix"),
        (lambda: Reservoir([[1]], np.nan, 1), "potential must be a finite"),
        (lambda: Reservoir([[1]], 0, np.inf), "temperature must be finite"),
        (lambda: Reservoir([[1]], 0, -1), "temperature must be positive or zero"),
        (lambda: fermions(0), "count must be a positive whole number"),
        (lambda: fermions(2, 1.5), "extra must be a positive whole number"),
        (lambda: fermions(8), "128 states at most.* 256, and would need about"),
        (lambda: fermions(10**6), "128 states at most"),
        (lambda: ModesSettings(t_m=1, initial=np.eye(4)), "not normalised.* add up to 4"),
        (lambda: ModesSettings(t_m=1, initial=np.diag([2, -1])), "initial is not positive"),
    ],
)
def test_a_bad_part_is_refused_with_the_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()


SPINNING = built(**KEYS, local_spin=0.5, spin_coupling=1)[0]
COLD = replace(DEVICE, leads=[replace(lead, temperature=0) for lead in LEADS])


@pytest.mark.parametrize(
    ("model", "settings", "asked", "cause"),
    [
        (DEVICE, ispi_mpi.IspiSettings(2, 3), {}, "ispi takes only a single.*modes or sequential"),
        (DEVICE, ispi_mpi.NrgSettings(), {}, "nrg takes only a single.*use modes or sequential"),
        (DEVICE, ispi_mpi.CotunnelingSettings(), {}, "use modes or sequential"),
        (DEVICE, LOOSE, {"measure": "noise"}, "noise is for a single level only"),
        (DEVICE, LOOSE, {"measure": "energy_current"}, "for a single level only"),
        (DEVICE, LOOSE, {"measure": "spin"}, "give it in operators"),
        (DEVICE, LOOSE, {"measure": "slope"}, "unknown measure 'slope'; a Device has dIdV"),
        (DEVICE, LOOSE, {"measure": "spectral_function"}, "needs omega"),
        (DEVICE, LOOSE, {"omega": [0]}, "omega is no argument"),
        (DEVICE, FIRST, {"measure": "spectral_function", "omega": [0]}, "use modes"),
        (COLD, FIRST, {}, "every lead needs a positive temperature"),
        (DEVICE, LOOSE, {"operators": {"d": UP}}, "the operator d is not even"),
        (DEVICE, LOOSE, {"operators": {"x": np.eye(2)}}, "the operator x has the shape"),
        (DEVICE, LOOSE, {"operators": {"currents": H}}, "'currents' cannot name an operator"),
        (DEVICE, LOOSE, {"operators": [H]}, "dictionary"),
        (LOPSIDED, LOOSE, {"operators": {"H": H}}, r"Device.of\(valve\)"),
        (LOPSIDED, ModesSettings(t_m=1, initial=[1, 0, 0, 0]), {}, r"Device.of\(valve\)"),
        (DEVICE, ModesSettings(initial="up"), {}, "give a time as t_m"),
        (DEVICE, ModesSettings(initial=np.eye(4)[0]), {}, "give a time as t_m"),
        (LOPSIDED, ModesSettings(initial=np.eye(4)[0]), {}, "needs a Device"),
        (DEVICE, ModesSettings(t_m=1), {"measure": "dIdV"}, "stationary state only"),
        (DEVICE, ModesSettings(t_m=1, initial=[1, 0]), {}, "initial has 2 states"),
        (DEVICE, ModesSettings(t_m=1, initial=[0.6, 0.8, 0, 0]), {}, "initial is not even"),
        (SPINNING, ModesSettings(t_m=1, initial="empty"), {}, "names no one state"),
        (SPINNING, ModesSettings(t_m=1), {}, "no unique state to start from"),
    ],
)
def test_what_a_method_lacks_is_refused(model, settings, asked, cause):
    with pytest.raises(InputError, match=cause):
        solve(model, settings, **asked)


def with_decay(*transitions):
    """A level beside three states that only jumps connect."""
    hamiltonian = np.kron(H, np.eye(3)) + np.kron(np.eye(4), np.diag([0, 1, 2.5]))
    jumps = [np.kron(np.eye(4), np.outer(*np.eye(3)[[to, of]])) for of, to in transitions]
    return Device(hamiltonian, fermions(2, 3), LEADS, jumps)


def dark_orbital(detuning):
    d, leads = fermions(2), [Reservoir(np.ones((2, 2)), mu, 1) for mu in (1, -1)]
    return Device(bilinear(np.diag([0, detuning]), d) + d[0].T @ d[0] @ d[1].T @ d[1], d, leads)


UNIQUE = {
    "a free spin": (built(**KEYS, local_spin=0.5)[0], False),
    "a free spin in a field": (built(**KEYS, local_spin=1, zeeman=1)[0], False),
    "a coupled spin": (SPINNING, True),
    "an orbital that only repels": (built(**KEYS, level_spacing=1, U_12=1)[0], False),
    "an orbital with an exchange": (built(**KEYS, level_spacing=1, hund=1)[0], False),
    "an orbital with a hopping": (built(**KEYS, level_spacing=1, hopping=1e-4)[0], True),
    "half-metals": (built(**KEYS, polarization_left=1, polarization_right=1)[0], False),
    "a free vibration": (built(**KEYS, vibration=1, cut=5)[0], False),
    "a damped one": (
        built(**KEYS | {"temperature": 0.01}, vibration=9, vibration_damping=1, cut=9)[0],
        True,
    ),
    "a dark orbital": (dark_orbital(0), False),
    "a detuned one": (dark_orbital(0.1), True),
    "a decay to two states": (with_decay((2, 0), (2, 1)), False),
    "a decay to one": (with_decay((2, 1), (1, 0)), True),
}


@pytest.mark.parametrize(("device", "is_unique"), UNIQUE.values(), ids=UNIQUE)
def test_a_stationary_state_must_be_unique(device, is_unique):
    for own in (device, turned(device, np.random.default_rng(0))[0]):
        assert has_one_stationary_state(fock_form(own)) == is_unique
    for settings in () if is_unique else (LOOSE, FIRST):
        with pytest.raises(InputError, match="not unique"):
            solve(device, settings)


def elements(device):
    """The number of those of ρ that the charges allow."""
    return int(np.square(np.unique(fock_form(device).charges, return_counts=True)[1]).sum())


@pytest.mark.parametrize(
    ("part", "expected"),
    [
        ({}, 4),
        ({"polarization_left": 0.5, "polarization_right": 0.5, "angle": 90}, 6),
        ({"pairing": 1}, 6),
        ({"pairing": 1, "polarization_left": 0.5, "polarization_right": 0.5, "angle": 90}, 8),
        ({"local_spin": 1, "spin_coupling": 1}, 16),
        ({"local_spin": 1, "spin_coupling": 1, "anisotropy_transverse": 1, "zeeman": 1}, 28),
        (SERIES, 36),
        ({"vibration": 1, "vibration_coupling": 1, "vibration_damping": 1, "cut": 3}, 36),
    ],
)
def test_the_charges_are_found_in_any_basis(part, expected):
    device, _ = built(**KEYS, **part)
    assert elements(device) == elements(turned(device, np.random.default_rng(1))[0]) == expected


def test_the_charges_of_random_devices_survive_a_change_of_basis():
    for seed in range(20):
        device, random = random_device(seed)
        assert elements(device) == elements(turned(device, random)[0])


def test_leads_that_nothing_joins_carry_exactly_no_current():
    device, operators = built(**KEYS | SERIES | {"hopping": 0, "U_12": 2})
    result = solve(device, LOOSE, operators=operators, measure="dIdV")
    assert result.converged
    assert result["currents"].tolist() == [0, 0] and result["dIdV"] == 0
    assert solve(replace(DEVICE, leads=LEADS[:1]), LOOSE, measure="dIdV")["dIdV"] == 0


@pytest.mark.parametrize(
    ("settings", "context", "cause"),
    [
        (ModesSettings(1e-9, time_limit=0.6), Context(), "time limit"),
        (ModesSettings(1e-9), Context(memory=2e7), "memory limit"),
    ],
)
def test_at_a_limit_the_best_result_stands_with_a_flag(settings, context, cause):
    result, truth = solve(SPINNING, settings, context), solve(SPINNING, ModesSettings())
    assert cause in result.message and not result.converged
    assert result["I"] == approx(truth["I"], abs=result.error("I") + truth.error("I"))
    assert result.error("I") < 0.05 * truth["I"]


@pytest.mark.parametrize("settings", [LOOSE, FIRST])
def test_a_device_beyond_the_memory_is_flagged_before_it_is_built(settings):
    asked = {"measure": "conductance_matrix", "operators": {"one": np.eye(32)}}
    result = solve(many_body_device(0, 5), settings, Context(memory=1e7), **asked)
    assert not result.converged and "GB" in result.message
    assert np.isnan(result["one"]) and np.isnan(result["conductance_matrix"]).shape == (2, 2)


def test_a_solve_that_only_seems_to_converge_gives_no_result(monkeypatch):
    monkeypatch.setattr(System, "solve", lambda system, *_, **__: system.vacuum)
    assert not solve(SPINNING, ModesSettings(time_limit=0.2)).converged
