"""Truths for driven dots that share no numerics with the solvers."""

import numpy as np
from helpers.devices import PAULI, bilinear
from scipy.integrate import quad, solve_ivp
from scipy.special import expit, jv, psi

from ispi_mpi import Device, Drive, Reservoir, fermions

D = fermions(2)
SPIN = [bilinear(sigma / 2, D) for sigma in PAULI]
CHARGE, BOTH = bilinear(np.eye(2), D), D[0].T @ D[0] @ D[1].T @ D[1]


def _spins(valve):
    """Of a collinear valve: each spin's sign, level, and couplings to the two leads."""
    right = valve.polarization_right * (-1 if valve.alignment == "ap" else 1)
    for sign in (1, -1):
        left = valve.gamma_left * (1 + sign * valve.polarization_left)
        yield (
            sign,
            valve.epsilon0 + sign * valve.zeeman / 2,
            left,
            valve.gamma_right * (1 + sign * right),
        )


def _filling(detuning, half_width, temperature):
    """Of a Lorentzian level, by one lead."""
    return 0.5 - psi(0.5 + (half_width + 1j * detuning) / (2 * np.pi * temperature)).imag / np.pi


def tien_gordon(valve):
    """The time averages of a collinear valve at U = 0, as sums over Bessel functions."""
    found = {"I": 0}
    swing = valve.drive_bias * np.exp(1j * np.radians(valve.drive_phase))
    for sign, level, left, right in _spins(valve):
        fillings = []
        for share in (valve.bias_split, valve.bias_split - 1):
            x = (
                abs(valve.drive_level + sign * valve.drive_zeeman / 2 - share * swing)
                / valve.frequency
            )
            n = np.arange(-int(2 * x) - 30, int(2 * x) + 31)
            detunings = level - share * valve.bias + n * valve.frequency
            fillings.append(
                jv(n, x) ** 2 @ _filling(detunings, (left + right) / 2, valve.temperature)
            )
        name = "up" if sign > 0 else "down"
        found[f"I_{name}"] = left * right / (left + right) * (fillings[0] - fillings[1])
        found[f"n_{name}"] = (left * fillings[0] + right * fillings[1]) / (left + right)
        found["I"] += found[f"I_{name}"]
    return found


def scattering_admittance(valve):
    """Y of a collinear valve at U = 0, from the scattering matrix (Büttiker, Prêtre and Thomas)."""
    omega, total = valve.frequency, 0

    def integrand(energy, level, gammas, lead):
        def scattering(x):
            return (lead == 0) - 1j * np.sqrt(gammas[0] * gammas[lead]) / (
                x - level + 0.5j * sum(gammas)
            )

        share = valve.bias_split - lead
        below, above = expit(
            (share * valve.bias - energy - np.array([0, omega])) / valve.temperature
        )
        kernel = (lead == 0) - np.conj(scattering(energy)) * scattering(energy + omega)
        return share * kernel * (below - above) / (2 * np.pi * omega)

    reach = omega + 2 * abs(valve.bias) + 40 * valve.temperature
    for _, level, *gammas in _spins(valve):
        for lead in (0, 1):
            for unit, part in ((1, np.real), (1j, np.imag)):
                arguments = level, gammas, lead, part
                own = quad(
                    lambda x, *a: a[-1](integrand(x, *a[:-1])), -reach, reach, arguments, limit=400,
                    epsabs=1e-12,
                )  # fmt: skip
                total += unit * own[0]
    return total


def rate_equation(valve, times):
    """The left current and the charge of a collinear valve with weak leads, at these times of its
    periodic state. The drive must be slow against the temperature."""
    spins = list(_spins(valve))

    def rates(time):
        """For each lead, from the state of the column to that of the row."""
        phase, found = valve.frequency * time, np.zeros((2, 4, 4))
        bias = valve.bias + valve.drive_bias * np.cos(phase + np.radians(valve.drive_phase))
        for bit, (_, level, *gammas) in zip((1, 2), spins):
            for empty, lead in np.ndindex(2, 2):
                before = empty * (3 - bit)
                energy = level + (empty - 0.5) * valve.U + valve.drive_level * np.cos(phase)
                filled = expit(((valve.bias_split - lead) * bias - energy) / valve.temperature)
                found[lead, before + bit, before] = gammas[lead] * filled
                found[lead, before, before + bit] = gammas[lead] * (1 - filled)
        return found - np.eye(4) * found.sum(axis=1, keepdims=True)

    def change(time, flat):
        return (rates(time).sum(axis=0) @ flat.reshape(4, 4)).ravel()

    period, numbers = 2 * np.pi / valve.frequency, np.array([0, 1, 1, 2])
    steps = solve_ivp(
        change, (0, period), np.eye(4).ravel(), dense_output=True, rtol=1e-9, atol=1e-12
    ).sol
    start = np.linalg.solve(steps(period).reshape(4, 4) - np.eye(4) + 1, np.ones(4))
    states = [steps(time).reshape(4, 4) @ start for time in times]
    currents = [numbers @ rates(time)[0] @ state for time, state in zip(times, states)]
    return np.array(currents), np.array(states) @ numbers


def rotating_field(U, level, zeeman, amplitude, frequency, leads):
    """A level in a field that rotates about z, and the same in the frame that turns with the field.

    There nothing depends on the time, but each spin of a lead has a potential of its own. `leads`
    has the couplings of the two spins, the potential and the temperature of each.
    """
    hamiltonian = U * BOTH + level * CHARGE + zeeman * SPIN[2]
    drive = Drive(frequency, amplitude * SPIN[0], quadrature=amplitude * SPIN[1])
    whole = [Reservoir(np.diag(gammas), mu, T) for gammas, mu, T in leads]
    apart = [
        Reservoir(np.diag(gammas * chosen), mu - sign * frequency / 2, T)
        for gammas, mu, T in leads
        for chosen, sign in zip(np.eye(2), (1, -1))
    ]
    turned = hamiltonian - frequency * SPIN[2] + amplitude * SPIN[0]
    return Device(hamiltonian, D, whole, drive=drive), Device(turned, D, apart)
