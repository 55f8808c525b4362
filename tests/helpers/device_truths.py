"""Seeded random devices, each with a truth that the solve under test did not produce.

A kind takes a seed, and returns a `Check` of `modes` at the tolerance 1e-3.
"""

from dataclasses import replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from helpers.devices import bilinear, built
from helpers.support import log_uniform
from scipy.integrate import quad_vec
from scipy.special import expit
from scipy.stats import unitary_group

from ispi_mpi import (
    Device,
    ModesSettings,
    Reservoir,
    SequentialSettings,
    SpinValve,
    fermions,
    solve,
)

SETTINGS = ModesSettings(1e-3, time_limit=20)
TIGHT = ModesSettings(2e-5, time_limit=20)
PARTS = ("pairing", "spin", "series", "orbitals", "vibration")


class Check(NamedTuple):
    """How far the currents and the dot's state are from the truth, over the two error bars."""

    currents: np.ndarray
    state: np.ndarray
    converged: bool

    @property
    def worst(self):
        return max(self.currents.max(), self.state.max(initial=0))


def in_bars(value, truth, error):
    return np.ravel(np.abs(value - truth) / (error + 1e-15))


def compared(found, currents, rho, errors=(0, 0)):
    return Check(
        in_bars(found["currents"], currents, found.error("currents") + errors[0]),
        in_bars(found["density_matrix"], rho, found.error("density_matrix") + errors[1]),
        found.converged,
    )


def errors_of(result):
    return result.error("currents"), result.error("density_matrix")


def random_matrix(random, rows, columns):
    return random.normal(size=(rows, columns, 2)) @ [1, 1j] / np.sqrt(2 * columns)


def random_keys(random, part):
    """For `built`: a level with this part. A sixth is at T = 0."""
    uniform, spread = random.uniform, partial(log_uniform, random.uniform)
    U = spread(1, 10)
    keys = {
        "U": U, "E0": uniform(-1, 0.3) * U, "bias": spread(0.3, 6) * random.choice([-1, 1]),
        "temperature": spread(0.2, 2), "zeeman": uniform(-1, 1) * random.integers(2),
        "polarization_left": uniform(0, 0.7), "polarization_right": uniform(0, 0.7),
        "gamma_left": spread(0.2, 1), "gamma_right": spread(0.2, 1),
        "angle": random.choice([0, 180]),
    }  # fmt: skip
    if random.integers(6) == 0:
        keys |= {"temperature": 0, "bias": uniform(3, 6)}
    second = {
        "level_spacing": uniform(-2, 2),
        "U_2": uniform(0.5, 1) * U,
        "U_12": uniform(0, 0.7) * U,
    }
    if part == "pairing":
        return keys | {"pairing": spread(0.2, 3), "angle": uniform(0, 180), "bias_split": uniform()}
    if part == "spin":
        spin = {
            "local_spin": random.choice([0.5, 1]),
            "spin_coupling": uniform(0.3, 3) * random.choice([-1, 1]),
        }
        return (
            keys
            | spin
            | {"anisotropy": uniform(-1, 1), "anisotropy_transverse": 0.3 * random.integers(2)}
        )
    if part == "series":
        ends = {"gamma_right": 0, "gamma_right_2": keys["gamma_right"]}
        return keys | second | ends | {"hopping": spread(0.2, 3)}
    if part == "orbitals":
        for side in ("left", "right"):
            second |= {f"gamma_{side}_2": spread(0.03, 0.5), f"overlap_{side}": uniform(-1, 1)}
        return keys | second | {"hund": uniform(0, 1)}
    quantum = uniform(2, 4)
    damped = {
        "vibration_coupling": uniform(0.2, 0.6) * quantum,
        "vibration_damping": spread(0.1, 1),
    }
    return keys | damped | {"vibration": quantum, "cut": 4}


def random_device(seed):
    """A level with one of the `PARTS`, in turn."""
    random = np.random.default_rng([35, seed])
    return built(**random_keys(random, PARTS[seed % len(PARTS)]))[0], random


def random_leads(random, count, orbitals, temperatures):
    amplitudes = (
        random_matrix(random, orbitals, random.integers(1, orbitals + 1)) for _ in range(count)
    )
    return [
        Reservoir(own @ own.conj().T, random.uniform(-2, 2), random.choice(temperatures))
        for own in amplitudes
    ]


def many_body_device(seed, count, scale=1.0):
    """It has every even term in its Hamiltonian, and an odd jump. `scale` is that of the rates."""
    random, d = np.random.default_rng([41, seed]), fermions(count)
    parities = np.array([bin(state).count("1") % 2 for state in range(2**count)])
    is_even = parities[:, None] == parities
    hamiltonian, jump = (random_matrix(random, *is_even.shape) for _ in range(2))
    leads = [replace(a, coupling=scale * a.coupling) for a in random_leads(random, 2, count, [1])]
    jumps = [0.3 * np.sqrt(scale) * jump * ~is_even]
    return Device((hamiltonian + hamiltonian.conj().T) * is_even, d, leads, jumps)


