"""`modes` for any device, against a separate program, closed forms and exact identities."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import device_truths
from helpers.cold_truths import kondo_point
from helpers.device_truths import many_body_device, scattering, turned
from helpers.devices import bilinear, built
from helpers.support import LOPSIDED, TILTED, approx, assert_within_bars, reference
from scipy.linalg import expm

from ispi_mpi import (
    N_UP,
    S_X,
    AutoSettings,
    Device,
    ModesSettings,
    NrgSettings,
    Reservoir,
    SequentialSettings,
    SpinValve,
    fermions,
    solve,
)
from ispi_mpi.model.fock import fock_form
from ispi_mpi.solvers.modes.basis.scales import scales_of
from ispi_mpi.solvers.modes.dot.level import of_level
from ispi_mpi.solvers.modes.dot.splitting import of_device

LOOSE = ModesSettings(1e-3)
LEVEL = {"U": 4, "E0": -1, "bias": 2, "temperature": 0.3, "polarization_left": 0.5}
SPIN = LEVEL | {"local_spin": 0.5, "spin_coupling": 1, "polarization_right": 0.5, "angle": 180}
SERIES = LEVEL | {"level_spacing": -1, "U_2": 4, "hopping": 1, "gamma_right": 0, "gamma_right_2": 1}


@pytest.mark.quick(0, 1, 2, 3, 4, 5, 8, 9, 10, 11)
@pytest.mark.parametrize("row", reference("devices"), ids=lambda row: row["set"])
def test_the_reference_devices(row):
    device, operators = built(**row)
    result = solve(device, LOOSE, operators=operators)
    assert not result.message
    currents = np.array([row["I"], -row["I_right"]])
    assert_within_bars(result, "currents", currents, np.array([row["I_err"], row["I_right_err"]]))
    assert result["currents"] == approx(currents, rel=1e-3)
    for name in operators:
        assert_within_bars(result, name, row[name], row[f"{name}_err"])
        assert result[name] == approx(row[name], abs=1e-3)


@pytest.mark.quick(*range(9), 9, 10)
@pytest.mark.parametrize("kind", device_truths.KINDS)
@pytest.mark.parametrize("seed", [0, 1, 3, 4])
def test_random_devices(kind, seed):
    check = kind(seed)
    assert check.converged
    assert check.worst <= 1


@pytest.mark.slow
@pytest.mark.parametrize("kind", device_truths.KINDS)
def test_the_bars_of_many_random_devices(kind):
    checks = [kind(seed) for seed in range(20, 50)]
    worst = np.array([check.worst for check in checks])
    assert np.mean([check.converged for check in checks]) >= 0.9
    assert np.mean(worst <= 1) >= 0.9
    assert worst.max() < 3


@pytest.mark.parametrize("valve", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_the_single_level_is_the_smallest_device(valve):
    valve, omega = replace(valve, bias_split=0.5), [-1, 0.5]
    asked = {"measure": ["dIdV", "spectral_function"], "omega": omega}
    truth = solve(valve, LOOSE, **asked)
    found = solve(Device.of(valve), LOOSE, operators={"n_up": N_UP}, **asked)
    for name in ("I", "n_up", "dIdV"):
        assert_within_bars(found, name, truth[name], truth.error(name))
    spectra, errors = ([read("A_up"), read("A_down")] for read in (truth.__getitem__, truth.error))
    assert_within_bars(found, "spectral_function", np.array(spectra), np.array(errors))


def test_the_density_matrix_is_a_state_and_gives_any_mean():
    device, _ = built(**LEVEL, pairing=1)
    up, down = device.annihilators
    result = solve(device, AutoSettings(), operators={"pair": down @ up, "spin": S_X})
    rho = result["density_matrix"]
    assert result.solvers == {"": "modes"}
    assert rho.trace() == approx(1) and np.linalg.eigvalsh(rho).min() > 0
    assert result["pair"] == approx(np.trace(down @ up @ rho))
    assert isinstance(result["spin"], float) and result["spin"] == 0
    # What the leads bring goes into the superconductor, two electrons at a time.
    assert abs(result["pair"].imag) > 1e-4
    assert result["currents"].sum() == approx(4 * result["pair"].imag)


def test_in_equilibrium_no_current_flows_and_weak_leads_give_gibbs():
    weak = {"bias": 0, "gamma_left": 1e-5, "gamma_right_2": 1e-5, "temperature": 1}
    device, _ = built(**SERIES | weak)
    result, gibbs = solve(device, LOOSE), expm(-device.hamiltonian)
    assert not result["currents"].any() and not result.error("currents").any()
    assert_within_bars(result, "density_matrix", gibbs / gibbs.trace(), 1e-5)


@pytest.mark.quick(0)
@pytest.mark.parametrize(
    "keys", [SPIN, SERIES, LEVEL | {"pairing": 1}], ids=["spin", "series", "pairing"]
)
def test_slopes_are_those_of_the_currents(keys):
    def currents(changes):
        leads = [replace(a, potential=a.potential + x) for a, x in zip(device.leads, changes)]
        return solve(replace(device, leads=leads), ModesSettings(3e-5))["currents"]

    device, step = built(**keys | {"temperature": 1})[0], 0.1
    columns = [(currents(step * own) - currents(-step * own)) / (2 * step) for own in np.eye(2)]
    result = solve(device, LOOSE, measure=["dIdV", "conductance_matrix"])
    assert_within_bars(result, "conductance_matrix", np.transpose(columns), 1e-4)
    assert_within_bars(result, "dIdV", (columns[0][0] - columns[1][0]) / 2, 1e-4)


@pytest.mark.parametrize("bias", [1e-9, 1e-3])
def test_a_tiny_bias_drives_the_linear_current(bias):
    linear = solve(built(**SPIN | {"bias": 0})[0], LOOSE, measure="dIdV")
    result = solve(built(**SPIN | {"bias": bias})[0], LOOSE)
    assert_within_bars(result, "I", bias * linear["dIdV"], bias * linear.error("dIdV"))
    assert result.error("I") < 1e-3 * result["I"]


def test_heat_drives_the_current_of_a_free_double_dot():
    d, h = fermions(2), np.array([[0.5, 1], [1, 1.5]])
    leads = [Reservoir(np.diag(own), 0, T) for own, T in (([1, 0], 0.8), ([0, 0.5], 0))]
    result = solve(Device(bilinear(h, d), d, leads), LOOSE)
    assert_within_bars(result, "currents", scattering(h, 0 * h, leads)[0], 1e-10)
    assert result["I"] > 0.01


def test_an_orbital_without_a_lead_and_its_spectrum():
    """The two fermions that the spectrum is of are mixtures of the two orbitals."""
    d, h, omega = fermions(2), np.array([[0.3, 0.8], [0.8, -0.5]]), np.linspace(-2, 2, 9)
    leads = [Reservoir(np.diag([1, 0]), mu, 0) for mu in (1, -1)]
    device = Device(bilinear(h, d), d, leads)
    assert_within_bars(solve(device, LOOSE), "currents", scattering(h, 0 * h, leads)[0], 1e-10)
    mixing = np.array([[0.6, 0.8j], [0.8j, 0.6]])
    leads = [replace(a, coupling=mixing @ a.coupling @ mixing.conj().T) for a in leads]
    mixed = replace(device, annihilators=np.tensordot(mixing, d, 1), leads=leads)
    green = (
        mixing
        @ np.linalg.inv(omega[:, None, None] * np.eye(2) - h + np.diag([1j, 0]))
        @ mixing.conj().T
    )
    result = solve(mixed, LOOSE, measure="spectral_function", omega=omega)
    assert_within_bars(result, "spectral_function", -green.diagonal(0, 1, 2).imag.T / np.pi)


@pytest.mark.quick(0)
@pytest.mark.parametrize("keys", [SPIN, SERIES], ids=["spin", "series"])
def test_a_spectrum_holds_the_occupation(keys):
    """In equilibrium, n = ∫ f A. The far tails fall as Γ/2πω²."""
    device, operators = built(**keys | {"bias": 0, "temperature": 1})
    omega = np.sinh(np.linspace(-7, 4, 400))
    result = solve(
        device, ModesSettings(3e-3), operators=operators, measure="spectral_function", omega=omega
    )
    filled = result["spectral_function"][0] / (1 + np.exp(omega))
    tail = sum(lead.coupling[0, 0].real for lead in device.leads) / (2 * np.pi * -omega[0])
    integral = np.diff(omega) @ (filled[1:] + filled[:-1]) / 2 + tail
    assert integral == approx(result["n_up"], abs=1e-3)


@pytest.mark.quick(0, 1)
@pytest.mark.parametrize("initial", ["up", "noninteracting"])
@pytest.mark.parametrize("valve", [LOPSIDED, TILTED], ids=["collinear", "tilted"])
def test_a_trace_of_the_single_level(valve, initial):
    """The valve reports a weighted mean of its two junctions' currents."""
    valve = replace(valve, polarization_left=0.3, polarization_right=-0.3)
    for time in (0, 0.7):
        settings = ModesSettings(1e-3, t_m=time, initial=initial)
        truth = solve(valve, settings)
        found = solve(Device.of(valve), settings, operators={"n_up": N_UP})
        assert_within_bars(found, "n_up", truth["n_up"], truth.error("n_up"))
        weights = np.array([valve.gamma_right, -valve.gamma_left]) / (
            valve.gamma_left + valve.gamma_right
        )
        error = np.abs(weights) @ found.error("currents") + truth.error("I")
        assert abs(weights @ found["currents"] - truth["I"]) <= error