def scattering(h, pairing, leads):
    """The currents and ⟨d_j†d_i⟩ of d†hd + ½(d†Δd† + h.c.), from the Nambu Green's function."""
    count, zero = len(h), np.zeros_like(h)
    nambu = np.block([[h, pairing], [pairing.conj().T, -h.conj()]])
    electrons = [np.block([[a.coupling, zero], [zero, zero]]) for a in leads]
    holes = [np.block([[zero, zero], [zero, a.coupling.conj()]]) for a in leads]
    total = sum(electrons + holes)

    def integrand(omega):
        green = np.linalg.inv(omega * np.eye(2 * count) - nambu + 0.5j * total)
        filled = [
            expit((sign * a.potential - omega) / max(a.temperature, 1e-12))
            for sign in (1, -1)
            for a in leads
        ]
        inside = green @ np.tensordot(filled, electrons + holes, 1) @ green.conj().T
        spectrum = green @ total @ green.conj().T
        flows = [np.trace(own @ (f * spectrum - inside)) for own, f in zip(electrons, filled)]
        return np.append(flows, inside[:count, :count]) / (2 * np.pi)

    edges = [sign * a.potential for a in leads for sign in (1, -1)]
    edges = [-np.inf, *sorted([*edges, *np.linalg.eigvalsh(nambu)]), np.inf]
    found = sum(
        quad_vec(integrand, *ends, epsabs=1e-12, epsrel=1e-10)[0] for ends in pairwise(edges)
    )
    return found[: len(leads)].real, found[len(leads) :].reshape(count, count)


def _quadratic(seed, has_pairing):
    random = np.random.default_rng([36, seed])
    count = int(random.integers(2, 4 if has_pairing else 5))
    h, pairing = (random_matrix(random, count, count) for _ in range(2))
    h, pairing, d = h + h.conj().T, (pairing - pairing.T) * has_pairing, fermions(count)
    pairs = sum(pairing[i, j] * a.T @ b.T for i, a in enumerate(d) for j, b in enumerate(d)) / 2
    leads = random_leads(random, random.integers(2 - has_pairing, 4), count, [0, 0.1, 0.5])
    operators = {f"{i}{j}": b.T @ a for i, a in enumerate(d) for j, b in enumerate(d)}
    device = Device(bilinear(h, d) + pairs + pairs.conj().T, d, leads)
    found = solve(device, SETTINGS, operators=operators)
    currents, density = scattering(h, pairing, leads)
    means, errors = np.transpose([(found[name], found.error(name)) for name in operators])
    return Check(
        in_bars(found["currents"], currents, found.error("currents") + 1e-10),
        in_bars(means, density.ravel(), errors.real + 1e-10),
        found.converged,
    )


def landauer(seed):
    """U = 0 against Landauer, with two or three leads"""
    return _quadratic(seed, has_pairing=False)


def andreev(seed):
    """U = 0 with pairing, against Andreev scattering"""
    return _quadratic(seed, has_pairing=True)


def tighter(seed):
    """a level with a part, against a tolerance of 2e-5"""
    device, _ = random_device(seed)
    truth = solve(device, TIGHT)
    return compared(
        solve(device, SETTINGS), truth["currents"], truth["density_matrix"], errors_of(truth)
    )


def turned(device, random):
    """The device in a random basis and with random orbitals, and the change of its basis."""
    basis, orbitals = (
        unitary_group.rvs(len(own), random_state=random)
        for own in (device.hamiltonian, device.annihilators)
    )

    def changed(matrix):
        return basis @ matrix @ basis.conj().T

    leads = [replace(a, coupling=orbitals @ a.coupling @ orbitals.conj().T) for a in device.leads]
    d = changed(np.tensordot(orbitals, device.annihilators, 1))
    return Device(changed(device.hamiltonian), d, leads, list(map(changed, device.jumps))), basis


def other_basis(seed):
    """a change of the basis, with a rotation of the orbitals"""
    device, random = random_device(100 + seed)
    (other, basis), truth = turned(device, random), solve(device, replace(SETTINGS, tolerance=2e-4))
    currents, rho = errors_of(truth)
    errors = currents, np.sqrt(np.abs(basis) ** 2 @ rho**2 @ np.abs(basis.T) ** 2)
    rho = basis @ truth["density_matrix"] @ basis.conj().T
    return compared(solve(other, SETTINGS), truth["currents"], rho, errors)


def cut_lead(seed):
    """a lead cut in two"""
    device, random = random_device(200 + seed)
    (left, right), share = device.leads, random.uniform(0.05, 0.95)
    halves = [replace(left, coupling=part * left.coupling) for part in (share, 1 - share)]
    found = solve(replace(device, leads=[halves[0], right, halves[1]]), SETTINGS)
    truth = solve(device, replace(SETTINGS, tolerance=2e-4))
    (currents, rho), shares = errors_of(truth), np.array([[share, 0], [0, 1], [1 - share, 0]])
    return compared(
        found, shares @ truth["currents"], truth["density_matrix"], (shares @ currents, rho)
    )


def independent_dots(seed):
    """two independent dots with four leads, against each alone"""
    random, d = np.random.default_rng([37, seed]), fermions(4)
    uniform, hamiltonian, leads, truths = random.uniform, 0, [], []
    for place in (0, 1):
        valve = SpinValve(
            uniform(1, 6), uniform(-2, 2), uniform(0.5, 4), uniform(0.3, 1), *uniform(-0.7, 0.7, 2),
            *uniform(0.2, 1, 2), zeeman=uniform(-1, 1), bias_split=uniform(),
        )  # fmt: skip
        own, side = Device.of(valve), np.diag(np.eye(2)[place])
        hamiltonian += np.kron(*[np.eye(4), own.hamiltonian][:: 1 - 2 * place])
        leads += [replace(a, coupling=np.kron(side, a.coupling)) for a in own.leads]
        truths.append(solve(valve, ModesSettings(1e-5)))
    occupations = {f"n{i}": a.T @ a for i, a in enumerate(d)}
    found = solve(Device(hamiltonian, d, leads), SETTINGS, operators=occupations)
    currents, errors = np.repeat([(own["I"], own.error("I")) for own in truths], 2, axis=0).T
    expected = [(own[name], own.error(name)) for own in truths for name in ("n_up", "n_down")]
    state = [
        in_bars(found[n], x, found.error(n) + error) for n, (x, error) in zip(occupations, expected)
    ]
    flows = in_bars(found["currents"], currents * [1, -1, 1, -1], found.error("currents") + errors)
    return Check(flows, np.ravel(state), found.converged)


def weak_leads(seed):
    """Γ = 1e-5 T against `sequential`, whose error counts as 3e-4"""
    random = np.random.default_rng([38, seed])
    keys = random_keys(random, PARTS[seed % len(PARTS)])
    keys["temperature"] = random.uniform(1, 2)
    weak = {k: 1e-5 * v for k, v in keys.items() if k.startswith("gamma") or k.endswith("damping")}
    device, _ = built(**keys | weak)
    truth = solve(device, SequentialSettings())
    errors = 3e-4 * np.abs(truth["currents"]).max(), 3e-5
    return compared(solve(device, SETTINGS), truth["currents"], truth["density_matrix"], errors)


def current_sum(seed):
    """the sum of the currents, against what pairing and a lossy jump take"""
    random = np.random.default_rng([39, seed])
    device, _ = built(**random_keys(random, "pairing"))
    (up, down), loss = device.annihilators, random.uniform(0, 0.5) * (seed % 2)
    third = random_leads(random, 1, 2, [0.3])
    device = replace(device, leads=[*device.leads, *third], jumps=[np.sqrt(loss) * up])
    number, H = up.T @ up + down.T @ down, device.hamiltonian
    taken = {"taken": 1j * (number @ H - H @ number) + loss * up.T @ up}
    found, truth = solve(device, SETTINGS), solve(device, SETTINGS, operators=taken)
    error = found.error("currents").sum() + truth.error("taken")
    return Check(
        in_bars(found["currents"].sum(), truth["taken"], error), np.zeros(0), found.converged
    )


def onsager(seed):
    """Onsager's relations with three leads, between a device and its time reverse"""
    random, d = np.random.default_rng([40, seed]), fermions(2 + seed % 2)
    h, numbers = random_matrix(random, len(d), len(d)), sum(a.T @ a for a in d)
    hamiltonian = bilinear(h + h.conj().T, d) + random.uniform(0.5, 2) * numbers @ numbers
    hamiltonian -= random.uniform(1, 3) * numbers
    leads = [
        replace(a, potential=0) for a in random_leads(random, 3, len(d), [random.uniform(0.4, 1)])
    ]
    reverse = Device(hamiltonian.conj(), d, [replace(a, coupling=a.coupling.conj()) for a in leads])
    name = "conductance_matrix"
    one, other = (
        solve(own, SETTINGS, measure=name) for own in (Device(hamiltonian, d, leads), reverse)
    )
    misses = in_bars(one[name], other[name].T, one.error(name) + other.error(name).T)
    return Check(misses, np.zeros(0), one.converged and other.converged)


KINDS = (
    landauer, andreev, tighter, other_basis, cut_lead, independent_dots, weak_leads, current_sum,
    onsager,
)  # fmt: skip