def test_a_trace_conserves_charge_and_ends_in_the_stationary_state():
    device, operators = built(**SPIN | {"temperature": 1})
    number, start = {"N": operators["n_up"] + operators["n_down"]}, np.eye(8)[0]
    before, now, after, late = (
        solve(device, ModesSettings(1e-3, t_m=t, initial=start), operators=number)
        for t in (0.49, 0.5, 0.51, 900)
    )
    assert now["currents"].sum() == approx((after["N"] - before["N"]) / 0.02, rel=2e-3)
    stationary = solve(device, LOOSE)
    for name in ("currents", "density_matrix"):
        assert_within_bars(late, name, stationary[name], stationary.error(name))


def test_a_spin_that_nothing_relaxes_precesses_for_ever():
    """Its initial state breaks the symmetry of the device."""
    device, _ = built(**LEVEL, local_spin=0.5, zeeman=2)
    across, start = np.kron(np.eye(4), [[0, 0.5], [0.5, 0]]), np.kron([1, 0, 0, 0], [0.5**0.5] * 2)
    result = solve(device, ModesSettings(3e-3, t_m=4, initial=start), operators={"x": across})
    assert_within_bars(result, "x", np.cos(2 * 4) / 2)


@pytest.mark.quick(0)
@pytest.mark.parametrize("count", [3, 4])
def test_any_even_hamiltonian_with_weak_leads(count):
    device = many_body_device(1, count, 1e-5)
    device = device if count == 3 else replace(device, jumps=())
    truth, found = solve(device, SequentialSettings()), solve(device, LOOSE)
    assert_within_bars(found, "currents", truth["currents"], 1e-4 * np.abs(truth["currents"]).max())
    assert_within_bars(found, "density_matrix", truth["density_matrix"], 1e-4)


@pytest.mark.parametrize("scale", [1e-22, 1e12])
def test_any_unit_of_energy(scale):
    device, _ = built(**LEVEL, vibration=3, vibration_coupling=1, vibration_damping=0.5, cut=2)
    leads = [
        Reservoir(scale * a.coupling, scale * a.potential, scale * a.temperature)
        for a in device.leads
    ]
    jumps = [np.sqrt(scale) * jump for jump in device.jumps]
    scaled = Device(
        scale * (device.hamiltonian + 1e3 * np.eye(8)), device.annihilators, leads, jumps
    )
    for settings in (LOOSE, SequentialSettings()):
        assert solve(scaled, settings)["I"] == approx(
            scale * solve(device, settings)["I"], rel=1e-5
        )


@pytest.mark.parametrize("coupling", [1e-3, 1e-5])
def test_a_barely_coupled_part_still_relaxes(coupling):
    """Its state is a ratio of tiny rates, which has a limit."""
    for keys, key, name in (
        (SPIN, "spin_coupling", "local_spin_z"),
        (SERIES | {"hopping": 0, "gamma_right": 1, "U_12": 2}, "gamma_right_2", "n_2"),
    ):
        results = []
        for value in (coupling, 3 * coupling):
            device, operators = built(**keys | {key: value, "temperature": 1})
            results.append(solve(device, LOOSE, operators=operators))
        assert_within_bars(
            results[0], name, results[1][name], results[1].error(name) + 3 * coupling
        )
        assert abs(results[0][name]) > 0.1


@pytest.mark.integration
def test_three_orbitals_in_any_basis():
    d = fermions(6)
    h = np.kron(np.eye(3, k=1) + np.eye(3, k=-1) - 1.5 * np.eye(3), np.eye(2))
    repulsion = sum(a.T @ a @ b.T @ b for a, b in zip(d[::2], d[1::2]))
    leads = [
        Reservoir(np.diag([1.5, 0.5, 0, 0, 0, 0]), 1, 1),
        Reservoir(np.diag([0, 0, 0, 0, 1, 1]), -1, 1),
    ]
    device = Device(bilinear(h, d) + 3 * repulsion, d, leads)
    plain, other = (
        solve(own, LOOSE) for own in (device, turned(device, np.random.default_rng(0))[0])
    )
    assert_within_bars(other, "currents", plain["currents"], plain.error("currents"))
    assert other.diagnostics["states"] < 2.5 * plain.diagnostics["states"]


def test_leads_that_are_alike_although_the_dot_is_driven():
    """Their currents are equal, but a bias between them still has a slope of its own."""
    device, _ = built(**LEVEL, pairing=1, polarization_right=0.5)
    device = replace(device, leads=[replace(lead, potential=1) for lead in device.leads])
    joined = replace(
        device, leads=[replace(device.leads[0], coupling=2 * device.leads[0].coupling)]
    )
    found = solve(device, LOOSE, measure=["dIdV", "conductance_matrix"])
    truth = solve(joined, LOOSE)
    assert_within_bars(found, "currents", truth["I"] / 2, truth.error("I") / 2)
    matrix, errors = found["conductance_matrix"][0], found.error("conductance_matrix")[0]
    assert_within_bars(found, "dIdV", matrix @ [0.5, -0.5], errors.mean())


def test_a_damped_vibration_drives_no_current_between_equal_leads():
    keys = LEVEL | {"vibration": 2, "vibration_coupling": 1, "vibration_damping": 0.3, "cut": 2}
    result = solve(built(**keys | {"bias": 0, "polarization_right": 0.5})[0], LOOSE)
    assert_within_bars(result, "currents", 0)
    assert result.error("I") < 1e-6


def test_a_weak_hopping_and_a_weak_tip_have_their_own_digits():
    weak, weaker = (
        solve(built(**SERIES | {"hopping": t, "temperature": 1})[0], LOOSE) for t in (1e-2, 1e-4)
    )
    assert weaker.converged and weaker["I"] == approx(1e-4 * weak["I"], rel=2e-3)
    device = Device.of(LOPSIDED)
    near, far = (
        solve(replace(device, leads=[*device.leads, Reservoir(gamma * np.eye(2), 3, 0.1)]), LOOSE)
        for gamma in (1e-4, 1e-8)
    )
    assert far.converged and far["currents"][2] == approx(1e-4 * near["currents"][2], rel=1e-3)


@pytest.mark.parametrize("seed", range(6))
def test_the_first_lead_may_lie_in_the_middle(seed):
    """Rounding puts it on either side, and must not turn the currents round."""
    (middle, half), d, h = np.random.default_rng(seed).uniform(0.1, 1, 2), fermions(1), np.eye(1)
    leads = [Reservoir([[1]], middle + side * half, 0.3) for side in (0, -1, 1)]
    result = solve(Device(bilinear(h, d), d, leads), LOOSE)
    assert_within_bars(result, "currents", scattering(h, 0 * h, leads)[0], 1e-10)


@pytest.mark.quick(0)
@pytest.mark.parametrize("seed", [41, 33, 36, 34])
def test_a_cold_local_moment_is_resolved_or_flagged(seed):
    """The first is that of the charge, at U < 0. Shallow rungs agree there, far from the truth."""
    valve = SpinValve(**kondo_point(seed))
    truth, settings = solve(valve, NrgSettings(3e-3)), ModesSettings(0.03, time_limit=1)
    found = solve(Device.of(valve), settings, operators={"n_up": N_UP}, measure="dIdV")
    for name, exact in (("n_up", "n_up"), ("dIdV", "G")):
        assert abs(found[name] - truth[exact]) <= found.error(name) + truth.error(exact)


@pytest.mark.parametrize("seed", range(30, 50))
def test_the_scales_of_a_level_are_found_from_its_matrices(seed):
    valve = SpinValve(**kondo_point(seed))
    device = Device.of(valve)
    found, known = scales_of(of_device(fock_form(device))), scales_of(of_level(valve.dot))
    assert found.response == approx(known.response)
    assert found.lowest == approx(known.lowest, rel=0.3)


@pytest.mark.parametrize("coupling", [3e-8, 1e-10])
@pytest.mark.parametrize("settings", [LOOSE, SequentialSettings()], ids=["modes", "sequential"])
def test_a_part_that_relaxes_beyond_double_precision_is_flagged(settings, coupling):
    result = solve(built(**SPIN | {"spin_coupling": coupling, "temperature": 1})[0], settings)
    assert "relaxes too slowly" in result.message and not result.converged
